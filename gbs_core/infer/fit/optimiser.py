"""Least squares over some parameters of one hypothesis."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from gbs_core.arrays import BoolArray, FloatArray
from gbs_core.infer.fit.observables import Observable
from gbs_core.infer.fit.problem import Problem
from gbs_core.infer.fit.rates import RateSolver
from gbs_core.model.parameters import (
    OUTPUT_SCALES,
    PARAMETERS,
    PHASES,
    SCALE,
    Family,
    Values,
    scaled,
)
from gbs_core.predict.prediction import Prediction

STEP = 1e-5
"""Of the finite differences, in widths of the priors: far above the errors of the predictions."""

_MOST_ITERATIONS = 60
_TOLERANCE = 1e-6
# A bound or a symmetry can hold a start that lies exactly on it.
_NUDGE = 0.02
_GAUGE_WIDTH = 1e-3
_SNAP_SIGMAS = 0.05


@dataclass(frozen=True, eq=False)
class Solution:
    vector: FloatArray
    at_bound: BoolArray
    converged: bool


class Descent:
    """Its vector holds all values but the output scales, which the rates give."""

    def __init__(
        self,
        problem: Problem,
        family: Family,
        names: Sequence[str],
        solver: RateSolver | None,
        on_prediction: Callable[[], None],
    ) -> None:
        self.problem, self.family, self._on_prediction = problem, family, on_prediction
        self.solver = solver if OUTPUT_SCALES in names else None
        self.names = [n for n in names if n not in (OUTPUT_SCALES, SCALE if self.solver else "")]
        given = {name: family.given(name) for name in self.names}
        self.owners = np.array([name for name in self.names for _ in given[name]], dtype=str)
        self.given = self._joined(given.values())
        self.widths = np.array([PARAMETERS[name].width for name in self.owners])
        bounds = [family.bounds(name) for name in self.names]
        self.lowest, self.highest = (self._joined(each[end] for each in bounds) for end in (0, 1))
        self.priors = np.diag(1 / self.widths)
        # Without a displacement a common phase is invisible, so the mean phase stays as given.
        is_phase = self.owners == PHASES
        self.gauge = np.empty((0, len(self.given)))
        if is_phase.any() and not family.unscaled_light({}).is_displaced:
            self.gauge = is_phase[None] / (_GAUGE_WIDTH * is_phase.sum())

    def predict(self, vector: FloatArray) -> tuple[Values, Prediction]:
        self._on_prediction()
        values = {name: vector[self.owners == name] for name in self.names}
        light, detector = self.family.unscaled_light(values), self.family.detector(values)
        if self.solver:
            values[OUTPUT_SCALES] = self.solver.scales(light, detector)
        light = scaled(light, self.family.scales(values))
        return values, Prediction(light, detector, self.problem.pairs)

    def start(self, earlier: Values) -> FloatArray:
        """From the values of an earlier step, and near the given ones for the rest."""
        vector = self._joined(earlier.get(name, self.family.given(name)) for name in self.names)
        is_new = np.isin(self.owners, list(earlier), invert=True)
        turns = _NUDGE * self.problem.generator(2).standard_normal(len(vector))
        vector = vector + turns * (is_new & (self.owners == PHASES))
        margins = np.minimum(_NUDGE * self.widths, (self.highest - self.lowest) / 4)
        margins = margins * np.where(is_new, 1.0, 0.01)
        return np.asarray(np.clip(vector, self.lowest + margins, self.highest - margins))

    def solve(self, targets: Iterable[Observable], start: FloatArray) -> Solution:
        if not len(start):
            return Solution(start, np.zeros(0, dtype=bool), converged=True)
        observables, constraints = list(targets), np.vstack([self.priors, self.gauge])

        # In units of the widths, and around 1: scipy's steps are relative to the start.
        def vector_of(units: FloatArray) -> FloatArray:
            return np.asarray(np.clip(start + (units - 1) * self.widths, self.lowest, self.highest))

        def residuals(units: FloatArray) -> FloatArray:
            vector = vector_of(units)
            prediction = self.predict(vector)[1]
            own = [each.residuals(prediction) for each in observables]
            return np.concatenate([*own, constraints @ (self.given - vector)])

        bounds = [1 + (end - start) / self.widths for end in (self.lowest, self.highest)]
        found = optimize.least_squares(
            residuals,
            np.ones(len(start)),
            bounds=bounds,
            diff_step=STEP,
            ftol=_TOLERANCE,
            xtol=1e-10,
            max_nfev=_MOST_ITERATIONS,
        )
        # The method only ever approaches a bound. On it, the ideal light is far cheaper to sample.
        variance = max(2 * found.cost / len(found.fun), 1.0)
        near = np.minimum(_SNAP_SIGMAS * variance**0.5 / np.linalg.norm(found.jac, axis=0), 1e-3)
        is_low, is_high = found.x - bounds[0] < near, bounds[1] - found.x < near
        vector = np.select([is_low, is_high], [self.lowest, self.highest], vector_of(found.x))
        return Solution(vector, is_low | is_high, converged=found.status > 0)

    @staticmethod
    def _joined(parts: Iterable[FloatArray]) -> FloatArray:
        return np.concatenate([np.empty(0), *parts])
