"""A table of the report, as CSV in full precision and as rounded text for HTML and LaTeX."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gbs_core.report import wording
from gbs_core.report.wording import Row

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
        wording.TIMES: r"\ensuremath{\times}",
        wording.MINUS: r"\ensuremath{-}",
        wording.MISSING: "--",
    }
)
_LOWERED = str.maketrans(wording.SUPERSCRIPTS, "0123456789-")
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Column:
    keys: tuple[str, ...]
    """The columns of the CSV file that it stands for."""
    heading: str
    show: Callable[[Row], str]
    is_number: bool = False


def words(key: str, heading: str | None = None) -> Column:
    return Column((key,), heading or key.capitalize(), lambda row: str(row[key]))


def numbers(key: str, heading: str, show: Callable[[Any], str] = wording.number) -> Column:
    return Column((key,), heading, lambda row: show(row.get(key)), is_number=True)


def estimates(key: str, error: str, heading: str) -> Column:
    return Column((key, error), heading, lambda row: wording.with_error(row[key], row[error]), True)


@dataclass(frozen=True)
class Sheet:
    name: str
    """Of its files."""
    title: str
    caption: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    """A row's `note` becomes a footnote."""

    def shown(self, most_rows: int | None = None) -> tuple[list[list[str]], list[str]]:
        """The lines of text, headings first, and the footnotes."""
        rows = self.rows[:most_rows]
        notes = dict.fromkeys(row["note"] for row in rows if row.get("note"))
        marks = {note: f"[{index}]" for index, note in enumerate(notes, 1)}
        lines = [[column.heading for column in self.columns] + ["Note"] * bool(marks)]
        for row in rows:
            cells = [column.show(row) for column in self.columns]
            lines.append(cells + [marks.get(row.get("note"), "")] * bool(marks))
        return lines, [f"{mark} {note}" for note, mark in marks.items()]

    def csv(self) -> str:
        keys = [key for column in self.columns for key in column.keys]
        keys += ["note"] * any("note" in row for row in self.rows)
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(keys)
        writer.writerows([_inert(row.get(key)) for key in keys] for row in self.rows)
        return text.getvalue()

    def latex(self) -> str:
        """A tabular that needs no package."""
        lines, notes = self.shown()
        alignment = "".join("r" if column.is_number else "l" for column in self.columns)
        heading, *body = (" & ".join(map(latex_text, line)) + r" \\" for line in lines)
        parts = [
            f"% {latex_text(self.title)}. {latex_text(self.caption)}",
            rf"\begin{{tabular}}{{{alignment}{'l' * bool(notes)}}}",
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
        f"[{wording.SUPERSCRIPTS}]+",
        lambda raised: rf"\ensuremath{{^{{{raised[0].translate(_LOWERED)}}}}}",
        text.translate(_LATEX),
    )


def _inert(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
