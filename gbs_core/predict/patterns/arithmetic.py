"""Truncated power series in several kinds of number, behind one interface.

An array of numbers is (part, power, entry, batch). Double-doubles have two parts, and floats and
Decimals one. Series are only as long as they need to be, and are cut at `length` coefficients.
"""

import decimal
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from decimal import Decimal
from functools import lru_cache

import numpy as np

from gbs_core.arrays import Array
from gbs_core.jit import kernel
from gbs_core.predict.patterns import double_double

_to_decimals = np.frompyfunc(Decimal, 1, 1)


# exp(x) is summed to this many terms, with x halved this many times below 1.
_EXP_TERMS, _EXP_HALVINGS = 13, 6


def working_digits(digits: int) -> AbstractContextManager[decimal.Context]:
    """Decimal arithmetic with this precision and no underflow, whatever the caller has set."""
    return decimal.localcontext(
        decimal.Context(
            digits,
            decimal.ROUND_HALF_EVEN,
            decimal.MIN_EMIN,
            decimal.MAX_EMAX,
            traps=[decimal.InvalidOperation, decimal.DivisionByZero],
        )
    )


class Arithmetic(ABC):
    rule_rounding = Decimal("1e-18")
    """The rounding of a rule's weights, in units of this arithmetic's own."""

    def __init__(self, length: int) -> None:
        self.length = length

    @abstractmethod
    def load(self, floats: Array) -> Array:
        """The numbers that equal an (entry, batch) array of floats."""

    @abstractmethod
    def constant(self, *coefficients: Decimal | int) -> Array:
        """One series, which broadcasts over entries and batch."""

    @abstractmethod
    def add(self, left: Array, right: Array) -> Array: ...

    @abstractmethod
    def multiply(self, left: Array, right: Array) -> Array: ...

    @abstractmethod
    def _constant_term_excess(self, numbers: Array) -> Array: ...

    def magnitude(self, numbers: Array) -> Array:
        """Rough absolute values, as (power, entry, batch)."""
        return np.asarray(np.abs(numbers[0]))

    def total(self, numbers: Sequence[Array]) -> Array:
        result = numbers[0]
        for number in numbers[1:]:
            result = self.add(result, number)
        return result

    def inverse_root_excess(self, numbers: Array) -> Array:
        """(1 - x)^(-1/2) - 1."""
        excess = self._constant_term_excess(numbers[:, :1])
        if numbers.shape[1] == 1:
            return excess
        root = self.add(excess, self.constant(1))
        # Newton's iteration doubles the number of right coefficients.
        known = 1
        remainder = self.add(-numbers, self.constant(1))
        while known < self.length:
            step = type(self)(min(2 * known, self.length))
            defect = step.multiply(step.multiply(root, root), remainder[:, : step.length])
            half = step.multiply(root, step.constant(Decimal("-0.5")))
            new = type(self)(step.length - known).multiply(defect[:, known:], half)
            root, known = np.concatenate([root, new], axis=1), step.length
        return np.concatenate([excess, root[:, 1:]], axis=1)

    def exponential(self, numbers: Array) -> Array:
        """exp of the constant term."""
        largest = float(self.magnitude(numbers[:, :1]).max())
        if largest == 0:
            return self.constant(1)
        # Whatever is larger overflows anyway.
        squarings = min(max(0, math.frexp(largest)[1]), 64)
        small = numbers[:, :1] * 2.0 ** -(squarings + _EXP_HALVINGS)
        excess = self.constant(0)
        for power in range(_EXP_TERMS, 0, -1):
            term = self.constant(Decimal(1) / math.factorial(power))
            excess = self.multiply(small, self.add(excess, term))
        for _ in range(_EXP_HALVINGS):
            excess = self.add(2 * excess, self.multiply(excess, excess))
        result = self.add(excess, self.constant(1))
        for _ in range(squarings):
            result = self.multiply(result, result)
        return result

    def exponential_series(self, start: Array, slopes: Array) -> Array:
        """The series f with f(0) = `start`, whose h d(log f)/dh has the `slopes` from h^1 on."""
        if slopes.shape[1] == 1:
            return start
        terms, pending = [start], padded(self.multiply(start, slopes[:, 1:]), self.length)
        for power in range(1, self.length):
            terms.append(self.multiply(pending[:, :1], self.constant(Decimal(1) / power)))
            if left := self.length - power - 1:
                later = self.multiply(terms[-1], slopes[:, 1 : left + 1])
                pending = self.add(pending[:, 1 : left + 1], later)
        return np.concatenate(np.broadcast_arrays(*terms), axis=1)

    def _product_length(self, left: Array, right: Array) -> int:
        return int(min(self.length, left.shape[1] + right.shape[1] - 1))


class Floats(Arithmetic):
    """Plain float64, real or complex."""

    rule_rounding = Decimal(1)

    def load(self, floats: Array) -> Array:
        return floats[None, None]

    def constant(self, *coefficients: Decimal | int) -> Array:
        return _split(coefficients)[:1]

    def add(self, left: Array, right: Array) -> Array:
        return _sum_of_one_part(left, right)

    def multiply(self, left: Array, right: Array) -> Array:
        if 1 in (left.shape[1], right.shape[1]):
            return np.asarray(left * right)[:, : self.length]
        shape, kind = _common_shape(left, right), np.result_type(left, right)
        left, right = (
            _flat(numbers, shape)[0].astype(kind, copy=False) for numbers in (left, right)
        )
        product = np.zeros((min(self.length, len(left) + len(right) - 1), left.shape[1]), kind)
        add_series_product(left, right, product)
        return product.reshape(1, -1, *shape)

    def _constant_term_excess(self, numbers: Array) -> Array:
        return _excess_of_one_part(numbers)


class DoubleDouble(Arithmetic):
    def load(self, floats: Array) -> Array:
        return np.stack([floats, np.zeros_like(floats)])[:, None]

    def constant(self, *coefficients: Decimal | int) -> Array:
        return _split(coefficients)

    def add(self, left: Array, right: Array) -> Array:
        if left.shape[1] < right.shape[1]:
            left, right = right, left
        shape = _common_shape(left, right)
        return double_double.add(_flat(left, shape), _flat(right, shape)).reshape(2, -1, *shape)

    def multiply(self, left: Array, right: Array) -> Array:
        shape, length = _common_shape(left, right), self._product_length(left, right)
        product = double_double.multiply(_flat(left, shape), _flat(right, shape), length)
        return product.reshape(2, length, *shape)

    def _constant_term_excess(self, numbers: Array) -> Array:
        flat = _flat(numbers, numbers.shape[2:])
        return double_double.inverse_root_excess(flat).reshape(numbers.shape)


class ComplexDoubleDouble(Arithmetic):
    """The real part's two floats, then the imaginary part's."""

    def __init__(self, length: int) -> None:
        super().__init__(length)
        self._real = DoubleDouble(length)

    def load(self, floats: Array) -> Array:
        return np.concatenate([self._real.load(floats.real), self._real.load(floats.imag)])

    def constant(self, *coefficients: Decimal | int) -> Array:
        real = self._real.constant(*coefficients)
        return np.concatenate([real, np.zeros_like(real)])

    def add(self, left: Array, right: Array) -> Array:
        add = self._real.add
        return np.concatenate([add(left[:2], right[:2]), add(left[2:], right[2:])])

    def multiply(self, left: Array, right: Array) -> Array:
        add, multiply = self._real.add, self._real.multiply
        real = add(multiply(left[:2], right[:2]), multiply(-left[2:], right[2:]))
        imaginary = add(multiply(left[:2], right[2:]), multiply(left[2:], right[:2]))
        return np.concatenate([real, imaginary])

    def magnitude(self, numbers: Array) -> Array:
        return np.asarray(np.hypot(numbers[0], numbers[2]))

    def _constant_term_excess(self, numbers: Array) -> Array:
        raise TypeError("Complex numbers serve the hafnian, which takes no roots.")


class Decimals(Arithmetic):
    """Any precision: that of the surrounding `working_digits`."""

    rule_rounding = Decimal(1)

    def load(self, floats: Array) -> Array:
        return np.asarray(_to_decimals(floats))[None, None]

    def constant(self, *coefficients: Decimal | int) -> Array:
        return np.array([Decimal(value) for value in coefficients]).reshape(1, -1, 1, 1)

    def add(self, left: Array, right: Array) -> Array:
        return _sum_of_one_part(left, right)

    def multiply(self, left: Array, right: Array) -> Array:
        if left.shape[1] == right.shape[1] == 1:
            return np.asarray(left * right)
        if left.shape[1] > right.shape[1]:
            left, right = right, left
        length = self._product_length(left, right)
        product = np.full((1, length, *_common_shape(left, right)), Decimal(0))
        for power in range(min(left.shape[1], length)):
            part = left[:, power : power + 1] * right[:, : length - power]
            product[:, power : power + part.shape[1]] += part
        return product

    def _constant_term_excess(self, numbers: Array) -> Array:
        return _excess_of_one_part(numbers)

    def exponential(self, numbers: Array) -> Array:
        return np.asarray(np.exp(numbers[:, :1]))


def padded(numbers: Array, length: int) -> Array:
    if numbers.shape[1] == length:
        return numbers
    longer = np.zeros((len(numbers), length, *numbers.shape[2:]), dtype=numbers.dtype)
    longer[:, : numbers.shape[1]] = numbers
    return longer


def folded(operation: Callable[[Array, Array], Array], numbers: Array) -> Array:
    """All entries combined into one, in pairs."""
    if numbers.shape[2] == 1:
        return numbers
    half, odd = divmod(numbers.shape[2], 2)
    result = folded(operation, operation(numbers[:, :, :half], numbers[:, :, half : 2 * half]))
    return operation(result, numbers[:, :, -1:]) if odd else result


def _sum_of_one_part(left: Array, right: Array) -> Array:
    if left.shape[1] == right.shape[1]:
        return np.asarray(left + right)
    if left.shape[1] < right.shape[1]:
        left, right = right, left
    total = np.empty(left.shape[:2] + _common_shape(left, right), np.result_type(left, right))
    total[...] = left
    total[:, : right.shape[1]] += right
    return total


def _excess_of_one_part(numbers: Array) -> Array:
    root = np.sqrt(1 - numbers)
    return np.asarray(numbers / (root * (1 + root)))


@kernel
def add_series_product(left: Array, right: Array, total: Array) -> None:
    """Adds as much of the product as `total` holds. Arrays are (power, element)."""
    for power in range(len(total)):
        row = total[power]
        for left_power in range(max(0, power - len(right) + 1), min(power + 1, len(left))):
            first, second = left[left_power], right[power - left_power]
            for i in range(len(row)):
                row[i] += first[i] * second[i]


@lru_cache(maxsize=4096)
def _split(coefficients: tuple[Decimal | int, ...]) -> Array:
    highs = [float(Decimal(value)) for value in coefficients]
    with working_digits(20):
        lows = [
            float(value - Decimal(high)) for value, high in zip(coefficients, highs, strict=True)
        ]
    return np.array([highs, lows]).reshape(2, -1, 1, 1)


def _common_shape(left: Array, right: Array) -> tuple[int, int]:
    return max(left.shape[2], right.shape[2]), max(left.shape[3], right.shape[3])


def _flat(numbers: Array, shape: tuple[int, ...]) -> Array:
    if numbers.shape[2:] != shape:
        spread = np.empty(numbers.shape[:2] + shape, numbers.dtype)
        spread[...] = numbers
        numbers = spread
    return np.ascontiguousarray(numbers).reshape(*numbers.shape[:2], -1)
