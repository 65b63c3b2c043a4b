"""Tables in text files and spreadsheets: telling the numbers from the titles and labels."""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from gbs_core._arrays import Array
from gbs_core._errors import InputError
from gbs_core._infrastructure.readers.cells import (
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
from gbs_core._infrastructure.readers.files import choose, reading
from gbs_core._infrastructure.readers.text import read_text

Content: TypeAlias = Literal["matrix", "vector", "counts"]


class Table(NamedTuple):
    """Numbers, and the labels that stood beside and above them."""

    values: Array
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None


def read_delimited(file: Path, content: Content) -> Table:
    lines = list(content_lines(_without_brackets(read_text(file)).split("\n")))
    delimiter = detect_delimiter([text for _, text in lines])
    rows = [Row(number, split_cells(text, delimiter)) for number, text in lines]
    if content == "vector" and delimiter == ",":
        rows = _join_decimal_commas(file, rows)
    return _table(f"{file}", "line", rows, content)


def read_workbook(file: Path, sheet_name: str | None, content: Content) -> Table:
    import openpyxl

    with reading(file, "an Excel workbook"), file.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which hold no numbers.
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        sheets = {sheet.title: _sheet_rows(sheet) for sheet in book.worksheets}
    filled = [name for name, rows in sheets.items() if rows]
    name = choose(file, filled, sheet_name, "sheet")
    return _table(f"{file}, sheet {name}", "row", sheets[name], content)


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
    """Rewrite a list as Python, Mathematica or Matlab prints it, with one row a line."""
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
    return body.replace("[", "").replace("]", "").replace(";", "\n")


def _join_decimal_commas(file: Path, rows: list[Row]) -> list[Row]:
    """A column of decimal commas has no semicolon to give it away."""
    body = [row for row in rows if not is_heading(row.cells, 2)]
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


def _table(source: str, unit: str, rows: list[Row], content: Content) -> Table:
    numeric = [row for row in rows if row.cells and parse_number(row.cells[-1]) is not None]
    if not numeric and (not rows or is_heading(rows[-1].cells, len(rows[-1].cells))):
        raise InputError(f"{source} holds no numbers.")
    width = Counter(len(row.cells) for row in reversed(numeric or rows)).most_common(1)[0][0]
    margin = min(next((at for at, c in enumerate(row.cells) if c), 0) for row in numeric or rows)
    start = 0
    while start < len(rows) - 1 and is_heading(
        rows[start].cells[margin:] or ["title"], width - margin
    ):
        start += 1
    header = rows[start - 1].cells[margin:] if start else []
    rows = rows[start:]
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{source}, {unit} {row.line}: {len(row.cells)} values, where other rows have "
                f"{width}. Give every row the same length, and put no text below the numbers."
            )
    body = [row.cells[margin:] for row in rows]
    width -= margin

    column_labels = header if len(header) == width else None
    if column_labels is None and _is_numeric_header(source, unit, rows[0].line, body, content):
        column_labels, body, rows = body[0], body[1:], rows[1:]
    row_labels = [cells[0] for cells in body]
    skip = int(width > 1 and _is_index(row_labels, column_labels, content))

    values = np.empty((len(body), width - skip), np.complex128)
    for at, (row, cells) in enumerate(zip(rows, body, strict=True)):
        for column, cell in enumerate(cells[skip:]):
            try:
                values[at, column] = _number(cell, content)
            except ValueError as error:
                place = f"{unit} {row.line}, column {margin + skip + column + 1}"
                raise InputError(f"{source}, {place}: {error}") from None
    return Table(
        values, row_labels if skip else None, column_labels[skip:] if column_labels else None
    )


def _is_numeric_header(
    source: str, unit: str, line: int, body: list[list[str]], content: Content
) -> bool:
    """Whether the first row is the 0, 1, 2, ... that pandas writes above unnamed columns."""
    first = body[0]
    if len(body) < 2 or len(first) < 2 or not counts_up(first):
        return False
    if len(first) == 2:
        # pandas writes every float with a point, so bare integers above them stand out.
        doubtful = first[0] == "0" and all("." in cell for row in body[1:] for cell in row)
        if content == "counts" or not doubtful:
            return False
        if content == "vector":
            return True
    elif content != "counts" or len(body) == 2 or len(first) > 5:
        return True
    raise InputError(
        f"{source}, {unit} {line}: {', '.join(first)} may be data or the columns' numbers. "
        "Delete the row if it is a header, or else put a row of names above it."
    )


def _is_index(first_column: list[str], header: list[str] | None, content: Content) -> bool:
    if header and (not header[0] or header[0] == "Unnamed: 0"):
        return True
    if all(map(is_label, first_column)):
        return True
    if content == "counts":  # Here 0, 1, 2 could be data, unless it goes on for long.
        return len(first_column) > 5 and counts_up(first_column)
    return len(first_column) > 2 and counts_up(first_column)


def _number(cell: str, content: Content) -> complex:
    if not cell:
        raise ValueError("the cell is empty. Write 0 for zero.")
    if content == "counts" and re.fullmatch(r"[1-9][0-9]{0,2}([., '][0-9]{3})+", cell):
        raise ValueError(f"{cell} may hold a thousands separator. Write counts as plain digits.")
    number = parse_number(cell)
    if number is None:
        raise ValueError(f"{cell[:40]!r} is not a number. Write it as 0.25, 1e-3 or 1+2i.")
    if not np.isfinite(number):
        raise ValueError(f"{cell} is not a finite number.")
    return number
