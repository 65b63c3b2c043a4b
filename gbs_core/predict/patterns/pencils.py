"""Applies one rule per output to the generating function of partly distinguishable light.

Fixing an output's t does not make its matrices smaller (see `model.overlapping_sources`), so every
choice of branches takes an elimination of its own.
"""

import math
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from gbs_core.arrays import Array, FloatArray
from gbs_core.predict.patterns import pencil_kernel
from gbs_core.predict.patterns.arithmetic import Arithmetic, Decimals, folded, padded
from gbs_core.predict.patterns.elimination import joined, ones, triangle
from gbs_core.predict.patterns.products import Exponent, leaf_terms, times_powers
from gbs_core.predict.patterns.rules import Rule, as_branched

LEAVES_AT_ONCE = 1024
_DECIMALS_AT_ONCE = 2**17


def apply_to_pencils(
    kind: type[Arithmetic], signs: FloatArray, matrices: FloatArray, rules: Sequence[Rule]
) -> tuple[Array, Array]:
    """Do as `apply_rules` does, for the arrays that `pencil_kernel.eliminate` takes."""
    rules, length = as_branched(rules)
    arithmetic, products = kind(length), len(matrices)
    counts = [len(rule.branches) for rule in rules]
    weights = [joined([arithmetic.constant(*b.weight) for b in rule.branches]) for rule in rules]
    nodes = [joined([arithmetic.constant(b.node) for b in rule.branches]) for rule in rules]
    slopes = [np.array([float(branch.slope) for branch in rule.branches]) for rule in rules]
    leaves, together = math.prod(counts), LEAVES_AT_ONCE
    if kind is Decimals:
        together = max(1, _DECIMALS_AT_ONCE // (length * matrices[:, :, 0].size))
    values, squares = [], []
    for first in range(0, leaves, together):
        choices = np.unravel_index(np.arange(first, min(first + together, leaves)), counts)
        weight = arithmetic.constant(1)
        for rule_weights, choice in zip(weights, choices, strict=True):
            weight = arithmetic.multiply(weight, rule_weights[..., choice])
        node, slope = (
            np.stack(
                [
                    rule_values[..., choice]
                    for rule_values, choice in zip(table, choices, strict=True)
                ],
                -2,
            )
            for table in (nodes, slopes)
        )
        points = (np.ascontiguousarray(node[:, 0, 0]), np.ascontiguousarray(slope))
        eliminate = _in_decimals if kind is Decimals else pencil_kernel.eliminate
        results = eliminate(signs, matrices, *points, length)
        roots, *exponent = (result.reshape(*result.shape[:2], 1, -1) for result in results)
        weight = np.repeat(weight, products, axis=3)
        with np.errstate(all="ignore"):  # The caller sees overflow in the result.
            value, square = leaf_terms(arithmetic, weight, roots, Exponent(*exponent))
            values.append(folded(arithmetic.add, value.reshape(len(value), 1, -1, products)))
            squares.append(square.reshape(-1, products).sum(axis=0))
    return folded(arithmetic.add, np.concatenate(values, axis=2))[:, 0, 0], np.sum(squares, axis=0)


def _in_decimals(
    signs: FloatArray, matrices: FloatArray, nodes: Array, slopes: FloatArray, length: int
) -> tuple[Array, Array, Array]:
    """What `pencil_kernel.eliminate` does, in any precision."""
    decimals = Decimals(length)
    add, multiply, one = decimals.add, decimals.multiply, decimals.constant(1)
    products, factors, _, size, _ = matrices.shape
    shape = (slopes.shape[1], products, factors)
    rows, columns = triangle(size)
    entries = decimals.load(matrices[..., rows, columns])[0, 0]
    points = [nodes[0], decimals.load(slopes)[0, 0]][:length]
    sums = np.array([np.tensordot(t, entries, (0, 2)) for t in points])
    matrix = -sums.reshape(1, len(points), -1, len(rows)).swapaxes(2, 3)
    all_signs = decimals.load(np.tile(signs.T, shape[0] * products))
    roots, terms = ones(decimals, math.prod(shape)), []
    for index, left in enumerate(range(size - 1, 0, -1)):
        sign, row = all_signs[:, :, index : index + 1], matrix[:, :, 1 : left + 1]
        excess = sign * matrix[:, :, :1]
        root = add(decimals.inverse_root_excess(-excess), one)
        roots, inverse = roots * root[:, :1], multiply(root, root)
        slope = times_powers(decimals, excess)
        slope[:, 0] = Decimal(0)
        terms.append(padded(multiply(slope, inverse) / -2, length))
        first, second = triangle(left)
        solved = multiply(-sign * inverse, row)
        matrix = add(matrix[:, :, left + 1 :], multiply(row[:, :, first], solved[:, :, second]))
    terms.append(padded(times_powers(decimals, -matrix), length))
    summed = np.concatenate(terms, axis=2).reshape(1, length, size, *shape)
    roots = roots.reshape(1, 1, *shape).prod(axis=-1)
    return roots, summed.sum(axis=(2, 5)), np.abs(summed).sum(axis=(2, 5))
