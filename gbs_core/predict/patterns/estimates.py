"""The processor time of many like patterns, by a model that times nothing.

A sum that needs more than 32 digits costs some thirty times as much, and the light foretells that
need only to about a digit. Where it is in doubt, a few sums are tried in 32 digits.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import islice
from statistics import fmean
from typing import NamedTuple

from gbs_core.arrays import IntArray
from gbs_core.model.detectors import Detector
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.output_matrix import OutputMatrix
from gbs_core.predict.patterns import costs, generating, precision
from gbs_core.predict.patterns.arithmetic import working_digits
from gbs_core.predict.patterns.plan import Plan, is_impossible
from gbs_core.predict.patterns.probability import OVERHEAD_SECONDS, best_plan

MOST_PATTERNS_COSTED = 64
_FEWEST_PATTERNS_COSTED = 4
_DOUBTFUL_DIGITS = 2.5
# The digits by which the foresight may miss, where no sum can be tried.
_USUAL_MISSES = (-0.8, -0.4, 0.0, 0.4, 0.8)
_TRIAL_SECONDS, _TRIAL_SHARE = 0.7, 0.1

# Measured times over `costs.seconds`. Its own rates stay, since they also choose the precision.
_FLOAT_RATE, _DOUBLE_DOUBLE_RATE, _DECIMAL_RATE = 0.47, 0.85, 0.52
_FLOAT_DIGITS_FEWER = math.log10(precision.FLOAT_ERROR / precision.DOUBLE_DOUBLE_ERROR)
# To form one output's rows of the matrix, for each pair of sources.
_SOURCE_PAIR_SECONDS = 1e-9


class _Sum(NamedTuple):
    """One elimination."""

    log_error: float
    """The logarithm of the sum's relative error in 32 digits, as foreseen."""
    log_tolerance: float
    tries_floats: bool
    double_double_seconds: float
    decimal_seconds: float

    def seconds(self, miss: float, trusted: float = 0.0) -> float:
        """If the sum loses `miss` more digits than foreseen. In a share `trusted` of cases it is
        first tried with `trusts_state`."""
        log_error = self.log_error + miss
        total = self.tries_floats * _FLOAT_RATE * self.double_double_seconds
        if self.tries_floats and log_error + _FLOAT_DIGITS_FEWER <= self.log_tolerance:
            return total * (1 - trusted / 2)
        total += _DOUBLE_DOUBLE_RATE * self.double_double_seconds
        if not precision.takes_more_digits(log_error, self.log_tolerance, self.decimal_seconds):
            return total * (1 - trusted / 2)
        repeated = 1 - trusted * (log_error < math.log10(precision.LAST_RESORT))
        return total * (trusted / 2 + repeated) + repeated * _DECIMAL_RATE * self.decimal_seconds


class _Pattern(NamedTuple):
    plans: Sequence[Plan]
    sums: Sequence[_Sum]
    overhead: float
    trusted: float = 0.0

    def seconds(self, miss: float) -> float:
        return self.overhead + sum(sum_cost.seconds(miss, self.trusted) for sum_cost in self.sums)

    @property
    def is_in_doubt(self) -> bool:
        return self.seconds(_DOUBTFUL_DIGITS) > 1.5 * self.seconds(-_DOUBTFUL_DIGITS)


def total_seconds(
    state: GaussianState,
    detector: Detector,
    sample: Iterable[IntArray],
    count: int,
    tolerances: tuple[float, ...],
    trusted: float = 0.0,
) -> float:
    """The expected time for `count` patterns on one core.

    `sample` yields some of them, in random order. `trusted` is the share that `probability_within`
    takes with `trusts_state`.
    """
    costed = (_costed(state, detector, p, tolerances)._replace(trusted=trusted) for p in sample)
    patterns = list(islice(costed, _FEWEST_PATTERNS_COSTED))
    costs = [pattern.seconds(0.0) for pattern in patterns]
    if max(costs) > 2 * min(costs) or any(pattern.is_in_doubt for pattern in patterns):
        patterns += islice(costed, MOST_PATTERNS_COSTED - len(patterns))
    rough = count * fmean(pattern.seconds(miss) for pattern in patterns for miss in _USUAL_MISSES)
    tried = _misses(state, patterns, min(_TRIAL_SECONDS, _TRIAL_SHARE * rough))
    misses = list(tried.values()) or _USUAL_MISSES
    return count * fmean(
        pattern.seconds(tried[index]) if index in tried else fmean(map(pattern.seconds, misses))
        for index, pattern in enumerate(patterns)
    )


def _costed(
    state: GaussianState, detector: Detector, pattern: IntArray, tolerances: tuple[float, ...]
) -> _Pattern:
    if is_impossible(state, detector, pattern):
        return _Pattern((), (), OVERHEAD_SECONDS / 2)
    plan, _ = best_plan(state, detector, pattern, tolerances)
    if not plan.outputs:
        return _Pattern((), (), OVERHEAD_SECONDS / 2)
    plans = [plan, plan.refined()] if plan.is_interpolated else [plan]
    networks = [part.moments.network for part in state._parts if isinstance(part, OutputMatrix)]
    pairs = sum(network.shape[1] ** 2 for network in networks if network is not None)
    overhead = OVERHEAD_SECONDS + _SOURCE_PAIR_SECONDS * pairs * (3 + len(plan.outputs))
    return _Pattern(plans, list(map(_foreseen, plans)), overhead)


def _foreseen(plan: Plan) -> _Sum:
    with working_digits(precision.RULE_DIGITS):
        rules = plan.rules()
    gains = [output.gain for output in plan.outputs]
    log_error = precision.foreseen_log_error(rules, gains, plan.shape)
    return _Sum(
        log_error,
        math.log10(plan.tolerance),
        precision.tries_floats(rules, plan.tolerance, plan.shape),
        costs.seconds(rules, None, plan.shape),
        precision.decimal_seconds(rules, log_error, plan.shape),
    )


def _misses(state: GaussianState, patterns: Sequence[_Pattern], budget: float) -> dict[int, float]:
    """How many more digits than foreseen each pattern that was tried loses, by its index."""
    misses = {}
    for index, pattern in enumerate(patterns):
        if pattern.is_in_doubt and pattern.sums[-1].double_double_seconds <= budget:
            plan, foreseen = pattern.plans[-1], pattern.sums[-1]
            budget -= foreseen.double_double_seconds
            seen = state._attenuated(plan.background.transmission)
            function = generating.of_state(seen, plan.modes)
            misses[index] = precision.tried_log_error(function, plan.rules)
            misses[index] -= foreseen.log_error
    return misses
