"""An interferometer. A Haar matrix is drawn only when it is needed, so planning is quick."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gbs_core.arrays import ComplexArray, FloatArray, array_hash
from gbs_core.model.device import haar_columns


@dataclass(frozen=True, eq=False)
class Interferometer:
    modes: int
    inputs: int
    haar_seed: int = 0
    given: ComplexArray | None = None
    """Outputs by inputs; None for a Haar matrix."""
    layout: str | None = None
    """How the file was read."""

    @cached_property
    def matrix(self) -> ComplexArray:
        if self.given is None:
            return _drawn(self.modes, self.inputs, self.haar_seed)
        return self.given

    @cached_property
    def parameters(self) -> dict[str, Any]:
        size = {"modes": self.modes, "inputs": self.inputs}
        if self.given is None:
            return {"interferometer": "haar", "interferometer_seed": self.haar_seed, **size}
        return {"interferometer": "matrix", "matrix_sha256": array_hash(self.given), **size}

    def survival(self, efficiency: FloatArray) -> FloatArray:
        """The share of each input's light that is detected."""
        if self.given is None and np.ptp(efficiency) == 0:
            return np.full(self.inputs, efficiency[0])
        return np.asarray(efficiency @ np.abs(self.matrix) ** 2)


@lru_cache(maxsize=1)
def _drawn(modes: int, inputs: int, seed: int) -> ComplexArray:
    """A study's fitted devices share its matrix, and a large one takes many seconds to draw."""
    matrix = np.array(haar_columns(modes, inputs, seed), order="C")
    matrix.flags.writeable = False
    return matrix
