"""Telling a sheet's numbers from its titles and labels. What is no number is noted."""

import cmath
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from gbs_core.arrays import Array
from gbs_core.errors import InputError
from gbs_core.io.readers import names
from gbs_core.io.readers.cells import (
    LONG_RUN,
    Row,
    counts_up,
    is_heading,
    is_label,
    parse_number,
    split_cells,
)
from gbs_core.io.readers.notes import Notes, quoted
from gbs_core.io.readers.sheets import Content, Sheet
from gbs_core.io.wording import counted, first_few

# So many events expected in a bin are rarely all absent by chance.
_SURELY_SEEN = 8


class FileTable(NamedTuple):
    """Numbers, and the text that stood beside and above them."""

    values: Array
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None
    corner: str = ""  # The name of the row labels.
    titles: Sequence[str] = ()


def table_in(sheet: Sheet, content: Content, notes: Notes) -> FileTable:
    above, rows, margin = _split_heading(sheet, content)
    width = len(rows[0].cells)
    if width == 1 and content == "counts":
        _refuse_gaps(sheet, rows)
    header = above[-1].cells if above else []
    if len(header) > width and sheet.padded:
        raise sheet.error(
            rows[0].line, f"the column {header[-1]!r} is empty. Fill it, or delete its heading."
        )
    _check_first_named_row(sheet, above, rows, notes)
    if len(header) != width and _is_numeric_header(sheet, rows, content):
        above, header, rows = [*above, rows[0]], rows[0].cells, rows[1:]
    if len(header) != width:
        header = _header_in_comment(sheet, rows[0])
    skip = _label_columns(sheet, rows, header, content)
    _refuse_sums(sheet, rows, header, skip, content)

    values = np.empty((len(rows), width - skip), np.complex128)
    for at, row in enumerate(rows):
        for column, cell in enumerate(row.cells[skip:]):
            try:
                values[at, column] = _number(cell, content)
            except ValueError as error:
                raise sheet.error(row.line, str(error), margin + skip + column + 1) from None
    if 1 in values.shape and not skip and not header:
        _note_lone_zero(sheet, rows, values.real.ravel(), content, notes)

    texts = {row.line: sheet.delimiter.join(row.cells) for row in above}
    notes.skipped += [f"{sheet.unit} {line} ({quoted(text)})" for line, text in texts.items()]
    if comments := [quoted(text) for text in sheet.comments.values() if text]:
        notes.skipped.append(f"{counted(len(comments), 'comment')} ({first_few(comments)})")
    for at in range(skip):
        labels = first_few([row.cells[at] for row in rows])
        notes.skipped.append(f"the labels in column {margin + at + 1} ({labels})")
    texts |= {line: text for line, text in sheet.comments.items() if line < rows[0].line}
    return FileTable(
        values,
        row_labels=[row.cells[skip - 1] for row in rows] if skip else None,
        column_labels=header[skip:] or None,
        corner=header[skip - 1] if header and skip else "",
        titles=[texts[line] for line in sorted(texts)],
    )


def _split_heading(sheet: Sheet, content: Content) -> tuple[list[Row], list[Row], int]:
    """The rows above the numbers and those of numbers, without the empty columns to their left."""
    rows = sheet.rows
    numeric = [row for row in rows if row.cells and parse_number(row.cells[-1]) is not None]
    filled = numeric or [row for row in rows if row.cells]
    if not numeric and (not filled or is_heading(filled[-1].cells, len(filled[-1].cells))):
        raise InputError(f"{sheet.source} holds no numbers.")
    width = Counter(len(row.cells) for row in reversed(filled)).most_common(1)[0][0]
    margin = min(next(at for at, cell in enumerate(row.cells) if cell) for row in filled)
    above: list[Row] = []
    for row in rows[:-1]:
        cells = row.cells[margin:]
        if 0 < len(row.cells) <= margin:
            cells = [" ".join(row.cells).strip()]
        elif not is_heading(cells, width - margin) and not (
            len(row.cells) == width and _heads_counts(cells, rows[-1].cells[margin:], content)
        ):
            break
        above.append(Row(row.line, cells))
    for row in rows[len(above) :]:
        if not row.cells:
            raise sheet.error(row.line, "the cell is empty. Write 0 for zero, or delete the row.")
        if len(row.cells) != width:
            raise sheet.error(
                row.line,
                f"{len(row.cells)} value(s), where other rows have {width}. Give every row the "
                "same length, and start a line of text with #.",
            )
    return above, [Row(row.line, row.cells[margin:]) for row in rows[len(above) :]], margin


def _heads_counts(cells: list[str], last: list[str], content: Content) -> bool:
    """Whether a row is names and then rising counts, as pandas heads a crosstab or a Series."""
    named = len(list(takewhile(lambda cell: not cell or is_label(cell), cells)))
    counts = [float(cell) for cell in cells[named:] if _is_whole(cell)]
    if not named or named + len(counts) < len(cells) or counts != sorted(set(counts)):
        return False
    is_above_labels = all(map(_is_whole, last[:named]))
    if content.endswith("counts"):
        return is_above_labels or (content == "counts" and len(counts) > 1)
    return is_above_labels and content == "vector" and counts == [0]


def _is_whole(cell: str) -> bool:
    return re.fullmatch(r"[0-9]+(\.0*)?", cell) is not None


def _check_first_named_row(sheet: Sheet, above: list[Row], rows: list[Row], notes: Notes) -> None:
    """Where rows have names, a first row that lacks its values looks like a heading."""
    width = len(rows[0].cells)
    if not above or width == 1 or not all(is_label(row.cells[0]) for row in rows):
        return
    line, cells = above[-1]
    if not is_label(cells[0]):
        return
    text = quoted(sheet.delimiter.join(cells))
    follows_header = len(above) > 1 and len(above[-2].cells) == width
    has_numbers = any(re.search(r"(^| )[-+]?\d", cell) for cell in cells[1:])
    if follows_header and (len(cells) == 1 or (has_numbers and not counts_up(cells[1:]))):
        raise sheet.error(
            line, f"{text} has no plain value. Write a number, or start the line with #."
        )
    if cells[1:] == ["0", "1"] and not names.NUMBERING.fullmatch(cells[0]) and width == 3:
        raise _data_or_numbering(sheet, line, cells[1:], "columns")
    if follows_header or len(cells) == 1:
        notes.warnings.append(
            f"{sheet.unit} {line}, {text}, may be a heading or a row that lacks its values, and "
            "was taken as a heading. Fill it in, or start it with #."
        )


def _header_in_comment(sheet: Sheet, first: Row) -> list[str]:
    """NumPy writes a header as a comment. It counts as one if its names mean something."""
    for line in sorted((line for line in sheet.comments if line < first.line), reverse=True):
        for cells in (
            split_cells(sheet.comments[line], sheet.delimiter),
            sheet.comments[line].split(),
        ):
            if len(cells) == len(first.cells) > 1:
                has_parts = all(map(names.PART.search, names.with_plain_parts(cells)))
                if has_parts or (line == first.line - 1 and names.FREQUENCY.fullmatch(cells[-1])):
                    return cells
    return []


def _refuse_gaps(sheet: Sheet, rows: list[Row]) -> None:
    """Refuse blank rows in a histogram of one column.

    Skipping an empty bin would shift all the later ones.
    """
    gaps = [
        below.line - 1
        for above, below in pairwise(rows)
        if below.line - above.line > 1 and below.line - 1 not in sheet.comments
    ]
    double_spaced = len(gaps) == len(rows) - 1 > 1
    if gaps and not double_spaced:
        raise sheet.error(
            gaps[0], "this blank row may be an empty bin. Write 0 there, or delete the row."
        )


def _is_numeric_header(sheet: Sheet, rows: list[Row], content: Content) -> bool:
    """Whether the first row is the 0, 1, 2, ... that pandas writes above unnamed columns."""
    line, first = rows[0]
    if len(rows) < 2 or (content == "counts" and len(first) == 2):
        return False
    others = [row.cells for row in rows[1:]]
    return _is_numbering(sheet, line, first, others, content, "columns")


def _label_columns(sheet: Sheet, rows: list[Row], header: list[str], content: Content) -> int:
    """How many columns at the left label the rows."""
    width = len(rows[0].cells)
    is_crosstab = bool(header) and width > 2 and all(map(_is_whole, header[1:]))
    lists_bins = content.endswith("counts") and header and names.FREQUENCY.fullmatch(header[-1])
    for at in range(width - 1):
        column, name = [row.cells[at] for row in rows], header[at] if header else None
        if (name is not None and names.UNNAMED.fullmatch(name)) or all(map(is_label, column)):
            continue
        if is_crosstab and name and is_label(name):
            continue
        is_numbered = name is not None and names.NUMBERING.fullmatch(name) and counts_up(column)
        if is_numbered and not (lists_bins and at == width - 2):
            continue
        # A histogram's counts are read with its values. Only a matrix is saved with two indices.
        if lists_bins or (at and content != "matrix") or (content == "counts" and width == 2):
            return at
        others = [row.cells[at + 1 :] for row in rows]
        if not _is_numbering(sheet, rows[0].line, column, others, content, "rows"):
            return at
    return width - 1


def _refuse_sums(
    sheet: Sheet, rows: list[Row], header: list[str], skip: int, content: Content
) -> None:
    """A last row or column of totals would pass for more data."""
    lists_bins = content == "counts" and len(header) - skip == 2
    last = rows[-1].cells[:skip] if len(rows) > 1 else []
    last += header[-1:] if len(header) - skip > 1 and not lists_bins else []
    if margins := [label for label in last if names.MARGIN.fullmatch(label)]:
        raise InputError(
            f"{sheet.source}: {margins[0]!r} seems to label a sum of the others. Delete it."
        )


def _is_numbering(
    sheet: Sheet, line: int, run: list[str], others: list[list[str]], content: Content, kind: str
) -> bool:
    """Whether a first row or column numbers the others. A run that may be data is refused."""
    if len(run) < 2 or not counts_up(run) or run == ["1", "2"]:
        return False
    cells = [cell.lstrip("-") for row in others for cell in row]
    if content == "joint counts":
        if len(run) >= LONG_RUN:
            return True
    elif len(run) > 2:
        # No amplitude exceeds 1, but beside other large integers 0, 1, 2 is more of the same.
        are_integers = all(map(str.isdecimal, cells)) and not set(cells) <= {"0", "1"}
        return not (content == "matrix" and are_integers)
    elif not _are_floats(cells):
        return False
    elif content == "vector":
        return True
    raise _data_or_numbering(sheet, line, run, kind)


def _data_or_numbering(sheet: Sheet, line: int, run: list[str], kind: str) -> InputError:
    return sheet.error(
        line,
        f"{', '.join(run)} may be data or the {kind}' numbers. Delete them if they are labels. "
        "If they are data, write the first with a point, as in 0.0.",
    )


def _note_lone_zero(
    sheet: Sheet, rows: list[Row], values: Array, content: Content, notes: Notes
) -> None:
    """pandas labels a single unnamed row or column with 0, which cannot be told from data."""
    first, *others = (cell for row in rows for cell in row.cells)
    if first != "0" or not others:
        return
    meaning = "an empty first bin" if content.endswith("counts") else "the first value"
    notes.facts.append(f"the leading 0 taken as {meaning}")
    # The first bin is guessed from the trend of the next two.
    is_abrupt = len(others) > 1 and values[1] ** 2 > _SURELY_SEEN * max(values[2], 1)
    if (is_abrupt and content.endswith("counts")) or _are_floats(others):
        notes.warnings.append(
            f"the 0 in {sheet.unit} {rows[0].line} may be the {'header' if rows[1:] else 'index'} "
            f"that pandas writes or {meaning}, and was taken as {meaning}. Delete it if it is a "
            "label, or else write it as 0.0."
        )


def _are_floats(cells: list[str]) -> bool:
    """pandas writes every float with a decimal mark, so its labels stand out as bare integers."""
    return all(re.search("[.,j]|e-", cell) for cell in cells)


def _number(cell: str, content: Content) -> complex:
    if not cell:
        raise ValueError("the cell is empty. Write 0 for zero.")
    if content.endswith("counts") and re.fullmatch(r"[1-9][0-9]{0,2}([., '][0-9]{3})+", cell):
        raise ValueError(f"{cell} may hold a thousands separator. Write counts as plain digits.")
    number = parse_number(cell)
    if number is None:
        raise ValueError(
            f"{cell[:40]!r} is not a number. Write numbers as -0.25, 1e-3 or 1+2i, "
            "and start a line of text with #."
        )
    if not cmath.isfinite(number):
        raise ValueError(f"{cell} is not a finite number.")
    return number
