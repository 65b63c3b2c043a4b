"""Positive-P samples of one hypothesis, summed into accumulators."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

from gbs_core.config.groupings import ORBITS
from gbs_core.config.limits import check_memory, run_memory
from gbs_core.config.schema import EnsembleConfig
from gbs_core.errors import under
from gbs_core.execution import costs, tasks
from gbs_core.io.accumulators import Accumulator, Snapshot
from gbs_core.iterables import grouped
from gbs_core.model.tables import Estimate
from gbs_core.pipeline import sampling
from gbs_core.pipeline.job import Context, Forecast, Job
from gbs_core.pipeline.requests import Request, pattern_total_request, table_requests
from gbs_core.simulation.phase_space.ensemble import TableSpec
from gbs_core.simulation.phase_space.simulate import estimate_from_sums
from gbs_core.simulation.streams import Stream, whole_chunks

_DEFAULT_SAMPLES = 1_000_000
_FIRST_RUNG = 16_384


def ensemble_requests(context: Context, hypothesis: str) -> list[Request]:
    arguments = (context.study, context.results, hypothesis)
    return table_requests(*arguments) + pattern_total_request(*arguments)


def ensemble_job(context: Context, hypothesis: str) -> Job:
    by_key = {request.ensemble.key: request for request in ensemble_requests(context, hypothesis)}
    requests = list(by_key.values())
    settings = {
        "the device, detectors or statistics": sorted(by_key),
        "the seed or the samples": sampling_settings(requests[0]),
        "the seeds to pool": {
            key: [(found.seed, found.samples) for found in _other_seeds(request)]
            for key, request in by_key.items()
            if request.study.config.ensemble.pool
        },
    }
    return Job(
        "ensemble",
        hypothesis,
        settings,
        lambda: _sample(context, requests),
        forecast=lambda: _forecast(context, requests),
        rehearse=lambda: _rehearse(context, requests),
    )


def sampling_settings(request: Request) -> dict[str, Any]:
    config = request.study.config.ensemble
    return {
        "seed": request.study.config.seed,
        "samples": _least_samples(config),
        "target": config.target_error and [config.target_error, config.max_samples],
        "pool": config.pool,
    }


def snapshots_to_use(request: Request) -> list[Snapshot]:
    """Those that answer a request: of the study's own seed first. None are left to compute."""
    own, missing = _look_up(request)
    assert own is not None
    assert missing is None
    return [own, *_other_seeds(request)]


def pooled(accumulator: Accumulator, snapshots: Sequence[Snapshot], table: str) -> Estimate:
    sums = [accumulator.load(s.seed, s.samples, s.is_checkpoint)[table] for s in snapshots]
    return estimate_from_sums(reduce(add, sums), sum(snapshot.samples for snapshot in snapshots))


def stored_estimate(results: Path, attributes: Mapping[str, Any]) -> Estimate:
    """The batches behind a store of probabilities."""
    accumulator = Accumulator(results, attributes["parameters"])
    sources = zip(attributes["seeds"], attributes["samples_by_seed"], strict=True)
    snapshots = [Snapshot(seed, n, False, accumulator.path(seed, n)) for seed, n in sources]
    return pooled(accumulator, snapshots, "table")


def _least_samples(config: EnsembleConfig) -> int:
    default = min(_FIRST_RUNG, config.max_samples) if config.target_error else _DEFAULT_SAMPLES
    return whole_chunks(config.samples or default)


def _other_seeds(request: Request) -> list[Snapshot]:
    """The largest finished snapshot of each, if the study pools."""
    config, accumulator = request.study.config, request.ensemble
    found = accumulator.snapshots() if config.ensemble.pool else []
    others = [s for s in found if s.seed != config.seed and not s.is_checkpoint]
    return list({s.seed: s for s in others if accumulator.is_whole(s)}.values())


def _look_up(request: Request) -> tuple[Snapshot | None, int | None]:
    """The snapshot that answers the request; or the one to extend, and how far."""
    config, accumulator = request.study.config.ensemble, request.ensemble
    stored = [
        s for s in accumulator.snapshots(request.study.config.seed) if accumulator.is_whole(s)
    ]
    wanted, cap = _least_samples(config), whole_chunks(config.max_samples)
    while True:
        found = next((snapshot for snapshot in stored if snapshot.samples >= wanted), None)
        if found is None:
            return stored[-1] if stored else None, wanted
        if config.target_error is None or found.samples >= cap:
            return found, None
        error = pooled(accumulator, [found, *_other_seeds(request)], "table").stderr.max()
        if not error > config.target_error:  # More samples cannot mend an overflow.
            return found, None
        while wanted <= found.samples:
            wanted = min(2 * wanted, cap)


def _gaps(
    context: Context, requests: Sequence[Request]
) -> list[list[tuple[Request, sampling.Gap]]]:
    """Grouped by the light that they sample."""
    gaps = []
    for request in requests:
        base, stop = _look_up(request)
        if stop is not None:
            setup, target = request.study.setup, _target(context, request)
            seconds = costs.table_seconds(setup, request.hypothesis, request.detector, target)
            gap = sampling.Gap(
                request.detector_name, request.ensemble, request.inputs, base, stop, seconds
            )
            gaps.append((request, gap))
    return grouped(gaps, lambda pair: pair[0].light_key)


def _forecast(context: Context, requests: Sequence[Request]) -> list[Forecast]:
    unit = "samples or more" if requests[0].study.config.ensemble.target_error else "samples"
    return [
        sampling.forecast([gap for _, gap in group], group[0][0].draw_seconds, unit)
        for group in _gaps(context, requests)
    ]


def _target(context: Context, request: Request) -> TableSpec:
    key, name = request.ensemble.key, request.statistic_name
    if key not in context.targets:
        ensemble = context.ensemble(request.study, request.hypothesis)
        with under(f"{name if name == ORBITS else f'groups.{name}'} with {request.detector_name}"):
            context.targets[key] = ensemble.table_spec(request.detector, request.statistic)
    return context.targets[key]


def _rehearse(context: Context, requests: Sequence[Request]) -> None:
    for group in _gaps(context, requests):
        targets = [_target(context, request) for request, _ in group]
        table_bytes = sum(8 * each.batches * math.prod(each.window.shape) for each in targets)
        size = group[0][0].study.setup.interferometer
        workers = 0 if context.cluster.address else context.cluster.cores
        check_memory(
            run_memory(size.modes, size.inputs, workers, table_bytes),
            f"groups, orbits and device: these on {context.cluster.cores} cores",
            "use fewer cores, or fewer groups",
        )


def _sample(context: Context, requests: Sequence[Request]) -> list[Path]:
    used = []
    for sharing in grouped(requests, lambda request: request.light_key):
        first = sharing[0]
        with context.holding(request.ensemble for request in sharing):
            while groups := _gaps(context, sharing):
                ensemble = context.ensemble(first.study, first.hypothesis)
                work = tasks.EnsembleWork(
                    ensemble.sampler,
                    Stream(first.study.config.seed, "ensemble", first.hypothesis),
                    ensemble.photon_spec(),
                    [_target(context, request) for request, _ in groups[0]],
                )
                gaps = [gap for _, gap in groups[0]]
                label = f"Sampling {first.hypothesis} light{first.place}"
                sampling.fill(context, label, gaps, first.draw_seconds, tasks.sum_ensemble, work)
            for request in sharing:
                request.ensemble.keep(snapshots_to_use(request)[0])
                used += [snapshot.path for snapshot in snapshots_to_use(request)]
    return used
