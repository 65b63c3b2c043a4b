"""Tables in text files and spreadsheets: telling the numbers from the titles and labels."""

import cmath
import re
import warnings
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from gbs_core.arrays import Array
from gbs_core.errors import InputError
from gbs_core.io.readers.cells import (
    LONG_RUN,
    Row,
    content_lines,
    counts_up,
    detect_delimiter,
    is_heading,
    is_label,
    parse_number,
    split_cells,
    trimmed,
)
from gbs_core.io.readers.files import choose, reading
from gbs_core.io.readers.text import read_text

Content: TypeAlias = Literal["matrix", "vector", "counts", "joint counts"]
_UNNAMED = ("", "Unnamed: 0")


class Table(NamedTuple):
    """Numbers, and the labels that stood beside and above them."""

    values: Array
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None
    first_column_named: bool = False


class _Sheet(NamedTuple):
    source: str
    unit: str  # What the user's editor calls a row.
    rows: list[Row]
    padded: bool  # Whether empty cells follow the rows.
    comments: frozenset[int] = frozenset()

    def error(self, line: int, problem: str, column: int | None = None) -> InputError:
        place = f"{self.unit} {line}" + (f", column {column}" if column else "")
        return InputError(f"{self.source}, {place}: {problem}")


def read_delimited(file: Path, content: Content) -> Table:
    written = _without_brackets(read_text(file)).split("\n")
    lines = list(content_lines(written))
    delimiter = detect_delimiter([text for _, text in lines])
    rows = [Row(number, split_cells(text, delimiter)) for number, text in lines]
    if content == "vector" and delimiter == ",":
        rows = _join_decimal_commas(file, rows)
    padded = delimiter != " " and bool(lines) and lines[-1][1].rstrip(" ").endswith(delimiter)
    comments = frozenset(at for at, text in enumerate(written, 1) if re.match(r"\s*[#%/]", text))
    return _table(_Sheet(str(file), "line", rows, padded, comments), content)


def read_workbook(file: Path, sheet_name: str | None, content: Content) -> Table:
    import openpyxl

    with reading(file, "an Excel workbook"), file.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which hold no numbers.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        sheets = {sheet.title: _sheet_rows(sheet) for sheet in book.worksheets}
    filled = [name for name, rows in sheets.items() if any(map(_has_number, rows))]
    name = choose(file, filled, sheet_name, "sheet")
    return _table(_Sheet(f"{file}, sheet {name}", "row", sheets[name], padded=True), content)


def _has_number(row: Row) -> bool:
    return any(parse_number(cell) is not None for cell in row.cells)


def _sheet_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some writers declare a size of one cell.
    rows = []
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = trimmed([_cell_text(value) for value in values])
        if cells:
            rows.append(Row(number, cells))
    return rows


def _cell_text(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else str(value).strip().replace("\N{MINUS SIGN}", "-")


def _without_brackets(text: str) -> str:
    """Rewrite a list as Python, Mathematica or Matlab prints it, with one row per line."""
    body = text.strip().removesuffix(";")
    if not (body.startswith(("[", "{")) and body.endswith(("]", "}"))):
        return text
    body = body.replace("{", "[").replace("}", "]")
    if re.match(r"\[\s*\[\s*\[", body):
        return text
    if re.match(r"\[\s*\[", body) or body.count("[") > 1:
        body = re.sub(r"\]\s*,?", "\n", body.replace("\n", " "))
    elif "," in body and ";" not in body:
        body = body.replace("\n", " ")
    return re.sub(r";\s*", "\n", body.replace("[", "").replace("]", ""))


def _join_decimal_commas(file: Path, rows: list[Row]) -> list[Row]:
    """A column of decimal commas has no semicolon to give it away."""
    body = [row for row in rows if row.cells and not is_heading(row.cells, 2)]
    texts = [",".join(row.cells) for row in body]
    pattern = r"[-+]?[0-9]+(?:,[0-9]+)?(?:[eE][-+]?[0-9]+)?"
    if not any("," in text for text in texts) or not all(re.fullmatch(pattern, t) for t in texts):
        return rows
    above = [row for row in rows if row.line < body[0].line]
    if above and len(above[-1].cells) == 2 and counts_up([row.cells[0] for row in body]):
        return rows
    if len(body) == 1 or counts_up([row.cells[0] for row in body]):
        line, text = next((r.line, t) for r, t in zip(body, texts, strict=True) if "," in t)
        raise InputError(
            f"{file}, line {line}: {text} may be one number or two. Write decimals with a point."
        )
    return [Row(row.line, [",".join(row.cells)]) for row in rows]


def _table(sheet: _Sheet, content: Content) -> Table:
    header, rows, margin = _split_heading(sheet)
    body = [row.cells[margin:] for row in rows]
    width = len(body[0])
    if width == 1 and content == "counts":
        _refuse_gaps(sheet, rows)
    if len(header) > width and sheet.padded:
        raise sheet.error(
            rows[0].line, f"the column {header[-1]!r} is empty. Fill it, or delete its heading."
        )
    column_labels = header if len(header) == width else None
    if column_labels is None and _is_numeric_header(sheet, rows[0].line, body, content):
        column_labels, body, rows = body[0], body[1:], rows[1:]
    skip = int(width > 1 and _has_index(body, column_labels, content))

    values = np.empty((len(body), width - skip), np.complex128)
    for at, (row, cells) in enumerate(zip(rows, body, strict=True)):
        for column, cell in enumerate(cells[skip:]):
            try:
                values[at, column] = _number(cell, content)
            except ValueError as error:
                raise sheet.error(row.line, str(error), margin + skip + column + 1) from None
    return Table(
        values,
        row_labels=[cells[0] for cells in body] if skip else None,
        column_labels=column_labels[skip:] if column_labels else None,
        first_column_named=column_labels is not None and _is_name(column_labels[0]),
    )


def _split_heading(sheet: _Sheet) -> tuple[list[str], list[Row], int]:
    """The row just above the numbers, the rows of numbers, and the empty columns to their left."""
    rows = sheet.rows
    numeric = [row for row in rows if row.cells and parse_number(row.cells[-1]) is not None]
    filled = numeric or [row for row in rows if row.cells]
    if not numeric and (not filled or is_heading(filled[-1].cells, len(filled[-1].cells))):
        raise InputError(f"{sheet.source} holds no numbers.")
    width = Counter(len(row.cells) for row in reversed(filled)).most_common(1)[0][0]
    margin = min(next(at for at, cell in enumerate(row.cells) if cell) for row in filled)
    start = 0
    for row in rows[:-1]:
        in_margin = 0 < len(row.cells) <= margin
        if not in_margin and not is_heading(row.cells[margin:], width - margin):
            break
        start += 1
    for row in rows[start:]:
        if not row.cells:
            raise sheet.error(row.line, "the cell is empty. Write 0 for zero, or delete the row.")
        if len(row.cells) != width:
            raise sheet.error(
                row.line,
                f"{len(row.cells)} value(s), where other rows have {width}. Give every row the "
                "same length, and start a line of text with #.",
            )
    return rows[start - 1].cells[margin:] if start else [], rows[start:], margin


def _refuse_gaps(sheet: _Sheet, rows: list[Row]) -> None:
    """In a histogram of one column, skipping an empty bin would shift all the later ones."""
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


def _is_numeric_header(sheet: _Sheet, line: int, body: list[list[str]], content: Content) -> bool:
    """Whether the first row is the 0, 1, 2, ... that pandas writes above unnamed columns."""
    first = body[0]
    if len(body) < 2 or len(first) < 2 or not counts_up(first):
        return False
    if len(first) == 2:
        # pandas writes every float with a point, so bare integers above them stand out.
        doubtful = first[0] == "0" and all("." in cell for row in body[1:] for cell in row)
        if content.endswith("counts") or not doubtful:
            return False
        if content == "vector":
            return True
    elif content == "matrix":
        return not _are_large_integers(body[1:])
    elif content != "joint counts" or len(first) >= LONG_RUN:
        return True
    raise sheet.error(
        line,
        f"{', '.join(first)} may be data or the columns' numbers. "
        "Delete the row if it is a header, or else put a row of names above it.",
    )


def _has_index(body: list[list[str]], header: list[str] | None, content: Content) -> bool:
    first_column = [cells[0] for cells in body]
    if (header and header[0] in _UNNAMED) or all(map(is_label, first_column)):
        return True
    if content == "matrix" and _are_large_integers([cells[1:] for cells in body]):
        return False
    shortest = LONG_RUN if content.endswith("counts") else 3
    return len(first_column) >= shortest and counts_up(first_column)


def _are_large_integers(rows: list[list[str]]) -> bool:
    """Beside such cells, 0, 1, 2 looks like more of the same. No amplitude exceeds 1."""
    digits = [cell.lstrip("-") for cells in rows for cell in cells]
    return all(map(str.isdecimal, digits)) and not set(digits) <= {"0", "1"}


def _is_name(cell: str) -> bool:
    return cell not in _UNNAMED and is_label(cell)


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
