"""The chi-square and Bayesian tests of one statistic, for all the models of one detector."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from gbs_core.data.data_set import Counts, Data
from gbs_core.infer.candidates import PATTERNS, Candidate, PredictedTable
from gbs_core.infer.fit.fitted_tests import table_allowance
from gbs_core.infer.records import BayesTest, ChiSquareTest, SelfCheck
from gbs_core.infer.tests.bayes import DeltaH, expected_delta_h, measured_delta_h
from gbs_core.infer.tests.chi_square import ChiSquare, chi_square_test, orbit_chi_square
from gbs_core.infer.tests.fit_allowance import FitAllowance
from gbs_core.infer.tests.stratified import (
    Stratum,
    one_stratum_per_total,
    pattern_delta_h,
    stratified_chi_square,
    stratified_delta_h,
)
from gbs_core.model.tables import Estimate

_PAPER_COLUMNS = 3
# These say what a table covers or costs, and nothing against its numbers.
_HARMLESS_CHECKS = ("orbit coverage", "target error")


class TableComparison:
    def __init__(self, name: str, candidates: Sequence[Candidate]) -> None:
        """Every candidate has a table of this name, and all have the same kind of detectors."""
        self.name, self.detector = name, candidates[0].detector
        self.max_clicks = candidates[0].model.detectors.max_clicks
        self.checks: list[SelfCheck] = []
        self.estimates: dict[str, Estimate] = {}
        """By model. One whose samples overflowed has failed a self-check, and is left out."""
        self._fits = {candidate.name: candidate.fit for candidate in candidates}
        for candidate in candidates:
            table = candidate.tables[name]
            self.checks += candidate.check_records(name, table)
            if np.isfinite(table.estimate.batches).all():
                self.estimates[candidate.name] = table.estimate
        self.statistic = table.statistic
        self.gives_total_clicks = self.statistic.gives_total_clicks(candidates[0].model.modes)

    def chi_square_tests(self, data_sets: Sequence[Data]) -> Iterator[ChiSquareTest]:
        for model, estimate in self.estimates.items():
            for data in data_sets:
                fit, allowance = self._fits[model], None
                if fit is not None and data.is_measured:
                    allowance = table_allowance(fit, self.name, self.statistic, estimate)
                for doubles, result in self._chi_squares(
                    estimate, data.tables[self.name], allowance
                ):
                    labels = self.labels(data.name, model)
                    yield ChiSquareTest(**labels, doubles=doubles, **vars(result))

    def bayes_tests(self, data: Data | None, events: int | None) -> Iterator[BayesTest]:
        """Delta H of each pair of models: as predicted for so many `events`, and of the data."""
        for (first, one), (second, other) in combinations(self.estimates.items(), 2):
            results = {}
            if events is not None:
                results[first] = expected_delta_h(one, other, events=events, drawn_from="model")
                results[second] = expected_delta_h(
                    one, other, events=events, drawn_from="alternative"
                )
            if data is not None:
                results[data.name] = _delta_h(one, other, data.tables[self.name])
            for source, result in results.items():
                yield from _both_ways(self.labels(source, first, second), second, result)

    def labels(self, data: str, *models: str) -> dict[str, Any]:
        """The fields that every record of a test has. The first model is the one tested."""
        checks = [check for check in self.checks if check.hypothesis in models]
        return {
            "detector": self.detector,
            "model": models[0],
            "data": data,
            "statistic": self.name,
            "checks_passed": all(
                check.passed or check.name in _HARMLESS_CHECKS for check in checks
            ),
        }

    def _chi_squares(
        self, model: Estimate, counts: Counts, fit: FitAllowance | None
    ) -> Iterator[tuple[int | None, ChiSquare]]:
        """Each test, with its number of doubles if it has one."""
        table, allowed = counts.table, None
        if counts.selection is not None:
            allowed = Stratum(self.statistic, counts.selection.min, counts.selection.max)
            if not counts.selection.complete:
                yield (
                    None,
                    stratified_chi_square(model, table, one_stratum_per_total(allowed, table)),
                )
                return
        if not self.statistic.is_tested_by_doubles:
            yield None, chi_square_test(model, table, allowed=allowed, fit=fit)
            return
        columns = [0] if self.max_clicks == 1 else model.window.counts(1).tolist()
        events = table.on(model.window).sum(axis=0)
        for doubles in columns:
            if doubles < _PAPER_COLUMNS or events[doubles]:
                yield doubles, orbit_chi_square(model, table, doubles, allowed=allowed, fit=fit)


def pattern_tests(candidates: Sequence[Candidate], data: Data) -> Iterator[BayesTest]:
    """Delta H of each pair of models, from the exact probabilities of the kept patterns."""
    kept = data.kept
    assert kept is not None
    clicks = kept.total_clicks
    strata = [Stratum(kept.outputs, kept.fewest_clicks, kept.most_clicks)]
    if kept.selection is not None and not kept.selection.complete:
        strata = [Stratum(kept.outputs, total, total) for total in np.unique(clicks).tolist()]
    checks = [check for candidate in candidates for check in _totals_of(candidate).checks]
    for first, second in combinations(candidates, 2):
        with np.errstate(invalid="ignore"):  # Shots that both call impossible give NaN.
            ratios = first.log_probabilities[data.name] - second.log_probabilities[data.name]
        totals = _totals_of(first).estimate, _totals_of(second).estimate
        labels = {
            "detector": data.detector,
            "model": first.name,
            "data": data.name,
            "statistic": PATTERNS,
            "checks_passed": all(check.passed for check in checks),
        }
        yield from _both_ways(labels, second.name, pattern_delta_h(ratios, clicks, totals, strata))


def _totals_of(candidate: Candidate) -> PredictedTable:
    assert candidate.pattern_totals is not None
    return candidate.pattern_totals


def _delta_h(model: Estimate, alternative: Estimate, counts: Counts) -> DeltaH:
    table, selection = counts.table, counts.selection
    if selection is None:
        return measured_delta_h(model, alternative, table)
    allowed = Stratum(counts.statistic, selection.min, selection.max)
    if selection.complete:
        return measured_delta_h(model, alternative, table, allowed=allowed)
    return stratified_delta_h(model, alternative, table, one_stratum_per_total(allowed, table))


def _both_ways(labels: dict[str, Any], alternative: str, result: DeltaH) -> list[BayesTest]:
    """The test, and its mirror image."""
    mirrored: dict[str, Any] = labels | {"model": alternative}
    return [
        BayesTest(**labels, alternative=alternative, **vars(result)),
        BayesTest(**mirrored, alternative=labels["model"], **vars(result.mirrored())),
    ]
