"""Gathers the results of a study, or of one sweep point, table by table."""

from dataclasses import replace

from gbs_core.infer import records
from gbs_core.infer.diagnosis.hints import data_hints
from gbs_core.infer.distributions import Distribution, Overlay, conditioned, conditioning
from gbs_core.infer.tests.tables import Comparison
from gbs_core.infer.verdicts import check_warnings
from gbs_core.model.binning import Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.detectors.kinds import detector_in_words
from gbs_core.model.registry import EXPERIMENT


def detector_info(detector: Detector) -> records.DetectorInfo:
    description = detector_in_words(detector)
    return records.DetectorInfo(description=description, is_on_off=detector.max_clicks == 1)


def statistic_info(statistic: Statistic) -> records.StatisticInfo:
    return records.StatisticInfo(
        axes=statistic.axes,
        quantity="clicks" if statistic.click_weights else statistic.parameters()["kind"],
        is_tested_by_doubles=statistic.is_tested_by_doubles,
    )


class Findings:
    """Its attributes have the names of the fields of `Summary` that they become."""

    def __init__(self) -> None:
        self.chi2: list[records.ChiSquareTest] = []
        self.bayes: list[records.BayesTest] = []
        self.correlations: list[records.CorrelationTest] = []
        self.checks: list[records.SelfCheck] = []
        self.statistics: dict[str, records.StatisticInfo] = {}
        self.distances: list[records.Distance] = []
        self.total_clicks: dict[str, records.ClickMoments] = {}
        self.conditioning: dict[str, records.Conditioning] = {}
        self.faults: list[records.Fault] = []
        self.misfit_locations: list[records.LocatedMisfit] = []
        self.pair_subset: records.PairSubset | None = None
        self.drift: records.Drift | None = None
        self.squeezed_photons: list[records.SqueezedPhotons] = []
        self.witnesses: list[records.Witness] = []
        self.remarks: list[str] = []
        self._hints: list[str] = []
        self._totals_from = ""

    def add(self, comparison: Comparison, events: int) -> None:
        name, statistic = comparison.name, comparison.statistic
        self.statistics[name] = statistic_info(statistic)
        if comparison.selection and not comparison.gives_total_clicks:
            self.remarks.append(
                f"The grouping {name} does not count every click, so it cannot be tested on "
                "shots selected by their total clicks. Add a group with any outputs left out."
            )
            simulated = {data: each for data, each in comparison.data.items() if data != EXPERIMENT}
            comparison = replace(comparison, data=simulated)
        chi2 = list(comparison.chi_square_tests())
        self.chi2 += chi2
        self.bayes += comparison.bayes_tests(events)
        self.checks += comparison.checks
        if EXPERIMENT in comparison.data:
            # Every statistic of the same shots would give much the same hints.
            if comparison.gives_total_clicks and not self._hints:
                self._hints = list(data_hints(comparison))
            is_tested = any(test.z is not None for test in chi2 if test.data == EXPERIMENT)
            if is_tested or not comparison.selection:
                self._add_misfit(comparison)

    def add_imitation(self, comparison: Comparison) -> None:
        if comparison.gives_total_clicks or not comparison.selection:
            self.chi2 += comparison.chi_square_tests()
            self.bayes += comparison.bayes_tests(None)

    def warnings(self) -> list[str]:
        return [*self._hints, *dict.fromkeys(self.remarks), *check_warnings(self.checks)]

    def at_sweep_point(self, parameter: str, value: float, folder: str) -> records.SweepResult:
        return records.SweepResult(
            parameter=parameter, value=value, folder=folder, chi2=self.chi2, bayes=self.bayes
        )

    def _add_misfit(self, comparison: Comparison) -> None:
        name, statistic, counts = comparison.name, comparison.statistic, comparison.data[EXPERIMENT]
        models = {model: Distribution.of_estimate(e) for model, e in comparison.models.items()}
        models = {model: each for model, each in models.items() if each.is_finite}
        if not (models and comparison.shots):
            return
        overlay = Overlay(Distribution.of_counts(counts, comparison.shots), models)
        counts_every_shot = statistic.counts_every_shot or comparison.max_clicks == 1
        if comparison.selection:
            self.conditioning[name] = conditioning(counts, models, statistic, comparison.selection)
            if not self.conditioning[name].totals:
                return
            overlay = conditioned(counts, models, self.conditioning[name])
        elif comparison.gives_total_clicks and counts_every_shot:
            # The coarsest statistic gives the tightest bounds on the models' errors.
            self._totals_from = min(self._totals_from or name, name, key=self._fineness)
            if self._totals_from == name:
                sides = {EXPERIMENT: overlay.data, **models}
                self.total_clicks = {s: each.click_moments(statistic) for s, each in sides.items()}
        self.distances += [overlay.distance(model, name) for model in models]
        self.distances.sort(key=lambda each: self._fineness(each.statistic))

    def _fineness(self, name: str) -> tuple[bool, int]:
        return self.statistics[name].is_tested_by_doubles, len(self.statistics[name].axes)
