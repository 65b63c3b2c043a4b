"""Sums over shots of the clicks in outputs, pairs and triples.

Shot s belongs to batch s mod B, and the batches' scatter gives the errors and their correlations.
The sums are whole numbers, so they add over blocks of shots exactly, however those are cut.
Sums over a few blocks of consecutive shots are kept too, since only those show a drift.
"""

import math
from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import Array, IntArray
from gbs_core.errors import InputError
from gbs_core.jit import in_place_kernel
from gbs_core.predict.moments.clicks import checked_triples

_MOST_BATCHES = 40
_FEWEST_BATCHES = 10
_PAIR_SUMS_KEPT = 4_000_000
_ROWS_AT_ONCE = 1024
# Over so many rows, pairs of counts up to this sum exactly in float32, and triples in int32.
_SMALL_COUNT = 127
_MOST_BLOCKS = 16
_SMALLEST_BLOCK = 256


@dataclass(frozen=True, eq=False)
class PartSums:
    """The sums of some consecutive shots."""

    batches: dict[str, IntArray]
    pieces: list[dict[str, IntArray]]
    """In order. None crosses the end of a block."""

    @classmethod
    def of(cls, shots: Array, first_shot: int, triples: IntArray, paired: IntArray) -> "PartSums":
        size = _block_size(first_shot + len(shots))
        cuts = range(-first_shot % size or size, len(shots), size)
        if not _keeps_block_pairs(len(paired)):
            pieces = [
                {"shots": np.array(len(piece)), "outputs": piece.sum(0, dtype=np.int64)}
                for piece in np.split(shots, cuts)
            ]
            return cls(moment_sums(shots, first_shot, triples, paired), pieces)
        part = cls({}, [])
        for start, piece in zip([0, *cuts], np.split(shots, cuts), strict=True):
            sums = moment_sums(piece, first_shot + start, triples, paired)
            part.pieces.append({key: sums[key].sum(0) for key in ("shots", "outputs", "pairs")})
            _add_to(part.batches, sums)
        return part

    def narrowed(self) -> "PartSums":
        """A copy to send, with its pairs in the smallest type. They are most of the bytes."""
        pairs = self.batches["pairs"]
        narrow = pairs.astype(np.min_scalar_type(-1 - pairs.max(initial=0)))
        return PartSums(self.batches | {"pairs": narrow}, self.pieces)


class ShotSums:
    """Takes the shots in order, in pieces of any size. The triples are of `paired` outputs."""

    def __init__(self, modes: int, triples: IntArray, paired: IntArray | None = None) -> None:
        self.triples, self.shots = triples, 0
        self.paired = np.arange(modes) if paired is None else paired
        self._batches: dict[str, IntArray] = {}
        widths: dict[str, tuple[int, ...]] = {"shots": (), "outputs": (modes,)}
        if _keeps_block_pairs(len(self.paired)):
            widths["pairs"] = (math.comb(len(self.paired), 2),)
        self._blocks = {k: np.zeros((_MOST_BLOCKS, *w), np.int64) for k, w in widths.items()}
        self._block_size = _SMALLEST_BLOCK

    def add(self, shots: Array) -> None:
        self.add_part(PartSums.of(shots, self.shots, self.triples, self.paired))

    def add_part(self, part: PartSums) -> None:
        """That of the next shots, wherever it was summed."""
        # The number of shots is not known in advance, so neighbours are joined as more come.
        while self._block_size < _block_size(self.shots + int(part.batches["shots"].sum())):
            self._block_size *= 2
            for rows in self._blocks.values():
                rows[: _MOST_BLOCKS // 2], rows[_MOST_BLOCKS // 2 :] = rows[::2] + rows[1::2], 0
        for piece in part.pieces:
            for name, rows in self._blocks.items():
                rows[min(self.shots // self._block_size, _MOST_BLOCKS - 1)] += piece[name]
            self.shots += int(piece["shots"])
        _add_to(self._batches, part.batches)

    def arrays(self) -> dict[str, IntArray]:
        """The `moment_sums`, and `block_shots`, `block_outputs` and perhaps `block_pairs`."""
        # A last block of under half the size joins the one before it.
        starts = np.arange(max((self.shots + self._block_size // 2) // self._block_size, 1))
        blocks = {f"block_{k}": np.add.reduceat(rows, starts) for k, rows in self._blocks.items()}
        return self._batches | blocks


def _add_to(totals: dict[str, IntArray], sums: dict[str, IntArray]) -> None:
    for name, rows in sums.items():
        if name in totals:
            totals[name] += rows
        else:
            totals[name] = rows.astype(np.int64, copy=False)


def _block_size(shots: int) -> int:
    size = _SMALLEST_BLOCK
    while shots > _MOST_BLOCKS * size:
        size *= 2
    return size


def _keeps_block_pairs(paired: int) -> bool:
    return batch_count(paired) == _MOST_BATCHES


def choose_triples(modes: int, count: int, seed: int) -> IntArray:
    """`count` different triples i < j < k drawn evenly, or all if there are no more."""
    if count < 0:
        raise InputError(f"triples: got {count}; use 0 or more.")
    available = math.comb(modes, 3)
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(modes, 3, 3, 3, 3)))
    ranks = np.sort(generator.choice(available, min(count, available), replace=False))
    # The combinatorial number system: rank = C(k, 3) + C(j, 2) + i.
    triples = np.empty((len(ranks), 3), dtype=np.int64)
    for place in (2, 1, 0):
        below = np.array([math.comb(mode, place + 1) for mode in range(modes)], dtype=np.int64)
        triples[:, place] = np.searchsorted(below, ranks, side="right") - 1
        ranks = ranks - below[triples[:, place]]
    return triples


def batch_count(modes: int) -> int:
    """Fewer batches for more pairs, to bound the size of the sums."""
    affordable = _PAIR_SUMS_KEPT // max(math.comb(modes, 2), 1)
    return min(max(affordable, _FEWEST_BATCHES), _MOST_BATCHES)


def moment_sums(
    shots: Array, first_shot: int, triples: IntArray, paired: IntArray | None = None
) -> dict[str, IntArray]:
    """The sums of a (shots, modes) block that starts at shot `first_shot` of the data.

    Each has a row per batch: "shots" counts them, and "outputs", "squares", "pairs" (in the order
    of np.triu_indices) and "triples" sum the products of clicks. If only some outputs are `paired`,
    "by_total" sums each output's clicks times the shot's total, which all pairs would have given.
    """
    modes = shots.shape[1]
    paired = np.arange(modes) if paired is None else paired
    triples = np.searchsorted(paired, checked_triples(triples, modes))
    batches, is_subset = batch_count(len(paired)), len(paired) < modes
    widths = {"outputs": modes, "squares": modes, "pairs": math.comb(len(paired), 2)}
    widths |= {"triples": len(triples)} | ({"by_total": modes} if is_subset else {})
    sums = {key: np.zeros((batches, width), dtype=np.int64) for key, width in widths.items()}
    sums["shots"] = np.zeros(batches, dtype=np.int64)
    is_small = shots.max(initial=0) <= _SMALL_COUNT
    for batch in range(batches):
        dealt = shots[(batch - first_shot) % batches :: batches]
        sums["shots"][batch] = len(dealt)
        if is_subset:
            singles = (sums[name][batch] for name in ("outputs", "squares", "by_total"))
            _add_single_outputs(np.ascontiguousarray(dealt), *singles)
            dealt = dealt.take(paired, axis=1)
        for start in range(0, len(dealt), _ROWS_AT_ONCE):
            rows = dealt[start : start + _ROWS_AT_ONCE]
            floats: Array = rows.astype(np.float32 if is_small else np.float64)
            products = floats.T @ floats
            if not is_subset:
                ones = np.ones(len(rows), floats.dtype)
                sums["outputs"][batch] += (ones @ floats).astype(np.int64)
                sums["squares"][batch] += np.diagonal(products).astype(np.int64)
            _add_upper_triangle(products, sums["pairs"][batch])
            if not is_small:
                sums["triples"][batch] += rows.astype(np.int64)[:, triples].prod(axis=2).sum(axis=0)
            elif len(triples):
                columns = np.ascontiguousarray(rows.T, dtype=np.uint8)
                _add_triple_products(columns, triples, sums["triples"][batch])
    return sums


@in_place_kernel
def _add_single_outputs(
    shots: Array, outputs: IntArray, squares: IntArray, by_total: IntArray
) -> None:
    for index in range(len(shots)):
        shot, total = shots[index], np.int64(0)
        for output in range(len(shot)):
            total += np.int64(shot[output])
        for output in range(len(shot)):
            clicks = np.int64(shot[output])
            outputs[output] += clicks
            squares[output] += clicks * clicks
            by_total[output] += clicks * total


@in_place_kernel
def _add_upper_triangle(matrix: Array, sums: IntArray) -> None:
    start = 0
    for row in range(len(matrix)):
        entries = matrix[row, row + 1 :]
        target = sums[start : start + len(entries)]
        for column in range(len(entries)):
            target[column] += np.int64(entries[column])
        start += len(entries)


@in_place_kernel
def _add_triple_products(columns: Array, triples: IntArray, sums: IntArray) -> None:
    for index in range(len(triples)):
        a, b, c = columns[triples[index, 0]], columns[triples[index, 1]], columns[triples[index, 2]]
        total = np.int32(0)
        for shot in range(len(a)):
            # The casts keep the products narrow, so that the loop vectorises well.
            total = np.int32(total + np.int16(np.int16(a[shot]) * b[shot]) * np.int16(c[shot]))
        sums[index] += total
