"""Tables over counts. Each is a window of a larger plane, and is zero outside it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from gbs_core.arrays import Array, BoolArray, FloatArray, IntArray

Method = Literal["exact", "sampled"]

NEGLIGIBLE = 1e-12
"""No larger probability is ever given as 0."""


@dataclass(frozen=True)
class Window:
    """On each axis, `shape` consecutive counts from `origin`."""

    origin: tuple[int, ...]
    shape: tuple[int, ...]

    @property
    def stop(self) -> tuple[int, ...]:
        return tuple(start + size for start, size in zip(self.origin, self.shape, strict=True))

    def counts(self, axis: int) -> IntArray:
        return np.arange(self.origin[axis], self.stop[axis])

    def union(self, other: "Window") -> "Window":
        origin = np.minimum(self.origin, other.origin)
        shape = np.maximum(self.stop, other.stop) - origin
        return Window(tuple(origin.tolist()), tuple(shape.tolist()))


@dataclass(frozen=True, eq=False)
class Table:
    """Values whose last `len(origin)` axes are counts. Any axes before those are carried along."""

    origin: tuple[int, ...]
    values: Array

    @property
    def window(self) -> Window:
        return Window(self.origin, self.values.shape[self.values.ndim - len(self.origin) :])

    def on(self, window: Window) -> Array:
        """The values on another window: cropped to it, and zero where it reaches further."""
        current = self.window
        if window == current:
            return self.values
        leading = self.values.shape[: self.values.ndim - len(self.origin)]
        framed = np.zeros(leading + window.shape, dtype=self.values.dtype)
        start, stop = (
            np.maximum(current.origin, window.origin),
            np.minimum(current.stop, window.stop),
        )
        if np.all(stop > start):
            target = map(slice, start - window.origin, stop - window.origin)
            source = map(slice, start - current.origin, stop - current.origin)
            whole = (slice(None),) * len(leading)
            framed[(*whole, *target)] = self.values[(*whole, *source)]
        return framed

    def __add__(self, other: "Table") -> "Table":
        if not self.origin:
            return Table((), self.values + other.values)
        window = self.window.union(other.window)
        return Table(window.origin, self.on(window) + other.on(window))


@dataclass(frozen=True, eq=False)
class Estimate:
    """Probabilities from sampling, as independent batches of equal weight.

    The scatter of the batches gives the errors and their correlations between bins. Samples within
    a batch are stratified, so the error does not follow from `samples`. An exact table has no
    samples, and two equal batches.
    """

    origin: tuple[int, ...]
    batches: FloatArray
    """(batches, *window): each an unbiased estimate of the whole table."""
    samples: int
    resolution: float | FloatArray = 0.0
    """The absolute error that rounding and truncation may leave: in any bin, or in each."""
    resolved: BoolArray = field(default_factory=lambda: np.array(True))
    """Whether the value and the error of each bin can be trusted. By default all can."""
    beyond: float = 0.0
    """The probability that an exact table is known to have outside its window."""
    is_tilted: bool = True
    """Whether some of its samples were tilted towards the rare bins."""
    corrects_selection_bias: bool = True
    """Whether a chi-square test widens the errors of cells that were only just precise enough."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "resolved", np.broadcast_to(self.resolved, self.window.shape))

    @classmethod
    def exact(cls, table: Table, error: FloatArray, resolved: BoolArray) -> "Estimate":
        """The estimate for an exact table of a statistic that counts every shot.

        `error` bounds the error of each bin.
        """
        batches = np.broadcast_to(table.values, (2, *table.values.shape))
        beyond = max(1 - float(table.values.sum()), 0.0)
        return cls(table.origin, batches, 0, error, resolved, beyond)

    @property
    def method(self) -> Method:
        return "sampled" if self.samples else "exact"

    @property
    def window(self) -> Window:
        return Window(self.origin, self.batches.shape[1:])

    @property
    def bin_resolution(self) -> FloatArray:
        return np.broadcast_to(self.resolution, self.window.shape)

    @cached_property
    def probability(self) -> FloatArray:
        return self.without_rounding_noise(self.batches.mean(axis=0))

    @cached_property
    def stderr(self) -> FloatArray:
        variance = self.batches.var(axis=0, ddof=1) / len(self.batches)
        return np.asarray(np.hypot(np.sqrt(variance), self.resolution))

    def without_rounding_noise(self, values: FloatArray) -> FloatArray:
        """Values of the table, with 0 for those that are both negligible and lost in rounding."""
        return np.where(np.abs(values) > np.minimum(self.resolution, NEGLIGIBLE), values, 0.0)


def first_and_second_powers(offsets: Array) -> FloatArray:
    """The coordinates in (bins, axes) offsets, then their products in the order of triu_indices."""
    first, second = np.triu_indices(offsets.shape[1])
    return np.hstack([offsets, offsets[:, first] * offsets[:, second]]).astype(np.float64)
