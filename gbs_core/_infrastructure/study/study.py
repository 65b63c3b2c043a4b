"""A study, checked and with its files read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gbs_core._errors import InputError
from gbs_core._infrastructure.readers.study_text import read_study_mapping
from gbs_core._infrastructure.study.detectors import detector_parameters, resolve_detector
from gbs_core._infrastructure.study.device import DeviceSetup, resolve_device
from gbs_core._infrastructure.study.experiment import Experiment, resolve_experiment
from gbs_core._infrastructure.study.groupings import resolve_statistics, statistic_parameters
from gbs_core._infrastructure.study.inputs import InputFiles
from gbs_core._infrastructure.study.keys import StudyKeys
from gbs_core._infrastructure.study.parsing import parse_keys, under, with_value
from gbs_core._infrastructure.study.values import checked_name
from gbs_core._methods.statistics import Statistic
from gbs_core._physics.detectors import Detector
from gbs_core._physics.device import HYPOTHESES, Hypothesis

_EXCLUDES = {"device.squeezing": "device.mean_photons", "device.mean_photons": "device.squeezing"}


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    keys: StudyKeys
    setup: DeviceSetup
    detectors: dict[str, Detector]
    statistics: dict[str, Statistic]
    files: InputFiles
    experiment: Experiment | None = None
    points: tuple["SweepPoint", ...] = ()
    subfolder: str = "."
    """Where a sweep point's stores lie within the results of its study."""

    @property
    def hypotheses(self) -> list[Hypothesis]:
        return [name for name in HYPOTHESES if name in self.keys.hypotheses]

    @property
    def variants(self) -> list["Study"]:
        """This study and its sweep points."""
        return [self, *(point.study for point in self.points)]

    def patterns(self, hypothesis: str, detector: str) -> int:
        classical = self.keys.classical
        count = classical.per_detector.get(detector, classical.patterns)
        return 0 if hypothesis == "squeezed" else count

    def parameters(self) -> dict[str, Any]:
        """Everything that the results depend on, with no path."""
        settings = self.keys.model_dump(
            exclude={"name", "device", "hypotheses", "detectors", "groups", "orbits", "scheduler"}
        )
        return settings | {
            "name": self.name,
            "device": self.setup.parameters() | {"layout": self.setup.interferometer.layout},
            "hypotheses": self.hypotheses,
            "detectors": {name: detector_parameters(d) for name, d in self.detectors.items()},
            "statistics": {name: statistic_parameters(s) for name, s in self.statistics.items()},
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
    """`settings` replace values by dotted key. Without data, the experiment and sweep are left."""
    mapping = read_study_mapping(path)
    for key, value in settings:
        mapping = _with_setting(mapping, key, value)
    keys = parse_keys(mapping)
    study = _resolve(keys.name or _name_of_file(path), keys, InputFiles(path.resolve().parent))
    if not with_data:
        return study
    if keys.experiment is not None:
        experiment = resolve_experiment(
            keys.experiment, study.files, study.setup.modes, study.detectors, study.statistics
        )
        study = replace(study, experiment=experiment)
    points = (
        _sweep_point(study, mapping, key, value)
        for key, values in sorted(keys.sweep.items())
        for value in sorted(set(values))
    )
    return replace(study, points=tuple(points))


def _with_setting(mapping: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    if key in _EXCLUDES and value is not None:
        mapping = with_value(mapping, _EXCLUDES[key], None)
    return with_value(mapping, key, value)


def _name_of_file(path: Path) -> str:
    try:
        return checked_name(path.stem)
    except ValueError:
        raise InputError(f"name: {path.stem!r} cannot name a folder; add a name.") from None


def _resolve(name: str, keys: StudyKeys, files: InputFiles) -> Study:
    _refuse_same_file_names("detectors", keys.detectors)
    _refuse_same_file_names("groups", keys.groups)
    for unknown in sorted(keys.classical.per_detector.keys() - keys.detectors.keys()):
        raise InputError(
            f"classical.per_detector.{unknown}: there is no such detector; "
            f"use one of {', '.join(keys.detectors)}."
        )
    if keys.direct is not None and keys.orbits is None:
        raise InputError("direct: it checks orbits, which are turned off; remove one of the keys.")
    setup = resolve_device(keys.device, files)
    # In the order of their kinds and parameters, so that the order in the file changes nothing.
    detectors = {
        name: resolve_detector(name, detector, files)
        for name, detector in sorted(keys.detectors.items(), key=_detector_order)
    }
    return Study(name, keys, setup, detectors, resolve_statistics(keys, setup.modes), files)


def _detector_order(item: tuple[str, Any]) -> tuple[int, int, float, str]:
    name, keys = item
    kinds = ["pnr", "on-off", "click", "apd", "snspd"]
    rank = kinds.index(keys.kind) if keys.kind in kinds else len(kinds)
    return rank, keys.bins or 0, -(keys.dead_time or 0.0), name


def _refuse_same_file_names(key: str, names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if seen.setdefault(name.casefold(), name) != name:
            raise InputError(
                f"{key}: got {seen[name.casefold()]!r} and {name!r}, which some file systems "
                "take for one name; rename one."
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
        keys = parse_keys(_with_setting(mapping, key, value))
        point = _resolve(study.name, keys, InputFiles(study.files.folder))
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
