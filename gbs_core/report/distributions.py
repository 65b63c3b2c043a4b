"""Predicted and counted distributions, and how far apart they lie."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.model.tables import Table, Window

# Below this many events, seen or expected, a residual is far from normal.
_FEWEST_EVENTS = 10
_RESOLVED_SIGMAS = 5


@dataclass(frozen=True, eq=False)
class Distribution:
    """A store does not say how a model's errors are correlated, so sums of bins add their errors.

    That is an upper bound. The errors of counts are always exact.
    """

    origin: tuple[int, ...]
    probability: FloatArray
    stderr: FloatArray
    shots: int | None = None
    """Set for counted data."""

    @classmethod
    def of_counts(cls, counts: Table, shots: int) -> "Distribution":
        return cls._of_shares(counts.origin, counts.values / shots, shots)

    @classmethod
    def _of_shares(cls, origin: tuple[int, ...], shares: Array, shots: int) -> "Distribution":
        return cls(origin, shares, np.sqrt(shares * np.maximum(1 - shares, 0) / shots), shots)

    @property
    def window(self) -> Window:
        return Window(self.origin, self.probability.shape)

    @property
    def counts(self) -> IntArray:
        """Along the first axis."""
        return self.window.counts(0)

    def on(self, window: Window) -> "Distribution":
        return self._mapped(window.origin, lambda values: Table(self.origin, values).on(window))

    def marginal(self, *axes: int) -> "Distribution":
        others = tuple(set(range(len(self.origin))) - set(axes))
        origin = tuple(self.origin[axis] for axis in axes)
        return self._mapped(origin, lambda values: values.sum(axis=others))

    def of_sum(self) -> "Distribution":
        """Of the sum of all coordinates."""
        sums = _weighted_sums(self.window, (1,) * len(self.origin)).ravel() - sum(self.origin)
        return self._mapped((sum(self.origin),), lambda values: np.bincount(sums, values.ravel()))

    def with_doubles(self, doubles: int) -> "Distribution":
        """One column of an orbit table, against the total clicks."""
        column = self.on(Window((self.origin[0], doubles), (len(self.probability), 1)))
        return replace(column.marginal(0), origin=(self.origin[0] + 2 * doubles,))

    def mean_and_spread(self) -> dict[str, float]:
        """With their errors, for one axis."""
        weights = self.probability / self.probability.sum()
        mean = float(weights @ self.counts)
        offsets = self.counts - mean
        spread = math.sqrt(max(float(weights @ offsets**2), 0.0))

        def error(influence: Array) -> float:
            if self.shots:
                return math.sqrt(float(weights @ influence**2) / self.shots)
            return float(self.stderr @ np.abs(influence))

        return {
            "mean": mean,
            "mean_stderr": error(offsets),
            "spread": spread,
            "spread_stderr": error((offsets**2 - spread**2) / (2 * spread)) if spread else 0.0,
        }

    def _mapped(self, origin: tuple[int, ...], linear: Callable[[Array], Array]) -> "Distribution":
        if self.shots:
            return self._of_shares(origin, linear(self.probability), self.shots)
        return Distribution(origin, linear(self.probability), linear(self.stderr))


@dataclass(frozen=True, eq=False)
class Overlay:
    """Counted data, and what each model predicts for the same bins."""

    data: Distribution
    models: Mapping[str, Distribution]
    is_conditioned: bool = False

    @property
    def shots(self) -> int:
        return self.data.shots or 0

    @property
    def window(self) -> Window:
        return reduce(Window.union, (m.window for m in self.models.values()), self.data.window)

    def map(self, change: Callable[[Distribution], Distribution]) -> "Overlay":
        models = {name: change(model) for name, model in self.models.items()}
        return Overlay(change(self.data), models, self.is_conditioned)

    def residuals(self, name: str) -> FloatArray:
        """Data less model, in standard errors, on `window`; NaN where events are few."""
        model, seen = self.models[name].on(self.window), self.data.on(self.window).probability
        is_full = np.maximum(seen, model.probability) * self.shots >= _FEWEST_EVENTS
        noise = np.maximum(self._noise(model), 1 / self.shots)
        return np.where(is_full, (seen - model.probability) / noise, np.nan)

    def distance(self, name: str) -> tuple[float, float]:
        """The total variation distance, and about what noise gives if the model is right.

        All that lies outside the model's table counts as one bin.
        """
        model = self.models[name]
        gaps = self.data.on(model.window).probability - model.probability
        # A bin that expects far less than one event is off by twice its probability, on average.
        rare = 2 * np.abs(model.probability) + model.stderr
        noise = np.minimum(math.sqrt(2 / math.pi) * self._noise(model), rare)
        return float(np.abs(gaps).sum() + abs(gaps.sum())) / 2, float(noise.sum()) / 2

    def _noise(self, model: Distribution) -> FloatArray:
        share = np.clip(model.probability, 0, 1)
        return np.asarray(np.sqrt(share * (1 - share) / self.shots + model.stderr**2))


def conditioned(
    counts: Table,
    models: Mapping[str, Distribution],
    selection: Mapping[str, Any],
    *,
    is_orbits: bool,
) -> Overlay | None:
    """Scale the models to the data's share of each range of totals that was kept whole.

    Ranges that some model does not resolve are left out of both sides.
    """
    window = reduce(Window.union, (model.window for model in models.values()))
    totals = _weighted_sums(window, (1, 2) if is_orbits else (1,) * len(window.origin))
    is_allowed = (totals >= selection["min"]) & (totals <= selection["max"])
    strata = np.where(is_allowed, 1 if selection["complete"] else 1 + totals, 0)

    def by_stratum(values: Array) -> FloatArray:
        return np.asarray(np.bincount(strata.ravel(), values.ravel()), dtype=np.float64)

    framed = {name: model.on(window) for name, model in models.items()}
    masses = {name: by_stratum(model.probability) for name, model in framed.items()}
    events = by_stratum(counts.on(window))
    events[0] = 0
    for name, model in framed.items():
        events[masses[name] <= _RESOLVED_SIGMAS * np.sqrt(by_stratum(model.stderr**2))] = 0
    shots = int(events.sum())
    if not shots:
        return None
    for name, model in framed.items():
        scale = (events / shots / np.where(events > 0, masses[name], 1.0))[strata]
        framed[name] = Distribution(window.origin, scale * model.probability, scale * model.stderr)
    kept = Table(window.origin, counts.on(window) * (events > 0)[strata])
    return Overlay(Distribution.of_counts(kept, shots), framed, is_conditioned=True)


def _weighted_sums(window: Window, weights: tuple[int, ...]) -> IntArray:
    axes = np.ix_(*(weight * window.counts(axis) for axis, weight in enumerate(weights)))
    return np.asarray(sum(axes))
