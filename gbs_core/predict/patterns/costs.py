"""The processor time of one sum over the branches of some rules, by a model that times nothing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gbs_core.predict.patterns.elimination import BATCH_COEFFICIENTS, series_length
from gbs_core.predict.patterns.pencils import LEAVES_AT_ONCE
from gbs_core.predict.patterns.rules import Rule, as_branched

# Seconds on one core, for two matrices.
_CALL_SECONDS = 1.4e-5
_COEFFICIENT_SECONDS = 1e-8
_PRODUCT_SECONDS = 1.8e-9
_DECIMAL_PRODUCT_SECONDS = 8e-7
_ROOT_IN_PRODUCTS = 40
_EXPONENTIAL_IN_PRODUCTS = 30
# A pencil's products within a row, its scalar ones, and the steps of forming it in float64.
_ROW_SECONDS, _SCALAR_SECONDS, _FORMING_SECONDS = 1.5e-9, 4e-8, 4e-10


class Shape(NamedTuple):
    """What the cost of a generating function depends on."""

    factors: int = 1
    """Independent parts of the light."""
    is_displaced: bool = False
    pencil_rows: int = 0
    """The rows of each factor's pencil, if the sources are partly distinguishable."""


PLAIN = Shape()


def seconds(rules: Sequence[Rule], digits: int | None = None, shape: Shape = PLAIN) -> float:
    """The cost of one elimination, in double-double arithmetic unless `digits` are given."""
    is_plain = shape == PLAIN
    rules, length = (rules, series_length(rules)) if is_plain else as_branched(rules)
    if shape.pencil_rows:
        return _pencil_seconds(rules, length, digits, shape)
    batch, known, total = float(shape.factors), 1, 0.0
    for index, rule in enumerate(rules):
        size = 2 * (len(rules) - 1 - index) + shape.is_displaced
        entries = size * (size + 1) // 2
        roots = sum(term.node != 0 for term in rule.terms)
        if size == 0 and is_plain:
            products, calls = 3.0 + 3 * roots + 2 * (rule.size - len(rule.terms)), 12.0 * rule.size
        else:
            moving = rule.size - any(term.node == 0 for term in rule.terms)
            first_order = rule.order == 1 and not roots
            roots = 0 if first_order else moving
            products = moving * (2 * entries + (1 if first_order else 4 * size + 12))
            calls = moving * (14 if first_order else 30 + 10 * math.log2(length))
            known = length if rule.order or known > 1 else 1
        pairs = known * (known + 1) / 2
        if digits is None:
            branch_seconds = products * (pairs * _PRODUCT_SECONDS + known * _COEFFICIENT_SECONDS)
        else:
            branch_seconds = (products * pairs + roots * _ROOT_IN_PRODUCTS) * _decimal_product(
                digits
            )
        chunks = max(1.0, 4 * batch * length * (entries + 2 * size + 3) / BATCH_COEFFICIENTS)
        total += batch * branch_seconds + min(chunks, batch) * calls * _CALL_SECONDS
        batch *= rule.size
    if is_plain:
        return total
    chunks = max(1.0, 6 * batch * length / BATCH_COEFFICIENTS)
    return total + _leaf_seconds(batch / shape.factors, chunks, length, digits, shape)


def _decimal_product(digits: int) -> float:
    return _DECIMAL_PRODUCT_SECONDS * (1 + (digits / 150) ** 2)


def _leaf_seconds(
    leaves: float, chunks: float, length: int, digits: int | None, shape: Shape
) -> float:
    """The time that `leaf_terms` is expected to take."""
    has_series = shape.is_displaced or shape.pencil_rows > 0
    products = 2 + 4 * has_series + (0 if shape.pencil_rows else 2 * shape.factors)
    constants, pairs = _EXPONENTIAL_IN_PRODUCTS * shape.is_displaced, length * (length + 1) / 2
    if digits is None:
        leaf_seconds = products * (pairs * _PRODUCT_SECONDS + length * _COEFFICIENT_SECONDS)
        leaf_seconds += (constants + pairs * has_series) * _COEFFICIENT_SECONDS
    else:
        leaf_seconds = (products * pairs + 3 * constants) * _decimal_product(digits)
    return (
        leaves * leaf_seconds
        + chunks * (15 + 1.5 * constants + 8 * length * has_series) * _CALL_SECONDS
    )


def _pencil_seconds(rules: Sequence[Rule], length: int, digits: int | None, shape: Shape) -> float:
    leaves, rows = math.prod(float(rule.size) for rule in rules), shape.pencil_rows
    pairs, entries = length * (length + 1) / 2, rows * (rows + 1) / 2
    products = pairs * entries * rows / 3 + len(rules) * entries
    if digits is None:
        leaf_seconds = (
            products * _ROW_SECONDS + (length * entries + rows * len(rules)) * _SCALAR_SECONDS
        )
    else:
        leaf_seconds = (products + rows * (_ROOT_IN_PRODUCTS + 8 * pairs)) * _decimal_product(
            digits
        )
    forming = (len(rules) + 2) * (rows**3 * _FORMING_SECONDS + 4 * _CALL_SECONDS)
    chunks = 1 + leaves / LEAVES_AT_ONCE
    return shape.factors * (leaves * leaf_seconds + forming) + _leaf_seconds(
        leaves, chunks, length, digits, shape
    )
