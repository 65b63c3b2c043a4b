"""How counting noise moves the fitted values, and through them every residual."""

import math
from dataclasses import replace

import numpy as np

from gbs_core.arrays import BoolArray, FloatArray
from gbs_core.infer.fit.noise import noise_replicas, used_columns
from gbs_core.infer.fit.observables import Histogram, PhotonHistogram, Terms
from gbs_core.infer.fit.optimiser import STEP, Descent, Solution
from gbs_core.infer.tests.fit_allowance import ShapeError
from gbs_core.model.parameters import OUTPUT_SCALES, coherence_ratio, scaled
from gbs_core.model.tables import Table, first_and_second_powers
from gbs_core.predict.prediction import Prediction, membership
from gbs_core.predict.small_tables import followed_table, is_quick

Key = tuple[str, str]
"""("residuals", an observable), ("moments" or "bins", a table), or ("value", a name)."""

VECTOR, SCALES, RATIO = ("value", "vector"), ("value", OUTPUT_SCALES), ("value", "coherence_ratio")

_RARE_BIN = 1e-7
# Of the variance of counting noise: a test does not notice less.
_LEAST_SHAPE_ERROR = 0.02
_SMALL_DEVICE = 10


class Linearization:
    """Of every quantity in `centre`, around a solution. Replicas are as in `noise`."""

    def __init__(self, descent: Descent, solution: Solution) -> None:
        self.descent, self.problem, self.solution = descent, descent.problem, solution
        self.values, self.model = descent.predict(solution.vector)
        self.noise, self.table_noise = noise_replicas(self.problem, self.model)
        self._tables = self._followed_tables()
        self.centre = self._at(solution.vector)
        self.slopes = {
            key: np.empty((len(descent.given), len(v))) for key, v in self.centre.items()
        }
        for index, width in enumerate(descent.widths):
            vector, step = solution.vector.copy(), STEP * width
            step *= 1 if vector[index] + step <= descent.highest[index] else -1
            vector[index] += step
            for key, moved in self._at(vector).items():
                self.slopes[key][index] = (moved - self.centre[key]) / step
        self.is_solved = np.zeros(self.problem.modes, dtype=bool)
        """Of each output: whether its scale follows its measured rate."""
        if descent.solver:
            scales = self.values[OUTPUT_SCALES]
            self.is_solved = descent.solver.is_lit(self.model.light)
            self.is_solved &= scales < descent.solver.highest * (1 - 1e-7)
        self._direct = self._direct_noise()

    def replicas(self, free: BoolArray) -> dict[Key, FloatArray]:
        """Of each quantity, if the `free` entries of the vector follow the noise."""
        gradient = np.zeros((self.count, free.sum()))
        for name, target in self.problem.targets.items():
            noise, slopes = self._direct["residuals", name], self.slopes["residuals", name][free]
            gradient += used_columns(target, noise) @ used_columns(target, slopes).T
        moves = -gradient @ self.inverse_curvature(free)
        return {key: self._direct[key] + moves @ each[free] for key, each in self.slopes.items()}

    def error_rows(self, key: Key, replicas: dict[Key, FloatArray]) -> FloatArray:
        """With rows for the priors, which set the error of what the data do not determine."""
        every = np.ones(len(self.descent.given), dtype=bool)
        moves = self.descent.priors @ self.inverse_curvature(every)
        return np.vstack([replicas[key], moves @ self.slopes[key]])

    def table_covariances(self) -> dict[str, FloatArray]:
        """Of each table's residual moments after the fit, in the units of its `TableNoise`."""
        shifts, found = self.replicas(~self.solution.at_bound), {}
        for name, noise in self.table_noise.items():
            before = noise.replicas
            after = before - shifts["moments", name] @ noise.whitening.T
            found[name] = np.eye(before.shape[1]) + after.T @ after - before.T @ before
        return found

    def shape_errors(self) -> dict[str, list[ShapeError]]:
        """They are taken to be independent of the table's own noise, which overstates them."""
        shifts, found = self.replicas(~self.solution.at_bound), {}
        for name, table in self._tables.items():
            clicks = np.argwhere(table.values > _RARE_BIN) + table.origin
            masses, counts = self.centre["bins", name], self.problem.histograms.get(name)
            shots = counts[1].values.sum() if counts else self.problem.shots
            roots, powers = np.sqrt(masses), first_and_second_powers(clicks - masses @ clicks)
            moments = np.linalg.qr(np.column_stack([roots, roots[:, None] * powers]))[0]
            rows = shifts["bins", name] * math.sqrt(shots) / roots
            _, sizes, axes = np.linalg.svd(rows - rows @ moments @ moments.T, full_matrices=False)
            found[name] = [
                ShapeError(clicks.tolist(), (axis / roots).tolist(), float(size**2))
                for size, axis in zip(sizes, axes, strict=True)
                if size**2 > _LEAST_SHAPE_ERROR
            ]
        return found

    def inverse_curvature(self, free: BoolArray) -> FloatArray:
        """What the covariance of the `free` entries would be if all residuals were independent."""
        rows = [self.descent.priors[:, free], self.descent.gauge[:, free]]
        for name, target in self.problem.targets.items():
            rows.append(used_columns(target, self.slopes["residuals", name][free]).T)
        root = np.linalg.inv(np.linalg.qr(np.vstack(rows), mode="r"))
        return np.asarray(root @ root.T)

    @property
    def count(self) -> int:
        return len(next(iter(self.noise.values())))

    @property
    def unfollowed_tables(self) -> list[str]:
        """Those whose shape the errors of the values may move, without an allowance for it."""
        if self._fits_a_whole_table or self.problem.modes > _SMALL_DEVICE:
            return []
        return [name for name in self.problem.tables if name not in self._tables]

    @property
    def _fits_a_whole_table(self) -> bool:
        return any(isinstance(each, PhotonHistogram) for each in self.problem.targets.values())

    def _followed_tables(self) -> dict[str, Table]:
        """None after a fit to a whole table, which takes up noise in its finer shape instead."""
        if self._fits_a_whole_table:
            return {}
        light, detector = self.model.light, self.model.detector
        return {
            name: followed_table(light, detector, groups)
            for name, groups in self.problem.tables.items()
            if is_quick(light, detector, groups)
        }

    def _at(self, vector: FloatArray) -> dict[Key, FloatArray]:
        values, model = self.descent.predict(vector)
        keys = [("residuals", name) for name in self.noise]
        keys += [("moments", name) for name in self.problem.tables]
        keys += [("bins", name) for name in self._tables]
        return {key: self._quantity(key, model) for key in keys} | {
            VECTOR: vector,
            SCALES: self.descent.family.scales(values),
            RATIO: np.array([coherence_ratio(model.light)]),
        }

    def _quantity(self, key: Key, model: Prediction) -> FloatArray:
        kind, name = key
        if kind == "residuals":
            return self.problem.observables[name].residuals(model)
        if kind == "bins":
            centre = self._tables[name]
            table = followed_table(model.light, model.detector, self.problem.tables[name])
            return np.asarray(table.on(centre.window)[centre.values > _RARE_BIN])
        means, covariances = model.group_moments(self.problem.tables[name], is_exact=False)
        return np.concatenate([means, covariances[np.triu_indices(len(means))]])

    def _direct_noise(self) -> dict[Key, FloatArray]:
        """What reaches each quantity other than through the vector."""
        found = {key: np.zeros((self.count, len(each))) for key, each in self.centre.items()}
        found |= {("residuals", name): each for name, each in self.noise.items()}
        is_moving = self.is_solved & (self.centre[SCALES] > 0)
        if not is_moving.any():
            return found

        def brighter(outputs: BoolArray) -> Prediction:
            return replace(self.model, light=scaled(self.model.light, 1 + STEP * outputs))

        def slope(key: Key, model: Prediction) -> FloatArray:
            return (self._quantity(key, model) - self.centre[key]) / STEP

        # The relative change of each scale that takes up the noise in its rate.
        every = brighter(is_moving)
        stiffness = np.where(is_moving, -slope(("residuals", "means"), every), math.inf)
        changes = self.noise["means"] / np.where(stiffness > 0, stiffness, math.inf)
        found[SCALES] = changes * self.centre[SCALES]
        rates = self.model.means_and_variances[0]
        for key in (key for key in self.centre if key[0] != "value"):
            source = self.problem.observables[key[1]] if key[0] == "residuals" else None
            # The outputs of a term, or of a group, are taken to act through their mean change.
            if isinstance(source, Terms):
                moved = sum(changes[:, outputs] for outputs in source.outputs.T)
                found[key] = found[key] + slope(key, every) * moved / source.outputs.shape[1]
                continue
            groups = source.groups if isinstance(source, Histogram) else self.problem.tables[key[1]]
            for weights in membership(groups, len(rates)) * rates * is_moving:
                mean = changes @ weights / max(weights.sum(), 1e-300)
                found[key] = found[key] + np.outer(mean, slope(key, brighter(weights > 0)))
        return found
