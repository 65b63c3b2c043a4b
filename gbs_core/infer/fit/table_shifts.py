"""How the errors of the fitted values move each tested table, in the form of `FitAllowance`.

Let b be the replicas of the noise in the first two moments of a table's groups, made orthonormal,
and s the shifts that the same replicas give the model's moments through the fit. The residual
moments then have the covariance

    1 + (b - s)^T (b - s) - b^T b.

On a small device the shifts of the bins are known too. What the moments leave of them is a set of
`ShapeError`s.
"""

import math
from functools import partial

import numpy as np

from gbs_core.arrays import FloatArray
from gbs_core.infer.fit.costs import DevianceCost, Point
from gbs_core.infer.fit.linearization import Linearization, Quantity
from gbs_core.infer.fit.problem import Problem
from gbs_core.infer.tests.fit_allowance import ShapeError, orthonormal_powers
from gbs_core.model.binning import Groups
from gbs_core.model.tables import Table, first_and_second_powers
from gbs_core.predict.prediction import Prediction
from gbs_core.predict.small_tables import is_quick

_RARE_BIN = 1e-7
# In units of the variance of counting noise: a test does not notice less.
_LEAST_SHAPE_ERROR = 0.02
_SMALL_DEVICE = 10


class TableShifts:
    def __init__(self, problem: Problem, fitted: Prediction) -> None:
        self._problem = problem
        # A fit to a whole table takes up noise in its finer shape, and adds none.
        self._adds_shape_errors = not any(
            isinstance(cost, DevianceCost) for cost in problem.targets.values()
        )
        self._moments: dict[str, Quantity] = {}
        self._bins: dict[str, Quantity] = {}
        self._tables: dict[str, Table] = {}
        detector = fitted.detectors.detector
        for name, groups in problem.tested_tables.items():
            self._moments[name] = Quantity(partial(_moments_at, groups), groups=groups)
            if self._adds_shape_errors and all(
                is_quick(light, detector, groups) for _, light in fitted.components
            ):
                table = self._tables[name] = fitted.table(groups, is_exact=False)
                self._bins[name] = Quantity(partial(_bins_at, groups, table), groups=groups)

    @property
    def quantities(self) -> list[Quantity]:
        return [*self._moments.values(), *self._bins.values()]

    @property
    def tables_without_shape_errors(self) -> list[str]:
        """Those whose shape the errors of the values may move, without an allowance for it."""
        if not self._adds_shape_errors or self._problem.modes > _SMALL_DEVICE:
            return []
        return [name for name in self._moments if name not in self._bins]

    def moment_covariances(self, linear: Linearization) -> dict[str, list[list[float]]]:
        covariances = {}
        for name, noise in linear.noise.tables.items():
            shifts = linear.replicas(self._moments[name], ~linear.solution.at_bound)
            before = noise.replicas
            after = before - shifts @ noise.whitening.T
            covariance = np.eye(before.shape[1]) + after.T @ after - before.T @ before
            covariances[name] = covariance.tolist()
        return covariances

    def shape_errors(self, linear: Linearization) -> dict[str, list[ShapeError]]:
        return {name: self._shape_errors_of(name, linear) for name in self._bins}

    def _shape_errors_of(self, name: str, linear: Linearization) -> list[ShapeError]:
        """They are taken to be independent of the table's own noise, which overstates them."""
        problem, table, bins = self._problem, self._tables[name], self._bins[name]
        shots = problem.data.tables[name].shots if name in problem.histograms else problem.shots
        clicks, masses = np.argwhere(table.values > _RARE_BIN) + table.origin, linear.centre[bins]
        roots = np.sqrt(masses)
        moment_axes = orthonormal_powers(roots, first_and_second_powers(clicks - masses @ clicks))
        shifts = linear.replicas(bins, ~linear.solution.at_bound) * math.sqrt(shots) / roots
        shifts -= shifts @ moment_axes @ moment_axes.T
        _, sizes, axes = np.linalg.svd(shifts, full_matrices=False)
        errors = []
        for size, axis in zip(sizes, axes, strict=True):
            if size**2 > _LEAST_SHAPE_ERROR:
                errors.append(ShapeError(clicks.tolist(), (axis / roots).tolist(), float(size**2)))
        return errors


def _moments_at(groups: Groups, point: Point) -> FloatArray:
    means, covariances = point.prediction.group_moments(groups, is_exact=False)
    return np.concatenate([means, covariances[np.triu_indices(len(means))]])


def _bins_at(groups: Groups, fitted: Table, point: Point) -> FloatArray:
    table = point.prediction.table(groups, is_exact=False)
    return np.asarray(table.on(fitted.window)[fitted.values > _RARE_BIN])
