"""A device: squeezed sources, an interferometer and loss."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import svds

from gbs_core.arrays import ComplexArray, FloatArray
from gbs_core.errors import InputError

Sources = Literal["single-mode", "two-mode"]

MAX_SQUEEZING = 5.0
# A unitary printed to six decimals has a gain this close to 1.
_GAIN_TOLERANCE = 1e-5
_DENSE_SVD_LIMIT = 1000


@dataclass(frozen=True, eq=False, init=False)
class Device:
    """Squeezed sources behind an interferometer, with a_out = transmission @ a_in.

    `transmission` is outputs by inputs and may hold loss. `squeezing` (r, of either sign) and
    `thermalization` (epsilon) are a number, or one value per source. `efficiency` is a number, or
    one value per output. A two-mode source k feeds inputs 2k and 2k + 1.
    """

    transmission: ComplexArray
    squeezing: FloatArray
    thermalization: FloatArray
    efficiency: FloatArray
    sources: Sources

    def __init__(
        self,
        transmission: ArrayLike,
        squeezing: ArrayLike,
        *,
        thermalization: ArrayLike = 0.0,
        efficiency: ArrayLike = 1.0,
        sources: Sources = "single-mode",
    ) -> None:
        matrix = np.array(transmission, dtype=np.complex128, order="C")
        check_transmission(matrix)
        count = source_count(matrix.shape[1], sources)
        fields = {
            "transmission": matrix,
            "squeezing": checked_squeezing(squeezing, count),
            "thermalization": checked_fractions("thermalization", thermalization, count, "source"),
            "efficiency": checked_fractions("efficiency", efficiency, len(matrix), "output"),
            "sources": sources,
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @classmethod
    def haar(
        cls,
        modes: int,
        inputs: int,
        squeezing: ArrayLike,
        *,
        thermalization: ArrayLike = 0.0,
        efficiency: ArrayLike = 1.0,
        sources: Sources = "single-mode",
        seed: int = 0,
    ) -> "Device":
        """A device whose interferometer is drawn from the Haar measure."""
        return cls(
            haar_columns(modes, inputs, seed),
            squeezing,
            thermalization=thermalization,
            efficiency=efficiency,
            sources=sources,
        )

    @property
    def modes(self) -> int:
        return int(self.transmission.shape[0])


def haar_columns(modes: int, inputs: int, seed: int) -> ComplexArray:
    """The first columns of a Haar-random unitary (Mezzadri, arXiv:math-ph/0609050)."""
    if not 1 <= inputs <= modes:
        raise InputError(f"inputs: got {inputs} for {modes} modes; use 1 to {modes} inputs.")
    normals = np.random.default_rng(seed).standard_normal((inputs, modes, 2))
    columns, triangle = np.linalg.qr(normals.view(np.complex128)[..., 0].T)
    diagonal = np.diagonal(triangle)
    return np.asarray(columns * (diagonal / np.abs(diagonal)))


def source_count(inputs: int, sources: str) -> int:
    if sources not in get_args(Sources):
        raise InputError(f"sources: got {sources!r}; use single-mode or two-mode.")
    if sources == "single-mode":
        return inputs
    if inputs % 2:
        raise InputError(
            f"inputs: got {inputs}, but two-mode sources feed pairs; use an even number."
        )
    return inputs // 2


def check_transmission(matrix: ComplexArray) -> None:
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(
            f"interferometer: got shape {matrix.shape}; give a matrix, outputs by inputs."
        )
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(
            f"interferometer: entry [{row}, {column}] is {matrix[row, column]}; "
            "give a finite number for every entry."
        )
    if min(matrix.shape) <= _DENSE_SVD_LIMIT:
        gain = np.linalg.norm(matrix, 2)
    else:
        gain = svds(matrix, k=1, tol=1e-4, return_singular_vectors=False, rng=0)[0]
    if gain > 1 + _GAIN_TOLERANCE:
        raise InputError(
            f"interferometer: the matrix amplifies light: its largest singular value is "
            f"{gain:.6g}, and a passive device has at most 1. Check that it holds amplitudes, or "
            "divide it by that value."
        )


def checked_squeezing(values: ArrayLike, count: int) -> FloatArray:
    limits = (-MAX_SQUEEZING, MAX_SQUEEZING)
    return _checked("squeezing", values, count, "source", *limits, ": r, which is dB / 8.686")


def checked_fractions(key: str, values: ArrayLike, count: int, owner: str) -> FloatArray:
    return _checked(key, values, count, owner, 0.0, 1.0)


def _checked(
    key: str,
    values: ArrayLike,
    count: int,
    owner: str,
    lowest: float,
    highest: float,
    unit: str = "",
) -> FloatArray:
    array = np.asarray(values, dtype=np.float64)
    if array.shape not in {(), (count,)}:
        raise InputError(
            f"{key}: got {array.size} values for {count} {owner}s; "
            f"give one number, or one for each {owner}."
        )
    outside = array[~((array >= lowest) & (array <= highest))]
    if outside.size:
        advice = f"use a number from {lowest:g} to {highest:g}{unit}"
        raise InputError(f"{key}: got {outside[0]:g}; {advice}.")
    return np.broadcast_to(array, (count,)).copy()
