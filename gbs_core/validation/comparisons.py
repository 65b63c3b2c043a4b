"""The chi-square and Bayesian rows of one detector and statistic."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from typing import Any

from gbs_core.model.binning import Statistic
from gbs_core.model.registry import EXPERIMENT
from gbs_core.model.tables import Estimate, Table
from gbs_core.validation.bayes import DeltaH, expected_delta_h, measured_delta_h
from gbs_core.validation.chi_square import ChiSquare, chi_square_test, orbit_chi_square
from gbs_core.validation.selection import (
    ClickSelection,
    Stratum,
    one_stratum_per_total,
    stratified_chi_square,
    stratified_delta_h,
)

Row = dict[str, Any]

_PAPER_COLUMNS = 3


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

    def chi_square_rows(self) -> Iterator[Row]:
        for model, estimate in self.models.items():
            for data, counts in self.data.items():
                selection = self.selection if data == EXPERIMENT else None
                for doubles, result in self._chi_squares(estimate, counts, selection):
                    names = {"detector": self.detector, "model": model, "data": data}
                    yield names | {"statistic": self.name, "doubles": doubles} | asdict(result)

    def bayes_rows(self, events: int) -> Iterator[Row]:
        for (first, one), (second, other) in combinations(self.models.items(), 2):
            results = {
                first: expected_delta_h(one, other, events=events, drawn_from="model"),
                second: expected_delta_h(one, other, events=events, drawn_from="alternative"),
            }
            if EXPERIMENT in self.data:
                results[EXPERIMENT] = self._measured(one, other, self.data[EXPERIMENT])
            for data, result in results.items():
                yield from both_ways(self.detector, first, second, data, self.name, result)

    def _chi_squares(
        self, model: Estimate, counts: Table, selection: ClickSelection | None
    ) -> Iterator[tuple[int | None, ChiSquare]]:
        allowed = Stratum(self.statistic, selection.min, selection.max) if selection else None
        if selection and allowed and not selection.complete:
            yield None, stratified_chi_square(model, counts, one_stratum_per_total(allowed, counts))
        elif not self.statistic.is_tested_by_doubles:
            yield None, chi_square_test(model, counts, allowed=allowed)
        else:
            seen = counts.on(model.window).sum(axis=0)
            for doubles in model.window.counts(1).tolist()[: 1 if self.max_clicks == 1 else None]:
                if doubles < _PAPER_COLUMNS or seen[doubles]:
                    yield doubles, orbit_chi_square(model, counts, doubles, allowed=allowed)

    def _measured(self, model: Estimate, alternative: Estimate, counts: Table) -> DeltaH:
        if self.selection is None:
            return measured_delta_h(model, alternative, counts)
        allowed = Stratum(self.statistic, self.selection.min, self.selection.max)
        if self.selection.complete:
            return measured_delta_h(model, alternative, counts, allowed=allowed)
        return stratified_delta_h(
            model, alternative, counts, one_stratum_per_total(allowed, counts)
        )


def both_ways(
    detector: str, first: str, second: str, data: str, statistic: str, result: DeltaH
) -> Iterator[Row]:
    """The row with `first` as the model, and its mirror image."""
    mirrored = replace(
        result,
        delta_h=result.delta_h and -result.delta_h,
        note=" ".join(_swapped(word) for word in result.note.split(" ")),
    )
    for model, alternative, each in ((first, second, result), (second, first, mirrored)):
        names = {"detector": detector, "model": model, "alternative": alternative}
        yield names | {"data": data, "statistic": statistic} | asdict(each)


def _swapped(word: str) -> str:
    if word.startswith("model"):
        return word.replace("model", "alternative")
    return word.replace("alternative", "model")
