"""Cells: bins, or blocks of neighbouring bins pooled until they can be trusted.

Blocks follow the table's geometry. Pooling by estimated probability instead would gather the bins
that happen to be underestimated, and bias their sum.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from gbs_core.arrays import Array, BoolArray, FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.model.tables import Estimate, Table, Window
from gbs_core.predict.phase_space.resolution import UNSEEN_SAMPLES, is_resolved_sum

Allowed = Callable[[Window], BoolArray]
"""Which bins of a window the experiment's selection of shots keeps."""

_VALUES_AT_ONCE = 1 << 21


@dataclass(frozen=True, eq=False)
class Mass:
    """Estimated probabilities of bins or of cells."""

    mean: FloatArray
    stderr: FloatArray
    resolved: BoolArray = field(default_factory=lambda: np.array(True))

    @classmethod
    def of_sums(
        cls, mean: FloatArray, variance: Array, tallies: Array, estimate: Estimate
    ) -> "Mass":
        """The mass of sums of bins, from the variance between batches and their `_tallies`."""
        bins, unresolved, resolution = tallies
        resolved = (unresolved == 0) | is_resolved_sum(
            mean, bins, estimate.samples, estimate.probability.max()
        )
        return cls(mean, np.sqrt(variance + resolution**2), resolved)

    def exceeds(self, sigmas: float) -> BoolArray:
        return self.resolved & (self.mean > sigmas * self.stderr)

    def ceiling(self, sigmas: float) -> FloatArray:
        """An upper bound, but for what the samples have missed altogether.

        It is doubled if unresolved: an even count whose parity is lost has half its probability.
        """
        return (np.maximum(self.mean, 0.0) + sigmas * self.stderr) * np.where(self.resolved, 1, 2)


@dataclass(frozen=True, eq=False)
class Cells:
    window: Window
    labels: IntArray
    """The cell of each bin of the flattened window; `count` for a bin in none."""
    count: int

    @property
    def sizes(self) -> IntArray:
        return np.bincount(self.labels, minlength=self.count + 1)[:-1]

    def sum(self, values: Array) -> FloatArray:
        sums = np.bincount(self.labels, values.ravel(), minlength=self.count + 1)
        return np.asarray(sums[:-1], dtype=np.float64)

    def batches(self, estimate: Estimate) -> Iterator[FloatArray]:
        """(batches, cells) sums, a few at a time: all may be as large as the estimate."""
        for slab in _slabs(estimate, self.window):
            yield np.array([self.sum(batch) for batch in slab])

    def mass(self, estimate: Estimate) -> Mass:
        batches = len(estimate.batches)
        mean = self.sum(Table(estimate.origin, estimate.batches.mean(axis=0)).on(self.window))
        squares = sum(((slab - mean) ** 2).sum(axis=0) for slab in self.batches(estimate))
        variance = np.asarray(squares / (batches * (batches - 1)))
        tallies = np.array([self.sum(tally) for tally in _tallies(estimate, self.window)])
        return Mass.of_sums(mean, variance, tallies, estimate)


def pool(
    estimates: Sequence[Estimate],
    window: Window,
    kept: BoolArray,
    suffices: Callable[..., BoolArray],
) -> Cells:
    """Make a cell of each kept bin that `suffices`, given each estimate's `Mass`; join the rest
    in pairs along the longest axis, and repeat. What is left at the end is in no cell."""
    masses = [bin_mass(estimate, window) for estimate in estimates]
    tallies = [_tallies(estimate, window) for estimate in estimates]
    waiting = kept
    blocks: list[FloatArray] = []
    levels: list[tuple[IntArray, int]] = []
    count = 0
    while True:
        done = waiting & suffices(*masses)
        labels = np.full(done.shape, -1)
        labels[done] = count + np.arange(done.sum())
        count += int(done.sum())
        axis = int(np.argmax(done.shape)) - done.ndim
        levels.append((labels, axis))
        waiting = waiting & ~done
        if done.size == 1 or not waiting.any():
            break
        if blocks:
            blocks = [_halved(np.multiply(block, waiting, out=block), axis) for block in blocks]
        else:
            blocks = [_first_blocks(estimate, window, waiting, axis) for estimate in estimates]
        tallies = [_halved(tally * waiting, axis) for tally in tallies]
        waiting = tallies[0][0] > 0
        masses = list(map(_block_mass, blocks, tallies, estimates))
    labels = levels.pop()[0]
    for of_level, axis in reversed(levels):
        labels = np.where(
            of_level >= 0, of_level, labels.take(np.arange(of_level.shape[axis]) // 2, axis)
        )
    return Cells(window, np.where(kept & (labels >= 0), labels, count).ravel(), count)


def bin_mass(estimate: Estimate, window: Window) -> Mass:
    return Mass(
        Table(estimate.origin, estimate.probability).on(window),
        Table(estimate.origin, estimate.stderr).on(window),
        ~Table(estimate.origin, ~estimate.resolved).on(window),
    )


def unseen_mass(estimate: Estimate) -> float:
    """The most probability that its samples may have missed in any region."""
    return UNSEEN_SAMPLES * one_sample(estimate)


def one_sample(estimate: Estimate) -> float:
    """The weight of a sample: about what an ensemble can miss altogether. 0 for an exact table."""
    is_exact = all(np.array_equal(estimate.batches[0], batch) for batch in estimate.batches[1:])
    return 0.0 if is_exact else 1 / max(estimate.samples, len(estimate.batches))


def kept_bins(allowed: Allowed | None, window: Window) -> BoolArray:
    return np.broadcast_to(True if allowed is None else allowed(window), window.shape).astype(bool)


def selected(data: Table, allowed: Allowed | None) -> Table:
    """The counts that the selection keeps."""
    if not np.all(np.isfinite(data.values) & (data.values >= 0)):
        raise InputError("The data hold a negative or non-finite count; give counts of events.")
    return Table(data.origin, data.values * kept_bins(allowed, data.window))


def check_comparable(model: Estimate, *others: Estimate | Table) -> None:
    for table in (model, *others):
        if len(table.origin) != len(model.origin):
            raise InputError(
                f"got tables with {len(model.origin)} and {len(table.origin)} axes; "
                "compare tables of the same statistic."
            )
        if isinstance(table, Estimate) and len(table.batches) < 2:
            raise InputError("got an estimate of one batch; its error needs at least two.")
        if isinstance(table, Estimate) and not np.isfinite(table.stderr).all():
            raise InputError("got an estimate with non-finite probabilities; sample it again.")


def _tallies(estimate: Estimate, window: Window) -> FloatArray:
    """Three numbers that add when bins do: 1, whether the bin is unresolved, and its resolution."""
    unresolved = Table(estimate.origin, ~estimate.resolved).on(window)
    resolution = np.broadcast_to(np.min(estimate.resolution), window.shape)
    if np.ndim(estimate.resolution):
        resolution = Table(estimate.origin, estimate.bin_resolution).on(window)
    return np.stack([np.ones(window.shape), unresolved, resolution])


def _slabs(estimate: Estimate, window: Window) -> Iterator[FloatArray]:
    step = max(1, _VALUES_AT_ONCE // int(np.prod(window.shape)))
    for start in range(0, len(estimate.batches), step):
        yield Table(estimate.origin, estimate.batches[start : start + step]).on(window)


def _first_blocks(estimate: Estimate, window: Window, waiting: BoolArray, axis: int) -> FloatArray:
    blocks = np.empty((len(estimate.batches), *_halved(waiting, axis).shape))
    start = 0
    for slab in _slabs(estimate, window):
        blocks[start : start + len(slab)] = _halved(slab * waiting, axis)
        start += len(slab)
    return blocks


def _halved(values: Array, axis: int) -> Array:
    """Sums of neighbouring pairs along an axis."""
    along = values.swapaxes(0, axis)
    sums = along[0::2].copy(order="K")
    sums[: len(along) // 2] += along[1::2]
    return sums.swapaxes(0, axis)


def _block_mass(blocks: FloatArray, tallies: FloatArray, estimate: Estimate) -> Mass:
    mean = blocks.mean(axis=0)
    # This cancels below a relative error of 1e-8, which no decision to pool depends on.
    spread = np.einsum("b...,b...->...", blocks, blocks) / len(blocks) - mean**2
    return Mass.of_sums(mean, np.maximum(spread, 0.0) / (len(blocks) - 1), tallies, estimate)
