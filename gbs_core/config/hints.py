"""Warnings for a study that is valid, but suggests a common mistake."""

from collections.abc import Iterator

import numpy as np

from gbs_core.config.data_source import DataSource
from gbs_core.config.device_schema import DeviceConfig
from gbs_core.config.experiment import mean_counts
from gbs_core.config.study import Study
from gbs_core.io.wording import printable
from gbs_core.model.decompositions import is_symmetric
from gbs_core.model.device import GRAPH_HINT
from gbs_core.model.setups import SourceSetup
from gbs_core.predict.moments.clicks import exact_means

_STRONGEST_LIKELY_SQUEEZING = 2.5
_LARGEST_LIKELY_PHASE = 4 * np.pi
_SHORTEST_LIKELY_TIME = 1e-5
# The published experiments miss their ideal models by up to 4%.
_LIKELY_MISFIT = 0.1


def file_warnings(study: Study) -> Iterator[str]:
    """Warnings about files that were read in one way, and could be read in another."""
    for key, notes in study.files.notes.items():
        for warning in notes.warnings:
            yield printable(f"{key}: in {study.files.records[key]['file']}, {warning}")


def study_hints(study: Study) -> Iterator[str]:
    yield from file_warnings(study)
    for reason in study.undefined_hypotheses.values():
        yield f"hypotheses: one of the defaults is left out, because {reason}"
    if isinstance(study.setup, SourceSetup) and study.config.device.graph is None:
        yield from _source_hints(study.setup, study.config.device)
    if study.experiment is not None:
        yield from _far_means(study, study.experiment)
        if study.experiment.tests_correlations and "experiment.pair_means" in study.files.records:
            yield (
                "experiment.pair_means: the moments are taken from the shots, so the published "
                "ones are not tested. To test them instead, set experiment.correlations to false."
            )
    if study.setup.mean_photons == 0:
        yield "No light reaches the detectors. Check device.squeezing and device.efficiency."
    for name, detector in sorted(study.detectors.items()):
        for key in ("dead_time", "relaxation_time"):
            if 0 < (time := np.max(getattr(detector, key, 0))) < _SHORTEST_LIKELY_TIME:
                yield (
                    f"detectors.{name}.{key}: {time:g} has almost no effect. If it is in seconds, "
                    "divide it by the length of the measurement window."
                )


def _source_hints(setup: SourceSetup, config: DeviceConfig) -> Iterator[str]:
    are_opposite = np.array_equal(setup.squeezing[::2], -setup.squeezing[1::2])
    if are_opposite and setup.squeezing.any() and "sources" not in config.model_fields_set:
        yield (
            "device.sources: the squeezing comes in (-r, +r) pairs, which usually mean two-mode "
            f"sources, but was taken as {len(setup.squeezing)} independent ones. Set it to "
            "two-mode, or to single-mode if the matrix includes the sources' beam splitters."
        )
    if (squeezing := np.abs(setup.squeezing).max()) > _STRONGEST_LIKELY_SQUEEZING:
        yield (
            f"device.squeezing: r = {squeezing:.3g} is {8.686 * squeezing:.0f} dB. If the values "
            "are decibels, give them as device.squeezing_db."
        )
    if (phase := np.abs(setup.fields["squeezing_phase"]).max()) > _LARGEST_LIKELY_PHASE:
        yield f"device.squeezing_phase: got {phase:g} radians. If these are degrees, convert them."
    matrix = setup.interferometer.given
    if matrix is None or min(matrix.shape) <= 2:
        return
    is_edges = is_symmetric(matrix) and np.array_equal(matrix, np.abs(matrix))
    if is_edges and np.count_nonzero(matrix, axis=1).max() > 1:
        yield f"device.interferometer: it is symmetric and has no negative entry.{GRAPH_HINT}"
    if np.all(matrix.real > 1e9 * abs(matrix.imag)):
        yield (
            "device.interferometer: every entry is real and positive, as in |T|^2. The matrix "
            "must hold complex amplitudes."
        )


def _far_means(study: Study, experiment: DataSource) -> Iterator[str]:
    """A misread file, or a wrong unit or layout, shows in the mean before anything is sampled."""
    detector = study.detectors[experiment.detector]
    models = [exact_means(study.setup.light(h), detector) for h in study.hypotheses]
    for key, outputs, measured, shots in _measured_means(study, experiment):
        expected = min((m[outputs].sum() for m in models), key=lambda mean: abs(mean - measured))
        # Clicks that come in pairs, from one strong source, spread the most.
        noise = np.sqrt(2 * expected * (expected + 1) / shots)
        if abs(measured - expected) > max(_LIKELY_MISFIT * expected, 5 * noise):
            yield (
                f"{key}: the mean is {measured:.4g} clicks per shot, but the nearest model gives "
                f"{expected:.4g}. Check how the files were read, the unit of the squeezing, "
                "device.layout, and that loss is counted once."
            )


def _measured_means(
    study: Study, experiment: DataSource
) -> Iterator[tuple[str, list[int], float, int]]:
    """A key, its outputs, their mean clicks and the shots. Selected shots have no known mean."""
    modes = study.setup.modes
    for key, totals in experiment.first_shots.items():
        if experiment.selection is None:
            yield key, list(range(modes)), totals.clicks / totals.shots, totals.shots
    for name, counts in experiment.histograms.items():
        statistic, key = study.statistics[name], f"experiment.histograms.{name}"
        if statistic.click_weights is None or experiment.selection_of(name):
            continue
        groups = zip(statistic.groups(modes), mean_counts(counts), strict=True)
        for axis, (outputs, mean) in enumerate(groups):
            place = f"{key}, group {axis}" if counts.ndim > 1 else key
            yield place, list(outputs), mean, counts.sum()
    if (moments := experiment.published_moments) is not None:
        yield "experiment.mode_means", list(range(modes)), moments.means.sum(), moments.shots
