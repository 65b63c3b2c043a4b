"""Positive-P samples of one hypothesis, summed into accumulators.

Its output names the snapshots that answer each table. The sums themselves are no output of any
rule, so Snakemake never removes them.
"""

import json
import math
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gbs_core import compat
from gbs_core.arrays import Array
from gbs_core.config.limits import check_memory, run_memory
from gbs_core.execution import costs, tasks
from gbs_core.io import stores
from gbs_core.io.accumulators import Accumulator, Snapshot, Sums
from gbs_core.io.datasets import labelled
from gbs_core.io.files import write_json
from gbs_core.model.binning.fourier_grid import CHARACTERISTIC
from gbs_core.model.tables import Table, Window
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.ensemble_sums import least_samples, look_up, other_seeds, stored_sums
from gbs_core.pipeline.job import Attributes, Forecast, Job, fingerprinted
from gbs_core.pipeline.sampling import Sampling
from gbs_core.pipeline.tables import TableRequest
from gbs_core.predict.phase_space.simulate import table_from_sums
from gbs_core.predict.streams import Stream


def ensemble_job(context: Context, requests: Sequence[TableRequest]) -> Job:
    hypothesis = requests[0].hypothesis
    published = {path: request for request in requests if (path := request.characteristic_store)}
    wanted = {
        path: sampled_attributes(request, "characteristic") for path, request in published.items()
    }

    @cache
    def sampling() -> _EnsembleSampling:
        """Made only for a job that is due, since choosing each table's method takes the light."""
        return _EnsembleSampling(context, [request for request in requests if not request.exact])

    def forecast() -> list[Forecast]:
        is_idle = all(request.exact for request in requests)
        return (
            [Forecast("its tables are exact, and need no samples")]
            if is_idle
            else sampling().forecast()
        )

    def work() -> list[Path]:
        used = {
            request: [snapshot, *_other_seeds(request)]
            for request, snapshot in sampling().run().items()
        }
        sums = {request.ensemble.key: _provenance(snapshots) for request, snapshots in used.items()}
        for path, request in published.items():
            attributes = wanted[path] | sums[request.ensemble.key]
            if context.must_write(path, attributes):
                _write_characteristic(path, request, attributes)
        write_json(context.paths.sums(hypothesis), sums)
        return [snapshot.path for snapshots in used.values() for snapshot in snapshots]

    pooled = {request.ensemble.key: _provenance(_other_seeds(request)) for request in requests}
    settings = {
        "the device, detectors or statistics": sorted(pooled),
        "the seed or the samples": [_sampling_settings(request) for request in requests],
        "the seeds to pool": {
            key: provenance for key, provenance in pooled.items() if provenance["samples"]
        },
    }
    name, files = f"ensemble-{hypothesis}", [context.paths.sums(hypothesis)]
    return Job(
        name, work, wanted, files, settings, forecast, lambda: sampling().check(), uses_dask=True
    )


def sampled_attributes(request: TableRequest, content: str) -> Attributes:
    provenance = request.sampled_from(request.ensemble) | {"statistic": request.statistic_name}
    return fingerprinted(request.attributes(content) | provenance, _sampling_settings(request))


def read_provenance(context: Context, hypothesis: str) -> dict[str, Attributes]:
    """The job's output: by accumulator, the `samples`, `seeds` and `samples_by_seed` to use."""
    return dict(json.loads(context.paths.sums(hypothesis).read_bytes()))


class _EnsembleSampling(Sampling):
    label = "Sampling {} light"

    def __init__(self, context: Context, requests: Sequence[TableRequest]) -> None:
        super().__init__(context, requests)
        self.unit = "samples or more" if context.study.config.ensemble.target_error else "samples"

    def accumulator(self, request: TableRequest) -> Accumulator:
        return request.ensemble

    def look_up(self, request: TableRequest) -> tuple[Snapshot | None, int | None]:
        config = request.study.config
        return look_up(request.ensemble, config.seed, config.ensemble, request.error_target)

    def forecast(self) -> list[Forecast]:
        lacking = (request for requests in self.lacking() for request in requests)
        if any(request.untilted_ensemble.snapshots() for request in lacking):
            return [*super().forecast(), Forecast(compat.UNTILTED_NOTE)]
        return super().forecast()

    def seconds_per_sample(self, request: TableRequest) -> float:
        return costs.table_seconds(request.state.light, request.detector, request.spec)

    def task(self, requests: Sequence[TableRequest]) -> tuple[Callable[..., list[Sums]], Any]:
        ensemble = self.context.ensemble(requests[0].state)
        stream = Stream(self.seed, "ensemble", requests[0].physics["hypothesis"])
        specs = [request.spec for request in requests]
        work = tasks.EnsembleWork(ensemble.sampler, stream, ensemble.photon_spec(), specs)
        return tasks.sum_ensemble, work

    def check(self) -> None:
        cluster = self.context.cluster
        for requests in self.lacking():
            table_bytes = sum(8 * r.spec.batches * math.prod(r.spec.window.shape) for r in requests)
            modes, inputs = requests[0].state.light.transmission.shape
            check_memory(
                run_memory(modes, inputs, 0 if cluster.address else cluster.cores, table_bytes),
                f"groups, orbits and device: these on {cluster.cores} cores",
                "use fewer cores, or fewer groups",
            )


def _sampling_settings(request: TableRequest) -> dict[str, Any]:
    config, target = request.study.config.ensemble, request.error_target
    return {
        "seed": request.study.config.seed,
        "samples": least_samples(config),
        "target": target and [target.limit, config.max_samples, *filter(None, [target.shots])],
        "pool": config.pool,
    }


def _other_seeds(request: TableRequest) -> list[Snapshot]:
    config = request.study.config
    return other_seeds(request.ensemble, config.seed, config.ensemble)


def _provenance(snapshots: Sequence[Snapshot]) -> Attributes:
    samples, seeds = (
        [snapshot.samples for snapshot in snapshots],
        [snapshot.seed for snapshot in snapshots],
    )
    return {"samples": sum(samples), "seeds": seeds, "samples_by_seed": samples}


def _write_characteristic(path: Path, request: TableRequest, attributes: Attributes) -> None:
    sums, grid = stored_sums(request.context.results, attributes), request.spec.grid
    assert grid is not None
    is_complete = compat.has_whole_grid(sums, grid)
    # The controls act on each batch's coefficients, so the grid takes the change in their sum.
    coefficients = table_from_sums(sums).values.sum(axis=0)
    values: Array = np.zeros(grid.shape)
    if is_complete:
        coefficients -= sums["table"].values.sum(axis=0)
        values = sums[CHARACTERISTIC].values
    values = values + grid.dft(Table(sums["table"].origin, coefficients))
    values = values / attributes["samples"]
    window = Window((0,) * len(grid.shape), grid.shape)
    dataset = labelled(grid.axes, window, real=values.real, imag=values.imag)
    stores.write_store(
        path, dataset, attributes | {"periods": grid.periods, "complete": is_complete}
    )
