"""Measured moments less a model's, after allowing for an overall error of calibration.

Real data miss every model by far more than counting noise. So a term is judged against the scatter
of all the others, which is estimated in a way that a few faults do not change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from gbs_core.arrays import BoolArray, FloatArray, IntArray
from gbs_core.data.pairs import symmetric
from gbs_core.infer.tests.moments import MomentTest

EVENTS_FOR_A_FINDING = 50
# No calibration is taken to be better than these shares of a rate, and of a covariance.
_LEAST_RATE_SCATTER = 0.02
_LEAST_PAIR_SCATTER = 0.04
_MOST_PAIRS = 20_000
_QUANTILE = 0.75


@dataclass(frozen=True, eq=False)
class ComparedMoments:
    """Moments by output, or by pair as symmetric matrices whose diagonals mean nothing."""

    measured: FloatArray
    predicted: FloatArray
    stderr: FloatArray


@dataclass(frozen=True, eq=False)
class Observation:
    shots: int
    max_clicks: float
    rates: ComparedMoments
    pairs: ComparedMoments | None

    @classmethod
    def of(cls, tests: Sequence[MomentTest], max_clicks: int | None) -> "Observation":
        """The observation covers the paired outputs alone, if there is a test of pairs."""
        means, *higher = tests
        shots, pairs = means.events, None
        kept = slice(None) if not higher or higher[0].subset is None else higher[0].subset
        rates = ComparedMoments(means.measured[kept], means.predicted[kept], means.stderr[kept])
        if higher:
            modes, covariances = len(rates.measured), higher[0]
            measured, predicted, stderr = (
                symmetric(values, modes)
                for values in (covariances.measured, covariances.predicted, covariances.stderr)
            )
            # The scatter of a few batches may be small by chance.
            least = np.outer(rates.stderr, rates.stderr) * np.sqrt(shots)
            pairs = ComparedMoments(measured, predicted, np.maximum(stderr, least))
        return cls(shots, max_clicks or np.inf, rates, pairs)

    @property
    def modes(self) -> int:
        return len(self.rates.measured)

    @property
    def is_lit(self) -> BoolArray:
        """Whether the model expects enough clicks in each output, and enough lack of them."""
        return np.asarray((self.shots * self.rates.stderr) ** 2 >= EVENTS_FOR_A_FINDING)

    @property
    def spreads(self) -> FloatArray:
        """The model's standard deviation of the clicks in one shot."""
        return np.asarray(self.rates.stderr * np.sqrt(self.shots))

    def headroom(self, rates: FloatArray) -> FloatArray:
        """The share of a detector's range that is unused: for an on-off one, P(no click)."""
        return np.asarray(np.maximum(1 - rates / self.max_clicks, 0.5 / self.shots))

    def brightness(self, rates: FloatArray) -> FloatArray:
        """The thermal photons that give these rates, in on-off detectors and photon counters."""
        return np.asarray(np.maximum(rates, 0.5 / self.shots) / self.headroom(rates))

    def response(self, rates: FloatArray) -> FloatArray:
        """For the same light, an output's covariances are in proportion to this."""
        return np.asarray(np.maximum(rates, 0.5 / self.shots) * self.headroom(rates))

    def with_swap(self, one: int, other: int) -> "Observation":
        """The observation with the measured values of two outputs exchanged."""
        order = np.arange(self.modes)
        order[[one, other]] = other, one
        rates, pairs = replace(self.rates, measured=self.rates.measured[order]), self.pairs
        if pairs is not None:
            pairs = replace(pairs, measured=pairs.measured[np.ix_(order, order)])
        return replace(self, rates=rates, pairs=pairs)


@dataclass(frozen=True, eq=False)
class Baseline:
    """What each term would be without a fault, and how far from that it may lie."""

    expected: FloatArray
    tolerance: FloatArray
    """One standard deviation, from counting and from `scatter`."""
    scatter: float
    """The relative misfit of a typical term, beyond counting noise."""

    def scores(self, values: FloatArray) -> FloatArray:
        return np.asarray((values - self.expected) / self.tolerance)


def log_brightness(seen: Observation) -> FloatArray:
    return np.log(seen.brightness(seen.rates.measured))


def rate_baseline(seen: Observation) -> Baseline:
    """The baseline of `log_brightness`: the model's, with one factor for all outputs."""
    predicted = np.log(seen.brightness(seen.rates.predicted))
    errors = seen.rates.stderr / seen.response(seen.rates.predicted)
    offsets = log_brightness(seen) - predicted
    # Silent outputs are left out, so that even a majority of them can be named.
    used = seen.is_lit & (offsets > offsets[seen.is_lit].max(initial=-np.inf) - np.log(100))
    if not used.any():
        return Baseline(predicted, np.hypot(errors, _LEAST_RATE_SCATTER), _LEAST_RATE_SCATTER)
    shift = np.median(offsets[used])
    scatter = _scatter(offsets[used] - shift, errors[used], np.ones(used.sum()), 0.5)
    scatter = max(scatter, _LEAST_RATE_SCATTER)
    return Baseline(predicted + shift, np.hypot(errors, scatter), scatter)


def pair_baseline(seen: Observation, used: BoolArray, gains: FloatArray | None = None) -> Baseline:
    """A straight line through the covariances among the `used` outputs, 3 or more.

    `gains` multiply the predicted covariances of each output.
    """
    assert seen.pairs is not None
    unit = np.outer(seen.spreads, seen.spreads)
    x = seen.pairs.predicted / unit * (1.0 if gains is None else np.outer(gains, gains))
    y, errors = seen.pairs.measured / unit, seen.pairs.stderr / unit
    pairs = some_pairs(np.flatnonzero(used))
    # An error in one of the amplitudes that add up to a covariance shows even in a small one.
    typical = max(float(np.abs(x[pairs]).mean()), float(np.median(np.abs(y[pairs]))), 1e-12)
    shape = np.sqrt((np.abs(x) + typical) * (np.abs(x) + 2 * typical) / 2)
    columns, values = np.stack([x[pairs], np.ones(len(pairs[0]))], axis=1), y[pairs]
    line = np.array([1.0, 0.0])
    for _ in range(8):
        residuals = values - columns @ line
        scatter = _scatter(residuals, errors[pairs], shape[pairs], _QUANTILE)
        scatter = max(scatter, _LEAST_PAIR_SCATTER)
        tolerance = np.hypot(errors[pairs], scatter * shape[pairs])
        weights = 1 / np.hypot(tolerance, residuals / 2)
        line = np.linalg.lstsq(columns * weights[:, None], values * weights, rcond=1e-9)[0]
    return Baseline(
        (line[0] * x + line[1]) * unit, np.hypot(errors, scatter * shape) * unit, scatter
    )


def some_pairs(outputs: IntArray, most: int = _MOST_PAIRS) -> tuple[IntArray, IntArray]:
    """All pairs of these outputs, or a fixed random sample if they are many."""
    first, second = np.triu_indices(len(outputs), 1)
    if len(first) > most:
        chosen = np.random.default_rng(0).choice(len(first), most, replace=False)
        first, second = first[chosen], second[chosen]
    return outputs[first], outputs[second]


def _scatter(residuals: FloatArray, errors: FloatArray, shape: FloatArray, share: float) -> float:
    """The s at which this share of the residuals lies as for variances errors^2 + (s shape)^2."""
    normal = special.ndtri((1 + share) / 2)

    def excess(scatter: float) -> float:
        return float(
            np.quantile(np.abs(residuals) / np.hypot(errors, scatter * shape), share) - normal
        )

    if excess(0.0) <= 0:
        return 0.0
    return float(optimize.brentq(excess, 0.0, 2 * np.abs(residuals / shape).max(), rtol=1e-3))
