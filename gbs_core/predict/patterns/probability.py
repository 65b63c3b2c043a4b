"""The exact probability of one click pattern, for any detector."""

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from gbs_core.arguments import whole_numbers
from gbs_core.arrays import IntArray
from gbs_core.errors import InputError
from gbs_core.model.detectors import Detector
from gbs_core.model.detectors.base import check_detector
from gbs_core.model.gaussian_state import GaussianState, check_state
from gbs_core.model.output_matrix import EPSILON
from gbs_core.predict.patterns import generating, precision
from gbs_core.predict.patterns.arithmetic import working_digits
from gbs_core.predict.patterns.plan import Plan, is_impossible, make_plan
from gbs_core.predict.patterns.precision import LOOSEST, MAX_SECONDS, SPARE_SECONDS, TIGHTEST

TOLERANCES = (TIGHTEST, 1e-7, LOOSEST)
OVERHEAD_SECONDS = 4e-4


@dataclass(frozen=True)
class PatternProbability:
    """The probability of a pattern.

    A probability of 0 with `relative_error` 0 is exact. With `relative_error` 1, it is too small to
    tell from 0, because the float64 rounding of the state moves it by more than its size.

    Attributes
    ----------
    probability : float
        It is 0 where it underflows.
    log_probability : float
        The natural logarithm: -inf for 0, and finite where `probability` only underflows.
    relative_error : float
        An estimated bound on the relative error of exp(log_probability).
    """

    probability: float
    log_probability: float
    relative_error: float


def pattern_probability(
    state: GaussianState, detector: Detector, pattern: ArrayLike, *, force: bool = False
) -> PatternProbability:
    """Compute the exact probability of one click pattern.

    Parameters
    ----------
    state : GaussianState
        The light at the detectors.
    detector : Detector
        The detector on every output.
    pattern : list of int
        The number of clicks in each output. To ignore some outputs, use `state.marginal`.
    force : bool
        Go ahead even if the estimated time is over a minute.

    Returns
    -------
    PatternProbability
        The `probability`, its logarithm and its relative error.

    Notes
    -----
    The cost grows exponentially with the number of clicks.

    Examples
    --------
    A squeezed vacuum has two photons with the probability tanh(r)**2 / (2 cosh r).

    >>> from gbs_core import PNR, Device, GaussianState, pattern_probability
    >>> state = GaussianState.from_device(Device([[1]], squeezing=1.0))
    >>> round(pattern_probability(state, PNR(), [2]).probability, 6)
    0.187944
    """
    check_state(state)
    check_detector(detector)
    return probability_within(state, detector, pattern, TOLERANCES, precision.time_limit(force))


def estimated_seconds(state: GaussianState, detector: Detector, pattern: ArrayLike) -> float:
    """What `pattern_probability` costs on one core, by a model that times nothing."""
    return seconds_within(state, detector, pattern, TOLERANCES)


def affordable_seconds(state: GaussianState, detector: Detector, pattern: IntArray) -> float:
    """`estimated_seconds`, or the `CostError` with which `pattern_probability` would begin."""
    if is_impossible(state, detector, pattern):
        return OVERHEAD_SECONDS
    limit = precision.time_limit(False)
    return OVERHEAD_SECONDS + _affordable_plan(state, detector, pattern, TOLERANCES, limit)[1]


def seconds_within(
    state: GaussianState, detector: Detector, pattern: ArrayLike, tolerances: tuple[float, ...]
) -> float:
    clicks = checked_pattern(pattern, state.modes)
    if is_impossible(state, detector, clicks):
        return OVERHEAD_SECONDS
    return OVERHEAD_SECONDS + best_plan(state, detector, clicks, tolerances)[1]


def probability_within(
    state: GaussianState,
    detector: Detector,
    pattern: ArrayLike,
    tolerances: tuple[float, ...],
    max_seconds: float,
    trusts_state: bool = False,
) -> PatternProbability:
    """Aims at the first of the relative tolerances that is cheap, or else at the last.

    With `trusts_state` it takes half the time, and its error leaves out the state's rounding. A
    sum that cancels too far for that is still done in full.
    """
    clicks = checked_pattern(pattern, state.modes)
    if is_impossible(state, detector, clicks):
        return PatternProbability(0.0, -math.inf, 0.0)
    plan, _ = _affordable_plan(state, detector, clicks, tolerances, max_seconds)

    # Missing photons in the background is the same as losing them beforehand.
    state = state._attenuated(plan.background.transmission)
    with working_digits(precision.RULE_DIGITS):
        try:
            value, input_error, error = _converged(state, plan, max_seconds, trusts_state)
        except precision.CostError:
            if not trusts_state:
                raise
            value, input_error, error = _converged(state, plan, max_seconds, False)
        if value <= input_error and error <= max(input_error, abs(value) / 2):
            return PatternProbability(0.0, -math.inf, 1.0)
        model_error = Decimal(plan.model_error()) * abs(value)
        if value <= 2 * (error + model_error):
            raise InputError(
                "pattern: the detector's response is not accurate enough to give even one digit "
                "of this probability. Use dimmer light, or a pattern that the detector is more "
                "likely to give."
            )
        error += input_error + model_error
        if value <= error:
            return PatternProbability(0.0, -math.inf, 1.0)
        logs = [float(value.ln()), state._log_vacuum, plan.background.log_scale]
        relative_error = float(error / (value - error))
    relative_error += state._log_vacuum_uncertainty() + 2 * EPSILON * (1 + sum(map(abs, logs)))
    log_probability = min(math.fsum(logs), 0.0)
    return PatternProbability(math.exp(log_probability), log_probability, relative_error)


def checked_pattern(pattern: ArrayLike, modes: int, key: str = "pattern") -> IntArray:
    clicks = whole_numbers(key, pattern, booleans=True)
    if len(clicks) != modes:
        raise InputError(f"{key}: got shape {clicks.shape}; give a list of {modes} counts.")
    return clicks


def best_plan(
    state: GaussianState, detector: Detector, clicks: IntArray, tolerances: tuple[float, ...]
) -> tuple[Plan, float]:
    for tolerance in tolerances:
        plan = make_plan(state, detector, clicks, tolerance)
        cost = plan.total_seconds()
        if cost <= SPARE_SECONDS:
            break
    return plan, cost


def _affordable_plan(
    state: GaussianState,
    detector: Detector,
    clicks: IntArray,
    tolerances: tuple[float, ...],
    max_seconds: float,
) -> tuple[Plan, float]:
    plan, cost = best_plan(state, detector, clicks, tolerances)
    if cost > max_seconds:
        subject = f"{clicks.sum()} clicks in {np.count_nonzero(clicks)} outputs"
        if len(plan.outputs) > np.count_nonzero(clicks):
            subject += (
                ", with a response whose chance of no click is not geometric in the photons (put "
                "its loss into the device's efficiency instead),"
            )
        if plan.shape.pencil_rows:
            subject += f" from up to {plan.shape.pencil_rows // 2} partly distinguishable inputs"
            remedy = "Use fewer clicks, such as those of a few outputs with state.marginal"
            raise precision.too_costly(subject, cost, remedy=remedy)
        raise precision.too_costly(subject, cost)
    return plan, cost


def _converged(
    state: GaussianState, plan: Plan, max_seconds: float, trusts_state: bool
) -> tuple[Decimal, Decimal, Decimal]:
    """P / P(vacuum), its error from the state's rounding, and its error from the method."""
    if not plan.outputs:
        return Decimal(1), Decimal(0), Decimal(0)
    outputs, function = plan.outputs, generating.of_state(state, plan.modes, not trusts_state)
    # Only the copy can show that more digits would be in vain, so without it none are allowed.
    digit_seconds = 0.0 if trusts_state else max_seconds
    result = precision.evaluate(function, plan.rules, plan.tolerance, digit_seconds)
    truncation = Decimal(0)
    while plan.is_interpolated:
        plan = plan.refined()
        finer = precision.evaluate(function, plan.rules, plan.tolerance, digit_seconds)
        change = 2 * abs(finer.value - result.value)
        # Finer rules amplify the response's own noise, so the changes may stop falling.
        stalled = 0 < truncation < change < abs(finer.value) / 100
        result, truncation = finer, change
        # Each output may use up the tolerance.
        relative = change / max(abs(finer.value), finer.input_error, Decimal("1e-99999"))
        excess = float(relative) / (4 * len(outputs))
        affordable = SPARE_SECONDS if excess <= LOOSEST else min(max_seconds, 10 * MAX_SECONDS)
        if (
            stalled
            or excess <= max(plan.tolerance, plan.model_error() / len(outputs))
            or plan.is_spoilt_by_refining()
            or plan.refined().seconds() > affordable
        ):
            break
    return result.value, 2 * result.input_error, result.arithmetic_error + truncation
