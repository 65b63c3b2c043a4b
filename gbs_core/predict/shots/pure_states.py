"""Gaussian light as a mixture of pure states, behind amplifiers that add photons for free.

With N the normally ordered covariance and N (I + N)^-1 = [[C, B], [B*, C*]], the light is a mixture
of the states exp(a+ B a+ / 2 + loops a+) |0>. Given a heterodyne outcome beta of the undisplaced
light, the loops are normal with mean C beta and covariance C. A displacement d adds d - B conj(d).
"""

from dataclasses import dataclass, replace

import numpy as np

from gbs_core.arrays import Array, ComplexArray, FloatArray
from gbs_core.errors import InputError
from gbs_core.model.output_matrix import Blocks

# A matrix may amplify by 1e-5, and a covariance may be printed to a few digits.
_UNPHYSICAL = 1e-3
_NO_NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class ModeState:
    """A Gaussian state in the few modes that hold its light."""

    axes: ComplexArray
    """Orthonormal columns: each of those modes, in the modes that are detected."""
    moments: Blocks
    means: ComplexArray

    @classmethod
    def behind(
        cls, network: ComplexArray, photons: FloatArray, coherence: FloatArray, means: ComplexArray
    ) -> "ModeState":
        axes = np.eye(len(network), dtype=np.complex128)
        if len(network) > network.shape[1]:
            axes, network = np.linalg.qr(network)
        sources = Blocks(np.diag(photons + 0j), np.diag(coherence + 0j))
        return cls(axes, sources.behind(network), network @ means)

    def quadrature_covariance(self) -> FloatArray:
        """Normally ordered, at hbar = 1, with each x beside its p as in a complex array."""
        plus, minus = (self.moments.normal + sign * self.moments.anomalous for sign in (1, -1))
        blocks = np.array([[plus.real, -minus.imag], [plus.imag, minus.real]])
        return blocks.transpose(2, 0, 3, 1).reshape(2 * len(plus), -1)

    def mode_photons(self) -> FloatArray:
        """The mean of each detected mode."""
        noise = ((self.axes @ self.moments.normal) * self.axes.conj()).sum(axis=1).real
        return np.asarray(np.maximum(noise, 0) + np.abs(self.axes @ self.means) ** 2)

    def before_amplifiers(self) -> tuple["ModeState", FloatArray]:
        """Dimmer light, and the gain less 1 of an amplifier on each mode that makes it this light.

        An amplifier ignores phase, so it acts on photon numbers alone and can follow the costly
        part. Squeezed light that has lost half its photons is amplified light with half as many.
        """
        modes, (normal, anomalous) = len(self.axes), self.moments
        if modes > len(normal):  # Some mode is empty, and no amplifier leaves one so.
            return self, np.zeros(modes)
        identity = np.eye(modes)
        noise = normal - anomalous @ np.linalg.solve(identity + normal.conj(), anomalous.conj())
        added = _largest_diagonal(noise)
        shrink = np.diag((1 + added) ** -0.5).astype(np.complex128)
        moments = Blocks(normal - np.diag(added), anomalous).behind(shrink)
        return replace(self, moments=moments, means=shrink @ self.means), added


@dataclass(frozen=True, eq=False)
class PureStates:
    """The mixture, in the modes of a `ModeState`."""

    pairs: ComplexArray
    mixing: ComplexArray
    mixing_root: ComplexArray
    heterodyne_root: FloatArray
    means: ComplexArray

    @classmethod
    def of(cls, state: ModeState) -> "PureStates":
        size, full = len(state.means), state.moments.full()
        matrix = np.linalg.solve(np.eye(2 * size) + full, full).astype(np.complex128)
        mixing, pairs = matrix[:size, :size], matrix[:size, size:]
        if (lowest := np.linalg.eigvalsh(mixing)[0]) < -_UNPHYSICAL:
            raise InputError(
                f"The light breaks the uncertainty relation by {-lowest:.3g}, so it has no shots. "
                "Check that |<aa>|^2 <= n (n + 1) for each source and that the matrix is passive."
            )
        heterodyne = matrix_root(np.eye(2 * size) + state.quadrature_covariance())
        return cls((pairs + pairs.T) / 2, mixing, matrix_root(mixing), heterodyne, state.means)

    def draw(self, vacuum: ComplexArray, noise: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Each shot's loops and heterodyne outcomes, from two sets of `complex_normals`."""
        outcomes = times_real(vacuum, self.heterodyne_root)
        loops = outcomes @ self.mixing.T + noise @ self.mixing_root.T
        return loops + (self.means - self.pairs @ self.means.conj()), outcomes + self.means

    def log_norms(self, loops: ComplexArray) -> FloatArray:
        """The logarithm of the squared norm of each shot's pure state."""
        narrowing = np.eye(len(self.pairs)) - self.pairs @ self.pairs.conj()
        centres = (loops + loops.conj() @ self.pairs) @ np.linalg.inv(narrowing).T
        exponents = (centres.conj() * loops).real.sum(axis=1)
        return np.asarray(exponents - np.linalg.slogdet(narrowing).logabsdet / 2)


def complex_normals(generator: np.random.Generator, shots: int, count: int) -> ComplexArray:
    """Complex normal numbers with a mean squared modulus of 1, as (shots, count)."""
    return generator.normal(0, 0.5**0.5, (shots, 2 * count)).view(np.complex128)


def times_real(amplitudes: ComplexArray, matrix: FloatArray) -> ComplexArray:
    """Each row's real and imaginary parts, times a symmetric real matrix."""
    product: FloatArray = np.ascontiguousarray(amplitudes).view(np.float64) @ matrix
    return product.view(np.complex128)


def matrix_root(matrix: Array) -> Array:
    """The Hermitian square root, with negative eigenvalues dropped."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T)


def _largest_diagonal(matrix: ComplexArray) -> FloatArray:
    """Numbers g >= 0 with diag(g) < matrix and nearly the largest sum, by a barrier method."""
    lowest = float(np.linalg.eigvalsh(matrix)[0])
    if lowest < _NO_NOISE:
        return np.zeros(len(matrix))
    diagonal = np.full(len(matrix), lowest / 2)
    for weight in np.trace(matrix).real / len(matrix) * np.logspace(-0.5, -3, 6):
        for _ in range(30):
            inverse = np.linalg.inv(matrix - np.diag(diagonal))
            gradient = 1 / weight + 1 / diagonal - np.diagonal(inverse).real
            step = np.linalg.solve(np.abs(inverse) ** 2 + np.diag(diagonal**-2.0), gradient)
            # Newton's step, damped by its own length, cannot leave the feasible set.
            length = np.sqrt(gradient @ step)
            diagonal += step / (1 + length)
            if length < 0.5:
                break
    return diagonal
