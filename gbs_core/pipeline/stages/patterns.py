"""Click patterns from one classical hypothesis, counted into stores."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gbs_core.execution import costs, tasks
from gbs_core.io import stores
from gbs_core.io.datasets import labelled
from gbs_core.io.terminal import progress
from gbs_core.iterables import grouped
from gbs_core.model.binning import Statistic
from gbs_core.model.tables import Table
from gbs_core.pipeline import sampling
from gbs_core.pipeline.job import Context, Forecast, Job, is_current, with_recipe
from gbs_core.pipeline.requests import Request, table_requests
from gbs_core.simulation.samplers.classical import PatternSampler
from gbs_core.simulation.streams import CHUNK_SAMPLES, Stream

_KEPT_BYTES_A_TASK = 2**23


def pattern_requests(context: Context, hypothesis: str) -> list[Request]:
    requests = table_requests(context.study, context.results, hypothesis)
    return [request for request in requests if request.patterns]


def patterns_job(context: Context, hypothesis: str, requests: Sequence[Request]) -> Job:
    keeps = context.study.config.classical.keep_patterns
    kept = {
        request.layout.patterns(hypothesis, request.detector_name): request
        for request in requests
        if keeps and request.study is context.study
    }

    def work() -> list[Path]:
        snapshots = _count(context, requests)
        for path, request in kept.items():
            _keep(context, path, request)
        return snapshots

    return Job(
        "patterns",
        hypothesis,
        {},
        work,
        {request.count_store: _count_attributes(request)["recipe"] for request in requests}
        | {path: _kept_attributes(request)["recipe"] for path, request in kept.items()},
        forecast=lambda: _forecast(requests),
    )


def write_counts(
    path: Path, counts: Table, statistic: Statistic, attributes: dict[str, Any]
) -> None:
    window = statistic.count_window(counts.window)
    stores.write_store(path, labelled(statistic.axes, window, count=counts.on(window)), attributes)


def _shared_attributes(request: Request) -> dict[str, Any]:
    return {
        "data": request.hypothesis,
        "detector": request.detector_name,
        "inputs": request.inputs,
        "seed": request.study.config.seed,
        "patterns": request.patterns,
    }


def _count_attributes(request: Request) -> dict[str, Any]:
    own = {
        "content": "counts",
        "statistic": request.statistic_name,
        "parameters": request.counts.parameters,
        "accumulator": request.counts.key,
    }
    return with_recipe(own | _shared_attributes(request))


def _kept_attributes(request: Request) -> dict[str, Any]:
    own = {"content": "patterns", "parameters": request.accumulator("patterns").parameters}
    return with_recipe(own | _shared_attributes(request))


def _gaps(requests: Sequence[Request]) -> list[tuple[Request, sampling.Gap]]:
    gaps = []
    for request in {(each.counts.key, each.patterns): each for each in requests}.values():
        accumulator = request.counts
        smaller = (
            snapshot
            for snapshot in reversed(accumulator.snapshots(request.study.config.seed))
            if snapshot.samples <= request.patterns and accumulator.is_whole(snapshot)
        )
        base = next(smaller, None)
        if base is None or base.samples < request.patterns:
            label = request.detector_name
            seconds = costs.count_seconds(request.study.setup)
            gap = sampling.Gap(label, accumulator, request.inputs, base, request.patterns, seconds)
            gaps.append((request, gap))
    return gaps


def _forecast(requests: Sequence[Request]) -> list[Forecast]:
    return [
        sampling.forecast([gap for _, gap in group], group[0][0].draw_seconds, "patterns")
        for group in grouped(_gaps(requests), lambda pair: pair[0].light_key)
    ]


def _work(context: Context, requests: Sequence[Request]) -> tasks.PatternWork:
    first = requests[0]
    sampler = PatternSampler.of(context.ensemble(first.study, first.hypothesis).light)
    detectors = list(dict.fromkeys(request.detector for request in requests))
    return tasks.PatternWork(
        sampler,
        Stream(first.study.config.seed, "patterns", first.hypothesis),
        [sampler.thresholds(detector) for detector in detectors],
        [(detectors.index(request.detector), request.statistic) for request in requests],
    )


def _count(context: Context, requests: Sequence[Request]) -> list[Path]:
    seed = context.study.config.seed
    for sharing in grouped(requests, lambda request: request.light_key):
        with context.holding(request.counts for request in sharing):
            if missing := _gaps(sharing):
                label = f"Drawing {sharing[0].hypothesis} patterns{sharing[0].place}"
                gaps = [gap for _, gap in missing]
                work = _work(context, [request for request, _ in missing])
                seconds = sharing[0].draw_seconds
                sampling.fill(context, label, gaps, seconds, tasks.count_classical, work)
            for request in sharing:
                for snapshot in request.counts.snapshots(seed):
                    if snapshot.samples == request.patterns:
                        request.counts.keep(snapshot)
    for request in requests:
        attributes = _count_attributes(request)
        if not is_current(request.count_store, attributes):
            counts = request.counts.load(seed, request.patterns)["table"]
            write_counts(request.count_store, counts, request.statistic, attributes)
    return [request.counts.path(seed, request.patterns) for request in requests]


def _keep(context: Context, path: Path, request: Request) -> None:
    """The stream is drawn again, so that these are the very patterns that were counted."""
    attributes = _kept_attributes(request)
    if is_current(path, attributes):
        return
    work, total, modes = _work(context, [request]), request.patterns, request.study.setup.modes
    rows = CHUNK_SAMPLES * min(max(1, _KEPT_BYTES_A_TASK // (CHUNK_SAMPLES * modes)), 256)
    starts = range(0, total, rows)
    ranges = ((start, min(start + rows, total)) for start in starts)
    blocks = context.cluster.map(tasks.draw_patterns, work, ranges)
    dtype = np.min_scalar_type(work.thresholds[0].shape[1] - 1)
    label = f"Storing {request.hypothesis} patterns for {request.detector_name}"
    with stores.writing_store(path, attributes) as group, progress(label, total) as advance:
        array = stores.add_array(group, "patterns", ("shot", "output"), (total, modes), dtype, rows)
        for start, block in zip(starts, blocks, strict=True):
            array[start : start + len(block)] = block
            advance(len(block))
