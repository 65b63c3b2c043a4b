"""Shots from text: one line per shot, as separated counts or as a string of digits."""

from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gbs_core.arrays import Array
from gbs_core.errors import InputError
from gbs_core.io.readers import cells
from gbs_core.io.readers.blocks import BLOCK_VALUES, Block, Blocks
from gbs_core.io.readers.text import detect_encoding, iter_text

_BRACKETS = str.maketrans("", "", "[]()")


class _Dialect(NamedTuple):
    delimiter: str
    first_line: int
    skipped_columns: int
    digit_strings: bool


def estimate_lines(file: Path) -> int:
    """The number of lines, from the length of the first ones."""
    encoding = detect_encoding(file)
    with file.open("rb") as stream:
        head = stream.read(1 << 18)
    lines = sum(bool(line.strip()) for line in head.decode(encoding, "replace").splitlines())
    return round(lines * file.stat().st_size / max(len(head), 1))


def text_blocks(file: Path, modes: int, max_clicks: int | None) -> Blocks:
    dialect, next_line = None, 1
    with closing(iter_text(file, BLOCK_VALUES)) as pieces:
        for piece in pieces:
            if "[" in piece or "(" in piece:
                piece = piece.translate(_BRACKETS)
            lines = piece.removesuffix("\n").split("\n")
            first, next_line = next_line, next_line + len(lines)
            dialect = dialect or _detect(lines, first, modes, max_clicks)
            if dialect is None:
                continue
            skipped = max(0, dialect.first_line - first)
            lines = [line.rstrip(" " + dialect.delimiter) for line in lines]
            numbers = [at for at, line in enumerate(lines[skipped:], first + skipped) if line]
            counts = _parse_quickly([lines[at - first] for at in numbers], dialect, modes)
            if counts is None:
                content = list(cells.content_lines(lines[skipped:], first + skipped))
                numbers = [number for number, _ in content]
                counts = np.array([_parse(file, *line, dialect, modes) for line in content])
            yield Block(counts, numbers, "line")


def _detect(lines: list[str], first: int, modes: int, max_clicks: int | None) -> _Dialect | None:
    head = list(islice(cells.content_lines(lines, first), 100))
    if not head:
        return None
    delimiter = cells.detect_delimiter([text for _, text in head])
    rows = [cells.Row(number, cells.split_cells(text, delimiter)) for number, text in head]
    width = max(len(row.cells) for row in rows[-2:] if row is rows[-1] or _has_number(row))
    header: list[str] = []
    while rows and cells.is_heading(rows[0].cells, width):
        header = rows.pop(0).cells
    if rows and len(header) != width and _is_numeric_header(rows[0].cells, max_clicks):
        header = rows.pop(0).cells
    if not rows:
        return None
    leading = [row.cells[0] if row.cells else "" for row in rows]
    index = width > 1 and (
        (len(header) == width and not header[0])
        or not any(leading)
        or (
            cells.counts_up(leading)
            and (len(rows) >= cells.LONG_RUN or _names_index(header, modes))
        )
    )
    digit_strings = modes > 1 and width - index == 1
    return _Dialect(delimiter, rows[0].line, int(index), digit_strings)


def _has_number(row: cells.Row) -> bool:
    return bool(row.cells) and cells.parse_number(row.cells[0]) is not None


def _names_index(header: list[str], modes: int) -> bool:
    return len(header) == modes + 1 and header[0].lower() in ("shot", "index", "id", "sample")


def _is_numeric_header(row: list[str], max_clicks: int | None) -> bool:
    if len(row) < 2 or not cells.counts_up(row):
        return False
    impossible = len(row) > 2 and max_clicks is not None and int(row[-1]) > max_clicks + 1
    return len(row) >= cells.LONG_RUN or impossible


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
    fits = table.shape == (len(lines), modes + dialect.skipped_columns)
    return table[:, dialect.skipped_columns :] if fits else None


def _parse(file: Path, number: int, line: str, dialect: _Dialect, modes: int) -> list[float]:
    row = cells.split_cells(line, dialect.delimiter)[dialect.skipped_columns :]
    if dialect.digit_strings and len(row) == 1:
        row = list(row[0])
    if len(row) != modes:
        beside = " beside the index" if dialect.skipped_columns else ""
        raise InputError(
            f"{file}, line {number}: {len(row)} counts{beside}, but the device has {modes} modes. "
            "Give one whole shot per line; the line may be cut off, or from another device."
        )
    counts = []
    for mode, cell in enumerate(row):
        value = float(cell) if cell.isdecimal() else cells.parse_number(cell)
        if value is None or value.imag:
            raise InputError(
                f"{file}, line {number}, mode {mode} (mode from 0): {cell[:40]!r} is no count. "
                "Counts are whole numbers from 0 up."
            )
        counts.append(value.real)
    return counts
