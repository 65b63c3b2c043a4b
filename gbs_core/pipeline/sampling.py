"""Extending accumulators on the cluster. One draw of samples serves all that lack it."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from gbs_core.io.accumulators import Accumulator, Snapshot, Sums
from gbs_core.io.terminal import progress
from gbs_core.pipeline.job import Context, Forecast
from gbs_core.simulation.streams import CHUNK_SAMPLES

_TASK_SECONDS = 1.2
_CHECKPOINT_SECONDS = 4.0
# Large tables are saved less often, so that saving takes at most this share of the time.
_CHECKPOINT_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Gap:
    """The samples that an accumulator lacks."""

    label: str
    accumulator: Accumulator
    inputs: Mapping[str, Any]
    base: Snapshot | None
    stop: int
    seconds_a_sample: float

    @property
    def start(self) -> int:
        return self.base.samples if self.base else 0


@dataclass(frozen=True)
class _Stretch:
    """Samples that the same gaps lack."""

    wanted: list[int]
    start: int
    stop: int
    seconds_a_sample: float


def forecast(gaps: Sequence[Gap], draw_seconds: float, unit: str) -> Forecast:
    labels: dict[tuple[int, int], list[str]] = {}
    for gap in gaps:
        labels.setdefault((gap.start, gap.stop), []).append(gap.label)
    parts = [
        f"{stop - start:,} {unit}{f' beyond the {start:,} stored' if start else ''} "
        f"for {', '.join(dict.fromkeys(names))}"
        for (start, stop), names in labels.items()
    ]
    return Forecast("; ".join(parts), _seconds(_stretches(gaps, draw_seconds)))


def fill(
    context: Context,
    label: str,
    gaps: Sequence[Gap],
    draw_seconds: float,
    task: Callable[..., list[Sums]],
    work: Any,
) -> None:
    """`task(work, indices of gaps, start, stop)` gives the sums of those gaps over that range.

    Sums are added in the order of their samples, so each checkpoint holds the first so many, and
    a task that ran twice is counted once.
    """
    seed, stretches = context.study.config.seed, _stretches(gaps, draw_seconds)
    sums = [
        gap.accumulator.load(seed, gap.start, gap.base.is_checkpoint) if gap.base else {}
        for gap in gaps
    ]
    unsaved: dict[int, int] = {}

    def save(index: int) -> None:
        gap, samples = gaps[index], unsaved.pop(index)
        is_checkpoint = samples < gap.stop
        gap.accumulator.save(seed, samples, sums[index], gap.inputs, is_checkpoint=is_checkpoint)

    arguments = ((stretch.wanted, start, stop) for stretch, start, stop in _tasks(stretches))
    results = context.cluster.map(task, work, arguments)
    next_checkpoint = time.monotonic() + _CHECKPOINT_SECONDS
    with progress(label, _seconds(stretches)) as advance:
        for (stretch, start, stop), parts in zip(_tasks(stretches), results, strict=True):
            for index, part in zip(stretch.wanted, parts, strict=True):
                earlier = sums[index]
                sums[index] = (
                    {k: earlier[k] + table for k, table in part.items()} if earlier else part
                )
                unsaved[index] = stop
                if stop == gaps[index].stop:
                    save(index)
            advance((stop - start) * stretch.seconds_a_sample)
            if (now := time.monotonic()) > next_checkpoint:
                for index in list(unsaved):
                    save(index)
                taken = time.monotonic() - now
                next_checkpoint = now + max(_CHECKPOINT_SECONDS, taken / _CHECKPOINT_SHARE)


def _stretches(gaps: Sequence[Gap], draw_seconds: float) -> list[_Stretch]:
    stretches = []
    for start, stop in pairwise(sorted({end for gap in gaps for end in (gap.start, gap.stop)})):
        if wanted := [index for index, gap in enumerate(gaps) if gap.start <= start < gap.stop]:
            seconds = draw_seconds + sum(gaps[index].seconds_a_sample for index in wanted)
            stretches.append(_Stretch(wanted, start, stop, seconds))
    return stretches


def _seconds(stretches: Sequence[_Stretch]) -> float:
    return sum((each.stop - each.start) * each.seconds_a_sample for each in stretches)


def _tasks(stretches: Sequence[_Stretch]) -> Iterator[tuple[_Stretch, int, int]]:
    for stretch in stretches:
        start = stretch.start
        while start < stretch.stop:
            # Tasks shrink towards the end, so that the workers finish together.
            samples = min(_TASK_SECONDS / stretch.seconds_a_sample, (stretch.stop - start) / 4)
            samples = max(samples, _TASK_SECONDS / 8 / stretch.seconds_a_sample, CHUNK_SAMPLES)
            stop = min(int(start + samples) // CHUNK_SAMPLES * CHUNK_SAMPLES, stretch.stop)
            yield stretch, start, stop
            start = stop
