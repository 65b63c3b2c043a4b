"""The direct estimator of an orbit's probability (arXiv:2403.03184, Section III A).

An orbit holds every pattern with `singles` outputs of one click, `doubles` of two, and no other
click. Its probability is its size times the mean probability of its patterns.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np
from numpy.typing import ArrayLike

from gbs_core.arguments import whole_number
from gbs_core.arrays import BoolArray, IntArray
from gbs_core.model.detectors import Detector
from gbs_core.model.detectors.bank import check_outputs
from gbs_core.model.detectors.base import check_detector
from gbs_core.model.gaussian_state import GaussianState, check_state
from gbs_core.predict.patterns.estimates import MOST_PATTERNS_COSTED, total_seconds
from gbs_core.predict.patterns.precision import LOOSEST, time_limit, too_costly
from gbs_core.predict.patterns.probability import (
    PatternProbability,
    probability_within,
    seconds_within,
)

# Sets these draws apart from other users of the same seed.
_STREAM = int.from_bytes(b"orbt")
# Sampling errors are far larger than this tolerance.
_SAMPLED_TOLERANCES = (LOOSEST,)
_ENUMERATED_TOLERANCES = (1e-8, LOOSEST)
_RESOLVED_SIGMAS = 3
_FULLY_CHECKED, _NEGLIGIBLE_ERROR = 5, 2e-3


@dataclass(frozen=True)
class DirectEstimate:
    """The direct estimate of an orbit's probability.

    Attributes
    ----------
    probability : float
        The orbit's size times the mean probability of the patterns used.
    stderr : float
        The sampling error, combined with the patterns' own numerical errors. It is 1 if every
        random pattern has probability 0 while others of the orbit might not.
    patterns : int
        The number of patterns used.
    enumerated : bool
        Whether every pattern of the orbit was used, so that there is no sampling error.
    """

    probability: float
    stderr: float
    patterns: int
    enumerated: bool

    @property
    def resolved(self) -> bool:
        """Whether the value and its error can be trusted."""
        return bool(is_resolved(self.probability, self.stderr))


def is_resolved(probability: ArrayLike, stderr: ArrayLike) -> BoolArray:
    """A mean of skewed values that is not well above its error rests on one or two of them."""
    return np.asarray(np.greater_equal(probability, _RESOLVED_SIGMAS * np.asarray(stderr)))


def orbit_size(modes: int, singles: int, doubles: int) -> int:
    """Count the patterns in an orbit.

    Parameters
    ----------
    modes : int
        The number of outputs.
    singles : int
        The number of outputs with one click.
    doubles : int
        The number of outputs with two clicks. All others have none.

    Returns
    -------
    int
        The exact number.

    Examples
    --------
    >>> from gbs_core import orbit_size
    >>> orbit_size(modes=4, singles=2, doubles=1)
    12
    """
    modes = whole_number("modes", modes, 0)
    singles, doubles = _checked_orbit(singles, doubles)
    if singles + doubles > modes:
        return 0
    return math.comb(modes, singles) * math.comb(modes - singles, doubles)


def direct_orbit_probability(
    state: GaussianState,
    detector: Detector,
    singles: int,
    doubles: int,
    *,
    patterns: int,
    seed: int,
    force: bool = False,
) -> DirectEstimate:
    """Estimate an orbit's probability from the exact probabilities of its patterns.

    Parameters
    ----------
    state : GaussianState
        The light at the detectors.
    detector : Detector
        The detector on every output.
    singles : int
        The number of outputs with one click.
    doubles : int
        The number of outputs with two clicks. All others have none.
    patterns : int
        How many uniformly random patterns to use. All are used if the orbit has no more than this.
    seed : int
        Chooses the patterns.
    force : bool
        Go ahead even if the estimated time is over a minute.

    Returns
    -------
    DirectEstimate
        The `probability` and its `stderr`.

    Notes
    -----
    Pattern probabilities are skewed, so `stderr` runs low with few patterns: use 100 or more, and
    1,000 for pure or very uneven light.

    Examples
    --------
    >>> from gbs_core import PNR, Device, GaussianState, direct_orbit_probability
    >>> state = GaussianState.from_device(Device.haar(6, 3, squeezing=0.5))
    >>> estimate = direct_orbit_probability(state, PNR(), 2, 0, patterns=100, seed=0)
    >>> estimate.patterns, estimate.enumerated
    (15, True)
    """
    check_state(state)
    check_detector(detector)
    singles, doubles = _checked_orbit(singles, doubles)
    seed, limit = whole_number("seed", seed, 0), time_limit(force)
    cost = direct_orbit_seconds(state, detector, singles, doubles, patterns=patterns)
    if cost > limit:
        subject = f"the orbit of {singles} singles and {doubles} doubles"
        raise too_costly(subject, cost, "patterns", "Use fewer patterns or fewer clicks")
    return orbit_within(state, detector, singles, doubles, patterns, seed, limit)


def orbit_within(
    state: GaussianState,
    detector: Detector,
    singles: int,
    doubles: int,
    patterns: int,
    seed: int,
    max_pattern_seconds: float,
) -> DirectEstimate:
    """`direct_orbit_probability`, for a caller with its own budget for the whole."""
    size, used = _size_and_patterns_used(state, detector, singles, doubles, patterns)
    enumerated = used == size
    if used == 0:
        return DirectEstimate(0.0, 0.0, 0, enumerated)
    if enumerated:
        members = _all_patterns(state.modes, singles, doubles)
    else:
        members = _random_patterns(state.modes, singles, doubles, used, seed)
    results = _probabilities(state, detector, members, enumerated, max_pattern_seconds)
    logs = np.array([result.log_probability for result in results])
    if logs.max() == -math.inf:
        # Unless the detector or parity forbids the orbit, the draws may have missed all of it.
        outputs_differ = detector.per_output or any(map(state._is_vacuum, range(state.modes)))
        forbidden = not outputs_differ and not any(result.relative_error for result in results)
        return DirectEstimate(0.0, 0.0 if enumerated or forbidden else 1.0, used, enumerated)
    # In logarithms, since the size may overflow where the patterns' probabilities underflow.
    shares, scale = np.exp(logs - logs.max()), math.exp(logs.max() + math.log(size))
    numerical = shares @ np.array([result.relative_error for result in results]) / used
    sampling = 0.0 if enumerated else shares.std(ddof=1) / math.sqrt(used)
    return DirectEstimate(
        scale * float(shares.mean()), scale * math.hypot(sampling, numerical), used, enumerated
    )


def _probabilities(
    state: GaussianState,
    detector: Detector,
    members: Iterator[IntArray],
    enumerated: bool,
    max_seconds: float,
) -> list[PatternProbability]:
    """Half the work goes into the effect of the state's rounding. Where the first random patterns
    show that to be far below any sampling error, their largest error stands in for the others'."""

    def probability(member: IntArray, trusts_state: bool = False) -> PatternProbability:
        tolerances = _tolerances(enumerated)
        return probability_within(state, detector, member, tolerances, max_seconds, trusts_state)

    first = list(map(probability, islice(members, _FULLY_CHECKED)))
    largest = max(result.relative_error for result in first)
    if enumerated or largest > _NEGLIGIBLE_ERROR or not all(result.probability for result in first):
        return [*first, *map(probability, members)]
    others = (probability(member, trusts_state=True) for member in members)
    return [*first, *(replace(r, relative_error=r.relative_error + largest) for r in others)]


def direct_orbit_seconds(
    state: GaussianState, detector: Detector, singles: int, doubles: int, *, patterns: int
) -> float:
    """What `direct_orbit_probability` costs on one core, by a model that times nothing."""
    size, used = _size_and_patterns_used(state, detector, singles, doubles, patterns)
    if used == 0:
        return 0.0
    members = _random_patterns(state.modes, singles, doubles, min(used, MOST_PATTERNS_COSTED), 0)
    trusted = 0.0 if used == size else max(1 - _FULLY_CHECKED / used, 0.0)
    return total_seconds(state, detector, members, used, _tolerances(used == size), trusted)


def rough_orbit_seconds(
    state: GaussianState, detector: Detector, singles: int, doubles: int, patterns: int, tried: int
) -> float:
    """A rougher cost of the orbit, from the mean cost of a few of its patterns."""
    size, used = _size_and_patterns_used(state, detector, singles, doubles, patterns)
    if used == 0:
        return 0.0
    members = _random_patterns(state.modes, singles, doubles, tried, 0)
    costs = [seconds_within(state, detector, one, _tolerances(used == size)) for one in members]
    return used * sum(costs) / len(costs)


def _tolerances(enumerated: bool) -> tuple[float, ...]:
    return _ENUMERATED_TOLERANCES if enumerated else _SAMPLED_TOLERANCES


def _size_and_patterns_used(
    state: GaussianState, detector: Detector, singles: int, doubles: int, patterns: int
) -> tuple[int, int]:
    """The size counts only patterns that the detector can give."""
    check_outputs(detector, state.modes)
    size = orbit_size(state.modes, singles, doubles)
    patterns = whole_number("patterns", patterns, 1 if size <= 1 else 2)
    if doubles and detector.max_clicks == 1:
        return 0, 0
    return size, min(size, patterns)


def _all_patterns(modes: int, singles: int, doubles: int) -> Iterator[IntArray]:
    for lit in combinations(range(modes), singles + doubles):
        for twice in combinations(lit, doubles):
            pattern = np.zeros(modes, dtype=np.int64)
            pattern[list(lit)] = 1
            pattern[list(twice)] = 2
            yield pattern


def _random_patterns(
    modes: int, singles: int, doubles: int, count: int, seed: int
) -> Iterator[IntArray]:
    key = (_STREAM, singles, doubles)
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    first = np.repeat([1, 2, 0], [singles, doubles, modes - singles - doubles])
    for _ in range(count):
        yield generator.permutation(first)


def _checked_orbit(singles: int, doubles: int) -> tuple[int, int]:
    return whole_number("singles", singles, 0), whole_number("doubles", doubles, 0)
