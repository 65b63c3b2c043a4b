"""A device: squeezed sources, an interferometer and loss."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import svds

from gbs_core.arguments import check_choice, check_instance, complex_array, real_array, whole_number
from gbs_core.arrays import ComplexArray, FloatArray
from gbs_core.errors import InputError

Sources = Literal["single-mode", "two-mode"]

MAX_SQUEEZING = 5.0
SQUEEZING_PER_DB = math.log(10) / 20
# A unitary printed to six decimals has a gain this close to 1.
_GAIN_TOLERANCE = 1e-5
_DENSE_SVD_LIMIT = 1000


@dataclass(frozen=True, eq=False, init=False)
class Device:
    """Squeezed sources behind an interferometer, with a_out = transmission @ a_in.

    `transmission` is outputs by inputs and may hold loss. `squeezing` (r, of either sign) and
    `thermalization` (epsilon) are a number, or one value per source. `efficiency` is a number, or
    one value per output. A two-mode source k feeds inputs 2k and 2k + 1. `squeezing_db` may
    stand in for `squeezing`, with r = dB * ln(10) / 20.
    """

    transmission: ComplexArray
    squeezing: FloatArray
    thermalization: FloatArray
    efficiency: FloatArray
    sources: Sources

    def __init__(
        self,
        transmission: ArrayLike,
        squeezing: ArrayLike | None = None,
        *,
        squeezing_db: ArrayLike | None = None,
        thermalization: ArrayLike = 0.0,
        efficiency: ArrayLike = 1.0,
        sources: Sources = "single-mode",
    ) -> None:
        matrix = complex_array("transmission", transmission)
        check_transmission(matrix)
        count = source_count(matrix.shape[1], sources)
        efficiency = real_array("efficiency", efficiency, booleans=True)  # False: a dead output.
        fields = {
            "transmission": matrix,
            "squeezing": _squeezing_from_either(squeezing, squeezing_db, count),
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
        squeezing: ArrayLike | None = None,
        *,
        squeezing_db: ArrayLike | None = None,
        thermalization: ArrayLike = 0.0,
        efficiency: ArrayLike = 1.0,
        sources: Sources = "single-mode",
        seed: int = 0,
    ) -> "Device":
        """A device whose interferometer is drawn from the Haar measure."""
        return cls(
            haar_columns(modes, inputs, seed),
            squeezing,
            squeezing_db=squeezing_db,
            thermalization=thermalization,
            efficiency=efficiency,
            sources=sources,
        )

    @property
    def modes(self) -> int:
        return int(self.transmission.shape[0])


def check_device(device: object) -> None:
    advice = "give a Device, from Device(transmission, squeezing) or Device.haar(...)"
    check_instance("device", device, Device, advice)


def haar_columns(modes: int, inputs: int, seed: int) -> ComplexArray:
    """The first columns of a Haar-random unitary (Mezzadri, arXiv:math-ph/0609050)."""
    modes, inputs = whole_number("modes", modes, 1), whole_number("inputs", inputs, 0)
    if not 1 <= inputs <= modes:
        raise InputError(f"inputs: got {inputs} for {modes} modes; use 1 to {modes} inputs.")
    normals = _generator(seed).standard_normal((inputs, modes, 2))
    columns, triangle = np.linalg.qr(normals.view(np.complex128)[..., 0].T)
    diagonal = np.diagonal(triangle)
    return np.asarray(columns * (diagonal / np.abs(diagonal)))


def _generator(seed: object) -> np.random.Generator:
    """From a whole number, or from any of NumPy's other kinds of seed."""
    random = np.random
    kinds = (random.Generator, random.BitGenerator, random.SeedSequence, random.RandomState)
    if seed is None or isinstance(seed, kinds):
        return random.default_rng(seed)
    if isinstance(seed, list | tuple | range) or (isinstance(seed, np.ndarray) and seed.ndim):
        return random.default_rng([whole_number("seed", each, 0) for each in seed])
    return random.default_rng(whole_number("seed", seed, 0))


def source_count(inputs: int, sources: str) -> int:
    check_choice("sources", sources, get_args(Sources))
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


def _squeezing_from_either(
    squeezing: ArrayLike | None, decibels: ArrayLike | None, count: int
) -> FloatArray:
    if squeezing is not None and decibels is None:
        return checked_squeezing(squeezing, count)
    if squeezing is None and decibels is not None:
        most = MAX_SQUEEZING / SQUEEZING_PER_DB
        return SQUEEZING_PER_DB * _checked("squeezing_db", decibels, count, "source", -most, most)
    raise InputError("squeezing: give either squeezing (r) or squeezing_db, and not both.")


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
    array = real_array(key, values)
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
