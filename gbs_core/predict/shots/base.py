"""What every source of shots is: any range of its shots can be drawn, anywhere, in flat memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gbs_core.arrays import Array, IntArray
from gbs_core.predict.streams import CHUNK_SAMPLES, Stream

UNASKED_SECONDS = 3600
"""Shots that would take more processor time are drawn only if the user insists."""


class Shots(NamedTuple):
    clicks: Array
    """Shots by outputs."""
    left_out: int = 0
    """The shots between these that exceeded the cap on photons."""


class ShotSampler(ABC):
    """Shots of one light through one detector."""

    dtype: np.dtype[Any]
    """The type in which the clicks are held."""
    cheaper = ""
    """Sentences on how to make shots cost less, each after a space."""

    @abstractmethod
    def chunk(self, stream: Stream, index: int, shots: int) -> tuple[Array, IntArray | None]:
        """The first shots of a chunk, and with a cap, how many were left out before each."""

    @abstractmethod
    def seconds_per_shot(self) -> float:
        """On one core, estimated from counts of operations and not from a clock."""

    def seconds_to_prepare(self) -> float:
        return 0.0

    def prepare(self) -> None:  # noqa: B027
        """Does now what every worker would otherwise do before its first shot."""

    def check(self, shots: int) -> None:  # noqa: B027
        """Refuses so many shots if some of them could not be drawn."""

    def remarks(self) -> list[str]:
        """What a user must know about these shots."""
        return []

    def draw(self, stream: Stream, start: int, stop: int) -> Iterator[Shots]:
        """Shots `start` to `stop`, a chunk at a time."""
        for first in range(start - start % CHUNK_SAMPLES, stop, CHUNK_SAMPLES):
            count, skipped = min(stop - first, CHUNK_SAMPLES), max(start - first, 0)
            clicks, left_out = self.chunk(stream, first // CHUNK_SAMPLES, count)
            yield Shots(clicks[skipped:], 0 if left_out is None else int(left_out[skipped:].sum()))

    def gather(self, stream: Stream, start: int, stop: int) -> Shots:
        """The same, as one array."""
        clicks, left_out = zip(*self.draw(stream, start, stop), strict=True)
        return Shots(np.concatenate(clicks), sum(left_out))
