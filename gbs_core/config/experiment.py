"""From the keys under `experiment` to the source of the measured data."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.config.data_source import DataSource, PatternTest, as_selection
from gbs_core.config.groupings import ORBITS
from gbs_core.config.inputs import InputFiles
from gbs_core.config.published_moments import published_moments
from gbs_core.config.schema import MAX_EVENTS, ExperimentConfig, ImitationConfig
from gbs_core.data.pairs import choose_paired
from gbs_core.data.published import MOMENT_KEYS
from gbs_core.errors import InputError, under
from gbs_core.io.readers.arrays import read_histogram
from gbs_core.io.readers.shots import ShotTotals, check_shots
from gbs_core.io.wording import counted
from gbs_core.model.binning import Groups, Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.registry import EXPERIMENT


def resolve_experiment(
    config: ExperimentConfig,
    files: InputFiles,
    modes: int,
    detectors: Mapping[str, Detector],
    statistics: Mapping[str, Statistic],
    seed: int,
) -> DataSource:
    name = detector_name("experiment", config.detector, detectors)
    if not (config.patterns or config.histograms or any(getattr(config, k) for k in MOMENT_KEYS)):
        raise InputError("experiment: got no data; give patterns, histograms or mode_means.")
    max_clicks = detectors[name].max_clicks
    shot_files, first_shots = checked_shot_files("experiment", config, files, modes, max_clicks)
    given_shots = _shots(config, files)
    histograms = {
        grouping: _histogram(grouping, written, files, statistics, modes, max_clicks, given_shots)
        for grouping, written in config.histograms.items()
    }
    shots = given_shots or max((int(counts.sum()) for counts in histograms.values()), default=0)
    paired = choose_paired(modes, seed, config.paired_outputs)
    left_out = {"patterns", "histograms", *MOMENT_KEYS}
    if not config.paired_outputs:
        left_out.add("paired_outputs")
    moments = published_moments(config, files, modes, max_clicks, shots, seed, paired)
    resolved = {"detector": name, "shots": given_shots, "files": files.under_key("experiment.")}
    return DataSource(
        name=EXPERIMENT,
        role="measured",
        key="experiment",
        parameters=config.model_dump(exclude=left_out) | resolved,
        detector=name,
        shot_files=shot_files,
        first_shots=first_shots,
        record_format=config.format,
        selection=as_selection(config.selected_clicks),
        wants_correlations=config.correlations,
        triples=config.triples,
        paired_outputs=config.paired_outputs,
        pattern_test=_pattern_test(config, modes),
        histograms=histograms,
        published_moments=moments,
    )


def detector_name(section: str, given: str | None, detectors: Mapping[str, Detector]) -> str:
    name = given or (next(iter(detectors)) if len(detectors) == 1 else None)
    if name is None or name not in detectors:
        raise InputError(f"{section}.detector: got {name!r}; use one of {', '.join(detectors)}.")
    return name


def mean_counts(histogram: IntArray) -> FloatArray:
    """The mean count of each group in a histogram."""
    bins = histogram.nonzero()
    return np.asarray(np.average(bins, axis=1, weights=histogram[bins].astype(np.float64)))


def _shots(config: ExperimentConfig, files: InputFiles) -> int | None:
    if not isinstance(config.shots, str):
        return config.shots
    key = "experiment.shots"
    values = files.numbers(key, config.shots)
    if values.size != 1 or values[0] % 1 or not 1 <= values[0] <= MAX_EVENTS:
        actual = f"{values[0]:.12g}" if values.size == 1 else f"{values.size} values"
        raise InputError(f"{key}: {config.shots} holds {actual}; give one whole number of shots.")
    files.tell(key, counted(int(values[0]), "shot"))
    return int(values[0])


def checked_shot_files(
    section: str,
    config: ExperimentConfig | ImitationConfig,
    files: InputFiles,
    modes: int,
    max_clicks: int | None,
) -> tuple[tuple[Path, ...], dict[str, ShotTotals]]:
    selection = config.selected_clicks
    if selection is not None and selection.min > selection.max:
        raise InputError(
            f"{section}.selected_clicks: got min {selection.min} above max {selection.max}; "
            "swap them."
        )
    paths: list[Path] = []
    totals = {}
    for index, written in enumerate(config.patterns or []):
        key = f"{section}.patterns.{index}"
        path = files.find(key, written)
        with under(f"{section}.patterns"):
            if path.resolve() in [earlier.resolve() for earlier in paths]:
                raise InputError(f"got {written!r} twice, which would count its shots twice.")
            totals[key] = check_shots(
                path, modes=modes, max_clicks=max_clicks, record_format=config.format
            )
        files.notes[key] = totals[key].notes
        paths.append(path)
    return tuple(paths), totals


def _histogram(
    name: str,
    written: str,
    files: InputFiles,
    statistics: Mapping[str, Statistic],
    modes: int,
    max_clicks: int | None,
    shots: int | None,
) -> IntArray:
    key = f"experiment.histograms.{name}"
    if name not in statistics or name == ORBITS:
        raise InputError(f"{key}: there is no grouping {name!r}; define it under groups.")
    path, statistic = files.find(key, written), statistics[name]
    with under(key):
        counts = read_histogram(path, len(statistic.axes), files.notes[key], shots=shots)
        limits = statistic.highest_values(modes, max_clicks)
        for axis, (group, seen) in enumerate(
            zip(statistic.groups(modes), counts.nonzero(), strict=True)
        ):
            if seen.max() > limits[axis]:
                raise InputError(
                    f"{path} has shots with {seen.max()} clicks in group {axis}, but its "
                    f"{len(group)} detectors give at most {limits[axis]}. "
                    "Check experiment.detector and the grouping, and that the file's first row "
                    "and column are bins and not labels."
                )
            if counts.shape[axis] == limits[axis] + 2:
                files.notes[key].warnings.append(
                    f"group {axis} has {counts.shape[axis]} bins, one more than 0 to "
                    f"{limits[axis]} clicks need. The last was taken as padding; if the first is "
                    "a header or a label, delete it."
                )
    means = " + ".join(f"{mean:.6g}" for mean in mean_counts(counts))
    quantity = "clicks" if statistic.click_weights else "score"
    files.tell(key, f"{counted(int(counts.sum()), 'shot')}; mean {quantity} {means}")
    return counts


def _pattern_test(config: ExperimentConfig, modes: int) -> PatternTest | None:
    if config.exact is None:
        return None
    with under("experiment.exact"):
        if not config.patterns:
            raise InputError("this test needs shots; give experiment.patterns, or remove it.")
        outputs = range(modes) if config.exact.outputs is None else sorted(config.exact.outputs)
        groups = Groups((tuple(outputs),))
        groups.check(modes)
        if config.selected_clicks is not None and len(outputs) < modes:
            raise InputError(
                "shots that were selected by their total clicks cannot be tested on some outputs "
                "alone; remove outputs."
            )
    test = PatternTest(groups, 0, config.exact.max_clicks, config.exact.shots)
    return test.within(as_selection(config.selected_clicks))
