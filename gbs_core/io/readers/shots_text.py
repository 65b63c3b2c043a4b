"""Shots from text: one line per shot, as separated counts or as a string of digits."""

import re
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gbs_core.arrays import Array
from gbs_core.errors import InputError
from gbs_core.io.readers import cells, names
from gbs_core.io.readers.blocks import BLOCK_VALUES, Block, Blocks
from gbs_core.io.readers.notes import Notes, quoted
from gbs_core.io.readers.text import detect_encoding, iter_text

_BRACKETS = str.maketrans("", "", "[]()")
_BOOLEANS = {"True": "1", "TRUE": "1", "true": "1", "False": "0", "FALSE": "0", "false": "0"}
_REPEATS = "repeated headers"


class _Dialect(NamedTuple):
    delimiter: str
    first_line: int
    skipped_columns: tuple[int, ...]
    headers: frozenset[str]  # Lines that come again wherever another table was appended.
    digit_strings: bool


def estimate_lines(file: Path) -> int:
    """The number of lines, from the length of the first ones."""
    encoding = detect_encoding(file)
    with file.open("rb") as stream:
        head = stream.read(1 << 18)
    lines = sum(bool(line.strip()) for line in head.decode(encoding, "replace").splitlines())
    return round(lines * file.stat().st_size / max(len(head), 1))


def text_blocks(file: Path, modes: int, max_clicks: int | None, notes: Notes) -> Blocks:
    dialect, next_line = None, 1
    with closing(iter_text(file, BLOCK_VALUES)) as pieces:
        for piece in pieces:
            lines = _plain(piece).removesuffix("\n").split("\n")
            first, next_line = next_line, next_line + len(lines)
            dialect = dialect or _detect(lines, first, modes, max_clicks, notes)
            if dialect is None:
                continue
            skipped = max(0, dialect.first_line - first)
            lines = [line.rstrip(" " + dialect.delimiter) for line in lines[skipped:]]
            first += skipped
            if not dialect.headers.isdisjoint(lines):
                lines = ["" if line in dialect.headers else line for line in lines]
                if _REPEATS not in notes.skipped:
                    notes.skipped.append(_REPEATS)
            numbers = [at for at, line in enumerate(lines, first) if line]
            counts = _parse_quickly([lines[at - first] for at in numbers], dialect, modes)
            if counts is None:
                content = list(cells.content_lines(lines, first))
                numbers = [number for number, _ in content]
                counts = np.array([_parse(file, *line, dialect, modes) for line in content])
            yield Block(counts, numbers, "line")


def _plain(piece: str) -> str:
    """The text without brackets, and with booleans as digits."""
    if "[" in piece or "(" in piece:
        piece = piece.translate(_BRACKETS)
    if any(letter in piece for letter in "uUsS"):  # Single letters are found far faster.
        for word, digit in _BOOLEANS.items():
            piece = re.sub(rf"{word}\b(?<!\w{word})", digit, piece)
    return piece


def _detect(
    lines: list[str], first: int, modes: int, max_clicks: int | None, notes: Notes
) -> _Dialect | None:
    head = dict(islice(cells.content_lines(lines, first), 100))
    if not head:
        return None
    delimiter = cells.detect_delimiter(list(head.values()))
    rows = [cells.Row(number, cells.split_cells(text, delimiter)) for number, text in head.items()]
    width = max(len(row.cells) for row in rows[-2:] if row is rows[-1] or _has_number(row))
    above: list[cells.Row] = []
    while rows and cells.is_heading(rows[0].cells, width):
        above.append(rows.pop(0))
    is_headed = bool(above) and len(above[-1].cells) == width
    if rows and not is_headed and _is_numeric_header(rows[0], max_clicks, notes):
        above.append(rows.pop(0))
    notes.skipped += [f"line {row.line} ({quoted(head[row.line])})" for row in above]
    if not rows:
        return None
    header = above[-1].cells if above and len(above[-1].cells) == width else []
    skipped = _other_columns(header, rows, modes) if width > 1 else ()
    notes.skipped += [
        f"column {at + 1} ({quoted(header[at]) if header and header[at] else 'the index'})"
        for at in skipped
    ]
    detectors = [name for at, name in enumerate(header) if at not in skipped]
    notes.warnings += names.order_warnings("columns", detectors)
    headers = {head[row.line].rstrip(" " + delimiter) for row in above}
    if modes >= cells.LONG_RUN:
        headers.add(delimiter.join(map(str, range(modes))))
    digit_strings = modes > 1 and width - len(skipped) == 1
    return _Dialect(delimiter, rows[0].line, skipped, frozenset(headers), digit_strings)


def _has_number(row: cells.Row) -> bool:
    return bool(row.cells) and cells.parse_number(row.cells[0]) is not None


def _other_columns(header: list[str], rows: list[cells.Row], modes: int) -> tuple[int, ...]:
    """The columns that belong to no detector, by their names or because they number the shots."""
    kinds = (names.UNNAMED, names.NUMBERING, names.BOOKKEEPING)
    named = {at for at, name in enumerate(header) if any(kind.fullmatch(name) for kind in kinds)}
    if len(header) == modes:  # A detector may then be called t, or all of them mode.
        named = {at for at in named if len(header[at]) != 1 and len(named) < modes}
    leading = [row.cells[0] if row.cells else "" for row in rows]
    is_index = not any(leading) or (cells.counts_up(leading) and len(rows) >= cells.LONG_RUN)
    return tuple(sorted(named | {0} if is_index else named))


def _is_numeric_header(row: cells.Row, max_clicks: int | None, notes: Notes) -> bool:
    if len(row.cells) < 2 or not cells.counts_up(row.cells):
        return False
    is_impossible = max_clicks is not None and int(row.cells[-1]) > max_clicks
    if len(row.cells) >= cells.LONG_RUN or is_impossible:
        return True
    notes.warnings.append(
        f"line {row.line}, {','.join(row.cells)}, may be the header that pandas writes or a shot, "
        "and was taken as a shot. Delete it if it is a header, or else name the columns."
    )
    return False


def _parse_quickly(lines: list[str], dialect: _Dialect, modes: int) -> Array | None:
    """Clean lines at the speed of NumPy; None if any line needs a closer look."""
    if not lines or not lines[0].strip():
        return None
    stride = 1 if dialect.digit_strings else 2
    length = stride * (modes - 1) + 1
    if not dialect.skipped_columns and all(len(line) == length for line in lines):
        text = "".join(lines).encode("ascii", "replace")
        characters = np.frombuffer(text, np.uint8).reshape(len(lines), length)
        digits = characters[:, ::stride] - np.uint8(ord("0"))
        separated = stride == 1 or (characters[:, 1::2] == ord(dialect.delimiter)).all()
        if separated and digits.max() <= 9:
            return digits
    if dialect.digit_strings:
        return None
    delimiter = None if dialect.delimiter == cells.WHITESPACE else dialect.delimiter
    try:
        table = np.loadtxt(lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    if table.shape != (len(lines), modes + len(dialect.skipped_columns)):
        return None
    return np.delete(table, dialect.skipped_columns, axis=1) if dialect.skipped_columns else table


def _parse(file: Path, number: int, line: str, dialect: _Dialect, modes: int) -> list[float]:
    row = cells.split_cells(line, dialect.delimiter)
    row = [cell for at, cell in enumerate(row) if at not in dialect.skipped_columns]
    if dialect.digit_strings and len(row) == 1:
        row = list(row[0])
    if len(row) != modes:
        beside = " beside the index or time" if dialect.skipped_columns else ""
        rename = " If those columns are detectors, rename them." if beside else ""
        raise InputError(
            f"{file}, line {number}: {len(row)} counts{beside}, but the device has {modes} modes. "
            "Give one whole shot per line; the line may be cut off, or from another device."
            + rename
        )
    counts = []
    for mode, cell in enumerate(row):
        value = float(cell) if cell.isdecimal() else cells.parse_number(cell)
        if value is None or value.imag:
            raise InputError(
                f"{file}, line {number}, mode {mode} (modes count from 0): {cell[:40]!r} is not a "
                "count. Counts are whole numbers from 0 up."
            )
        counts.append(value.real)
    return counts
