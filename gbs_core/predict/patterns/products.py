"""The elimination tree for displaced light, and for several spectral modes.

The generating function is a product with one factor for each spectral mode, and all factors go down
the tree side by side. A displacement is one more row of the matrix. Its last entry, 0 at first,
collects the exponent as the modes are fixed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gbs_core.arrays import Array
from gbs_core.predict.patterns.arithmetic import Arithmetic, Decimals, Floats, folded, padded
from gbs_core.predict.patterns.elimination import Node, descend, fix_mode, ones, packed
from gbs_core.predict.patterns.rules import Branch, Rule, as_branched


class Exponent(NamedTuple):
    """A series e(h), as its constant term followed by the coefficients of h de/dh."""

    slopes: Array
    sizes: Array
    """The absolute values of what was summed to give each, in the arithmetic of `rough`."""


def apply_to_product(
    kind: type[Arithmetic], summands: Array, rules: Sequence[Rule]
) -> tuple[Array, Array]:
    """Do as `apply_rules` does, for `summands` of shape (summand, product, factor, row, column)."""
    rules, length = as_branched(rules)
    arithmetic, (_, products, factors, rows, _) = kind(length), summands.shape
    sizing = rough(arithmetic)

    def fix(node: Node, size: int, branch: Branch, order: int) -> Node:
        matrix, roots, weight = node
        matrix, factor = fix_mode(arithmetic, matrix, size, branch, order)
        roots = roots if factor is None else arithmetic.multiply(roots, factor)
        return matrix, roots, arithmetic.multiply(weight, arithmetic.constant(*branch.weight))

    def by_factor(numbers: Array) -> Array:
        return numbers.reshape(*numbers.shape[:2], -1, factors).swapaxes(2, 3)

    def finish(node: Node) -> tuple[Array, Array]:
        corner, roots, weight = node
        roots, exponent = by_factor(roots), None
        if rows % 2:
            corner = by_factor(corner)
            sizes = folded(sizing.add, sizes_of(arithmetic, corner))
            slopes = times_powers(arithmetic, folded(arithmetic.add, corner))
            exponent = Exponent(slopes, times_powers(sizing, sizes))
        return leaf_terms(arithmetic, weight, roots, exponent)

    matrix = packed(arithmetic, summands.reshape(len(summands), -1, rows, rows))
    root = (matrix, ones(arithmetic, products * factors), ones(arithmetic, products))
    with np.errstate(all="ignore"):  # The caller sees overflow in the result.
        value, squares = descend(arithmetic, root, rows, rules, fix, finish)
    return value[:, 0, 0], squares


def leaf_terms(
    arithmetic: Arithmetic, weight: Array, roots: Array, exponent: Exponent | None
) -> tuple[Array, Array]:
    """The top coefficient of weight * exp(exponent) * every entry of roots, and its size squared.

    The size is the same product of absolute values, so it holds what cancels within a series.
    """
    sizing, length = rough(arithmetic), arithmetic.length
    value = arithmetic.multiply(weight, folded(arithmetic.multiply, roots))
    size = folded(sizing.multiply, sizes_of(arithmetic, roots))
    size = sizing.multiply(sizes_of(arithmetic, weight), size)
    if exponent is not None:
        start = arithmetic.exponential(exponent.slopes)
        value = arithmetic.multiply(value, arithmetic.exponential_series(start, exponent.slopes))
        # The exponent's absolute error is the exponential's relative one.
        start = sizes_of(arithmetic, start) * (1 + exponent.sizes[:, :1])
        size = sizing.multiply(size, sizing.exponential_series(start, exponent.sizes))
    size = padded(size, length)[0, -1, 0]
    return padded(value, length)[:, -1:], size * size


def rough(arithmetic: Arithmetic) -> Arithmetic:
    """One for the sizes of this arithmetic's numbers."""
    return arithmetic if isinstance(arithmetic, Decimals) else Floats(arithmetic.length)


def sizes_of(arithmetic: Arithmetic, numbers: Array) -> Array:
    return arithmetic.magnitude(numbers)[None]


def times_powers(arithmetic: Arithmetic, numbers: Array) -> Array:
    """Each coefficient but the constant one, times its power."""
    terms = [
        arithmetic.multiply(numbers[:, power : power + 1], arithmetic.constant(power))
        for power in range(2, numbers.shape[1])
    ]
    return np.concatenate([numbers[:, :2], *terms], axis=1)
