"""The chi-square and Bayesian tests of one detector and statistic."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.infer.records import BayesTest, ChiSquareTest, DirectCheck, SelfCheck
from gbs_core.infer.tests.bayes import DeltaH, expected_delta_h, measured_delta_h
from gbs_core.infer.tests.chi_square import ChiSquare, chi_square_test, orbit_chi_square
from gbs_core.infer.tests.fit_allowance import FitAllowance, ShapeError
from gbs_core.infer.tests.stratified import (
    ClickSelection,
    Stratum,
    one_stratum_per_total,
    pattern_delta_h,
    stratified_chi_square,
    stratified_delta_h,
)
from gbs_core.model.binning import Statistic
from gbs_core.model.registry import EXPERIMENT
from gbs_core.model.tables import Estimate, Table

_PAPER_COLUMNS = 3
# These say what a table covers or costs, and nothing against its numbers.
_HARMLESS_CHECKS = ("orbit coverage", "target error")


@dataclass(frozen=True)
class Comparison:
    detector: str
    max_clicks: int | None
    name: str
    statistic: Statistic
    models: Mapping[str, Estimate]
    data: Mapping[str, Table]
    selection: ClickSelection | None
    """How the experiment's shots were selected."""
    checks: Sequence[SelfCheck] = ()
    shots: int = 0
    """The experiment's, including those that the statistic does not count."""
    gives_total_clicks: bool = True
    fit_covariances: Mapping[str, FloatArray] = field(default_factory=dict)
    """By fitted model, as `FitAllowance.of` takes them. They hold for the experiment's counts."""
    shape_errors: Mapping[str, Sequence[ShapeError]] = field(default_factory=dict)
    """The same."""
    measured: str = EXPERIMENT
    """The data that `selection` and `shots` describe. An imitation takes the experiment's place."""

    def chi_square_tests(self) -> Iterator[ChiSquareTest]:
        for model, estimate in self.models.items():
            for data, counts in self.data.items():
                selection = self.selection if data == self.measured else None
                fit = None
                if data == EXPERIMENT and model in self.fit_covariances:
                    errors = self.fit_covariances[model], self.shape_errors.get(model, ())
                    fit = FitAllowance.of(estimate, self.statistic, *errors)
                for doubles, result in self._chi_squares(estimate, counts, selection, fit):
                    labels = self.labels(data, model)
                    yield ChiSquareTest(**labels, doubles=doubles, **vars(result))

    def bayes_tests(self, events: int | None) -> Iterator[BayesTest]:
        """Without `events`, none is predicted."""
        for (first, one), (second, other) in combinations(self.models.items(), 2):
            results = {}
            if events is not None:
                results[first] = expected_delta_h(one, other, events=events, drawn_from="model")
                results[second] = expected_delta_h(
                    one, other, events=events, drawn_from="alternative"
                )
            if self.measured in self.data:
                results[self.measured] = self._measured(one, other, self.data[self.measured])
            for data, result in results.items():
                yield from self.both_ways(first, second, data, result)

    def both_ways(self, first: str, second: str, data: str, result: DeltaH) -> Iterator[BayesTest]:
        """The test with `first` as the model, and its mirror image."""
        for model, other, each in ((first, second, result), (second, first, result.mirrored())):
            yield BayesTest(**self.labels(data, model, other), alternative=other, **vars(each))

    def labels(self, data: str, *models: str) -> dict[str, Any]:
        failed = [c for c in self.checks if not c.passed and c.name not in _HARMLESS_CHECKS]
        passed = not any(check.hypothesis in models for check in failed)
        names = {"detector": self.detector, "model": models[0], "data": data}
        return names | {"statistic": self.name, "checks_passed": passed}

    def _chi_squares(
        self,
        model: Estimate,
        counts: Table,
        selection: ClickSelection | None,
        fit: FitAllowance | None,
    ) -> Iterator[tuple[int | None, ChiSquare]]:
        allowed = Stratum(self.statistic, selection.min, selection.max) if selection else None
        if selection and allowed and not selection.complete:
            yield None, stratified_chi_square(model, counts, one_stratum_per_total(allowed, counts))
        elif not self.statistic.is_tested_by_doubles:
            yield None, chi_square_test(model, counts, allowed=allowed, fit=fit)
        else:
            seen = counts.on(model.window).sum(axis=0)
            for doubles in model.window.counts(1).tolist()[: 1 if self.max_clicks == 1 else None]:
                if doubles < _PAPER_COLUMNS or seen[doubles]:
                    yield (
                        doubles,
                        orbit_chi_square(model, counts, doubles, allowed=allowed, fit=fit),
                    )

    def _measured(self, model: Estimate, alternative: Estimate, counts: Table) -> DeltaH:
        if self.selection is None:
            return measured_delta_h(model, alternative, counts)
        allowed = Stratum(self.statistic, self.selection.min, self.selection.max)
        if self.selection.complete:
            return measured_delta_h(model, alternative, counts, allowed=allowed)
        return stratified_delta_h(
            model, alternative, counts, one_stratum_per_total(allowed, counts)
        )


def pattern_tests(
    totals: Comparison, logs: Mapping[str, FloatArray], clicks: IntArray, kept: Stratum
) -> Iterator[BayesTest]:
    """From each model's exact log-probabilities of the shots, and its distribution of `clicks`."""
    strata = [kept]
    if totals.selection and not totals.selection.complete:
        strata = [Stratum(kept.statistic, total, total) for total in np.unique(clicks).tolist()]
    passed = all(check.passed for check in totals.checks)
    for (first, one), (second, other) in combinations(totals.models.items(), 2):
        with np.errstate(invalid="ignore"):  # Shots that both call impossible give NaN.
            ratios = logs[first] - logs[second]
        result = pattern_delta_h(ratios, clicks, (one, other), strata)
        for test in totals.both_ways(first, second, totals.measured, result):
            yield test.model_copy(update={"checks_passed": passed})


def direct_check(
    hypothesis: str, detector: str, orbit: Mapping[Any, Any], samples: int
) -> DirectCheck:
    """`orbit` holds the counts and both estimates, by the names of the record's fields."""
    check = DirectCheck(hypothesis=hypothesis, detector=detector, z=0.0, **orbit)
    # Pattern probabilities are skewed: a mean that falls low has too low an error as well.
    widening = max(1.0, check.phase_space / check.direct) if check.direct > 0 else 1.0
    # No ensemble's error can know of what none of its samples reached.
    error = math.hypot(widening * check.direct_stderr, check.phase_space_stderr, 1 / samples)
    return check.model_copy(update={"z": (check.direct - check.phase_space) / error})
