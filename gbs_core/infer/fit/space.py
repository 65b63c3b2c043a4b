"""The free values of one step of a fit, as one vector for the optimiser."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import numpy as np

from gbs_core.arrays import BoolArray, FloatArray, IntArray
from gbs_core.infer.fit.costs import Cost, Point, Prior
from gbs_core.infer.fit.optimiser import Box, Solution, minimise
from gbs_core.infer.fit.rates import RateSolver, without_scales
from gbs_core.model.model import Model
from gbs_core.model.parameters import OUTPUT_SCALES, PARAMETERS, SCALE, Values
from gbs_core.predict.prediction import Prediction

# A bound or a symmetry can hold a start that lies exactly on it.
_NUDGE = 0.02
_GAUGE_WIDTH = 1e-3


class ParameterSpace:
    """The output scales are nuisance parameters: `solver` finds them, so the vector has none."""

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        pairs: IntArray,
        solver: RateSolver | None,
        on_prediction: Callable[[], None],
    ) -> None:
        self.model, self._pairs, self._on_prediction = model, pairs, on_prediction
        self.solver = solver if OUTPUT_SCALES in names else None
        self.names = list(names)
        if self.solver:
            self.names = [name for name in names if name not in (OUTPUT_SCALES, SCALE)]
        self._given = {name: PARAMETERS[name].given(model) for name in self.names}
        self._owners = [name for name in self.names for _ in self._given[name]]
        centre = _joined(self._given.values())
        bounds = [PARAMETERS[name].bounds(model) for name in self.names]
        self.box = Box(
            lowest=_joined(lowest for lowest, _ in bounds),
            highest=_joined(highest for _, highest in bounds),
            units=np.array([PARAMETERS[name].prior_width for name in self._owners]),
            steps=np.array([PARAMETERS[name].step for name in self._owners]),
        )
        self.prior = Prior(centre, np.diag(1 / self.box.units))
        self.gauge_notes: list[str] = []
        self.gauge = Prior(centre, self._gauge_weights())
        """It holds the combinations that no data can see at their given values."""

    @property
    def size(self) -> int:
        return len(self._owners)

    def entries_of(self, name: str) -> BoolArray:
        """Whether each entry of the vector belongs to this parameter."""
        return np.array([owner == name for owner in self._owners], dtype=bool)

    def at(self, vector: FloatArray) -> Point:
        self._on_prediction()
        values = {name: vector[self.entries_of(name)] for name in self.names}
        model = self.model.with_values(values)
        unscaled = Prediction.of(without_scales(model), self._pairs)
        scales = model.setup.transmission_scale
        if self.solver:
            scales = values[OUTPUT_SCALES] = self.solver.scales(unscaled)
        return Point(vector, values, scales, unscaled.scaled(scales))

    def start(self, earlier: Values, generator: np.random.Generator) -> FloatArray:
        """The values of an earlier step, and near the given ones for any new parameter."""
        vector = _joined(earlier.get(name, self._given[name]) for name in self.names)
        is_new = np.array([name not in earlier for name in self._owners], dtype=bool)
        is_angle = np.array([PARAMETERS[name].is_angle for name in self._owners], dtype=bool)
        vector = vector + _NUDGE * generator.standard_normal(self.size) * (is_new & is_angle)
        box = self.box
        margins = np.minimum(_NUDGE * box.units, (box.highest - box.lowest) / 4)
        margins = margins * np.where(is_new, 1.0, 0.01)
        return np.asarray(np.clip(vector, box.lowest + margins, box.highest - margins))

    def solve(self, costs: Iterable[Cost], start: FloatArray) -> Solution:
        """Minimise the sum of these costs and of the priors."""
        objective = reduce(operator.add, costs) + self.prior + self.gauge
        return minimise(lambda vector: objective.residuals(self.at(vector)), start, self.box)

    def _gauge_weights(self) -> FloatArray:
        rows = np.empty((0, self.size))
        for name in self.names:
            gauge = PARAMETERS[name].gauge(self.model)
            if gauge is None:
                continue
            direction, note = gauge
            row = np.zeros(self.size)
            row[self.entries_of(name)] = direction / (_GAUGE_WIDTH * np.abs(direction).sum())
            rows = np.vstack([rows, row])
            self.gauge_notes.append(note)
        return rows


def _joined(parts: Iterable[FloatArray]) -> FloatArray:
    return np.concatenate([np.empty(0), *parts])
