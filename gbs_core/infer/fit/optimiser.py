"""Bounded least squares: the x between two bounds that minimises |residuals(x)|^2.

It knows nothing of what x or the residuals mean.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from gbs_core.arrays import BoolArray, FloatArray

_MOST_ITERATIONS = 60
_TOLERANCE = 1e-6
_SNAP_SIGMAS = 0.05


@dataclass(frozen=True, eq=False)
class Box:
    """The range and the units of each entry of x."""

    lowest: FloatArray
    highest: FloatArray
    units: FloatArray
    steps: FloatArray
    """Of finite differences, in those units."""


@dataclass(frozen=True, eq=False)
class Solution:
    vector: FloatArray
    at_bound: BoolArray
    converged: bool


def minimise(
    residuals: Callable[[FloatArray], FloatArray], start: FloatArray, box: Box
) -> Solution:
    if not len(start):
        return Solution(start, np.zeros(0, dtype=bool), converged=True)

    # scipy's steps are relative to its variables, so those start at 1 and change in units.
    def vector_of(scaled: FloatArray) -> FloatArray:
        return np.asarray(np.clip(start + (scaled - 1) * box.units, box.lowest, box.highest))

    lowest = 1 + (box.lowest - start) / box.units
    highest = 1 + (box.highest - start) / box.units
    result = optimize.least_squares(
        lambda scaled: residuals(vector_of(scaled)),
        np.ones(len(start)),
        bounds=(lowest, highest),
        diff_step=box.steps,
        ftol=_TOLERANCE,
        xtol=1e-10,
        max_nfev=_MOST_ITERATIONS,
    )
    # The method only approaches a bound, so a value well within its error of one is put on it.
    variance = max(2 * result.cost / len(result.fun), 1.0)
    near = np.minimum(_SNAP_SIGMAS * variance**0.5 / np.linalg.norm(result.jac, axis=0), 1e-3)
    is_low, is_high = result.x - lowest < near, highest - result.x < near
    vector = np.select([is_low, is_high], [box.lowest, box.highest], vector_of(result.x))
    return Solution(vector, is_low | is_high, converged=result.status > 0)
