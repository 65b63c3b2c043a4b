"""From a covariance matrix or a graph to independent inputs behind a linear network."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gbs_core.arguments import check_choice, real_array, real_number, square_matrix
from gbs_core.arrays import ComplexArray, FloatArray
from gbs_core.errors import InputError
from gbs_core.model.light import Light

Ordering = Literal["xxpp", "xpxp"]

PRINTED_TOLERANCE = 1e-8
"""A matrix printed to nine digits breaks its symmetry or the uncertainty relation by this much."""
_ROUNDING = 1e-14


def takagi(matrix: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Values s > 0, largest first, and orthonormal columns U with matrix = U diag(s) U^T.

    They are the upper half of a real symmetric eigenproblem, which needs no care for repeated
    values. Values that are 0 to rounding are left out.
    """
    size = len(matrix)
    values, vectors = np.linalg.eigh(
        np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]])
    )
    kept = np.flatnonzero(values > size * _ROUNDING * values.max(initial=0))[::-1]
    # Rounding mixes the vectors of a tiny s and of -s, which spoils their complex orthogonality.
    columns, triangle = np.linalg.qr(vectors[:size, kept] + 1j * vectors[size:, kept])
    return values[kept].astype(np.float64), columns * np.sign(triangle.diagonal().real)


def light_with_moments(
    normal: ComplexArray, anomalous: ComplexArray, means: ComplexArray, flaw: float = 0.0
) -> Light:
    """Light with these central moments <a_j+ a_i> and <a_i a_j>, and these <a_i>.

    One congruence makes both matrices diagonal: the root of the first, then Takagi's factors of
    the second. For sources behind loss it finds those sources again, so the sampling is as good as
    for the device itself. `flaw` is how far the moments may be from physical ones.
    """
    photons, axes = np.linalg.eigh(normal)
    floor = max(4 * flaw, _ROUNDING * (1 + photons.max()))
    # Weak squeezing has far fewer photons than pairs, so a mode is empty only if it lacks both.
    pairs = np.linalg.norm(axes.conj().T @ anomalous, axis=1)
    negligible = floor * len(normal) ** 0.5
    lit = np.maximum(photons, pairs) > negligible
    axes, roots = axes[:, lit], np.sqrt(np.maximum(photons[lit], floor))
    whitened = (axes / roots).conj().T @ anomalous @ (axes / roots).conj()
    ratios, paired = takagi((whitened + whitened.T) / 2)
    unpaired = np.linalg.qr(paired, mode="complete").Q[:, len(ratios) :]
    columns = (axes * roots) @ np.hstack([paired, unpaired])
    input_photons = (np.abs(columns) ** 2).sum(axis=0)
    left = np.abs(anomalous - (columns[:, : len(ratios)] * ratios) @ columns[:, : len(ratios)].T)
    # The displacement enters by one more input, which is otherwise empty.
    amplitude = float(np.linalg.norm(means))
    last = means / amplitude if amplitude else np.zeros_like(means)
    return Light(
        np.column_stack([columns / np.sqrt(input_photons), last]),
        np.append(input_photons, 0.0),
        np.pad(ratios * input_photons[: len(ratios)], (0, len(input_photons) - len(ratios) + 1)),
        np.append(np.zeros(len(input_photons), dtype=np.complex128), amplitude),
        moment_error=float(negligible + left.max()),
    )


def xxpp_at_unit_hbar(
    matrix: ArrayLike, means: ArrayLike | None, ordering: str, hbar: float
) -> tuple[FloatArray, FloatArray]:
    """A user's Wigner covariance and quadrature means, checked and in one convention."""
    check_choice("ordering", ordering, ("xxpp", "xpxp"))
    hbar = real_number("hbar", hbar)
    if not 0 < hbar < np.inf:
        raise InputError(f"hbar: got {hbar!r}; give a positive number, twice the vacuum variance.")
    given = square_matrix("covariance", matrix)
    if len(given) % 2 or not given.size:
        raise InputError(f"covariance: got shape {given.shape}; give two rows for each mode.")
    if np.abs(given.imag).max() > PRINTED_TOLERANCE * np.abs(given).max():
        raise InputError("covariance: got complex entries; give the real covariance of x and p.")
    check_symmetric("covariance", given.real)
    centre = np.zeros(len(given)) if means is None else real_array("means", means)
    if centre.shape != (len(given),) or not np.isfinite(centre).all():
        actual = f"shape {centre.shape}" if centre.shape != (len(given),) else "NaN or infinity"
        raise InputError(
            f"means: got {actual}; give {len(given)} finite numbers: the means of x and p, in the "
            "order of the covariance."
        )
    order = np.arange(len(given))
    if ordering == "xpxp":
        order = np.concatenate([order[0::2], order[1::2]])
    return np.asarray(given.real[np.ix_(order, order)] / hbar), centre[order] / np.sqrt(hbar)


def is_symmetric(matrix: ComplexArray | FloatArray) -> bool:
    if matrix.shape != matrix.T.shape:
        return False
    return bool(np.abs(matrix - matrix.T).max() <= PRINTED_TOLERANCE * np.abs(matrix).max())


def check_symmetric(key: str, matrix: ComplexArray | FloatArray) -> None:
    if not is_symmetric(matrix):
        row, column = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
        one, other = (np.real_if_close(entry) for entry in matrix[[row, column], [column, row]])
        raise InputError(
            f"{key}: entry [{row}, {column}] is {one:.9g} but [{column}, {row}] is {other:.9g}; "
            "give a symmetric matrix."
        )
