"""Predicted and counted distributions, and how far apart they lie."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from gbs_core.arrays import Array, BoolArray, FloatArray, IntArray
from gbs_core.data.data_set import Selection
from gbs_core.infer.misfit_sizes import total_variation_distance
from gbs_core.infer.records import ClickMoments, Conditioning, Distance
from gbs_core.model.binning import Statistic
from gbs_core.model.tables import Estimate, Table, Window
from gbs_core.predict.phase_space.resolution import is_resolved_sum

# Below this many events, seen or expected, a residual is far from normal.
_EVENTS_FOR_A_RESIDUAL = 10
_RESOLVED_SIGMAS = 5
# A sum is resolved if its unresolved bins hold no more than this share of it.
_HARMLESS_SHARE = 0.01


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
    resolved: BoolArray = field(default_factory=lambda: np.array(True))
    samples: int = 0
    """Of a sampled model."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "resolved", np.broadcast_to(self.resolved, self.window.shape))

    @classmethod
    def of_estimate(cls, estimate: Estimate) -> "Distribution":
        return cls(
            estimate.origin,
            estimate.probability,
            estimate.stderr,
            None,
            estimate.resolved,
            estimate.samples,
        )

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
        """The counts along the first axis."""
        return self.window.counts(0)

    @property
    def is_finite(self) -> bool:
        """An ensemble that overflowed has failed a self-check, and gives nothing to compare."""
        return bool(np.isfinite(self.probability).all() and np.isfinite(self.stderr).all())

    def on(self, window: Window) -> "Distribution":
        return self._mapped(window.origin, lambda values: Table(self.origin, values).on(window))

    def scaled(self, factors: Array) -> "Distribution":
        return self._mapped(self.origin, lambda values: factors * values)

    def marginal(self, *axes: int) -> "Distribution":
        others = tuple(set(range(len(self.origin))) - set(axes))
        origin = tuple(self.origin[axis] for axis in axes)
        summed = self._mapped(origin, lambda values: values.sum(axis=others))
        bins = self.probability.size // summed.probability.size
        least = _RESOLVED_SIGMAS * np.sqrt((self.stderr**2).sum(axis=others))
        is_pooled = is_resolved_sum(summed.probability, bins, self.samples, self.probability.max())
        # A fault that marks every bin, such as a group's lost parity, stays in the sums.
        is_pooled &= self.probability[self.resolved].any()
        return replace(summed, resolved=summed.resolved | is_pooled & (summed.probability > least))

    def with_doubles(self, doubles: int) -> "Distribution":
        """One column of an orbit table, against the total clicks."""
        column = self.on(Window((self.origin[0], doubles), (len(self.probability), 1)))
        return replace(column.marginal(0), origin=(self.origin[0] + 2 * doubles,))

    def click_moments(self, statistic: Statistic) -> ClickMoments:
        clicks = statistic.total_clicks(self.window).ravel()
        fewest = int(clicks.min())
        totals = self._mapped((fewest,), lambda bins: np.bincount(clicks - fewest, bins.ravel()))
        weights = totals.probability / totals.probability.sum()
        mean = float(weights @ totals.counts)
        offsets = totals.counts - mean
        spread = math.sqrt(max(float(weights @ offsets**2), 0.0))

        def error(influence: Array) -> float:
            if self.shots:
                return math.sqrt(float(weights @ influence**2) / self.shots)
            return float(totals.stderr @ np.abs(influence))

        spread_stderr = error((offsets**2 - spread**2) / (2 * spread)) if spread else 0.0
        return ClickMoments(
            mean=mean, mean_stderr=error(offsets), spread=spread, spread_stderr=spread_stderr
        )

    def _mapped(self, origin: tuple[int, ...], linear: Callable[[Array], Array]) -> "Distribution":
        if self.shots:
            return self._of_shares(origin, linear(self.probability), self.shots)
        probability = linear(self.probability)
        doubtful = linear(np.where(self.resolved, 0, abs(self.probability) + self.stderr + 1e-200))
        resolved = doubtful <= _HARMLESS_SHARE * np.abs(probability)
        return Distribution(origin, probability, linear(self.stderr), None, resolved, self.samples)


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
        """Data less model, in standard errors, on `window`; NaN where few or unresolved."""
        model, seen = self.models[name].on(self.window), self.data.on(self.window).probability
        is_full = np.maximum(seen, model.probability) * self.shots >= _EVENTS_FOR_A_RESIDUAL
        noise = np.maximum(self._noise(model), 1 / self.shots)
        return np.where(is_full & model.resolved, (seen - model.probability) / noise, np.nan)

    def distance(self, name: str, statistic: str) -> Distance:
        """The total variation distance, and about what noise gives if the model is right."""
        model = self.models[name]
        shares = self.data.on(model.window).probability
        # A bin that expects far less than one event is off by twice its probability, on average.
        rare = 2 * np.abs(model.probability) + model.stderr
        noise = np.minimum(math.sqrt(2 / math.pi) * self._noise(model), rare)
        pooled = np.linalg.norm(self._noise(model)[~model.resolved]) * math.sqrt(2 / math.pi)
        return Distance(
            statistic=statistic,
            model=name,
            shots=self.shots,
            distance=total_variation_distance(shares, model.probability, model.resolved),
            distance_from_noise=float(noise[model.resolved].sum() + pooled) / 2,
        )

    def _noise(self, model: Distribution) -> FloatArray:
        share = np.clip(model.probability, 0, 1)
        return np.asarray(np.sqrt(share * (1 - share) / self.shots + model.stderr**2))


def conditioning(
    counts: Table,
    models: Mapping[str, Distribution],
    statistic: Statistic,
    selection: Selection,
) -> Conditioning:
    """Scale the models to the data's share of each range of totals that was kept whole.

    Ranges that some model does not resolve are left out of both sides.
    """
    window = reduce(Window.union, (model.window for model in models.values()))
    totals = statistic.total_clicks(window).ravel()
    every = np.arange(totals.max() + 1)
    is_allowed = (every >= selection.min) & (every <= selection.max)
    strata = np.where(is_allowed, 1 if selection.complete else 1 + every, 0)

    def in_stratum(values: Array) -> FloatArray:
        """For each total, the sum over the bins of its stratum."""
        return np.bincount(strata[totals], values.ravel(), strata.max() + 1)[strata].astype(float)

    events, masses = in_stratum(counts.on(window)) * is_allowed, {}
    for name, model in models.items():
        framed = model.on(window)
        masses[name] = in_stratum(framed.probability)
        events[masses[name] <= _RESOLVED_SIGMAS * np.sqrt(in_stratum(framed.stderr**2))] = 0
        bins, peak = in_stratum(np.ones(window.shape)), model.probability.max()
        is_pooled = is_resolved_sum(masses[name], bins, model.samples, peak)
        events[(in_stratum(~framed.resolved) > 0) & ~is_pooled] = 0
    kept = np.flatnonzero(events)
    shots = counts.on(window).ravel()[np.isin(totals, kept)].sum()
    scales = {name: (events[kept] / shots / mass[kept]).tolist() for name, mass in masses.items()}
    assert statistic.click_weights is not None
    return Conditioning(click_weights=statistic.click_weights, totals=kept.tolist(), scales=scales)


def conditioned(counts: Table, models: Mapping[str, Distribution], by: Conditioning) -> Overlay:
    window = reduce(Window.union, (model.window for model in models.values()))
    totals = sum(np.ix_(*(w * window.counts(axis) for axis, w in enumerate(by.click_weights))))
    scaled = {}
    for name, model in models.items():
        scale = np.bincount(by.totals, by.scales[name], np.max(totals) + 1)[totals]
        scaled[name] = model.on(window).scaled(scale)
    kept = Table(window.origin, counts.on(window) * np.isin(totals, by.totals))
    data = Distribution.of_counts(kept, int(kept.values.sum()))
    return Overlay(data, scaled, is_conditioned=True)
