"""Hafnians and loop hafnians of complex matrices."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from gbs_core.arrays import Array, ComplexArray, IntArray
from gbs_core.errors import InputError
from gbs_core.model.output_matrix import EPSILON
from gbs_core.predict.patterns import costs, precision
from gbs_core.predict.patterns.arithmetic import (
    Arithmetic,
    ComplexDoubleDouble,
    Floats,
    working_digits,
)
from gbs_core.predict.patterns.elimination import apply_rules, series_length
from gbs_core.predict.patterns.products import apply_to_product
from gbs_core.predict.patterns.repeated_rows import exact_hafnian, exact_hafnian_seconds
from gbs_core.predict.patterns.rules import Rule, photon_number_rule

# Four real products for a complex one, but one matrix where the cost model counts two.
_COMPLEX_COST = 2.5
_COMPLEX_FLOAT_COST = 0.7
_BALANCING_STEPS = 8
# With more different rows, neither method would ever finish.
_MAX_REPEATED_ROWS = 100


def matching_sum(
    matrix: ComplexArray, loops: ComplexArray, counts: IntArray, limit: float
) -> tuple[complex, float]:
    """The loop hafnian with positive repeats, and a bound on its error."""
    size, shape = int(counts.sum()), costs.Shape(1, bool(loops.any()))
    if not size or (size % 2 and not shape.is_displaced):
        return complex(not size), 0.0
    rules = [photon_number_rule(1)] * min((size + 1) // 2, 1000)
    seconds, exact_cost = costs.seconds(rules, None, shape), math.inf
    if counts.max() > 1 and len(counts) <= _MAX_REPEATED_ROWS:
        exact_cost = exact_hafnian_seconds(matrix, counts, loops)
    if exact_cost <= min(_COMPLEX_COST * seconds, limit):
        return _rounded(*exact_hafnian(matrix, counts, loops))
    if (cost := _COMPLEX_FLOAT_COST * seconds) > limit:
        raise _too_costly(f"a hafnian of size {size}", min(cost, exact_cost))
    rows = np.repeat(np.arange(len(matrix)), counts)
    # An odd size gets one more row, which can only stay unmatched.
    edges = np.pad(matrix[np.ix_(rows, rows)] * (1 - np.eye(size)), (0, size % 2))
    edges, loops, exponent = _balanced(edges, np.append(loops[rows], [1] * (size % 2)))
    with working_digits(precision.RULE_DIGITS):
        value, error = _complex_sum(_summands(edges, loops, shape), rules, shape, limit)
        scale = Decimal(2) ** exponent
        real, imaginary = (as_float(Decimal(part) * scale) for part in (value.real, value.imag))
        return complex(real, imaginary), as_float(error * scale) + math.ulp(0.0)


def _summands(edges: ComplexArray, loops: ComplexArray, shape: costs.Shape) -> ComplexArray:
    """haf(B) is the multilinear coefficient of det(I - diag(t) R B R^T)^(-1/2).

    R^T R swaps the two rows of each pair. Each column of R gives its own summands, so nothing is
    rounded.
    """
    columns, size = np.array([[1, -1j], [1, 1j]]), len(edges)
    rows = size + shape.is_displaced
    summands = np.zeros((2, 2, rows, rows), dtype=np.complex128)
    for first, second in np.ndindex(2, 2):
        pairing = np.outer(columns[first], columns[second]) / 2
        summands[first, second, :size, :size] = np.kron(edges[first::2, second::2], pairing)
        if shape.is_displaced and first == second:
            summands[first, second, :size, size] = np.kron(loops[first::2], columns[first] / 2)
    return summands.reshape(4, 1, rows, rows)


def _complex_sum(
    summands: ComplexArray, rules: Sequence[Rule], shape: costs.Shape, limit: float
) -> tuple[complex, Decimal]:
    def summed(kind: type[Arithmetic]) -> tuple[Array, Array]:
        if shape.is_displaced:
            return apply_to_product(kind, summands[:, None], rules)
        return apply_rules(kind(series_length(rules)), summands, rules)

    if precision.tries_floats(rules, precision.FLOAT_TOLERANCE, shape):
        parts, squares = summed(Floats)
        error = precision.rounding_error(precision.FLOAT_ERROR, squares)
        if float(error) <= precision.FLOAT_TOLERANCE * abs(parts[0, 0]):
            return complex(parts[0, 0]), error
    if (cost := _COMPLEX_COST * costs.seconds(rules, None, shape)) > limit:
        raise _too_costly("its terms cancel, and with 32 digits it", cost)
    parts, squares = summed(ComplexDoubleDouble)
    value = complex(parts[0, 0], parts[2, 0])
    error = precision.rounding_error(precision.DOUBLE_DOUBLE_ERROR, squares)
    return value, error + Decimal(EPSILON * abs(value))


def _too_costly(subject: str, cost: float) -> InputError:
    return precision.too_costly(subject, cost, "matrix", "Use fewer rows or repeats")


def _rounded(*parts: Fraction) -> tuple[complex, float]:
    with working_digits(precision.RULE_DIGITS):
        floats = [as_float(Decimal(part.numerator) / part.denominator) for part in parts]
    return complex(*floats), sum(map(math.ulp, floats))


def as_float(number: Decimal) -> float:
    if not math.isfinite(float(number)):
        raise InputError(
            f"matrix: the result, near {number:.1e}, overflows float64; scale the matrix down."
        )
    return float(number)


def _balanced(edges: ComplexArray, loops: ComplexArray) -> tuple[ComplexArray, ComplexArray, int]:
    """Rows scaled by powers of two to a like size, and the power by which the hafnian shrank."""
    total = 0
    for _ in range(_BALANCING_STEPS):
        sizes = np.abs(edges).max(axis=1)
        exponents = np.frexp(sizes)[1] // 2
        # A loop takes its row's factor once, and an edge that of both its rows.
        exponents = np.where(np.abs(loops) > np.sqrt(sizes), np.frexp(np.abs(loops))[1], exponents)
        factors = np.ldexp(1.0, -exponents)
        edges, loops = edges * factors[:, None] * factors, loops * factors
        total += int(exponents.sum())
    return edges, loops, total
