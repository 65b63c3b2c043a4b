"""Tallies take shots block by block, so that one pass over them gives every statistic."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property

import numpy as np

from gbs_core.arrays import Array, IntArray
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.sums import ShotSums, choose_triples
from gbs_core.model.binning import Statistic
from gbs_core.model.tables import Table


class CountTally:
    """The histogram of one statistic."""

    def __init__(self, statistic: Statistic) -> None:
        self.statistic = statistic
        self.shots = 0
        self._table: Table | None = None

    def add(self, shots: Array) -> None:
        self.add_counts(self.statistic.count(shots), len(shots))

    def add_counts(self, counts: Table, shots: int) -> None:
        """Add shots that were counted elsewhere."""
        self._table = counts if self._table is None else self._table + counts
        self.shots += shots

    @property
    def table(self) -> Table:
        assert self._table is not None
        return self._table


class MomentTally:
    """The sums that give the means, covariances and cumulants."""

    def __init__(self, modes: int, paired: IntArray, triples: int, seed: int) -> None:
        self.modes, self.paired = modes, paired
        self._triples, self._seed = triples, seed

    @cached_property
    def sums(self) -> ShotSums:
        triples = self.paired[choose_triples(len(self.paired), self._triples, self._seed)]
        return ShotSums(self.modes, triples, self.paired)

    def add(self, shots: Array) -> None:
        self.sums.add(shots)

    def moments(self) -> MeasuredMoments:
        return MeasuredMoments.of_sums(self.sums.arrays(), self.sums.triples, self.paired)


class PatternTally:
    """The first shots whose clicks in some outputs add up to a total in a range, ends included."""

    def __init__(self, outputs: Sequence[int], fewest: int, most: int, wanted: int) -> None:
        self._outputs, self._fewest, self._most, self._wanted = list(outputs), fewest, most, wanted
        self.patterns: Array = np.empty((0, len(outputs)), dtype=np.uint8)

    @property
    def is_full(self) -> bool:
        return len(self.patterns) == self._wanted

    def add(self, shots: Array) -> None:
        if self.is_full:
            return
        patterns = shots[:, self._outputs]
        totals = patterns.sum(axis=1)
        in_range = patterns[(totals >= self._fewest) & (totals <= self._most)]
        self.patterns = np.concatenate([self.patterns, in_range])[: self._wanted]


Tally = CountTally | MomentTally | PatternTally


def add_shots(tallies: Sequence[Tally], blocks: Iterable[Array], threads: int = 1) -> None:
    """Add every block to every tally. Each block is counted while the next is read."""
    with ThreadPoolExecutor(threads) as pool:
        counting: list[Future[None]] = []
        for shots in blocks:
            _wait_for(counting)
            counting = [pool.submit(tally.add, shots) for tally in tallies]
        _wait_for(counting)


def _wait_for(futures: Iterable[Future[None]]) -> None:
    for future in futures:
        future.result()
