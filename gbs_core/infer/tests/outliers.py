"""Events where the model expects next to none.

Such bins are too thin for a chi-square, and their estimates too skewed. So this test is one-sided,
and uses only generous upper bounds on their probabilities.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gbs_core.arrays import Array, FloatArray

# The test spends only this share of any significance level, which leaves p-values calibrated.
_SHARE_OF_LEVEL = 0.01
_SMALLEST_BOUND = 1e-15


@dataclass(frozen=True)
class Excess:
    """The set of bins whose count is the hardest to explain."""

    events: int
    most_expected: float
    log_p: float


def worst_excess(
    counts: Array,
    ceilings: FloatArray,
    *,
    unseen: float,
    outside: tuple[int, float],
    events: int,
    mass: float,
) -> Excess:
    """Try each bin, the bins below each power of ten together, and all outside the window.

    `ceilings` bound the bins' probabilities, but for `unseen`, which may lie in any set of them.
    `outside` is a count and its bound. All `events` fell on a probability of at least `mass`.
    """
    decades = np.log10(np.maximum(ceilings, _SMALLEST_BOUND) / _SMALLEST_BOUND).astype(np.int64)
    nested_counts = np.cumsum(np.bincount(decades, counts))
    nested_bounds = np.cumsum(np.bincount(decades, ceilings))
    occupied = counts > 0
    observed = np.concatenate([[outside[0]], nested_counts, counts[occupied]])
    bounds = np.concatenate([[outside[1]], nested_bounds + unseen, ceilings[occupied] + unseen])
    chances = np.clip(bounds / max(mass, _SMALLEST_BOUND), _SMALLEST_BOUND, 1.0)
    # Each of the three kinds of set has a third of the level, shared among its members.
    tries = np.repeat([1, len(nested_counts), len(counts)], [1, len(nested_counts), occupied.sum()])
    log_p = _log_binomial_tail(observed, events, chances) + np.log(3 * tries / _SHARE_OF_LEVEL)
    worst = int(np.argmin(log_p))
    return Excess(
        int(observed[worst]), float(events * chances[worst]), min(float(log_p[worst]), 0.0)
    )


def _log_binomial_tail(observed: Array, trials: int, chances: FloatArray) -> FloatArray:
    """Chernoff's upper bound on log P(at least `observed`)."""
    shares = np.maximum(observed / max(trials, 1), chances)
    divergence = special.rel_entr(shares, chances) + special.rel_entr(1 - shares, 1 - chances)
    return np.asarray(-trials * divergence)
