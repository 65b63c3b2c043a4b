"""Two sampled hypotheses, on cells where the ratio of their probabilities can be trusted."""

import math

import numpy as np

from gbs_core.arrays import BoolArray, FloatArray
from gbs_core.infer.tests.cells import Allowed, Mass, kept_bins, one_sample, pool
from gbs_core.model.tables import Estimate, Table
from gbs_core.predict.phase_space.resolution import UNSEEN_SAMPLES

Source = Table | int
"""Where events come from: counts, or the hypothesis of this index."""

# An upper bound stands in for a probability only if it is this many times below the other one.
_LOPSIDED = 3
_SMALLEST_CEILING = 1e-15


class LikelihoodRatio:
    """In each cell both hypotheses are `sigmas` errors above zero, or one is clearly the smaller.

    Pooling only makes the statistic coarser, so the test stays a true likelihood ratio. Where one
    probability cannot be told from zero, its upper bound stands in, which understates the evidence.
    """

    def __init__(
        self,
        model: Estimate,
        alternative: Estimate,
        allowed: Allowed | None,
        sigmas: float,
        heeds_marks: bool = True,
    ) -> None:
        self._heeds_marks = heeds_marks
        self._estimates, self._allowed, self._sigmas = (model, alternative), allowed, sigmas
        self._floors = [
            max(one_sample(table), table.beyond, _SMALLEST_CEILING) for table in self._estimates
        ]
        window = model.window.union(alternative.window)
        self.cells = pool(self._estimates, window, kept_bins(allowed, window), self._suffices)
        self._masses = [self.cells.mass(estimate) for estimate in self._estimates]
        self._bounds = self._ceilings(*self._masses)
        self.means = [mass.mean for mass in self._masses]
        self.resolved = self._known(*self._masses)

    def with_sigmas(self, sigmas: float) -> "LikelihoodRatio":
        return LikelihoodRatio(*self._estimates, self._allowed, sigmas)

    def finest(self) -> "LikelihoodRatio":
        """The ratio with unresolved bins at face value. It shows what pooling them may hide."""
        if all(estimate.resolved.all() for estimate in self._estimates):
            return self
        return LikelihoodRatio(*self._estimates, self._allowed, self._sigmas, heeds_marks=False)

    def can_compare(self, source: Source) -> bool:
        """There are events, a choice of cells, and no batch that either hypothesis rests on."""
        is_firm = all(mass.mean.sum() > 2 * mass.stderr.sum() for mass in self._masses)
        return self.cells.count >= 2 and is_firm and bool(self.weights(source).any())

    def weights(self, source: Source) -> FloatArray:
        if isinstance(source, Table):
            return self.cells.sum(source.on(self.cells.window))
        return self.means[source]

    @property
    def log_ratios(self) -> FloatArray:
        return self._logs(0, self.means[0]) - self._logs(1, self.means[1])

    def mean_log_ratio(self, source: Source) -> float:
        return float(np.average(self.log_ratios, weights=self.weights(source)))

    def variance(self, weights: FloatArray) -> float:
        """The variance of one event's log ratio."""
        ratios = self.log_ratios
        return float(np.average((ratios - np.average(ratios, weights=weights)) ** 2, 0, weights))

    def jackknife(self, source: Source) -> tuple[float, float, float]:
        """The mean log ratio, its bias and its error, by leaving out each batch in turn."""
        value, weights = self.mean_log_ratio(source), self.weights(source)
        bias = variance = 0.0
        for side, sign in ((0, 1), (1, -1)):
            estimate, mean = self._estimates[side], self.means[side]
            other_logs = self._logs(1 - side, self.means[1 - side])
            freedom = len(estimate.batches) - 1
            parts = []
            for batches in self.cells.batches(estimate):
                rest = mean + (mean - batches) / freedom
                events = rest if source == side else weights
                ratios = sign * (self._logs(side, rest) - other_logs)
                parts.append(np.vecdot(events, ratios) / events.sum(axis=-1))
            replicas = np.concatenate(parts)
            bias += freedom * float((replicas - value).mean())
            variance += freedom * float(replicas.var())
        return value, bias, math.sqrt(variance)

    def _logs(self, side: int, mean: FloatArray) -> FloatArray:
        values = np.where(self.resolved[side], mean, self._bounds[side])
        return np.asarray(np.log(values / mean.sum(axis=-1, keepdims=True)))

    def _ceilings(self, *masses: Mass) -> list[FloatArray]:
        return [
            mass.ceiling(self._sigmas) + floor * np.where(mass.resolved, 1, UNSEEN_SAMPLES)
            for mass, floor in zip(masses, self._floors, strict=True)
        ]

    def _is_lopsided(self, first: Mass, second: Mass) -> BoolArray:
        most_first, most_second = self._ceilings(first, second)
        return (first.exceeds(self._sigmas) & (first.mean > _LOPSIDED * most_second)) | (
            second.exceeds(self._sigmas) & (second.mean > _LOPSIDED * most_first)
        )

    def _known(self, *masses: Mass) -> list[BoolArray]:
        known = [mass.exceeds(self._sigmas) for mass in masses]
        if self._heeds_marks:
            return known
        first, second = (mass.mean > self._sigmas * mass.stderr for mass in masses)
        both = first & second & ~self._is_lopsided(*masses)
        return [is_known | both for is_known in known]

    def _suffices(self, *masses: Mass) -> BoolArray:
        knows_first, knows_second = self._known(*masses)
        return (knows_first & knows_second) | self._is_lopsided(*masses)
