"""Text files and spreadsheets as rows of cells."""

import re
import warnings
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from gbs_core.errors import InputError
from gbs_core.io.readers.cells import (
    WHITESPACE,
    Row,
    content_lines,
    counts_up,
    detect_delimiter,
    is_data,
    is_heading,
    parse_number,
    split_cells,
    trimmed,
)
from gbs_core.io.readers.files import choose, reading
from gbs_core.io.readers.notes import Notes, quoted
from gbs_core.io.readers.text import read_text

Content: TypeAlias = Literal["matrix", "vector", "counts", "joint counts"]


class Sheet(NamedTuple):
    source: str
    unit: str  # What the user's editor calls a row.
    rows: list[Row]
    padded: bool  # Whether empty cells follow the rows.
    comments: dict[int, str]
    delimiter: str = ","

    def error(self, line: int, problem: str, column: int | None = None) -> InputError:
        place = f"{self.unit} {line}" + (f", column {column}" if column else "")
        return InputError(f"{self.source}, {place}: {problem}")


def read_delimited(file: Path, content: Content) -> Sheet:
    written = _without_brackets(read_text(file)).split("\n")
    lines = list(content_lines(written))
    delimiter = detect_delimiter([text for _, text in lines])
    rows = [Row(number, split_cells(text, delimiter)) for number, text in lines]
    if content == "vector" and delimiter == ",":
        _refuse_two_delimiters(file, lines)
        rows = _join_decimal_commas(file, rows)
    if content == "matrix" and delimiter == ",":
        _refuse_decimal_column(file, lines)
    padded = delimiter != " " and bool(lines) and lines[-1][1].rstrip(" ").endswith(delimiter)
    kept = {row.line for row in rows}
    comments = {
        at: text.strip().lstrip("#%/ ")
        for at, text in enumerate(written, 1)
        if at not in kept and re.match(r"\s*[#%/]", text)
    }
    return Sheet(str(file), "line", rows, padded, comments, delimiter)


def read_workbook(file: Path, sheet_name: str | None, notes: Notes) -> Sheet:
    import openpyxl

    with reading(file, "an Excel workbook"), file.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which hold no numbers.
        saved, typed = (
            {
                sheet.title: _cells(sheet)
                for sheet in openpyxl.load_workbook(stream, True, data_only=data_only).worksheets
            }
            for data_only in (True, False)
        )
    rows = {name: _rows(cells) for name, cells in saved.items()}
    formulas = {name: _formulas(saved[name], typed[name]) for name in saved}
    filled = [name for name in rows if formulas[name] or any(map(_has_number, rows[name]))]
    name = choose(file, filled, sheet_name, "sheet")
    advice = "Open the workbook in a spreadsheet program and save it from there."
    for place, cell in formulas[name].items():
        if cell.value is None and cell.data_type == "n":
            raise InputError(
                f"{file}, sheet {name}, cell {place}: its formula has no saved value. {advice}"
            )
    if formulas[name] and all(cell.value == 0 for cell in formulas[name].values()):
        notes.warnings.append(
            f"every formula is saved as 0, which some libraries write without computing. {advice}"
        )
    if sheet_name is None:
        notes.skipped += [
            f"sheet {quoted(other)}" for other in rows if other != name and rows[other]
        ]
    return Sheet(f"{file}, sheet {name}", "row", rows[name], padded=True, comments={})


def _has_number(row: Row) -> bool:
    return any(parse_number(cell) is not None for cell in row.cells)


def _cells(sheet: Any) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some writers declare a size of one cell.
    return list(sheet.iter_rows())


def _rows(cells: list[tuple[Any, ...]]) -> list[Row]:
    texts = (trimmed([_cell_text(cell.value) for cell in row]) for row in cells)
    return [Row(number, row) for number, row in enumerate(texts, 1) if row]


def _formulas(saved: list[tuple[Any, ...]], typed: list[tuple[Any, ...]]) -> dict[str, Any]:
    """The saved cell of each formula, by its place."""
    return {
        formula.coordinate: cell
        for rows in zip(saved, typed, strict=True)
        for cell, formula in zip(*rows, strict=True)
        if formula.data_type == "f"
    }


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


def _refuse_two_delimiters(file: Path, lines: list[tuple[int, str]]) -> None:
    """`A 0,5` is the label A and a half, or the label `A 0` and five."""
    body = [(number, text) for number, text in lines if is_data(text, ",")]
    is_doubtful = all(re.search(r" [-+]?[0-9]+,[0-9]+$", text.rstrip()) for _, text in body)
    if body and is_doubtful and all(is_data(text, WHITESPACE) for _, text in body):
        raise InputError(
            f"{file}, line {body[0][0]}: the comma in {quoted(body[0][1])} may be a decimal mark "
            "or a separator. Write the values with a decimal point."
        )


def _refuse_decimal_column(file: Path, lines: list[tuple[int, str]]) -> None:
    body = [(number, text.strip()) for number, text in lines if is_data(text, ",")]
    if all(re.fullmatch(r"-?0(,[0-9]+)?", text) for _, text in body):
        for number, text in body:
            if re.search(r",[0-9]{2}|,[2-9]", text):
                raise InputError(
                    f"{file}, line {number}: {text} may be one number or two. "
                    "Write decimals with a point."
                )
