"""Applies one rule per mode to det(I - diag(t) O)^(-1/2), for a symmetric O in xpxp order.

Fixing the first mode's t leaves the same function of a Schur complement, so the sum over all
branches is a tree that costs O(1) a leaf. Derivatives are finite differences in a formal step h,
carried as power series, so they are exact. Each level is evaluated for many branches at once.

Matrices are packed upper triangles, row by row, in the layout of `arithmetic`.
"""

from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import lru_cache

import numpy as np

from gbs_core.arrays import Array, IntArray
from gbs_core.predict.patterns.arithmetic import Arithmetic, padded
from gbs_core.predict.patterns.rules import Branch, Rule

BATCH_COEFFICIENTS = 2**16
"""Branches are merged into one batch up to this size, which keeps the work in cache."""

_HALF = Decimal("0.5")

Node = tuple[Array, ...]
"""Batches of numbers, with the matrices first and the weights last."""


def series_length(rules: Sequence[Rule]) -> int:
    """The last mode's derivatives are taken directly, and need no series."""
    return 1 + sum(rule.order for rule in rules[:-1])


def apply_rules(
    arithmetic: Arithmetic, summands: Array, rules: Sequence[Rule]
) -> tuple[Array, Array]:
    """The result for each matrix as (part, matrix), and the sum of the squares of what it summed.

    `summands` is (summand, matrix, row, column). They are added in the working precision.
    """

    def fix(node: Node, size: int, branch: Branch, order: int) -> Node:
        matrix, factor = fix_mode(arithmetic, node[0], size, branch, order)
        weight = arithmetic.multiply(node[1], arithmetic.constant(*branch.weight))
        return matrix, weight if factor is None else arithmetic.multiply(weight, factor)

    def finish(node: Node) -> tuple[Array, Array]:
        return _finish(arithmetic, node[0], node[1], rules[-1])

    root = (packed(arithmetic, summands), ones(arithmetic, summands.shape[1]))
    with np.errstate(all="ignore"):  # The caller sees overflow in the result.
        value, squares = descend(arithmetic, root, 2 * len(rules), rules[:-1], fix, finish)
    return value[:, 0, 0], squares


def packed(arithmetic: Arithmetic, summands: Array) -> Array:
    rows, columns = triangle(summands.shape[-1])
    return arithmetic.total([arithmetic.load(part[:, rows, columns].T) for part in summands])


def ones(arithmetic: Arithmetic, batch: int) -> Array:
    return np.repeat(arithmetic.constant(1), batch, axis=3)


def descend(
    arithmetic: Arithmetic,
    node: Node,
    rows: int,
    rules: Sequence[Rule],
    fix: Callable[[Node, int, Branch, int], Node],
    finish: Callable[[Node], tuple[Array, Array]],
) -> tuple[Array, Array]:
    """Sums both results of `finish` over the leaves below a batch of nodes."""
    if not rules:
        return finish(node)
    branches, batch, size = rules[0].branches, node[-1].shape[3], rows - 2
    coefficients = node[0].shape[3] * arithmetic.length * max(3, size * (size + 1) // 2)
    together = max(1, BATCH_COEFFICIENTS // coefficients)
    values: list[Array] = []
    squares: list[Array] = []
    for first in range(0, len(branches), together):
        children = [
            fix(node, size, branch, rules[0].order) for branch in branches[first : first + together]
        ]
        merged = tuple(map(joined, zip(*children, strict=True)))
        value, square = descend(arithmetic, merged, size, rules[1:], fix, finish)
        values += [value[..., start : start + batch] for start in range(0, len(square), batch)]
        squares.append(square.reshape(-1, batch).sum(axis=0))
    return arithmetic.total(values), np.sum(squares, axis=0)


def fix_mode(
    arithmetic: Arithmetic, matrix: Array, size: int, branch: Branch, order: int
) -> tuple[Array, Array | None]:
    """The matrix of the other `size` rows once the first mode is fixed, and that mode's factor."""
    add, multiply, constant = arithmetic.add, arithmetic.multiply, arithmetic.constant
    rest = matrix[:, :, 2 * size + 3 :]
    if branch.node == 0 and branch.slope == 0:
        return rest, None
    xx, xp, pp = (matrix[:, :, entry : entry + 1] for entry in (0, 1, size + 2))
    x_row, p_row = matrix[:, :, 2 : size + 2], matrix[:, :, size + 3 : 2 * size + 3]
    t = constant(branch.node, branch.slope) if branch.slope else constant(branch.node)
    if branch.node == 0 and order == 1:
        # Only the first order in t survives, as in Bjorklund's hafnian (arXiv:1107.4466).
        factor = add(multiply(multiply(t, constant(_HALF)), add(xx, pp)), constant(1))
        if not size:
            return rest, factor
        x_solved, p_solved = multiply(t, x_row), multiply(t, p_row)
    else:
        xx, xp, pp = multiply(t, xx), multiply(t, xp), multiply(t, pp)
        x_gap, p_gap = add(-xx, constant(1)), add(-pp, constant(1))
        deficit = arithmetic.total([xx, multiply(pp, x_gap), multiply(xp, xp)])
        factor = add(arithmetic.inverse_root_excess(deficit), constant(1))
        if not size:
            return rest, factor
        scale = multiply(t, multiply(factor, factor))
        x_gap, xp, p_gap = multiply(scale, x_gap), multiply(scale, xp), multiply(scale, p_gap)
        x_solved = add(multiply(p_gap, x_row), multiply(xp, p_row))
        p_solved = add(multiply(xp, x_row), multiply(x_gap, p_row))
    rows, columns = triangle(size)
    update = add(
        multiply(x_row.take(rows, axis=2), x_solved.take(columns, axis=2)),
        multiply(p_row.take(rows, axis=2), p_solved.take(columns, axis=2)),
    )
    return add(rest, update), factor


def _finish(
    arithmetic: Arithmetic, matrix: Array, weight: Array, rule: Rule
) -> tuple[Array, Array]:
    """The last mode. Its constant term is kept apart, which saves one level of cancellation."""
    add, multiply, constant = arithmetic.add, arithmetic.multiply, arithmetic.constant
    xx, xp, pp = (matrix[:, :, entry : entry + 1] for entry in range(3))
    magnitude = arithmetic.magnitude
    trace = add(xx, pp)
    needs_determinant = rule.order > 1 or any(term.node for term in rule.terms)
    determinant = add(multiply(xx, pp), multiply(-xp, xp)) if needs_determinant else constant(0)
    entry_size = magnitude(matrix).sum(axis=1, keepdims=True)
    value = constant(sum(term.weights[0] for term in rule.terms))
    unsure = constant(arithmetic.rule_rounding * sum(abs(term.weights[0]) for term in rule.terms))
    sizes = [magnitude(value), magnitude(unsure)]
    for node, weights in rule.terms:
        current, linear, quadratic = constant(1), trace, determinant
        if node:
            t, scale = constant(node), constant(weights[0])
            linear = add(trace, multiply(-t, determinant))
            excess = arithmetic.inverse_root_excess(multiply(t, linear))
            value = add(value, multiply(scale, excess))
            share = magnitude(scale)
            sizes += [share * magnitude(excess), share * magnitude(t) * entry_size]
            if len(weights) > 1:
                current = add(excess, current)
                inverse = multiply(current, current)
                linear = multiply(inverse, add(linear, multiply(-t, determinant)))
                quadratic = multiply(inverse, determinant)
        # Legendre's recurrence gives the Taylor coefficients of (1 - a u + b u^2)^(-1/2).
        previous = current
        for power in range(1, len(weights)):
            new = multiply(multiply(constant(1 - _HALF / power), current), linear)
            if power > 1:
                lagging = multiply(constant(Decimal(1 - power) / power), previous)
                new = add(new, multiply(lagging, quadratic))
            previous, current = current, new
            if weights[power]:
                scale = constant(weights[power])
                value = add(value, multiply(scale, current))
                before = magnitude(previous)
                rounded = entry_size * before[:1] if power == 1 else entry_size[:1] * before
                share = power * magnitude(scale)
                sizes += [share * magnitude(current), share * rounded]
    top = arithmetic.length - 1
    result = padded(multiply(weight, value), arithmetic.length)[:, top:]
    weight_size = magnitude(padded(weight, arithmetic.length))[::-1]
    size = sum((weight_size[: len(part)] * part).sum(axis=(0, 1)) for part in sizes)
    return result, np.asarray(size * size)


def joined(batches: Sequence[Array]) -> Array:
    length = max(batch.shape[1] for batch in batches)
    return np.concatenate([padded(batch, length) for batch in batches], axis=3)


@lru_cache(maxsize=128)
def triangle(size: int) -> tuple[IntArray, IntArray]:
    rows, columns = np.triu_indices(size)
    return rows, columns
