"""The kinds of value in a study. A check says how to fix one; the caller adds its key."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from gbs_core.arrays import ComplexArray
from gbs_core.io.paths import checked_name

_WITH_UNIT = re.compile(r"[-+]?[0-9.]+ *(dB|%)", re.IGNORECASE)
_COMPLEX = re.compile(r"\(?[-+0-9.eE]*[0-9.][ijIJ]\)?")
_NOT_FINITE = re.compile(r"[-+]?\.?(nan|inf|infinity)", re.IGNORECASE)


def as_number(value: Any) -> int | float | None:
    """The number that a value stands for, even in quotes; None if it is no number."""
    if isinstance(value, str):
        if _NOT_FINITE.fullmatch(value):
            return math.nan
        try:
            return int(value) if value.isdecimal() else float(value)
        except ValueError:
            return None
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None


def whole_number(lowest: int, highest: int) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        number = as_number(value)
        if number is None or not lowest <= number <= highest or number != int(number):
            raise ValueError(f"use a whole number from {lowest:,} to {highest:,}")
        return int(number)

    return check


def whole(lowest: int, highest: int) -> PlainValidator:
    return PlainValidator(whole_number(lowest, highest))


def _number(value: Any) -> float:
    number = as_number(value)
    if number is None or not abs(number) < 1e300:
        raise ValueError("use a finite number")
    return float(number) + 0.0  # Adding zero turns -0.0 into 0.0, so that both hash alike.


def _positive(value: Any) -> float:
    if _number(value) <= 0:
        raise ValueError("use a number above 0")
    return _number(value)


def _positive_or_data(value: Any) -> float | Literal["data"]:
    try:
        return "data" if value == "data" else _positive(value)
    except ValueError as error:
        raise ValueError(f"{error}, or data") from None


def _file(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("give the path of a file")
    return value


def _files(value: Any) -> list[str]:
    if value == []:
        raise ValueError("give a file, or a list of one or more")
    return [_file(item) for item in (value if isinstance(value, list) else [value])]


def _numbers_or_file(value: Any) -> float | list[float] | str:
    if isinstance(value, list):
        for index, item in enumerate(value):
            if not abs(as_number(item) or 0) < 1e300 or as_number(item) is None:
                raise ValueError(f"entry {index} is {item!r}: use a finite number")
        return [_number(item) for item in value]
    if isinstance(value, str) and _WITH_UNIT.fullmatch(value):
        raise ValueError(
            "give a plain number: a fraction for a percentage, and decibels under squeezing_db"
        )
    if isinstance(value, str) and as_number(value) is None:
        return _file(value)
    return _number(value)


def _as_complex(value: Any) -> complex | None:
    """Python's 0.3+0.2j, or the same with spaces or an i."""
    if (number := as_number(value)) is not None:
        return complex(number) if abs(number) < 1e300 else None
    if isinstance(value, str) and _COMPLEX.fullmatch(text := value.replace(" ", "")):
        with suppress(ValueError):
            return complex(re.sub("[iI]", "j", text))
    return None


def complex_values(value: Any) -> ComplexArray | None:
    """The numbers of a `ComplexNumbersOrFile` as an array; None if it names a file."""
    numbers = list(map(_as_complex, value)) if isinstance(value, list) else _as_complex(value)
    return None if numbers is None else np.array(numbers, dtype=np.complex128)


def _complex_numbers_or_file(value: Any) -> float | str | list[float | str]:
    """Complex numbers stay text, since JSON and YAML have none."""
    if not isinstance(value, list):
        return _numbers_or_file(value)  # type: ignore[return-value]
    for index, item in enumerate(value):
        if _as_complex(item) is None:
            raise ValueError(f"entry {index} is {item!r}: use a finite number, such as 0.3+0.2j")
    return [item if as_number(item) is None else _number(item) for item in value]


def _rows_or_file(value: Any) -> list[float] | list[list[float]] | str:
    if isinstance(value, str) and as_number(value) is None:
        return _file(value)
    is_nested = isinstance(value, list) and any(isinstance(row, list) for row in value)
    rows = value if is_nested else [value]
    if not all(isinstance(row, list) and row for row in rows):
        raise ValueError("give a list of numbers, a list of such lists, or a file")
    checked: list[Any] = list(map(_numbers_or_file, rows))
    return checked if is_nested else list(checked[0])


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("give text, in quotes if need be")
    return str(value)


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("use true or false")
    return value


Number = Annotated[float, PlainValidator(_number)]
Positive = Annotated[float, PlainValidator(_positive)]
PositiveOrData = Annotated[float | Literal["data"], PlainValidator(_positive_or_data)]
File = Annotated[str, PlainValidator(_file)]
Files = Annotated[list[str], PlainValidator(_files)]
NumbersOrFile = Annotated[float | list[float] | str, PlainValidator(_numbers_or_file)]
ComplexNumbersOrFile = Annotated[
    float | str | list[float | str], PlainValidator(_complex_numbers_or_file)
]
RowsOrFile = Annotated[list[float] | list[list[float]] | str, PlainValidator(_rows_or_file)]
Text = Annotated[str, PlainValidator(_text)]
Name = Annotated[str, PlainValidator(lambda value: checked_name(_text(value)))]
Flag = Annotated[bool, PlainValidator(_flag)]
Seed = Annotated[int, whole(0, 2**63 - 1)]
