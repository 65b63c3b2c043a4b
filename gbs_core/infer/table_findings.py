"""The part of an assessment that rests on tables: their tests, and the sizes of their misfits."""

from collections.abc import Callable, Sequence

from gbs_core.data.data_set import Data
from gbs_core.infer.candidates import Candidate
from gbs_core.infer.diagnosis.hints import data_hints
from gbs_core.infer.distributions import Distribution, Overlay, conditioned, conditioning
from gbs_core.infer.findings import Findings, statistic_info
from gbs_core.infer.scores.scoreboard import Scoreboard
from gbs_core.infer.table_comparison import TableComparison
from gbs_core.iterables import grouped


class TableFindings:
    """It takes one statistic at a time, since the tables of all may not fit the memory."""

    def __init__(self, findings: Findings, scoreboard: Scoreboard, events: int | None) -> None:
        self._findings, self._scoreboard, self._events = findings, scoreboard, events
        self._source_of_totals: str | None = None

    def add_all(
        self, models: Sequence[Candidate], data_sets: Sequence[Data], check_stop: Callable[[], None]
    ) -> None:
        for rivals in grouped(models, lambda candidate: candidate.detector):
            for name in dict.fromkeys(name for candidate in rivals for name in candidate.tables):
                check_stop()
                comparison = TableComparison(
                    name, [rival for rival in rivals if name in rival.tables]
                )
                self._add(comparison, self._testable(comparison, data_sets))

    def _testable(self, comparison: TableComparison, data_sets: Sequence[Data]) -> list[Data]:
        testable = []
        for data in data_sets:
            if data.detector != comparison.detector or comparison.name not in data.tables:
                continue
            if comparison.gives_total_clicks or data.tables[comparison.name].selection is None:
                testable.append(data)
            elif data.is_measured:
                self._findings.remarks.append(
                    f"The grouping {comparison.name} does not count every click, so it cannot be "
                    "tested on shots selected by their total clicks. Add a group with any outputs "
                    "left out."
                )
        return testable

    def _add(self, comparison: TableComparison, data_sets: Sequence[Data]) -> None:
        findings = self._findings
        measured = next((data for data in data_sets if data.is_measured), None)
        findings.statistics[comparison.name] = statistic_info(comparison.statistic)
        findings.checks += comparison.checks
        chi2 = list(
            comparison.chi_square_tests([data for data in data_sets if data.role != "imitation"])
        )
        findings.chi2 += chi2
        findings.bayes += comparison.bayes_tests(measured, self._events)
        if measured is not None:
            counts = measured.tables[comparison.name]
            # Every statistic of the same shots would give much the same hints.
            if comparison.gives_total_clicks and not findings.hints:
                findings.hints = data_hints(
                    counts, comparison.estimates.values(), measured.detector
                )
            is_tested = any(test.z is not None for test in chi2 if test.data == measured.name)
            if is_tested or counts.selection is None:
                self._add_misfits(comparison, measured)
            self._scoreboard.add_table(comparison, measured)
        for data in data_sets:
            if data.role == "imitation":
                findings.chi2 += comparison.chi_square_tests([data])
                findings.bayes += comparison.bayes_tests(data, None)
                self._scoreboard.add_table(comparison, data)

    def _add_misfits(self, comparison: TableComparison, measured: Data) -> None:
        findings, name, statistic = self._findings, comparison.name, comparison.statistic
        counts, models = measured.tables[name], {}
        for model, estimate in comparison.estimates.items():
            distribution = Distribution.of_estimate(estimate)
            if distribution.is_finite:
                models[model] = distribution
        if not (models and counts.shots):
            return
        overlay = Overlay(Distribution.of_counts(counts.table, counts.shots), models)
        counts_every_shot = statistic.counts_every_shot or comparison.max_clicks == 1
        if counts.selection is not None:
            findings.conditioning[name] = conditioning(
                counts.table, models, statistic, counts.selection
            )
            if not findings.conditioning[name].totals:
                return
            overlay = conditioned(counts.table, models, findings.conditioning[name])
        elif comparison.gives_total_clicks and counts_every_shot and self._is_coarsest(name):
            # The coarsest statistic gives the tightest bounds on the models' errors.
            self._source_of_totals = name
            sides = {measured.name: overlay.data, **models}
            findings.total_clicks = {
                side: distribution.click_moments(statistic) for side, distribution in sides.items()
            }
        findings.distances += [overlay.distance(model, name) for model in models]
        findings.distances.sort(key=lambda distance: self._fineness(distance.statistic))

    def _is_coarsest(self, name: str) -> bool:
        earlier = self._source_of_totals
        return earlier is None or self._fineness(name) < self._fineness(earlier)

    def _fineness(self, name: str) -> tuple[bool, int]:
        statistic = self._findings.statistics[name]
        return statistic.is_tested_by_doubles, len(statistic.axes)
