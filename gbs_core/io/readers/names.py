"""What the names of rows and columns say about the numbers."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, TypeAlias

Unit: TypeAlias = Literal["dB", "%"]


def _either(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


# Columns that pandas adds, once for each time that a table is saved or its index is reset.
UNNAMED = _either(r"|Unnamed: 0(\.[0-9]+)*|level_0")
NUMBERING = _either(r"index|idx|id|row|bin|no\.?|(shot|sample|source|mode|input|output)([ _]?id)?")
BOOKKEEPING = _either(r"(time|date)[^0-9]*|t([ _][mun]?s)?|total|sum")
FREQUENCY = _either(r"(n_?|number of )?(counts?|shots|events|size|freq\w*|prob\w*|proportion)|0")
# Spreadsheets, R and Matlab number their columns so, from 1.
AUTOMATIC = _either(r"(var|v|x|col|column|row) ?[0-9]+")
PART = _either(r"(?<![a-z])(?:(re|real)|im|imag|imaginary)(?![a-z])")
POLAR = _either(r"(?<![a-z])(phase|angle|arg|phi)(?![a-z])")
MARGIN = _either(r"all|total|sum")

_COUNT = _either(r"([^\W\d][^\d<>]*)?([0-9]+)(?:\.0*)?\)?( ?(?:click|photon|count)s?)?")
_UNIT = r"(?:((?<![a-z])(?:d ?b|decibels?)|(?-i:[dD]B))|%|percent)(?![a-z])"
_STATED_UNIT = _either(rf"(?!.*\b(?:from|not)\b)(?:[^0-9]{{0,40}}|.*[(\[]){_UNIT}[)\]_]?")


def counts_in(labels: Sequence[str]) -> list[int] | None:
    """The counts in labels of one form, such as `3`, `3 clicks` or `n=3`."""
    matches = [match for label in labels if (match := _COUNT.fullmatch(label))]
    if len(matches) < len(labels) or len({match[1] for match in matches}) > 1:
        return None
    return [int(match[2]) for match in matches]


def order_warnings(kind: str, labels: Sequence[str]) -> list[str]:
    # Of a complex number's two columns, the real one tells its place.
    firsts = [label for label in labels if not (part := PART.search(label)) or part[1]]
    numbers = counts_in([PART.sub("", label).strip("_") for label in firsts]) or []
    if numbers == sorted(numbers):
        return []
    return [
        f"the {kind} are labelled out of order, and were taken in the order of the file. "
        "If the labels give the order, sort the file by them."
    ]


def stated_unit(caption: str) -> Unit | None:
    """The unit that a caption such as `squeezing (dB)` gives to its values."""
    match = _STATED_UNIT.fullmatch(unicodedata.normalize("NFKC", caption))
    return None if match is None else "dB" if match[1] else "%"


def mentions_decibels(caption: str) -> bool:
    return any(match[1] for match in _either(_UNIT).finditer(caption))
