"""Runs an elimination in enough precision, says how far to trust it, and predicts its cost."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal, DivisionByZero, InvalidOperation
from typing import NamedTuple

import numpy as np

from gbs_core.arguments import checked_flag
from gbs_core.arrays import Array
from gbs_core.errors import InputError
from gbs_core.predict.patterns.arithmetic import Decimals, DoubleDouble, Floats, working_digits
from gbs_core.predict.patterns.costs import PLAIN, Shape, seconds
from gbs_core.predict.patterns.generating import GeneratingFunction
from gbs_core.predict.patterns.rules import Rule

MAX_SECONDS = 60.0
"""Anything costlier is refused unless forced."""
FORCED_SECONDS = 1e9
"""Anything costlier, at thirty years, is refused even so."""
SPARE_SECONDS = 1.5
"""What may be spent on more accuracy than `LOOSEST`."""
TIGHTEST, LOOSEST = 1e-10, 1e-4
RULE_DIGITS = 50
"""Rules for double-double arithmetic are built with these."""

FLOAT_TOLERANCE = 1e-8
"""Hafnians cancel little, so float64 is tried first for them if this is enough."""

# Errors are these times the root sum of squares of the terms: over ten times their usual size.
FLOAT_ERROR, DOUBLE_DOUBLE_ERROR = Decimal("4e-15"), Decimal("4e-31")
_GUARD_DIGITS = 3
# The squares of smaller terms underflow.
_ERROR_FLOOR = Decimal("1e-150")
_MAX_RAISES = 12
# An error that is reported, not refused, when more digits are too costly.
LAST_RESORT = 0.01

_FLOAT_SHARE = 0.3
# Cheaper sums are not worth the compiling of one more kernel.
_FLOAT_SECONDS = 0.01


class CostError(InputError):
    """Work that was refused for its cost."""

    reason = ""
    """The message without its key and its advice, which a study must word in its own terms."""


class Evaluation(NamedTuple):
    value: Decimal
    arithmetic_error: Decimal
    """What more digits would remove."""
    input_error: Decimal
    """What the rounding of the matrix leaves."""


def evaluate(
    function: GeneratingFunction,
    make_rules: Callable[[], Sequence[Rule]],
    tolerance: float,
    max_seconds: float,
) -> Evaluation:
    """The rules, in their order, applied to the generating function.

    `make_rules` is called again whenever the precision rises. Use the result within
    `working_digits`.
    """
    with working_digits(RULE_DIGITS):
        rules = make_rules()
        if tries_floats(rules, tolerance, function.shape):
            result = _in_hardware(Floats, FLOAT_ERROR, function, rules)
            if result.arithmetic_error <= Decimal(tolerance) * abs(result.value):
                return result
        result = _in_hardware(DoubleDouble, DOUBLE_DOUBLE_ERROR, function, rules)
        digits = 32
        for _ in range(_MAX_RAISES):
            error = _removable_error(result)
            if error <= tolerance:
                break
            digits = (
                digits + 6 + math.ceil(math.log10(error / tolerance)) if error < 1 else 2 * digits
            )
            cost = seconds(rules, digits, function.shape)
            if error <= LOOSEST and cost > SPARE_SECONDS:
                break
            if cost > max_seconds:
                if error < LAST_RESORT:
                    break
                raise too_costly(f"its terms cancel, and with {digits} digits it", cost)
            result = _in_decimals(function, make_rules, digits)
    return result


def tries_floats(rules: Sequence[Rule], tolerance: float, shape: Shape = PLAIN) -> bool:
    if shape.pencil_rows or tolerance < FLOAT_TOLERANCE:
        return False
    is_hafnian = not any(term.node for rule in rules for term in rule.terms)
    return is_hafnian and seconds(rules, None, shape) > _FLOAT_SECONDS


def rounding_error(unit: Decimal, squares: Array) -> Decimal:
    """The rounding error of a sum in hardware floats.

    `squares` holds the sums of squares that `apply_rules` gives.
    """
    return unit * Decimal(squares.max()).sqrt() + _ERROR_FLOOR


def time_limit(force: bool) -> float:
    return FORCED_SECONDS if checked_flag("force", force) else MAX_SECONDS


def too_costly(
    subject: str, cost: float, key: str = "pattern", remedy: str = "Use fewer clicks"
) -> CostError:
    amount = f"about {cost:.2g}" if cost < 1e300 else "over 1e+300"
    advice = (
        "or lift the limit with --force (in Python, force=True)"
        if cost <= FORCED_SECONDS
        else "since it would not finish even if forced"
    )
    reason = f"{subject} would take {amount} seconds, and the limit is {MAX_SECONDS:g}"
    error = CostError(f"{key}: {reason}. {remedy}, {advice}.")
    error.reason = reason
    return error


def expected_seconds(
    rules: Sequence[Rule], gains: Sequence[float], tolerance: float, shape: Shape
) -> float:
    """`seconds`, with the rise in precision that light of these gains probably needs."""
    if not rules:
        return 0.0
    if tries_floats(rules, tolerance, shape):
        return _FLOAT_SHARE * seconds(rules, None, shape)
    log_error = foreseen_log_error(rules, gains, shape)
    raised = decimal_seconds(rules, log_error, shape)
    is_raised = takes_more_digits(log_error, math.log10(tolerance), raised)
    return seconds(rules, None, shape) + (raised if is_raised else 0.0)


def foreseen_log_error(rules: Sequence[Rule], gains: Sequence[float], shape: Shape) -> float:
    """log10 of the relative error in 32 digits, on light of these gains, to about a digit."""
    *first, last = (_digits_lost(rule, gain) for rule, gain in zip(rules, gains, strict=True))
    if shape != PLAIN:
        growth = math.sqrt(shape.factors * max(shape.pencil_rows, 1))
        return sum(first) + last + math.log10(growth * float(DOUBLE_DOUBLE_ERROR))
    # The last output is spared one level of cancellation.
    lost = sum(first) + max(0.0, last + math.log10(max(gains[-1], 1e-300)))
    return lost + math.log10(DOUBLE_DOUBLE_ERROR)


def tried_log_error(
    function: GeneratingFunction, make_rules: Callable[[], Sequence[Rule]]
) -> float:
    """The same, from doing the sum. It is 0 at most."""
    with working_digits(RULE_DIGITS):
        result = _in_hardware(DoubleDouble, DOUBLE_DOUBLE_ERROR, function, make_rules())
        return math.log10(min(max(_removable_error(result), 1e-32), 1.0))


def decimal_seconds(rules: Sequence[Rule], log_error: float, shape: Shape) -> float:
    """The cost of repeating, with enough digits, a sum that had this error in 32."""
    lost = log_error - math.log10(DOUBLE_DOUBLE_ERROR)
    return seconds(rules, max(50, math.ceil(lost) + 16), shape)


def takes_more_digits(log_error: float, log_tolerance: float, cost: float) -> bool:
    """Whether `evaluate` repeats a sum with this error, at this cost."""
    tolerated = LOOSEST if cost <= MAX_SECONDS else LAST_RESORT
    is_worth_it = log_error > math.log10(tolerated) or cost <= SPARE_SECONDS
    return log_error > log_tolerance and is_worth_it


def _digits_lost(rule: Rule, gain: float) -> float:
    """How far the rule cancels on thermal light, and a hafnian's on squeezed light."""
    with working_digits(RULE_DIGITS):
        ratio = Decimal(max(gain, 1e-300))
        terms = [
            weight * ratio**power / (1 - node * ratio) ** (power + 1)
            for node, weights in rule.terms
            for power, weight in enumerate(weights)
            if weight
        ]
        size = sum((term * term for term in terms), Decimal(0)).sqrt()
        share = abs(sum(terms, Decimal(0))) / size if size else Decimal(1)
        return (0.4 * rule.order if len(rule.terms) == 1 else 0.0) - math.log10(
            max(float(share), 1e-45)
        )


def _removable_error(result: Evaluation) -> float:
    value, arithmetic, inputs = result
    if not (value.is_finite() and arithmetic.is_finite() and inputs.is_finite()):
        return math.inf
    if arithmetic <= inputs * Decimal("1e-6"):
        return 0.0
    return float(min(arithmetic / abs(value), Decimal(1))) if value else 1.0


def _in_hardware(
    kind: type[Floats | DoubleDouble],
    unit: Decimal,
    function: GeneratingFunction,
    rules: Sequence[Rule],
) -> Evaluation:
    parts, squares = function.apply(kind, rules)
    if not (np.isfinite(parts).all() and np.isfinite(squares).all()):
        return Evaluation(Decimal(0), Decimal("Infinity"), Decimal(0))
    value, perturbed = (sum(map(Decimal, parts[:, copy]), Decimal(0)) for copy in (0, -1))
    error = rounding_error(unit * Decimal(function.error_growth), squares)
    return Evaluation(value, error, abs(perturbed - value))


def _in_decimals(
    function: GeneratingFunction, make_rules: Callable[[], Sequence[Rule]], digits: int
) -> Evaluation:
    with working_digits(digits + _GUARD_DIGITS):
        rules = make_rules()
        try:
            parts, squares = function.apply(Decimals, rules)
        except (InvalidOperation, DivisionByZero):
            raise InputError(
                "state: the light is too bright for the digits that it was given to; "
                "give more digits, or dimmer light."
            ) from None
        value, perturbed = (Decimal(part) for part in parts[0])
        error = Decimal(squares.max()).sqrt().scaleb(-digits) * Decimal(function.error_growth)
        return Evaluation(value, error, abs(perturbed - value))
