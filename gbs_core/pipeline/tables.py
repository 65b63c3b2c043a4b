"""The tables that a study asks for, each with its state and the accumulators that feed it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gbs_core.compat import UNTILTED_VERSION
from gbs_core.config.data_source import DataSource
from gbs_core.config.groupings import ORBITS
from gbs_core.config.study import Study
from gbs_core.errors import under
from gbs_core.execution.methods import exact_counts
from gbs_core.infer.candidates import PATTERNS
from gbs_core.io.accumulators import Accumulator
from gbs_core.io.paths import ResultPaths
from gbs_core.model.binning import Statistic
from gbs_core.model.detectors import Detector, DetectorBank
from gbs_core.model.detectors.kinds import detector_from_parameters
from gbs_core.model.hypotheses import is_fitted
from gbs_core.model.model import Model
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.ensemble_sums import DEFAULT_SAMPLES, look_up
from gbs_core.pipeline.error_target import ErrorTarget, error_target
from gbs_core.pipeline.job import Attributes
from gbs_core.pipeline.state import PreparedSetup, State
from gbs_core.predict.phase_space.ensemble import TableSpec
from gbs_core.predict.photon_counts import PhotonCounts
from gbs_core.predict.streams import whole_chunks
from gbs_core.versions import SAMPLING_VERSIONS


@dataclass(frozen=True, eq=False)
class Detection:
    """The light of one hypothesis on one detector. Its physics comes from the state alone."""

    context: Context
    study: Study
    """The study, or one of its sweep points."""
    hypothesis: str
    """The name of the model."""
    detector_name: str

    @property
    def state(self) -> State:
        return self.context.states[self.context.state_path(self.study, self.hypothesis)]

    @cached_property
    def physics(self) -> dict[str, Any]:
        given = self.state.parameters
        detector = given["detectors"][self.study.subfolder][self.detector_name]
        return {"hypothesis": given["hypothesis"], "device": given["device"], "detector": detector}

    @cached_property
    def detector(self) -> Detector:
        return detector_from_parameters(self.physics["detector"])

    @property
    def model(self) -> Model:
        setup = PreparedSetup({}, self.state, self.study.setup)
        bank = DetectorBank(self.detector, setup.modes, self.detector_name)
        return Model(setup, self.physics["hypothesis"], bank, is_fitted(self.hypothesis))

    @property
    def paths(self) -> ResultPaths:
        return self.context.paths.within(self.study.subfolder)

    @property
    def inputs(self) -> dict[str, dict[str, str]]:
        owner, files = f"detectors.{self.detector_name}", self.study.files
        detector_files = {
            key: record for key, record in files.records.items() if key.rpartition(".")[0] == owner
        }
        return files.under_key("device.") | detector_files

    def accumulator(self, kind: str, **more: Any) -> Accumulator:
        fixed = {"kind": kind, "sampling_version": SAMPLING_VERSIONS[kind]}
        return Accumulator(self.context.results, fixed | self.physics | more)

    def attributes(self, content: str, role: str = "hypothesis") -> Attributes:
        """The attributes that all its stores have. The hypothesis is named under `role`."""
        names = {"content": content, role: self.hypothesis, "detector": self.detector_name}
        return names | {"parameters": self.physics, "inputs": self.inputs}

    def measured_attributes(self, content: str, data: DataSource, key: str = "") -> Attributes:
        """The attributes of a store that sets the hypothesis against the data.

        With `key`, only the data under that key count as inputs.
        """
        data_files = self.study.files.under_key(f"{data.key}.{key}")
        named = {} if data.is_measured else {"data": data.name}
        return self.attributes(content) | named | {"inputs": self.inputs | data_files}

    def sampled_from(self, accumulator: Accumulator) -> Attributes:
        origin = {"accumulator": accumulator.key, "seed": self.study.config.seed}
        return origin | {"parameters": accumulator.parameters}


@dataclass(frozen=True, eq=False)
class TableRequest(Detection):
    statistic_name: str
    statistic: Statistic

    @property
    def probability_store(self) -> Path:
        return self.paths.probabilities(self.hypothesis, self.detector_name, self.statistic_name)

    @property
    def characteristic_store(self) -> Path | None:
        orbits = self.study.config.orbits
        is_on_grid = orbits and orbits.method != "auto" and self.statistic_name == ORBITS
        return (
            self.paths.characteristic(self.hypothesis, self.detector_name) if is_on_grid else None
        )

    @property
    def count_store(self) -> Path:
        return self.paths.counts(self.hypothesis, self.detector_name, self.statistic_name)

    @property
    def patterns(self) -> int:
        return self.study.patterns(self.hypothesis, self.detector_name)

    @cached_property
    def error_target(self) -> ErrorTarget | None:
        return error_target(self.study, self.detector_name, self.statistic_name)

    @cached_property
    def ensemble(self) -> Accumulator:
        """Sums of gbs 0.1 answer a study that needs no more samples than they hold."""
        config, untilted = self.study.config, self.untilted_ensemble
        _, lacking = look_up(untilted, config.seed, config.ensemble, self.error_target)
        return self._ensemble() if lacking else untilted

    @property
    def untilted_ensemble(self) -> Accumulator:
        return self._ensemble(sampling_version=UNTILTED_VERSION)

    def _ensemble(self, **more: Any) -> Accumulator:
        precision, statistic = self.study.config.ensemble.precision, self.statistic.parameters()
        return self.accumulator("ensemble", statistic=statistic, precision=precision, **more)

    @cached_property
    def counts(self) -> Accumulator:
        return self.accumulator("counts", statistic=self.statistic.as_counted().parameters())

    @cached_property
    def exact(self) -> PhotonCounts | None:
        """What computes the table, if it is not sampled."""
        if not self.detector.counts_photons:
            return None
        config = self.study.config.ensemble
        samples = config.samples or DEFAULT_SAMPLES
        if config.target_error:  # What it will take is not known beforehand.
            samples = max(config.samples or 0, min(DEFAULT_SAMPLES, config.max_samples))
        ensemble = self.context.ensemble(self.state)
        return exact_counts(ensemble, self.detector, self.statistic, whole_chunks(samples))

    @property
    def spec(self) -> TableSpec:
        specs, key, name = self.context.table_specs, self.ensemble.key, self.statistic_name
        if key not in specs:
            ensemble = self.context.ensemble(self.state)
            with under(f"{name if name == ORBITS else f'groups.{name}'} with {self.detector_name}"):
                specs[key] = ensemble.table_spec(self.detector, self.statistic)
        return specs[key]


def measured_detections(
    context: Context, data: DataSource, store_of: Callable[[str, str, str], Path]
) -> dict[Path, Detection]:
    """Every model on the data's detector, by `store_of(hypothesis, detector, data)`."""
    study, detector = context.study, data.detector
    return {
        store_of(h, detector, data.name): Detection(context, study, h, detector)
        for h in study.models
    }


def table_requests(context: Context, hypothesis: str) -> list[TableRequest]:
    """The tables of one hypothesis that the study and its sweep points need."""
    study, experiment = context.study, context.study.experiment
    requests = [
        TableRequest(context, variant, hypothesis, detector, name, statistic)
        for variant in study.variants
        if hypothesis in variant.models
        for detector in variant.detectors
        for name, statistic in variant.statistics.items()
    ]
    if experiment is not None and experiment.pattern_test is not None:
        outputs = experiment.pattern_test.outputs
        # The distribution of clicks that normalises the test by exact patterns.
        requests += [
            TableRequest(context, study, hypothesis, experiment.detector, PATTERNS, outputs)
        ]
    return requests
