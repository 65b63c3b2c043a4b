"""Lines of text as cells, and cells as numbers."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from gbs_core.io.readers import names

_REAL = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(rf"[-+]?{_REAL}|(?:[-+]?{_REAL}(?=[-+]))?[-+]?{_REAL}?j")
_PYTHON_NUMBER = re.compile(r"[-+.0-9e]+j?|\([-+.0-9e]+j\)")  # A short cut for large files.
_MISSING = re.compile(
    r"n/?a|null|none|missing|indeterminate|<na>|#n/a|#n[vd]|#[\w/]+[!?]|#+", re.IGNORECASE
)
# One word and one number: above a single column, this may well be the first value.
_ANNOTATED = re.compile(r"[^\W\d_]+\.?[ =:~]+[-+]?[0-9][0-9.,]*|[0-9][0-9.,]* [^\W\d_]+\.?")
# An expression, as in a matrix copied from Mathematica or SymPy.
_FORMULA = re.compile(
    r"(?=.*(?:[/*^(\[]|pi))(?:sqrt|exp|cos|sin|pi|[-+*/^()\[\]. 0-9eij])+", re.IGNORECASE
)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None}
)
WHITESPACE = " "
# Among counts, a run 0, 1, 2, ... this long is taken for numbering: it is too rare as data.
LONG_RUN = 6


class Row(NamedTuple):
    line: int  # From 1, as editors and spreadsheets count.
    cells: list[str]


def parse_number(cell: str) -> complex | None:
    """A number as Python, Matlab, Mathematica, Fortran or a spreadsheet spells it, else None."""
    if _PYTHON_NUMBER.fullmatch(cell):
        with suppress(ValueError):
            return complex(cell)
    text = cell.lower()
    if not _NUMBER.fullmatch(text):
        if text.startswith("(") and text.endswith(")"):
            if not text.endswith(("i)", "j)")):
                return None  # A spreadsheet's negative number, or a (real,imaginary) pair.
            text = text[1:-1]
        text = re.sub(r" ?([-+*]) ?", r"\1", text.strip()).replace(",", ".")
        text = re.sub(r"\*\^|(?<=[0-9.])d(?=[-+0-9])", "e", text)
        text = re.sub(r"(?<=[0-9.])[ *]?(?:im|i|j)$|(?<=[-+])i$", "j", text).replace("+-", "-")
        if not _NUMBER.fullmatch(text):
            return None
    return None if text == "j" else complex(text)


def is_label(cell: str) -> bool:
    """Whether a cell is a name or a title, and not a number, a mistyped one, or a gap."""
    if parse_number(cell) is not None or _MISSING.fullmatch(cell) or _FORMULA.fullmatch(cell):
        return False
    if re.fullmatch(r"[^\W\d_]?[-+0-9.,eE]*[0-9][.,][0-9]+\S*|[OolI][.,]?[0-9]+", cell):
        return False
    return re.match(r"[\W_]*(?:[^\W\d_]|\ufffd)|[0-9][-0-9/:x. ]* [^\W\d_]{2}", cell) is not None


def content_lines(lines: Iterable[str], first_line: int = 1) -> Iterator[tuple[int, str]]:
    """Numbered lines, without comments and blank rows."""
    for number, line in enumerate(lines, first_line):
        text = line if line.isascii() else line.translate(_TYPOGRAPHY)
        start = text.lstrip()
        is_gap = start.startswith("#") and re.match(r"#(?:N/A|NV|[A-Z/0]+[!?])", start)
        if start.startswith(("#", "%", "//")) and not is_gap:
            continue
        # A lone "" is how a missing value is written in a single column.
        if text.strip(' \t,;|"') or text.strip() == '""':
            yield number, text if is_gap or "#" not in text else re.sub(r"\s#\s.*", "", text)


def split_cells(line: str, delimiter: str) -> list[str]:
    """A line's cells, without quotes, padding, or empty cells at its end."""
    if delimiter == WHITESPACE:
        line = re.sub(r" (?<=[0-9.] )([-+]) +(?=[0-9.])", r"\1", line)  # Matlab's 1 + 2i.
        line = " ".join(line.split())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return trimmed([cell.strip().strip("'") for cell in cells])


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def detect_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that turns most of the last lines into numbers."""
    sample = lines[-12:]

    def score(delimiter: str) -> tuple[int, bool, int]:
        rows = [[cell for cell in split_cells(line, delimiter) if cell] for line in sample]
        numeric = [[parse_number(cell) is not None for cell in row] for row in rows]
        clean = sum(is_data(line, delimiter) for line in sample)
        splits = any(len(flags) > 1 and any(flags) for flags in numeric)
        return clean, splits, 0 if clean else sum(map(sum, numeric))

    # The order breaks ties. Tabs keep empty cells, which runs of whitespace would hide.
    present = [mark for mark in ",;\t|" if any(mark in line for line in sample)]
    return max([*present, WHITESPACE], key=score)


def is_data(line: str, delimiter: str) -> bool:
    """Whether a line splits into numbers, perhaps after a name that holds no other delimiter."""
    cells = [cell for cell in split_cells(line, delimiter) if cell]
    if cells and is_label(cells[0]) and not re.search(r"[;\t|][-+ ]*[0-9]", cells[0]):
        cells = cells[1:]
    return bool(cells) and all(parse_number(cell) is not None for cell in cells)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether cells read 0, 1, 2, ... or 1, 2, 3, ..., as the labels of rows and columns do."""
    return any(all(cell == str(start + at) for at, cell in enumerate(cells)) for start in (0, 1))


def is_heading(cells: Sequence[str], width: int) -> bool:
    """Whether a row above a table of this width is a title, or names the table's columns."""
    numbered = cells[1:]
    while numbered and numbered[0] and _is_index_name(numbered[0]):
        numbered = numbered[1:]
    if len(cells) == width and numbered and counts_up(numbered):
        is_named = is_label(cells[0]) and len(numbered) > 1
        if is_named or _is_index_name(cells[0]):
            return True
    filled = [cell for cell in cells if cell not in ("", "-")]  # A row of units may have dashes.
    if not filled or not is_label(filled[0]):
        return False
    if width == 1 and _ANNOTATED.fullmatch(" ".join(filled)):
        return False
    if len(cells) != width:
        return True
    if any(_MISSING.fullmatch(cell) or _FORMULA.fullmatch(cell) for cell in filled if cell != "#"):
        return False
    # Numbers may stand in a sentence, but not beside symbols alone.
    numbers = sum(not is_label(cell) and bool(re.search(r"\w", cell)) for cell in filled)
    has_words = any(re.search(r"[^\W\d_]{3}", cell) for cell in filled)
    return not numbers or (2 * numbers < len(filled) and has_words)


def _is_index_name(cell: str) -> bool:
    return bool(names.UNNAMED.fullmatch(cell)) or cell == "index"
