"""The tables that a study asks for, each with the accumulator that feeds it and its store."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gbs_core.config.groupings import PATTERNS
from gbs_core.config.study import Study
from gbs_core.execution import costs
from gbs_core.io.accumulators import Accumulator
from gbs_core.io.fingerprints import fingerprint
from gbs_core.io.paths import ResultPaths
from gbs_core.model.binning import Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.detectors.kinds import detector_parameters

SAMPLING_VERSION = 1
"""Raise it whenever a seed would give other sums than before, so that old ones are not extended."""


@dataclass(frozen=True, eq=False)
class Request:
    results: Path
    study: Study
    """The study, or one of its sweep points."""
    hypothesis: str
    detector_name: str
    statistic_name: str
    statistic: Statistic

    @property
    def detector(self) -> Detector:
        return self.study.detectors[self.detector_name]

    @property
    def layout(self) -> ResultPaths:
        return ResultPaths(self.results / self.study.name).within(self.study.subfolder)

    @property
    def place(self) -> str:
        """For messages: nothing, or the sweep point."""
        return "" if self.study.subfolder == "." else f" for {self.study.subfolder}"

    @property
    def probability_store(self) -> Path:
        return self.layout.probabilities(self.hypothesis, self.detector_name, self.statistic_name)

    @property
    def count_store(self) -> Path:
        return self.layout.counts(self.hypothesis, self.detector_name, self.statistic_name)

    @cached_property
    def physics(self) -> dict[str, Any]:
        return physics_of(self.study, self.hypothesis, self.detector_name)

    @cached_property
    def light_key(self) -> str:
        return fingerprint(self.physics["device"])

    @property
    def inputs(self) -> dict[str, dict[str, str]]:
        return inputs_of(self.study, self.detector_name)

    @property
    def patterns(self) -> int:
        return self.study.patterns(self.hypothesis, self.detector_name)

    @property
    def draw_seconds(self) -> float:
        return costs.draw_seconds(self.study.setup, self.hypothesis)

    @cached_property
    def ensemble(self) -> Accumulator:
        return self.accumulator(
            "ensemble",
            statistic=self.statistic.parameters(),
            precision=self.study.config.ensemble.precision,
        )

    @cached_property
    def counts(self) -> Accumulator:
        statistic = self.statistic.as_counted()
        return self.accumulator("counts", statistic=statistic.parameters())

    def accumulator(self, kind: str, **more: Any) -> Accumulator:
        fixed = {"kind": kind, "sampling_version": SAMPLING_VERSION}
        return Accumulator(self.results, fixed | self.physics | more)


def physics_of(study: Study, hypothesis: str, detector: str) -> dict[str, Any]:
    return {
        "hypothesis": hypothesis,
        "device": study.setup.parameters(hypothesis),
        "detector": detector_parameters(study.detectors[detector]),
    }


def inputs_of(study: Study, detector: str) -> dict[str, dict[str, str]]:
    own = {f"detectors.{detector}.{key}" for key in ("response", "pulse_shape")}
    files = study.files
    return files.under_key("device.") | {k: v for k, v in files.records.items() if k in own}


def comparison_attributes(
    study: Study, content: str, hypothesis: str, detector: str, data_key: str
) -> dict[str, Any]:
    """Of a store that sets a hypothesis against the measured files under a study key."""
    return {
        "content": content,
        "hypothesis": hypothesis,
        "detector": detector,
        "parameters": physics_of(study, hypothesis, detector),
        "inputs": inputs_of(study, detector) | study.files.under_key(data_key),
    }


def table_requests(study: Study, results: Path, hypothesis: str) -> list[Request]:
    """For the study and its sweep points."""
    return [
        Request(results, variant, hypothesis, detector, name, statistic)
        for variant in study.variants
        for detector in variant.detectors
        for name, statistic in variant.statistics.items()
    ]


def pattern_total_request(study: Study, results: Path, hypothesis: str) -> list[Request]:
    """The distribution of clicks that normalises the test by exact patterns, if that is on."""
    experiment = study.experiment
    if experiment is None or experiment.exact_outputs is None:
        return []
    outputs = experiment.exact_outputs
    return [Request(results, study, hypothesis, experiment.detector, PATTERNS, outputs)]
