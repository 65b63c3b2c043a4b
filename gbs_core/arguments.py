"""Checks of the public functions' arguments. A value is converted only if nothing is lost."""

import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from gbs_core.arrays import Array, ComplexArray, FloatArray, IntArray
from gbs_core.errors import InputError

# The imaginary part that rounding leaves in a real result, such as exp(i pi), relative to its size.
_IMAGINARY_ROUNDING = 2e-15
_COUNT_LIMIT = 2**40


def refusal(key: str, value: object, advice: str) -> InputError:
    if isinstance(value, type):
        shown = f"the class {value.__name__}"
    elif isinstance(value, np.ndarray) and value.ndim:
        shown = f"an array of shape {value.shape}"
    elif isinstance(value, np.generic | np.ndarray) or type(value).__module__ == "builtins":
        shown = reprlib.repr(value)
    else:
        shown = f"an object of type {type(value).__name__}"
    return InputError(f"{key}: got {shown}; {advice}.")


def check_instance(key: str, value: object, kind: type, advice: str) -> None:
    if not isinstance(value, kind):
        raise refusal(key, value, advice)


def check_choice(key: str, value: object, choices: Sequence[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise refusal(key, value, f"use {', '.join(choices[:-1])} or {choices[-1]}")


def checked_flag(key: str, value: object) -> bool:
    if value is None or (isinstance(value, int | np.integer | np.bool_) and value in (0, 1)):
        return bool(value)
    raise refusal(key, value, "use True or False")


def whole_number(key: str, value: object, lowest: int, highest: int | None = None) -> int:
    """A float such as 1e5 counts, and True does not."""
    advice = f"use a whole number, {lowest} or more"
    if isinstance(value, int) and not isinstance(value, bool):
        whole = value
    else:
        number = _scalar(key, value, advice)
        if not (np.isfinite(number) and number == int(number)):
            raise refusal(key, value, advice)
        whole = int(number)
    if whole < lowest:
        raise refusal(key, value, advice)
    if highest is not None and whole > highest:
        raise refusal(key, value, f"use a whole number from {lowest} to {highest:,}")
    return whole


def real_number(key: str, value: object) -> float:
    """False counts as 0. True does not say how much, and is refused."""
    return 0.0 if value is False else float(_scalar(key, value, "give one real number"))


def real_array(key: str, values: object, *, booleans: bool = False) -> FloatArray:
    """False alone counts as 0. With `booleans`, True counts as 1, in an array too."""
    values = float(values) if values is False or (booleans and values is True) else values
    advice = "give real numbers"
    return _real(key, _numbers(key, values, advice, booleans), advice).astype(np.float64)


def complex_array(key: str, values: object) -> ComplexArray:
    """A copy, unless it is read-only. Booleans count, as in an adjacency matrix."""
    array = _numbers(key, values, "give a matrix of numbers", booleans=True)
    is_fixed = array.flags.owndata and not array.flags.writeable
    return np.array(array, dtype=np.complex128, order="C", copy=None if is_fixed else True)


def complex_numbers(key: str, values: object) -> Array:
    """The values as an array, of a real type if no imaginary part is more than rounding.

    False alone counts as 0.
    """
    array = _numbers(key, 0.0 if values is False else values, "give numbers", booleans=False)
    return array.astype(np.complex128) if _complex_entries(array).size else array.real.astype(float)


def square_matrix(key: str, values: object) -> ComplexArray:
    array = complex_array(key, values)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(f"{key}: got shape {array.shape}; give a square matrix.")
    if not np.isfinite(array).all():
        row, column = np.argwhere(~np.isfinite(array))[0]
        raise InputError(f"{key}: entry [{row}, {column}] is not finite; give finite numbers.")
    return array


def whole_numbers(key: str, values: object, *, booleans: bool = False) -> IntArray:
    """A list of counts or indices, each 0 or more."""
    advice = "give a list of whole numbers"
    given = _real(key, _numbers(key, values, advice, booleans), advice)
    if given.ndim != 1:
        raise InputError(f"{key}: got shape {given.shape}; {advice}.")
    floats = given.astype(np.float64)
    wrong = np.flatnonzero(~((floats >= 0) & (floats < _COUNT_LIMIT) & (given == np.floor(floats))))
    if len(wrong):
        raise InputError(
            f"{key}: got {given[wrong[0]]} at index {wrong[0]}; give whole numbers, 0 or more."
        )
    return given.astype(np.int64)


def _scalar(key: str, value: object, advice: str) -> Any:
    array = _numbers(key, value, advice, booleans=False)
    if array.ndim:
        raise refusal(key, value, advice)
    return _real(key, array, advice)[()]


def _real(key: str, array: Array, advice: str) -> Array:
    if (wrong := _complex_entries(array)).size:
        raise InputError(f"{key}: got the complex number {wrong[0]:g}; {advice}.")
    return array.real


def _complex_entries(array: Array) -> Array:
    if array.dtype.kind != "c":
        return np.empty(0)
    wrong = array[~(np.abs(array.imag) <= _IMAGINARY_ROUNDING * np.abs(array.real))]
    return np.asarray(wrong[wrong.imag != 0])


def _numbers(key: str, values: object, advice: str, booleans: bool) -> Array:
    """An array of a numeric type, of any shape."""
    _check_entries(key, values, advice, booleans)
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        raise refusal(
            key, values, "this is not an array of numbers; give rows of equal length"
        ) from None
    if array.dtype.kind == "O":  # Fractions, long integers, or a table of mixed columns.
        entries = array.ravel().tolist()
        _check_entries(key, entries, advice, booleans)
        try:
            return np.array([complex(entry) for entry in entries]).reshape(array.shape)
        except (TypeError, ValueError, OverflowError):
            dense = ", as from .toarray()" if hasattr(values, "toarray") else ""
            raise refusal(key, values, advice + dense) from None
    if array.dtype.kind == "b" and not (booleans and array.ndim):
        raise refusal(key, values, f"{advice}, not True or False")
    if array.dtype.kind not in "biufc":
        raise refusal(key, values, advice)
    return array


def _check_entries(key: str, values: object, advice: str, booleans: bool) -> None:
    """Refuses what NumPy would turn into numbers without a word, at any depth of lists."""
    if isinstance(values, list | tuple):
        if not set(map(type, values)) <= {int, float, complex}:
            for entry in values:
                _check_entries(key, entry, advice, booleans)
    elif isinstance(values, str | bytes | bytearray):
        raise refusal(key, values, f"{advice}, not text")
    elif isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{key}: got masked entries; fill them in, as with .filled(0).")
    elif not booleans and (isinstance(values, bool) or _is_boolean_array(values)):
        raise refusal(key, values, f"{advice}, not True or False")


def _is_boolean_array(values: object) -> bool:
    return isinstance(values, np.ndarray | np.generic) and values.dtype.kind == "b"
