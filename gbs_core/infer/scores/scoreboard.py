"""Scores the experiment and each imitation against the ideal model, and says which is closer."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.data.moments import MeasuredMoments
from gbs_core.infer.moment_noise import ShotNoise
from gbs_core.infer.records import CorrelationTest, Measure, Placing, Score
from gbs_core.infer.scores import measures
from gbs_core.infer.scores.measures import Bounded, TermNoise
from gbs_core.infer.tests.tables import Comparison
from gbs_core.model.registry import EXPERIMENT


class Scoreboard:
    def __init__(self, models: Sequence[str]) -> None:
        self.models = models
        self._scores: list[Score] = []

    def add_table(self, comparison: Comparison) -> None:
        """Selected shots have no distance that could be compared with that of others."""
        data, shots = comparison.measured, comparison.shots
        if data not in comparison.data or comparison.selection or not shots:
            return
        for model in filter(comparison.models.__contains__, self.models):
            found = measures.total_variation(comparison.models[model], comparison.data[data], shots)
            labels = comparison.labels(data, model)
            self._scores.append(Score(**labels, measure="distance", shots=shots, **found._asdict()))

    def add_moments(
        self,
        test: CorrelationTest,
        predicted: FloatArray,
        measured: MeasuredMoments,
        model_noise: Callable[[], ShotNoise],
    ) -> None:
        if test.z is None or test.statistic == "means":
            return
        residuals = getattr(measured, test.statistic) - predicted
        noise: FloatArray | TermNoise
        if measured.batches:
            noise = (
                np.array([getattr(each, test.statistic) for each in measured.batches]) - predicted
            )
        else:
            noise = _term_noise(model_noise(), measured, test.statistic)
        found: dict[Measure, Bounded] = {}
        if test.slope is not None:
            found["slope"] = measures.slope(predicted, residuals, noise)
        found["residual"] = measures.rms_residual(residuals, noise)
        labels = test.model_dump(include={"detector", "model", "data", "statistic"})
        self._scores += [
            Score(**labels, measure=measure, shots=measured.shots, **each._asdict())
            for measure, each in found.items()
        ]

    def add_patterns(
        self,
        detector: str,
        clicks: Mapping[str, IntArray],
        logs: Mapping[str, Mapping[str, FloatArray]],
    ) -> None:
        """By data set, the experiment first: each shot's clicks, and its ln P by model."""
        names, shares = measures.shared_totals(clicks)
        for model in self.models:
            for data in names:
                used = np.isin(clicks[data], list(shares))
                own, found, note = logs[data][model][used], {}, ""
                if impossible := int((~np.isfinite(own)).sum()):
                    note = f"{impossible:,} of the {data} shots are impossible under the model."
                else:
                    found = measures.cross_entropy(own, clicks[data][used], shares)._asdict()
                labels = {"detector": detector, "model": model, "data": data, "note": note}
                labels |= {"statistic": "patterns", "measure": "cross-entropy"}
                self._scores.append(Score.model_validate(labels | found | {"shots": len(own)}))

    def scores(self) -> list[Score]:
        def row(score: Score) -> tuple[str, str, str]:
            return score.model, score.statistic, score.measure

        measured = {row(each): each for each in self._scores if each.data == EXPERIMENT}
        return [
            each.model_copy(update={"standing": standing(each, measured.get(row(each)))})
            for each in sorted(self._scores, key=lambda each: self.models.index(each.model))
        ]


def standing(imitation: Score, experiment: Score | None) -> Placing | None:
    """One is better only if their bounds do not overlap, and the model's table is sound."""
    if experiment is None or imitation is experiment:
        return None
    own, other = shortfall(imitation), shortfall(experiment)
    if own is None or other is None or not imitation.checks_passed:
        return "undecided"
    return "better" if own.high < other.low else "worse" if own.low > other.high else "undecided"


def shortfall(score: Score) -> Bounded | None:
    """The score in a form in which less is better."""
    if score.value is None or score.low is None or score.high is None:
        return None
    if score.measure != "slope":
        return Bounded(score.value, score.low, score.high)
    nearest = max(score.low - 1, 1 - score.high, 0.0)
    return Bounded(abs(score.value - 1), nearest, max(score.high - 1, 1 - score.low))


def _term_noise(noise: ShotNoise, measured: MeasuredMoments, statistic: str) -> TermNoise:
    if statistic == "cumulants":
        terms, variances = measured.triples, noise.triple_variances(measured.triples)
    else:
        terms = np.stack(np.triu_indices(len(measured.means), 1), axis=1)
        variances = noise.pair_variances(*terms.T)
    largest = noise.spectrum(terms, variances, variances / variances.max()).max() * variances.max()
    return TermNoise(float(variances.sum()) / measured.shots, float(largest) / measured.shots)
