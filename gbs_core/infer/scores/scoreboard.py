"""Scores the experiment and each imitation against the ideal model, and says which is closer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.data.data_set import Data
from gbs_core.data.moments import MeasuredMoments
from gbs_core.infer.candidates import PATTERNS, Candidate, MomentResults
from gbs_core.infer.moment_noise import ShotNoise
from gbs_core.infer.records import Measure, Placing, Score
from gbs_core.infer.scores import measures
from gbs_core.infer.scores.measures import Bounded, TermNoise
from gbs_core.infer.table_comparison import TableComparison
from gbs_core.model.model import Model
from gbs_core.predict.moments.clicks import exact_moments


class Scoreboard:
    def __init__(self, models: Sequence[str]) -> None:
        """Only the models of these names are scored against."""
        self._models = models
        self._scores: list[Score] = []

    def add_table(self, comparison: TableComparison, data: Data) -> None:
        """Selected shots have no distance that could be compared with that of others."""
        models = [model for model in self._models if model in comparison.estimates]
        counts = data.tables[comparison.name]
        if counts.selection is not None or not counts.shots:
            return
        for model in models:
            distance = measures.total_variation(
                comparison.estimates[model], counts.table, counts.shots
            )
            self._add(comparison.labels(data.name, model), "distance", counts.shots, distance)

    def add_moments(self, model: Model, moments: MeasuredMoments, results: MomentResults) -> None:
        if model.name not in self._models:
            return
        paired = moments.among_paired()
        for test in results.tests:
            if test.z is None or test.statistic == "means":
                continue
            predicted = results.predicted[test.statistic]
            residuals = getattr(paired, test.statistic) - predicted
            noise: FloatArray | TermNoise
            if paired.batches:
                batches = [getattr(batch, test.statistic) for batch in paired.batches]
                noise = np.array(batches) - predicted
            else:
                noise = _term_noise(model, moments, test.statistic)
            labels = test.model_dump(include={"detector", "model", "data", "statistic"})
            if test.slope is not None:
                self._add(
                    labels, "slope", moments.shots, measures.slope(predicted, residuals, noise)
                )
            self._add(labels, "residual", moments.shots, measures.rms_residual(residuals, noise))

    def add_patterns(self, candidates: Sequence[Candidate], data_sets: Sequence[Data]) -> None:
        """The first of the data sets says how much each total of clicks weighs."""
        clicks = {data.name: data.kept.total_clicks for data in data_sets if data.kept}
        names, shares = measures.shared_totals(clicks)
        for candidate in candidates:
            if candidate.name not in self._models:
                continue
            for data in names:
                if data in candidate.log_probabilities:
                    self._add_cross_entropy(candidate, data, clicks[data], shares)

    def scores(self, measured: Data | None) -> list[Score]:
        """The scores by model, with that of each imitation placed against the measured one."""

        def row(score: Score) -> tuple[str, str, str]:
            return score.model, score.statistic, score.measure

        name = None if measured is None else measured.name
        of_experiment = {row(score): score for score in self._scores if score.data == name}
        return [
            score.model_copy(update={"standing": standing(score, of_experiment.get(row(score)))})
            for score in sorted(self._scores, key=lambda score: self._models.index(score.model))
        ]

    def _add(self, labels: dict[str, Any], measure: Measure, shots: int, value: Bounded) -> None:
        self._scores.append(Score(**labels, measure=measure, shots=shots, **value._asdict()))

    def _add_cross_entropy(
        self, candidate: Candidate, data: str, clicks: IntArray, shares: Mapping[int, float]
    ) -> None:
        is_used = np.isin(clicks, list(shares))
        logs = candidate.log_probabilities[data][is_used]
        labels: dict[str, Any] = {
            "detector": candidate.detector,
            "model": candidate.name,
            "data": data,
            "statistic": PATTERNS,
        }
        if impossible := int((~np.isfinite(logs)).sum()):
            note = f"{impossible:,} of the {data} shots are impossible under the model."
            self._scores.append(
                Score(**labels, measure="cross-entropy", shots=len(logs), note=note)
            )
        else:
            entropy = measures.cross_entropy(logs, clicks[is_used], shares)
            self._add(labels, "cross-entropy", len(logs), entropy)


def standing(imitation: Score, experiment: Score | None) -> Placing | None:
    """One is better only if their bounds do not overlap, and the model's table is sound."""
    if experiment is None or imitation is experiment:
        return None
    imitated, measured = shortfall(imitation), shortfall(experiment)
    if imitated is None or measured is None or not imitation.checks_passed:
        return "undecided"
    if imitated.high < measured.low:
        return "better"
    return "worse" if imitated.low > measured.high else "undecided"


def shortfall(score: Score) -> Bounded | None:
    """The score in a form in which less is better."""
    if score.value is None or score.low is None or score.high is None:
        return None
    if score.measure != "slope":
        return Bounded(score.value, score.low, score.high)
    nearest = max(score.low - 1, 1 - score.high, 0.0)
    return Bounded(abs(score.value - 1), nearest, max(score.high - 1, 1 - score.low))


def _term_noise(model: Model, moments: MeasuredMoments, statistic: str) -> TermNoise:
    """The noise that the model implies for published averages."""
    measured, light = moments.among_paired(), model.light.marginal(moments.paired)
    detector = model.detectors.marginal(moments.paired).detector
    noise = ShotNoise.of(light, detector, exact_moments(light, detector, measured.triples))
    if statistic == "cumulants":
        terms, variances = measured.triples, noise.triple_variances(measured.triples)
    else:
        terms = np.stack(np.triu_indices(len(measured.means), 1), axis=1)
        variances = noise.pair_variances(*terms.T)
    largest = noise.spectrum(terms, variances, variances / variances.max()).max() * variances.max()
    return TermNoise(float(variances.sum()) / measured.shots, float(largest) / measured.shots)
