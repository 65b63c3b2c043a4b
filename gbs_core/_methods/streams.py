"""Random streams. Chunk k of a stream is the same numbers wherever and whenever it is drawn."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from gbs_core._physics.device import HYPOTHESES, Hypothesis

CHUNK_SAMPLES = 1024

Purpose = Literal["ensemble", "patterns", "pilot"]


@dataclass(frozen=True)
class Stream:
    """Streams that differ in any field are independent."""

    seed: int
    purpose: Purpose
    hypothesis: Hypothesis

    def chunk(self, index: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self._sequence(0, index)))

    def key(self) -> np.uint64:
        """Random bits that all chunks share."""
        return np.uint64(self._sequence(1).generate_state(1, np.uint64)[0])

    def _sequence(self, *path: int) -> np.random.SeedSequence:
        stem = (get_args(Purpose).index(self.purpose), HYPOTHESES.index(self.hypothesis))
        return np.random.SeedSequence(self.seed, spawn_key=stem + path)


def whole_chunks(samples: int) -> int:
    """The sample count rounded up to whole chunks."""
    return -(-samples // CHUNK_SAMPLES) * CHUNK_SAMPLES
