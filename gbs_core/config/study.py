"""A study, checked and with its files read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from gbs_core.config.data_source import DataSource
from gbs_core.config.detectors import resolve_detector
from gbs_core.config.device import ALTERNATIVE_KEYS, resolve_device
from gbs_core.config.experiment import resolve_experiment
from gbs_core.config.fit import resolve_fit
from gbs_core.config.groupings import resolve_statistics
from gbs_core.config.imitations import check_imitations, resolve_imitation
from gbs_core.config.inputs import InputFiles
from gbs_core.config.parsing import parse_config, with_value
from gbs_core.config.schema import StudyConfig
from gbs_core.config.yaml_text import read_study_mapping
from gbs_core.errors import InputError, under
from gbs_core.infer.fit.plan import FitPlan
from gbs_core.io.paths import checked_name
from gbs_core.model.binning import Statistic
from gbs_core.model.detectors import Detector, DetectorBank
from gbs_core.model.detectors.kinds import DETECTORS, detector_parameters
from gbs_core.model.hypotheses import HYPOTHESES, fitted_name, hypothesis_of
from gbs_core.model.model import Model
from gbs_core.model.setups import Setup


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    config: StudyConfig
    setup: Setup
    detectors: dict[str, Detector]
    statistics: dict[str, Statistic]
    files: InputFiles
    experiment: DataSource | None = None
    points: tuple["SweepPoint", ...] = ()
    subfolder: str = "."
    """Where a sweep point's stores lie within the results of its study."""
    fit: FitPlan | None = None
    """Sweep points have none."""
    imitations: tuple[DataSource, ...] = ()

    @property
    def data_sets(self) -> list[DataSource]:
        """The experiment, if there is one, and the imitations."""
        return [*filter(None, [self.experiment]), *self.imitations]

    @property
    def hypotheses(self) -> list[str]:
        left_out = self.undefined_hypotheses
        return [h for h in HYPOTHESES if h in self.config.hypotheses and h not in left_out]

    @property
    def models(self) -> list[str]:
        """Each hypothesis as given, and then each as fitted."""
        return self.hypotheses + [fitted_name(name) for name in self.hypotheses if self.fit]

    def model(self, detector: str, hypothesis: str = "squeezed") -> Model:
        """The device as given, on one of the detectors."""
        bank = DetectorBank(self.detectors[detector], self.setup.modes, detector)
        return Model(self.setup, hypothesis, bank)

    @property
    def undefined_hypotheses(self) -> dict[str, str]:
        """Why some of the default hypotheses do not apply to its device."""
        reasons = {}
        for name in self.config.hypotheses:
            try:
                self.setup.check_hypothesis(name)
            except InputError as error:
                reasons[name] = str(error)
        return reasons

    @property
    def variants(self) -> list["Study"]:
        """This study and its sweep points."""
        return [self, *(point.study for point in self.points)]

    def patterns(self, model: str, detector: str) -> int:
        classical = self.config.classical
        count = classical.per_detector.get(detector, classical.patterns)
        return count if HYPOTHESES[hypothesis_of(model)].is_classical else 0

    def parameters(self) -> dict[str, Any]:
        """Everything that the results depend on, with no path."""
        settings = self.config.model_dump(
            exclude={"name", "device", "hypotheses", "detectors", "groups", "orbits"}
            | {"scheduler", "scheduler_file", "worker_wait", "fit", "imitations"}
        )
        settings |= {"fit": asdict(self.fit)} if self.fit else {}
        if self.imitations:
            settings["imitations"] = {
                imitation.name: imitation.parameters for imitation in self.imitations
            }
        return settings | {
            "name": self.name,
            "device": self.setup.parameters() | {"layout": self.setup.layout},
            "hypotheses": self.hypotheses,
            "detectors": {name: detector_parameters(d) for name, d in self.detectors.items()},
            "statistics": {name: s.parameters() for name, s in self.statistics.items()},
            "experiment": self.experiment.parameters if self.experiment else None,
            "inputs": self.files.records,
        }


@dataclass(frozen=True, eq=False)
class SweepPoint:
    key: str
    value: float
    study: Study


def load_study(
    path: Path, settings: Sequence[tuple[str, Any]] = (), *, with_data: bool = True
) -> Study:
    """`settings` replace values by dotted key. Without data: no experiment, fit or sweep."""
    return study_of(read_study_mapping(path), path, settings, with_data=with_data)


def study_of(
    mapping: Mapping[str, Any],
    path: Path,
    settings: Sequence[tuple[str, Any]] = (),
    *,
    with_data: bool = True,
) -> Study:
    """The study that a file at `path` would be if it held this mapping."""
    for key, value in settings:
        mapping = with_setting(mapping, key, value)
    config = parse_config(mapping)
    study = _resolve(name_of(config, path), config, InputFiles(path.resolve().parent))
    _refuse_same_file_names("imitations", config.imitations)
    check_imitations(config.imitations, study.hypotheses)
    if not with_data:
        return study
    if config.experiment is not None:
        experiment = resolve_experiment(
            config.experiment,
            study.files,
            study.setup.modes,
            study.detectors,
            study.statistics,
            config.seed,
        )
        study = replace(study, experiment=experiment)
    if config.fit is not None:
        if study.experiment is None:
            raise InputError(
                "fit: there are no measured data to fit to; add an experiment, or remove fit."
            )
        model = study.model(study.experiment.detector)
        plan = resolve_fit(config.fit, study.experiment, model, study.statistics)
        study = replace(study, fit=plan)
    imitations = (
        resolve_imitation(
            *name_and_config, study.experiment, study.files, study.setup.modes, study.detectors
        )
        for name_and_config in sorted(config.imitations.items())
    )
    study = replace(study, imitations=tuple(imitations))
    points = (
        _sweep_point(study, mapping, key, value)
        for key, values in sorted(config.sweep.items())
        for value in sorted(set(values))
    )
    return replace(study, points=tuple(points))


def with_setting(mapping: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    for alternatives in ([f"device.{name}" for name in names] for names in ALTERNATIVE_KEYS):
        if key in alternatives and value is not None:
            for other in alternatives:
                mapping = with_value(mapping, other, None)
    return with_value(mapping, key, value)


def name_of(config: StudyConfig, path: Path) -> str:
    try:
        return config.name or checked_name(path.stem)
    except ValueError:
        raise InputError(f"name: {path.stem!r} cannot name a folder; add a name.") from None


def _resolve(name: str, config: StudyConfig, files: InputFiles) -> Study:
    _refuse_same_file_names("detectors", config.detectors)
    _refuse_same_file_names("groups", config.groups)
    if unknown := config.classical.per_detector.keys() - config.detectors.keys():
        raise InputError(
            f"classical.per_detector.{min(unknown)}: there is no such detector; "
            f"use one of {', '.join(config.detectors)}."
        )
    if config.direct is not None and config.orbits is None:
        raise InputError("direct: it checks orbits, which are turned off; remove one of the keys.")
    setup = resolve_device(config.device, files)
    if "hypotheses" in config.model_fields_set:
        for hypothesis in config.hypotheses:
            with under("hypotheses"):
                setup.check_hypothesis(hypothesis)
    # In the order of their kinds and parameters, so that the order in the file changes nothing.
    detectors = {
        name: resolve_detector(name, detector, files, setup.modes)
        for name, detector in sorted(config.detectors.items(), key=_detector_order)
    }
    return Study(name, config, setup, detectors, resolve_statistics(config, setup.modes), files)


def _detector_order(item: tuple[str, Any]) -> tuple[int, int, float, str]:
    name, given = item[0], dict(item[1])
    rank = list(DETECTORS).index(given["kind"])
    dead_time = given["dead_time"] if isinstance(given.get("dead_time"), float) else 0.0
    return rank, given.get("bins") or 0, -dead_time, name


def _refuse_same_file_names(key: str, names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if seen.setdefault(name.casefold(), name) != name:
            raise InputError(
                f"{key}: got {seen[name.casefold()]!r} and {name!r}, which some file systems "
                "treat as the same name; rename one."
            )


def _sweep_point(study: Study, mapping: Mapping[str, Any], key: str, value: float) -> SweepPoint:
    owner = key.rpartition(".")[0]
    swept = [name for name in study.detectors if owner in ("device", f"detectors.{name}")]
    with under(f"sweep.{key}"):
        if not swept:
            raise InputError(
                "sweep a key of the device or of a detector, such as device.efficiency or "
                f"detectors.{next(iter(study.detectors))}.dark_counts."
            )
        config = parse_config(with_setting(mapping, key, value))
        point = _resolve(study.name, config, InputFiles(study.files.folder))
        if study.experiment is not None and point.setup.modes != study.setup.modes:
            raise InputError("the measured data fix the number of modes; remove this sweep.")
    point = replace(
        point,
        setup=point.setup if owner == "device" else study.setup,
        detectors={name: point.detectors[name] for name in swept},
        experiment=study.experiment,
        subfolder=f"sweep/{key}/{repr(value).removesuffix('.0')}",
    )
    return SweepPoint(key, value, point)
