"""Extending accumulators on the cluster. One draw of samples serves every table that lacks it."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from gbs_core.execution import costs
from gbs_core.io.accumulators import Accumulator, Snapshot, Sums, add_sums
from gbs_core.io.fingerprints import fingerprint
from gbs_core.io.terminal import progress
from gbs_core.iterables import grouped
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Forecast
from gbs_core.pipeline.tables import TableRequest
from gbs_core.predict.streams import CHUNK_SAMPLES

CHECKPOINT_SECONDS = 4.0

_TASK_SECONDS = 1.2
# Large tables are saved less often, so that saving takes at most this share of the time.
_CHECKPOINT_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class _Shortfall:
    """The samples that one table's accumulator lacks."""

    request: TableRequest
    base: Snapshot | None
    stop: int
    seconds_per_sample: float

    @property
    def start(self) -> int:
        return self.base.samples if self.base else 0


@dataclass(frozen=True)
class _Stretch:
    """Samples that the same tables lack."""

    wanted: list[int]
    start: int
    stop: int
    seconds_per_sample: float


class Sampling(ABC):
    """The loop that ensembles and classical patterns share, over the tables of one hypothesis."""

    unit: str
    label: str
    """The label of the progress bar, with `{}` for the hypothesis."""

    def __init__(self, context: Context, requests: Sequence[TableRequest]) -> None:
        self.context, self.seed = context, context.study.config.seed
        self._by_light = grouped(requests, lambda request: fingerprint(request.physics["device"]))

    @abstractmethod
    def accumulator(self, request: TableRequest) -> Accumulator: ...

    @abstractmethod
    def look_up(self, request: TableRequest) -> tuple[Snapshot | None, int | None]:
        """The snapshot that answers a request; or the one to extend, and how far."""

    @abstractmethod
    def seconds_per_sample(self, request: TableRequest) -> float: ...

    @abstractmethod
    def task(self, requests: Sequence[TableRequest]) -> tuple[Callable[..., list[Sums]], Any]:
        """A function of (shared, indices of requests, start, stop) to their sums, and `shared`."""

    def stored(self, request: TableRequest) -> list[Snapshot]:
        """The whole snapshots of the study's seed, the smallest first."""
        accumulator = self.accumulator(request)
        return list(filter(accumulator.is_whole, accumulator.snapshots(self.seed)))

    def lacking(self) -> list[list[TableRequest]]:
        """The tables that need samples, grouped by the light that they sample."""
        groups = filter(None, map(self._shortfalls, self._by_light))
        return [[shortfall.request for shortfall in group] for group in groups]

    def forecast(self) -> list[Forecast]:
        forecasts = []
        for shortfalls in filter(None, map(self._shortfalls, self._by_light)):
            parts = []
            for same in grouped(shortfalls, lambda shortfall: (shortfall.start, shortfall.stop)):
                start, stop = same[0].start, same[0].stop
                names = ", ".join(
                    dict.fromkeys(shortfall.request.detector_name for shortfall in same)
                )
                beyond = f" beyond the {start:,} stored" if start else ""
                parts.append(f"{stop - start:,} {self.unit}{beyond} for {names}")
            forecasts.append(Forecast("; ".join(parts), _seconds(_stretches(shortfalls))))
        return forecasts or [Forecast("all its samples are stored")]

    def run(self) -> dict[TableRequest, Snapshot]:
        answers = {}
        for requests in self._by_light:
            with self.context.locked(map(self.accumulator, requests)):
                while shortfalls := self._shortfalls(requests):
                    self._fill(shortfalls)
                for request in requests:
                    snapshot, _ = self.look_up(request)
                    assert snapshot is not None
                    answers[request] = self.accumulator(request).keep(snapshot)
        return answers

    def _shortfalls(self, requests: Sequence[TableRequest]) -> list[_Shortfall]:
        shortfalls = {}
        for request in requests:
            base, stop = self.look_up(request)
            if stop is not None:
                shortfall = _Shortfall(request, base, stop, self.seconds_per_sample(request))
                shortfalls[self.accumulator(request).key, stop] = shortfall
        return list(shortfalls.values())

    def _fill(self, shortfalls: Sequence[_Shortfall]) -> None:
        """Sums are added in the order of their samples, so a checkpoint holds the first so many."""
        first, stretches = shortfalls[0].request, _stretches(shortfalls)
        sums = [
            shortfall.base and self.accumulator(shortfall.request).load(shortfall.base)
            for shortfall in shortfalls
        ]
        unsaved: dict[int, int] = {}

        def save(index: int) -> None:
            request, samples = shortfalls[index].request, unsaved.pop(index)
            is_checkpoint = samples < shortfalls[index].stop
            self.accumulator(request).save(
                self.seed, samples, sums[index] or {}, request.inputs, is_checkpoint=is_checkpoint
            )

        self.context.sampling_seconds += _seconds(stretches)
        self.context.cluster.expect(self.context.sampling_seconds)
        ranges = ((stretch.wanted, start, stop) for stretch, start, stop in _tasks(stretches))
        results = self.context.cluster.map(*self.task([e.request for e in shortfalls]), ranges)
        place = (
            "" if first.study.setup is self.context.study.setup else f" for {first.study.subfolder}"
        )
        next_checkpoint = time.monotonic() + CHECKPOINT_SECONDS
        with progress(self.label.format(first.hypothesis) + place, _seconds(stretches)) as advance:
            for (stretch, start, stop), parts in zip(_tasks(stretches), results, strict=True):
                for index, part in zip(stretch.wanted, parts, strict=True):
                    earlier = sums[index]
                    sums[index], unsaved[index] = add_sums(earlier, part) if earlier else part, stop
                    if stop == shortfalls[index].stop:
                        save(index)
                advance((stop - start) * stretch.seconds_per_sample)
                if (now := time.monotonic()) > next_checkpoint:
                    for index in list(unsaved):
                        save(index)
                    taken = time.monotonic() - now
                    next_checkpoint = now + max(CHECKPOINT_SECONDS, taken / _CHECKPOINT_SHARE)


def _stretches(shortfalls: Sequence[_Shortfall]) -> list[_Stretch]:
    stretches, draw_seconds = [], costs.draw_seconds(shortfalls[0].request.state.light)
    for start, stop in pairwise(
        sorted({end for shortfall in shortfalls for end in (shortfall.start, shortfall.stop)})
    ):
        if wanted := [
            index
            for index, shortfall in enumerate(shortfalls)
            if shortfall.start <= start < shortfall.stop
        ]:
            seconds = draw_seconds + sum(shortfalls[index].seconds_per_sample for index in wanted)
            stretches.append(_Stretch(wanted, start, stop, seconds))
    return stretches


def _seconds(stretches: Sequence[_Stretch]) -> float:
    return sum((stretch.stop - stretch.start) * stretch.seconds_per_sample for stretch in stretches)


def _tasks(stretches: Sequence[_Stretch]) -> Iterator[tuple[_Stretch, int, int]]:
    for stretch in stretches:
        start = stretch.start
        while start < stretch.stop:
            # Tasks shrink towards the end, so that the workers finish together.
            samples = min(_TASK_SECONDS / stretch.seconds_per_sample, (stretch.stop - start) / 4)
            samples = max(samples, _TASK_SECONDS / 8 / stretch.seconds_per_sample, CHUNK_SAMPLES)
            stop = min(int(start + samples) // CHUNK_SAMPLES * CHUNK_SAMPLES, stretch.stop)
            yield stretch, start, stop
            start = stop
