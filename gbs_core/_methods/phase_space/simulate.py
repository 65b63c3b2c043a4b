"""Sums over chunks of samples, batch by batch. All targets share each chunk's amplitudes."""

from collections.abc import Sequence

from gbs_core._errors import InputError
from gbs_core._methods.phase_space.sampler import Precision, Sampler
from gbs_core._methods.phase_space.summers import summer_for
from gbs_core._methods.phase_space.targets import Ensemble, Target
from gbs_core._methods.statistics import Statistic
from gbs_core._methods.streams import CHUNK_SAMPLES, Stream, whole_chunks
from gbs_core._methods.tables import Estimate, Table
from gbs_core._physics.detectors import Detector
from gbs_core._physics.device import Hypothesis
from gbs_core._physics.light import Light

# What trimming negligible coefficients may cost any bin, beside the table's largest.
_RESOLUTION = 1e-10


def simulate(
    light: Light,
    detector: Detector,
    statistic: Statistic,
    *,
    samples: int,
    seed: int,
    hypothesis: Hypothesis = "squeezed",
    precision: Precision = "auto",
) -> Estimate:
    """One table in this process. `hypothesis` only names the random stream."""
    if samples < 1:
        raise InputError(f"samples: got {samples}; use 1 or more.")
    ensemble = Ensemble(light, precision)
    samples = whole_chunks(samples)
    targets = [ensemble.target(detector, statistic)]
    (sums,) = sum_samples(
        ensemble.sampler, targets, Stream(seed, "ensemble", hypothesis), 0, samples
    )
    return estimate_from_sums(sums, samples)


def estimate_from_sums(sums: Table, samples: int) -> Estimate:
    batches = sums.values * (len(sums.values) / samples)
    resolution = _RESOLUTION * float(abs(batches.mean(axis=0)).max())
    return Estimate(sums.origin, batches, samples, resolution)


def sum_samples(
    sampler: Sampler, targets: Sequence[Target], stream: Stream, start: int, stop: int
) -> list[Table]:
    """For each target, the (batches, *window) sums over samples `start` to `stop`."""
    if start % CHUNK_SAMPLES or stop % CHUNK_SAMPLES:
        raise ValueError(f"samples {start} to {stop} are not whole chunks of {CHUNK_SAMPLES}")
    summers = [summer_for(target, sampler.dtype) for target in targets]
    for chunk in sampler.draw(stream, range(start // CHUNK_SAMPLES, stop // CHUNK_SAMPLES)):
        for summer in summers:
            summer.add(chunk)
    return [Table(summer.target.window.origin, summer.sums()) for summer in summers]
