"""Random streams. Chunk k of a stream is the same numbers wherever and whenever it is drawn."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gbs_core.arrays import Array
from gbs_core.model.hypotheses import HYPOTHESES

CHUNK_SAMPLES = 1024

Purpose = Literal["ensemble", "patterns", "pilot", "shots", "imitation", "imitation pilot"]
# These numbers must never change, or stored sums could not be extended.
_STREAM_NUMBERS: dict[Purpose, int] = {
    "ensemble": 0,
    "patterns": 1,
    "pilot": 2,
    "shots": 3,
    "imitation": 4,
    "imitation pilot": 5,
}


@dataclass(frozen=True)
class Stream:
    """Streams that differ in any field are independent."""

    seed: int
    purpose: Purpose
    hypothesis: str
    _stem: tuple[int, int] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        # Looked up once, since a worker need not know the hypothesis.
        stem = (_STREAM_NUMBERS[self.purpose], HYPOTHESES.named(self.hypothesis).stream)
        object.__setattr__(self, "_stem", stem)

    def chunk(self, index: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self._sequence(0, index)))

    def key(self) -> np.uint64:
        """Random bits that all chunks share."""
        return np.uint64(self._sequence(1).generate_state(1, np.uint64)[0])

    def _sequence(self, *path: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=self._stem + path)


def fill_normals(generator: np.random.Generator, normals: Array) -> None:
    """Fill a contiguous float32 array of even size with standard normals.

    Box and Muller's method vectorises, and so is three times as fast as the generator's own. Its
    31-bit radii reach 6.6, past which lies a probability of 2e-10.
    """
    bits = generator.bit_generator.random_raw(normals.size // 2).view(np.int32).reshape(2, -1)
    radii, angles = bits.astype(np.float32)
    np.abs(radii, out=radii)
    radii += 0.5
    radii *= 2.0**-31 * (1 - 2.0**-24)  # Never 1, so that no radius is 0.
    np.log(radii, out=radii)
    radii *= -2
    np.sqrt(radii, out=radii)
    angles *= np.pi * 2.0**-31
    pairs = normals.reshape(2, -1)
    np.cos(angles, out=pairs[0])
    np.sin(angles, out=pairs[1])
    pairs *= radii


def whole_chunks(samples: int) -> int:
    """The sample count rounded up to whole chunks."""
    return -(-samples // CHUNK_SAMPLES) * CHUNK_SAMPLES
