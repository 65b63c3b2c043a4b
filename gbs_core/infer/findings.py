"""All that an assessment finds."""

from dataclasses import dataclass, field, fields
from typing import Any

from gbs_core.infer import records
from gbs_core.infer.verdicts import check_warnings
from gbs_core.model.binning import Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.detectors.kinds import detector_in_words


@dataclass
class Findings:
    """Its fields, but for the last two, are those of `Summary`."""

    verdicts: list[records.ModelVerdict] = field(default_factory=list)
    chi2: list[records.ChiSquareTest] = field(default_factory=list)
    bayes: list[records.BayesTest] = field(default_factory=list)
    correlations: list[records.CorrelationTest] = field(default_factory=list)
    checks: list[records.SelfCheck] = field(default_factory=list)
    statistics: dict[str, records.StatisticInfo] = field(default_factory=dict)
    distances: list[records.Distance] = field(default_factory=list)
    total_clicks: dict[str, records.ClickMoments] = field(default_factory=dict)
    conditioning: dict[str, records.Conditioning] = field(default_factory=dict)
    fit: list[records.FittedValue] = field(default_factory=list)
    fit_outcomes: list[records.FitOutcome] = field(default_factory=list)
    faults: list[records.Fault] = field(default_factory=list)
    misfit_locations: list[records.LocatedMisfit] = field(default_factory=list)
    pair_subset: records.PairSubset | None = None
    drift: records.Drift | None = None
    squeezed_photons: list[records.SqueezedPhotons] = field(default_factory=list)
    witnesses: list[records.Witness] = field(default_factory=list)
    comparison: list[records.Score] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)
    """Likely mistakes in the measured data."""
    remarks: list[str] = field(default_factory=list)

    def warnings(self) -> list[str]:
        return [*self.hints, *dict.fromkeys(self.remarks), *check_warnings(self.checks)]

    def summary_fields(self) -> dict[str, Any]:
        names = [entry.name for entry in fields(self) if entry.name in records.Summary.model_fields]
        return {name: getattr(self, name) for name in names}


def detector_info(detector: Detector) -> records.DetectorInfo:
    description = detector_in_words(detector)
    return records.DetectorInfo(description=description, is_on_off=detector.max_clicks == 1)


def statistic_info(statistic: Statistic) -> records.StatisticInfo:
    return records.StatisticInfo(
        axes=statistic.axes,
        quantity="clicks" if statistic.click_weights else statistic.parameters()["kind"],
        is_tested_by_doubles=statistic.is_tested_by_doubles,
    )
