"""A device: squeezed sources, an interferometer and loss."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import svds

from gbs_core.arguments import check_instance, complex_array, real_array, whole_number
from gbs_core.arrays import Array, ComplexArray, FloatArray
from gbs_core.errors import InputError
from gbs_core.model.decompositions import is_symmetric
from gbs_core.model.sources import (
    Sources,
    checked_displacement,
    checked_range,
    checked_spectral_weights,
    checked_squeezing,
    source_count,
)

# A unitary printed to six decimals has a gain this close to 1.
MAX_GAIN = 1 + 1e-5
GRAPH_HINT = (
    " If it is the adjacency matrix of a graph, give it in a study as "
    "`device: {graph: FILE, mean_photons: N}`."
)
_DENSE_SVD_LIMIT = 1000


@dataclass(frozen=True, eq=False, init=False)
class Device:
    r"""Squeezed sources behind a lossy interferometer.

    Every argument but `transmission` and `sources` may also be one number for all.

    Parameters
    ----------
    transmission : array_like
        Complex amplitudes, outputs by inputs, with a_out = transmission @ a_in. It may hold loss.
    squeezing : array_like, optional
        For each source, r of either sign, or the complex r exp(i phase).
    squeezing_db : array_like, optional
        Instead of `squeezing`: the same in decibels before any loss, with r = dB ln(10) / 20.
    thermalization : array_like
        For each source, the share epsilon of its coherence that is lost, from 0 to 1.
    efficiency : array_like
        For each output, the share of the photons that is detected, from 0 to 1.
    sources : {"single-mode", "two-mode"}
        A two-mode source k feeds inputs 2k and 2k + 1.
    squeezing_phase : array_like
        For each source, in radians. Its <a a>, or <a b> for two modes, gains exp(i phase).
    displacement : array_like
        For each input, the complex <a> before the interferometer.
    indistinguishability : array_like
        For each source, x from 0 to 1. Two sources overlap by sqrt(x x') in amplitude.
    spectral_weights : array_like, optional
        The shares of a source's photons in its spectral modes: one list, or a row per source.
    purity : array_like, optional
        Instead of `spectral_weights`: for each source, two spectral modes whose squared weights add
        up to this, from 0.5 to 1.
    transmission_scale : array_like
        For each output, a factor on amplitudes. It may exceed 1 while the matrix stays passive.

    Notes
    -----
    A source with one spectral mode has the moments

    .. math::

        \langle a^\dagger a \rangle = \sinh^2 r, \qquad
        \langle a a \rangle = (1 - \epsilon) \, e^{i \phi} \sinh(r) \cosh(r)

    So a positive r squeezes p, while thewalrus's `squeezing(r)` has the other sign. Inputs, outputs
    and sources are counted from 0. A device cannot be changed, but
    `dataclasses.replace(device, efficiency=0.5)` gives a changed copy.

    Examples
    --------
    >>> import numpy as np
    >>> from gbs_core import Device
    >>> beam_splitter = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    >>> device = Device(beam_splitter, squeezing_db=[6, -6], efficiency=0.5)
    >>> device.modes, device.squeezing.round(3).tolist()
    (2, [0.691, -0.691])
    """

    transmission: ComplexArray
    squeezing: FloatArray
    thermalization: FloatArray
    efficiency: FloatArray
    sources: Sources
    squeezing_phase: FloatArray
    displacement: ComplexArray
    indistinguishability: FloatArray
    spectral_weights: FloatArray
    transmission_scale: FloatArray

    def __init__(
        self,
        transmission: ArrayLike,
        squeezing: ArrayLike | None = None,
        *,
        squeezing_db: ArrayLike | None = None,
        thermalization: ArrayLike = 0.0,
        efficiency: ArrayLike = 1.0,
        sources: Sources = "single-mode",
        squeezing_phase: ArrayLike = 0.0,
        displacement: ArrayLike = 0.0,
        indistinguishability: ArrayLike = 1.0,
        spectral_weights: ArrayLike | None = None,
        purity: ArrayLike | None = None,
        transmission_scale: ArrayLike = 1.0,
    ) -> None:
        matrix = complex_array("transmission", transmission)
        check_transmission(matrix)
        count = source_count(matrix.shape[1], sources)
        efficiency = real_array("efficiency", efficiency, booleans=True)  # False: a dead output.
        efficiency = checked_range("efficiency", efficiency, len(matrix), "output")
        squeezing, phase = checked_squeezing(squeezing, squeezing_db, squeezing_phase, count)
        fields = {
            "transmission": matrix,
            "squeezing": squeezing,
            "thermalization": checked_range("thermalization", thermalization, count, "source"),
            "efficiency": efficiency,
            "sources": sources,
            "squeezing_phase": phase,
            "displacement": checked_displacement(displacement, matrix.shape[1]),
            "indistinguishability": checked_range(
                "indistinguishability", indistinguishability, count, "source"
            ),
            "spectral_weights": checked_spectral_weights(spectral_weights, purity, count),
            "transmission_scale": checked_scale(transmission_scale, efficiency, lambda: matrix),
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
        squeezing_phase: ArrayLike = 0.0,
        displacement: ArrayLike = 0.0,
        indistinguishability: ArrayLike = 1.0,
        spectral_weights: ArrayLike | None = None,
        purity: ArrayLike | None = None,
        transmission_scale: ArrayLike = 1.0,
    ) -> "Device":
        """Make a device whose interferometer is drawn from the Haar measure.

        Parameters
        ----------
        modes : int
            The number of outputs.
        inputs : int
            The number of inputs that carry light, at most `modes`.
        seed : int
            Chooses the matrix, as a study's `interferometer_seed` does.
        squeezing, squeezing_db, squeezing_phase, thermalization, sources, displacement
            As in `Device`.
        indistinguishability, spectral_weights, purity, efficiency, transmission_scale
            As in `Device`.

        Returns
        -------
        Device
            Its matrix is the first `inputs` columns of a random unitary.

        Examples
        --------
        >>> from gbs_core import Device
        >>> Device.haar(40, 20, squeezing=0.5, efficiency=0.8).transmission.shape
        (40, 20)
        """
        return cls(
            haar_columns(modes, inputs, seed),
            squeezing,
            squeezing_db=squeezing_db,
            thermalization=thermalization,
            efficiency=efficiency,
            sources=sources,
            squeezing_phase=squeezing_phase,
            displacement=displacement,
            indistinguishability=indistinguishability,
            spectral_weights=spectral_weights,
            purity=purity,
            transmission_scale=transmission_scale,
        )

    @property
    def modes(self) -> int:
        """The number of outputs."""
        return int(self.transmission.shape[0])

    @property
    def purity(self) -> FloatArray:
        """The purity of each source: the sum of its squared spectral weights."""
        return np.asarray((self.spectral_weights**2).sum(axis=1))

    @property
    def spectral_squeezing(self) -> FloatArray:
        """(spectral modes, sources): the r that gives each its share of the source's photons."""
        weights = self.spectral_weights.T
        shared = np.arcsinh(np.sqrt(weights) * np.sinh(self.squeezing))
        return np.where(weights == 1, self.squeezing, shared)


def device_of_checked(
    matrix: ComplexArray, sources: Sources, fields: Mapping[str, Array]
) -> Device:
    """A device whose fields are known to be valid. A check would cost more than a prediction."""
    device = object.__new__(Device)
    transmission = np.asarray(matrix, dtype=np.complex128)
    for name, value in {"transmission": transmission, "sources": sources, **fields}.items():
        object.__setattr__(device, name, value)
    return device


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
    """A random generator from a whole number, or from any of NumPy's other kinds of seed."""
    random = np.random
    kinds = (random.Generator, random.BitGenerator, random.SeedSequence, random.RandomState)
    if seed is None or isinstance(seed, kinds):
        return random.default_rng(seed)
    if isinstance(seed, list | tuple | range) or (isinstance(seed, np.ndarray) and seed.ndim):
        return random.default_rng([whole_number("seed", entry, 0) for entry in seed])
    return random.default_rng(whole_number("seed", seed, 0))


def largest_gain(matrix: ComplexArray) -> float:
    """Its largest singular value."""
    if min(matrix.shape) <= _DENSE_SVD_LIMIT:
        return float(np.linalg.norm(matrix, 2))
    return float(svds(matrix, k=1, tol=1e-4, return_singular_vectors=False, rng=0)[0])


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
    if (gain := largest_gain(matrix)) > MAX_GAIN:
        raise InputError(
            f"interferometer: the matrix amplifies light: its largest singular value is "
            f"{gain:.6g}, and a passive device has at most 1. Check that it holds amplitudes, or "
            f"divide it by that value.{GRAPH_HINT if is_symmetric(matrix) else ''}"
        )


def checked_scale(
    values: ArrayLike, efficiency: FloatArray, matrix: Callable[[], ComplexArray]
) -> FloatArray:
    """One per output. The matrix is needed only if the scale could make it amplify."""
    scale = checked_range("transmission_scale", values, len(efficiency), "output", 0.0, 1e6)
    amplitudes = scale * np.sqrt(efficiency)
    if amplitudes.max() > 1 and (gain := largest_gain(amplitudes[:, None] * matrix())) > MAX_GAIN:
        raise InputError(
            "transmission_scale: with it and the efficiency, the matrix amplifies light: its "
            f"largest singular value is {gain:.6g}, and a passive device has at most 1. "
            "Lower the scale."
        )
    return scale
