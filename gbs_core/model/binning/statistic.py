"""What every statistic is: a few counts, each a sum over outputs, by which shots are binned."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.model.binning.fourier_grid import FourierGrid
from gbs_core.model.tables import Table, Window

Outputs = tuple[int, ...]

SMALL_TABLE = 8192
"""Tables up to this many bins get a window that is provably wide enough."""


class CountBounds(Protocol):
    """How far the counts of one detector can reach in one kind of light."""

    @property
    def modes(self) -> int: ...

    @property
    def max_clicks(self) -> int | None: ...

    def event_ceiling(self, outputs: Outputs) -> tuple[int, int]:
        """A bound on photons and dark events together, and on the clicks that each can cause."""

    def likely_span(
        self, outputs: Outputs, score: Callable[[IntArray], Array], ceiling: int
    ) -> tuple[int, int]:
        """The start and stop of the sum over outputs of score(clicks), but for about 1e-8."""


class Statistic(ABC):
    counts_every_shot: ClassVar[bool] = True
    """If not, its probabilities sum to less than 1."""
    is_tested_by_doubles: ClassVar[bool] = False
    """Whether each value of the second axis gets a chi-square test of its own."""

    @property
    @abstractmethod
    def axes(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def click_weights(self) -> tuple[int, ...] | None:
        """The clicks that a step along each axis stands for; None if the bins do not tell."""

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """All that it depends on. They name its stored sums."""

    @abstractmethod
    def check(self, modes: int) -> None: ...

    @abstractmethod
    def groups(self, modes: int) -> tuple[Outputs, ...]:
        """The disjoint sets of outputs that it looks at."""

    @abstractmethod
    def values(self, patterns: Array) -> IntArray:
        """(counted shots, axes), from (shots, modes) patterns."""

    @abstractmethod
    def factor(self, response: FloatArray) -> FloatArray:
        """P(what one output adds | photons), from P(clicks | photons)."""

    @abstractmethod
    def window(self, bounds: CountBounds) -> Window:
        """The bins that hold all but a negligible probability."""

    @abstractmethod
    def highest_values(self, modes: int, max_clicks: int | None) -> tuple[int, ...]:
        """On each axis, the last value that can occur and is wanted."""

    def fourier_grid(self, bounds: CountBounds) -> FourierGrid | None:
        """Where its characteristic function is evaluated; None to hold it by its coefficients."""
        return None

    def as_counted(self) -> "Statistic":
        """This statistic without the settings that only sampled probabilities depend on."""
        return self

    def count_window(self, seen: Window) -> Window:
        """The window of a stored histogram whose shots span `seen`."""
        return seen

    @property
    def coverage_advice(self) -> str:
        """What to do if it counts too few of the shots."""
        return "add groups, which count every event"

    def gives_total_clicks(self, modes: int) -> bool:
        return self.click_weights is not None and sum(map(len, self.groups(modes))) == modes

    def total_clicks(self, window: Window) -> IntArray:
        """The total clicks of each bin, in the outputs that the statistic looks at."""
        assert self.click_weights is not None
        weighted = (weight * window.counts(axis) for axis, weight in enumerate(self.click_weights))
        return np.asarray(sum(np.ix_(*weighted)))

    def count(self, patterns: Array) -> Table:
        """The histogram of (shots, modes) patterns."""
        values, axes = self.values(patterns), len(self.axes)
        if not len(values):
            return Table((0,) * axes, np.zeros((1,) * axes, dtype=np.int64))
        by_axis = np.ascontiguousarray(values.T)  # numpy is slow along an axis of two entries.
        origin = by_axis.min(axis=1)
        shape = by_axis.max(axis=1) - origin + 1
        bins = np.ravel_multi_index(tuple(by_axis - origin[:, None]), shape)
        counts = np.bincount(bins, minlength=shape.prod()).reshape(shape)
        return Table(tuple(origin.tolist()), counts)
