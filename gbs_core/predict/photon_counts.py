"""Exact tables of the photons that counters find in groups of outputs.

One group has a series that keeps its relative accuracy far into both tails. Several groups take the
inverse DFT of their characteristic function, which stops at about 1e-15 of the peak.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, permutations

import numpy as np

from gbs_core.arrays import FloatArray
from gbs_core.model.binning import Groups, Statistic
from gbs_core.model.binning.statistic import SMALL_TABLE, Outputs
from gbs_core.model.detectors import Detector, DetectorBank
from gbs_core.model.photon_numbers import NEGLIGIBLE_TAIL, PhotonStatistics
from gbs_core.model.tables import Estimate, Table, Window
from gbs_core.predict.group_generating_function import (
    generating_function_seconds,
    log_generating_function,
)
from gbs_core.predict.phase_space.ensemble import MAX_BINS, Ensemble
from gbs_core.predict.phase_space.resolution import possible_bins

# What a joint window may leave out past each edge: the first that gives few enough bins.
_WINDOW_TAILS = (NEGLIGIBLE_TAIL, 1e-10, 1e-8)
_ROOMY_TABLE = MAX_BINS // 4
# The grid's periods leave out this much less than the window does.
_PERIOD_MARGIN = 1e-4
_FAR_TAIL = 1e-20
_RESOLVED_ERRORS = 100


@dataclass(frozen=True, eq=False)
class PhotonCounts:
    """The table of a photon counter over one grouping."""

    ensemble: Ensemble
    detector: Detector
    statistic: Groups

    @classmethod
    def of(
        cls, ensemble: Ensemble, detector: Detector, statistic: Statistic
    ) -> "PhotonCounts | None":
        """None unless the statistic sums the counts of a photon counter over groups."""
        if detector.counts_photons and isinstance(statistic, Groups) and statistic.click_weights:
            statistic.check(ensemble.light.modes)
            return cls(ensemble, detector, statistic)
        return None

    @property
    def groups(self) -> tuple[Outputs, ...]:
        return self.statistic.outputs

    def counts_in(self, outputs: Outputs) -> PhotonStatistics:
        """Photons and dark counts together."""
        return self.ensemble.photons_in(outputs).with_poisson(self._dark_counts(outputs))

    @cached_property
    def marginals(self) -> list[FloatArray]:
        """Each group's own distribution, from 0 to far beyond the window."""
        alone = map(self.counts_in, self.groups)
        return [
            group_counts.distribution(group_counts.ceiling(_FAR_TAIL)) for group_counts in alone
        ]

    @cached_property
    def window(self) -> Window:
        if len(self.groups) == 1:
            return Window((0,), (self.counts_in(self.groups[0]).ceiling() + 1,))
        return self.likely_window(self._tail)

    def likely_window(self, tail: float) -> Window:
        """It leaves out less than `tail` past each edge. A small one starts from 0."""
        stops = [
            len(marginal) - int((np.cumsum(marginal[::-1]) < tail).sum())
            for marginal in self.marginals
        ]
        is_small = math.prod(stops) <= SMALL_TABLE
        origin = [
            0 if is_small else int((np.cumsum(marginal) < tail).sum())
            for marginal in self.marginals
        ]
        return Window(tuple(origin), tuple(np.subtract(stops, origin).tolist()))

    @property
    def fits(self) -> bool:
        return math.prod(self.window.shape) <= MAX_BINS

    @property
    def seconds(self) -> float:
        """Rough processor seconds."""
        return self._seconds(self._order) if len(self.groups) > 1 else 1e-5 * self.window.shape[0]

    def estimate(self, check_stop: Callable[[], None] = lambda: None) -> Estimate:
        window = self.window
        if len(self.groups) == 1:
            counts = self.counts_in(self.groups[0])
            values = counts.distribution(window.shape[0] - 1)
            error = _series_error(counts, values)
        else:
            values, error = self._joint(check_stop)
        possible = possible_bins(self.ensemble, self.detector, self.statistic, window)
        values = np.where(possible, np.maximum(values, 0.0), 0.0)
        resolved = ~possible | (values > _RESOLVED_ERRORS * error)
        return Estimate.exact(Table(window.origin, values), error, resolved)

    def _dark_counts(self, outputs: Outputs) -> float:
        return float(
            DetectorBank(self.detector, self.ensemble.light.modes).dark_counts[list(outputs)].sum()
        )

    @cached_property
    def _tail(self) -> float:
        roomy = (t for t in _WINDOW_TAILS if math.prod(self.likely_window(t).shape) <= _ROOMY_TABLE)
        return next(roomy, _WINDOW_TAILS[-1])

    @cached_property
    def _periods(self) -> tuple[int, ...]:
        return self.likely_window(self._tail * _PERIOD_MARGIN).union(self.window).shape

    @cached_property
    def _order(self) -> tuple[int, ...]:
        """The order in which the groups are eliminated: the one that takes the least time."""
        return min(permutations(range(len(self.groups))), key=self._seconds)

    def _points(self, order: tuple[int, ...]) -> list[int]:
        """Probabilities are real, so the first axis needs only half of its circle."""
        first, *others = (self._periods[axis] for axis in order)
        return [first // 2 + 1, *others]

    def _seconds(self, order: tuple[int, ...]) -> float:
        groups, points = [self.groups[axis] for axis in order], self._points(order)
        transform = 2e-7 * math.prod(points)
        return transform + generating_function_seconds(self.ensemble.light, groups, points)

    def _joint(self, check_stop: Callable[[], None]) -> tuple[FloatArray, FloatArray]:
        """The window's probabilities, and bounds on their errors from rounding and aliasing."""
        order, window = self._order, self.window
        groups, periods = [self.groups[a] for a in order], [self._periods[a] for a in order]
        circles = [
            np.exp(-2j * np.pi * np.fft.fftfreq(period)[:points])
            for period, points in zip(periods, self._points(order), strict=True)
        ]
        logs, log_error = log_generating_function(self.ensemble.light, groups, circles, check_stop)
        for group, circle in zip(groups, np.ix_(*circles), strict=True):
            logs += self._dark_counts(group) * (circle - 1)
            log_error += 8 * math.ulp(1.0) * self._dark_counts(group)
        characteristic = np.exp(logs, out=logs)
        folded = np.fft.irfftn(characteristic, periods[::-1], tuple(reversed(range(len(order)))))
        places = [window.counts(axis) % period for axis, period in enumerate(self._periods)]
        values = folded.transpose(np.argsort(order))[np.ix_(*places)]
        # What wraps into a bin is no more than what wraps into its row of each marginal.
        aliases = []
        for axis, (marginal, period) in enumerate(zip(self.marginals, self._periods, strict=True)):
            outside = marginal.copy()
            outside[window.counts(axis)] = 0.0
            wrapped = np.bincount(np.arange(len(outside)) % period, outside, period)
            aliases.append(wrapped[places[axis]] + _FAR_TAIL)
        rounding = log_error * float(np.abs(characteristic).mean())
        return values, np.asarray(rounding + sum(np.ix_(*aliases)))


def _series_error(counts: PhotonStatistics, values: FloatArray) -> FloatArray:
    """A bound on what rounding does to `counts.distribution`.

    Moving a variance or a displacement shifts probability upwards by geometric steps, so a bin
    inherits error from those below it. That hides the odd totals of all but lossless light.
    """
    variances, coherent = counts.variances, float(counts.coherent_photons.sum())
    ratio = float(np.abs(variances / (1 + variances)).max())

    def with_inherited(errors: FloatArray) -> FloatArray:
        below = accumulate(
            errors[:-1].tolist(), lambda sum_, error: ratio * sum_ + error, initial=0.0
        )
        return errors + np.fromiter(below, np.float64)

    once, widest = with_inherited(values), float(np.abs(variances).max())
    moved = (widest * len(variances) + coherent) * once + widest * coherent * with_inherited(once)
    steps = 1 + np.arange(len(values)) + counts.mean
    return np.asarray(8 * math.ulp(1.0) * (moved + steps * values))
