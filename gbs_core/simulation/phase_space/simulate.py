"""Sums over chunks of samples, batch by batch. All tables share each chunk's amplitudes."""

from collections.abc import Sequence

from gbs_core.errors import InputError
from gbs_core.model.binning import Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.light import Light
from gbs_core.model.tables import Estimate, Table
from gbs_core.simulation.phase_space.ensemble import Ensemble, TableSpec
from gbs_core.simulation.phase_space.estimators import estimator_for
from gbs_core.simulation.phase_space.sampler import Precision, Sampler
from gbs_core.simulation.streams import CHUNK_SAMPLES, Stream, whole_chunks

# What trimming negligible coefficients may cost any bin, beside the table's largest.
_RESOLUTION = 1e-10


def simulate(
    light: Light,
    detector: Detector,
    statistic: Statistic,
    *,
    samples: int,
    seed: int,
    hypothesis: str = "squeezed",
    precision: Precision = "auto",
) -> Estimate:
    """One table in this process. `hypothesis` only names the random stream."""
    if samples < 1:
        raise InputError(f"samples: got {samples}; use 1 or more.")
    ensemble = Ensemble(light, precision)
    samples = whole_chunks(samples)
    specs = [ensemble.table_spec(detector, statistic)]
    (sums,) = sum_samples(ensemble.sampler, specs, Stream(seed, "ensemble", hypothesis), 0, samples)
    return estimate_from_sums(sums, samples)


def estimate_from_sums(sums: Table, samples: int) -> Estimate:
    batches = sums.values * (len(sums.values) / samples)
    resolution = _RESOLUTION * float(abs(batches.mean(axis=0)).max())
    return Estimate(sums.origin, batches, samples, resolution)


def sum_samples(
    sampler: Sampler, specs: Sequence[TableSpec], stream: Stream, start: int, stop: int
) -> list[Table]:
    """For each table, the (batches, *window) sums over samples `start` to `stop`."""
    return [each["table"] for each in accumulate(sampler, specs, stream, start, stop)]


def accumulate(
    sampler: Sampler, specs: Sequence[TableSpec], stream: Stream, start: int, stop: int
) -> list[dict[str, Table]]:
    """The same sums as `table`, and on a Fourier grid the characteristic function beside them."""
    if start % CHUNK_SAMPLES or stop % CHUNK_SAMPLES:
        raise ValueError(f"samples {start} to {stop} are not whole chunks of {CHUNK_SAMPLES}")
    estimators = [estimator_for(spec, sampler.dtype) for spec in specs]
    for chunk in sampler.draw(stream, range(start // CHUNK_SAMPLES, stop // CHUNK_SAMPLES)):
        for estimator in estimators:
            estimator.add(chunk)
    return [estimator.tables() for estimator in estimators]
