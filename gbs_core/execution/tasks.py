"""The Dask tasks. Each takes what its job's tasks share, and returns small sums."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.data.sums import PartSums
from gbs_core.errors import InputError
from gbs_core.model.binning import Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.tables import Table
from gbs_core.predict.patterns.direct_orbits import DirectEstimate, orbit_within
from gbs_core.predict.patterns.precision import MAX_SECONDS, CostError
from gbs_core.predict.patterns.probability import TOLERANCES, PatternProbability, probability_within
from gbs_core.predict.phase_space.ensemble import TableSpec
from gbs_core.predict.phase_space.sampler import Sampler
from gbs_core.predict.phase_space.simulate import accumulate
from gbs_core.predict.shots.base import Shots, ShotSampler
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.streams import Stream

_ADMITTED_SHOT_SECONDS = 3600.0


@dataclass(frozen=True)
class EnsembleWork:
    sampler: Sampler
    stream: Stream
    photons: TableSpec
    specs: Sequence[TableSpec]


@dataclass(frozen=True)
class PatternWork:
    sampler: PatternSampler
    stream: Stream
    thresholds: Sequence[FloatArray]
    specs: Sequence[tuple[int, Statistic]]
    """Each an index into `thresholds`, and what to count."""


@dataclass(frozen=True)
class CountingWork:
    statistics: Sequence[Statistic]
    triples: IntArray
    paired: IntArray


@dataclass(frozen=True)
class PackedShots:
    """Shots on their way to a worker. On-off clicks go as bits."""

    values: Array
    modes: int
    is_bits: bool

    @classmethod
    def of(cls, shots: Array) -> "PackedShots":
        is_bits = bool(shots.max(initial=0) <= 1)
        return cls(np.packbits(shots, axis=1) if is_bits else shots, shots.shape[1], is_bits)

    def unpacked(self) -> Array:
        return np.unpackbits(self.values, axis=1, count=self.modes) if self.is_bits else self.values


def count_shots(
    work: CountingWork, packed: PackedShots, first_shot: int
) -> tuple[list[Table], PartSums]:
    shots = packed.unpacked()
    sums = PartSums.of(shots, first_shot, work.triples, work.paired)
    return [statistic.count(shots) for statistic in work.statistics], sums.narrowed()


def sum_ensemble(
    work: EnsembleWork, wanted: Sequence[int], start: int, stop: int
) -> list[dict[str, Table]]:
    """Each table comes with the total photons of the same samples, which check it."""
    specs = [work.photons, *(work.specs[index] for index in wanted)]
    photons, *tables = accumulate(work.sampler, specs, work.stream, start, stop)
    return [table_sums | {"photons": photons["table"]} for table_sums in tables]


def count_classical(
    work: PatternWork, wanted: Sequence[int], start: int, stop: int
) -> list[dict[str, Table]]:
    specs = [work.specs[index] for index in wanted]
    detectors = sorted({detector for detector, _ in specs})
    thresholds = [work.thresholds[detector] for detector in detectors]
    counts: list[list[Table]] = [[] for _ in specs]
    for blocks in work.sampler.draw(thresholds, work.stream, start, stop):
        for (detector, statistic), parts in zip(specs, counts, strict=True):
            parts.append(statistic.count(blocks[detectors.index(detector)]))
            parts[:] = [reduce(add, parts)]
    return [{"table": total} for (total,) in counts]


def draw_patterns(work: PatternWork, start: int, stop: int) -> Array:
    blocks = work.sampler.draw(work.thresholds, work.stream, start, stop)
    return np.concatenate([patterns for (patterns,) in blocks])


def draw_shots(work: tuple[ShotSampler, Stream], start: int, stop: int) -> Shots:
    return work[0].gather(work[1], start, stop)


def direct_orbit(
    work: tuple[GaussianState, Detector], singles: int, doubles: int, patterns: int, seed: int
) -> DirectEstimate | None:
    """None for an orbit whose patterns turn out too costly or too imprecise."""
    try:
        return orbit_within(*work, singles, doubles, patterns, seed, MAX_SECONDS)
    except InputError:
        return None


def log_probabilities(work: tuple[GaussianState, Detector], patterns: Array) -> FloatArray:
    """(patterns, 2): the log-probability and the relative error."""
    results = [_shot_probability(*work, pattern) for pattern in patterns]
    return np.array([(result.log_probability, result.relative_error) for result in results])


def _shot_probability(state: GaussianState, detector: Detector, shot: Array) -> PatternProbability:
    """The run has admitted the shot, so it gets more time if it cancels more than foreseen."""
    for limit in (MAX_SECONDS, _ADMITTED_SHOT_SECONDS):
        with suppress(CostError):
            return probability_within(state, detector, shot, TOLERANCES, limit)
    raise InputError(f"a shot with {shot.sum()} clicks would take over an hour.")
