"""A table of the report, as CSV in full precision and as rounded text for HTML and LaTeX."""

import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gbs_core.report import symbols, wording

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    # These would be read as options of the line break before them, or join into ligatures.
    | {character: f"{{{character}}}" for character in "[]*-`'"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
        "χ": r"\ensuremath{\chi}",
        "Δ": r"\ensuremath{\Delta}",
        "±": r"\ensuremath{\pm}",
        "“": "``",
        "”": "''",
        symbols.TIMES: r"\ensuremath{\times}",
        symbols.MINUS: r"\ensuremath{-}",
        wording.MISSING: "--",
    }
)
_LOWERED = str.maketrans(symbols.SUPERSCRIPTS, "0123456789-")
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Cell:
    heading: str
    text: str
    values: Mapping[str, object]
    """The cell's values, by the columns of the CSV file that it stands for."""
    is_number: bool = False


def words(heading: str = "", /, **values: object) -> list[Cell]:
    return [Cell(heading or key.capitalize(), str(v), {key: v}) for key, v in values.items()]


def number(
    key: str, value: float | None, heading: str = "", show: Callable[[Any], str] = wording.number
) -> Cell:
    return Cell(heading or key.capitalize(), show(value), {key: value}, is_number=True)


def whole(key: str, value: int | None, heading: str = "") -> Cell:
    return number(key, value, heading, wording.whole)


def estimate(heading: str, **value_and_error: float | None) -> Cell:
    return Cell(heading, wording.with_error(*value_and_error.values()), value_and_error, True)


def footnote(text: str) -> Cell:
    return Cell("Note", text, {"note": text})


@dataclass(frozen=True)
class ReportTable:
    name: str
    """The name of the table's files."""
    title: str
    caption: str
    rows: Sequence[Sequence[Cell]]
    """All with the same headings."""

    def shown(self, most_rows: int | None = None) -> tuple[list[list[str]], list[str]]:
        """The lines of text, headings first, and the footnotes."""
        rows = self.rows[:most_rows]
        lines = [[cell.heading for cell in rows[0]], *([c.text for c in row] for row in rows)]
        if "note" not in rows[0][-1].values:
            return lines, []
        notes = dict.fromkeys(row[-1].text for row in rows if row[-1].text)
        marks = {note: f"[{index}]" for index, note in enumerate(notes, 1)}
        for line in lines[1:]:
            line[-1] = marks.get(line[-1], "")
        return [line if marks else line[:-1] for line in lines], [f"{marks[n]} {n}" for n in notes]

    def csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(key for cell in self.rows[0] for key in cell.values)
        writer.writerows([_inert(v) for c in row for v in c.values.values()] for row in self.rows)
        return text.getvalue()

    def latex(self) -> str:
        """A tabular that needs no package."""
        lines, notes = self.shown()
        columns = self.rows[0][: len(lines[0])]
        alignment = "".join("r" if cell.is_number else "l" for cell in columns)
        heading, *body = (" & ".join(map(latex_text, line)) + r" \\" for line in lines)
        parts = [
            f"% {latex_text(self.title)}. {latex_text(self.caption)}",
            rf"\begin{{tabular}}{{{alignment}}}",
            *(r"\hline", heading, r"\hline", *body, r"\hline"),
            r"\end{tabular}",
            *(rf"\par{{\footnotesize {latex_text(note)}}}" for note in notes),
        ]
        return "\n".join(parts) + "\n"

    def save(self, folder: Path) -> None:
        (folder / f"{self.name}.csv").write_text(self.csv(), encoding="utf-8")
        (folder / f"{self.name}.tex").write_text(self.latex(), encoding="utf-8")


def latex_text(text: str) -> str:
    return re.sub(
        f"[{symbols.SUPERSCRIPTS}]+",
        lambda raised: rf"\ensuremath{{^{{{raised[0].translate(_LOWERED)}}}}}",
        text.translate(_LATEX),
    )


def _inert(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
