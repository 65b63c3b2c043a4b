"""Click patterns from one classical hypothesis, counted into stores."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gbs_core.errors import under
from gbs_core.execution import costs, tasks
from gbs_core.io import stores
from gbs_core.io.accumulators import Accumulator, Snapshot, Sums
from gbs_core.io.datasets import labelled_counts
from gbs_core.io.terminal import progress
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Attributes, Job, fingerprinted
from gbs_core.pipeline.sampling import Sampling
from gbs_core.pipeline.tables import TableRequest
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.streams import CHUNK_SAMPLES, Stream

_KEPT_BYTES_PER_TASK = 2**23


def patterns_job(context: Context, requests: Sequence[TableRequest]) -> Job:
    sampling, hypothesis = _PatternSampling(context, requests), requests[0].hypothesis
    kept = {
        request.paths.patterns(hypothesis, request.detector_name): request
        for request in requests
        if context.study.config.classical.keep_patterns and request.study is context.study
    }
    wanted = {request.count_store: _count_attributes(request) for request in requests}
    wanted |= {path: _kept_attributes(request) for path, request in kept.items()}

    def work() -> list[Path]:
        snapshots = sampling.run()
        for request, snapshot in snapshots.items():
            if context.must_write(path := request.count_store, wanted[path]):
                counts = request.counts.load(snapshot)["table"]
                stores.write_store(path, labelled_counts(counts, request.statistic), wanted[path])
        for path, request in kept.items():
            if context.must_write(path, wanted[path]):
                _keep(path, request, wanted[path])
        return [snapshot.path for snapshot in snapshots.values()]

    return Job(f"patterns-{hypothesis}", work, wanted, forecast=sampling.forecast, uses_dask=True)


class _PatternSampling(Sampling):
    unit, label = "patterns", "Drawing {} patterns"

    def accumulator(self, request: TableRequest) -> Accumulator:
        return request.counts

    def look_up(self, request: TableRequest) -> tuple[Snapshot | None, int | None]:
        base = max((s for s in self.stored(request) if s.samples <= request.patterns), default=None)
        return base, None if base and base.samples == request.patterns else request.patterns

    def seconds_per_sample(self, request: TableRequest) -> float:
        return costs.count_seconds(request.state.light)

    def task(self, requests: Sequence[TableRequest]) -> tuple[Callable[..., list[Sums]], Any]:
        return tasks.count_classical, _work(requests)


def _count_attributes(request: TableRequest) -> Attributes:
    count_settings = {"statistic": request.statistic_name, "patterns": request.patterns}
    return fingerprinted(
        request.attributes("counts", "data") | request.sampled_from(request.counts) | count_settings
    )


def _kept_attributes(request: TableRequest) -> Attributes:
    pattern_settings = {"seed": request.study.config.seed, "patterns": request.patterns}
    parameters = {"parameters": request.accumulator("patterns").parameters}
    return fingerprinted(request.attributes("patterns", "data") | parameters | pattern_settings)


def _work(requests: Sequence[TableRequest]) -> tasks.PatternWork:
    first = requests[0]
    with under(f"hypotheses: {first.hypothesis}"):
        sampler = PatternSampler.of(first.state.light)
    detectors = list(dict.fromkeys(request.detector for request in requests))
    return tasks.PatternWork(
        sampler,
        Stream(first.study.config.seed, "patterns", first.physics["hypothesis"]),
        [sampler.thresholds(detector) for detector in detectors],
        [(detectors.index(request.detector), request.statistic) for request in requests],
    )


def _keep(path: Path, request: TableRequest, attributes: Attributes) -> None:
    """The stream is drawn again, so that these are the very patterns that were counted."""
    work, total, modes = _work([request]), request.patterns, request.state.light.modes
    rows = CHUNK_SAMPLES * min(max(1, _KEPT_BYTES_PER_TASK // (CHUNK_SAMPLES * modes)), 256)
    starts = range(0, total, rows)
    ranges = ((start, min(start + rows, total)) for start in starts)
    blocks = request.context.cluster.map(tasks.draw_patterns, work, ranges)
    dtype = np.min_scalar_type(work.thresholds[0].shape[2] - 1)
    label = f"Storing {request.hypothesis} patterns for {request.detector_name}"
    with stores.writing_store(path, attributes) as group, progress(label, total) as advance:
        array = stores.add_array(group, "patterns", ("shot", "output"), (total, modes), dtype, rows)
        for start, block in zip(starts, blocks, strict=True):
            array[start : start + len(block)] = block
            advance(len(block))
