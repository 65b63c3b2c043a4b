"""Light in one internal mode, prepared for exact pattern probabilities.

With N the normally ordered covariance and T = diag(t), the photon numbers have the generating
function

    <prod_i t_i^(n_i)> = P(vacuum) exp(g+ T (I - A T)^-1 g / 2) / sqrt det(I - T A),

where A = N (I + N)^-1 is the matrix I - sigma_Q^-1 of arXiv:2403.03184, and the loops g are I - A
times the means. Matrices are kept as the two blocks of the (a, a+) basis, where the <a+ a> of weak
light is not lost beside its far larger <a a>.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gbs_core.arrays import ComplexArray, FloatArray, IntArray
from gbs_core.model.light import Light

EPSILON = float(np.finfo(np.float64).eps)
ROUNDING = 16 * EPSILON
"""Several times what forming A from its inputs is seen to lose."""

Transmission = float | tuple[float, ...]
"""A share of the photons: one for all outputs, or one for each."""


class Blocks(NamedTuple):
    """The Hermitian matrix [[normal, anomalous], [conj(anomalous), conj(normal)]]."""

    normal: ComplexArray
    anomalous: ComplexArray

    def full(self) -> ComplexArray:
        return np.block([list(self), [self.anomalous.conj(), self.normal.conj()]])

    def behind(self, network: ComplexArray) -> "Blocks":
        """The matrix after a_out = network @ a_in."""
        return Blocks(
            network @ self.normal @ network.conj().T, network @ self.anomalous @ network.T
        )


@dataclass(frozen=True, eq=False)
class NormalCovariance:
    """N, as sources behind a network, with the size of its rounding errors."""

    sources: Blocks
    network: ComplexArray | None
    """Outputs by sources, or None when the sources are the outputs."""
    rounding: float
    scales: FloatArray
    """(2, outputs): entry i, j of block b may be off by rounding * scales[b, i] * scales[b, j]."""
    means: ComplexArray | None = None
    """<a> of each output, or None if all are 0."""
    mean_scales: FloatArray | None = None
    """A mean may be off by `rounding` times this."""
    flaw: float = 0.0
    """How far a printed matrix is from a physical one."""

    @classmethod
    def of_light(cls, light: Light) -> "NormalCovariance":
        """The normally ordered covariance of light in one internal mode."""
        lit = np.flatnonzero((light.photons != 0) | (light.coherence != 0))
        network = light.transmission[:, lit]
        photons, coherence = light.photons[lit], light.coherence[lit]
        sizes = np.stack([photons, np.abs(coherence)]) / (1 + photons)
        moments = cls(
            Blocks(*(np.diag(moment).astype(np.complex128) for moment in (photons, coherence))),
            network,
            rounding_of(light),
            np.sqrt(sizes @ np.abs(network.T) ** 2),
        )
        if light.moment_error:  # It is absolute, so a dim output has it in full.
            rounding = moments.rounding + light.moment_error
            moments = replace(moments, rounding=rounding, scales=np.maximum(moments.scales, 1))
        if not light.is_displaced:
            return moments
        return replace(
            moments,
            means=light.transmission @ light.displacement,
            mean_scales=np.abs(light.transmission) @ np.abs(light.displacement),
        )

    def at(self, outputs: IntArray, matrix: Blocks) -> Blocks:
        """A matrix over the sources, as some outputs see it."""
        if self.network is None:
            return Blocks(*(block[np.ix_(outputs, outputs)] for block in matrix))
        return matrix.behind(self.network[outputs])


class OutputMatrix:
    """A, the loops and P(vacuum), with the sizes of their rounding errors."""

    def __init__(self, moments: NormalCovariance) -> None:
        if moments.network is not None and len(moments.network) <= moments.network.shape[1]:
            moments = replace(
                moments, sources=moments.sources.behind(moments.network), network=None
            )
        self.moments = moments
        self._source_matrix, self.log_vacuum = _solve(moments)
        self.photons, self.widest_variance = _output_moments(moments)
        self.loops = np.zeros(len(self.photons), dtype=np.complex128)
        self.loop_uncertainty = np.zeros(len(self.photons))

        sources = len(self._source_matrix.normal)
        size = min(float(np.sum(moments.scales[0] ** 2)), sources) + abs(self.log_vacuum)
        self.log_vacuum_uncertainty = moments.rounding * size + 2 * EPSILON * sources
        if moments.means is not None:
            self._displace(moments.means)

    def _displace(self, means: ComplexArray) -> None:
        network, scales, sizes = self.moments.network, self.moments.scales, np.abs(means)
        fields = means if network is None else network.conj().T @ means
        normal, anomalous = self._source_matrix
        shift = normal @ fields + anomalous @ fields.conj()
        self.loops = means - (shift if network is None else network @ shift)
        mean_scales = sizes if self.moments.mean_scales is None else self.moments.mean_scales
        self.loop_uncertainty = self.moments.rounding * (mean_scales + (scales @ sizes) @ scales)
        self.log_vacuum -= float(np.vdot(means, self.loops).real)
        self.log_vacuum_uncertainty += float((sizes + np.abs(self.loops)) @ self.loop_uncertainty)
        self.photons, self.widest_variance = (
            self.photons + sizes**2,
            self.widest_variance + sizes**2,
        )

    @property
    def is_displaced(self) -> bool:
        return bool(self.loop_uncertainty.any())

    def matrix(self, outputs: IntArray) -> Blocks:
        """The rows and columns of A that belong to some outputs."""
        return self.moments.at(outputs, self._source_matrix)

    def matrix_uncertainty(self, outputs: IntArray) -> FloatArray:
        """How far rounding may have moved each entry of the two blocks of `matrix`."""
        scales = self.moments.scales[:, outputs]
        return np.asarray(self.moments.rounding * scales[:, :, None] * scales[:, None, :])

    def photon_rates(self, outputs: IntArray) -> tuple[FloatArray, FloatArray]:
        """Relative to the vacuum: one photon in each output, and a pair there and in any other."""
        normal, anomalous = (np.abs(block) for block in self.matrix(outputs))
        return normal.diagonal() + np.abs(self.loops[outputs]) ** 2, (anomalous**2).sum(axis=1)

    def is_vacuum(self, output: int) -> bool:
        moments = self.moments
        if moments.mean_scales is not None and moments.mean_scales[output]:
            return False
        return bool(
            self.widest_variance[output] <= moments.rounding * moments.scales[0, output] ** 2
        )

    def has_only_pairs(self, outputs: IntArray) -> bool:
        """Whether these outputs hold an even number of photons whenever the others hold none."""
        if self.loop_uncertainty[outputs].any():
            return False
        normal, uncertainty = self.matrix(outputs).normal, self.matrix_uncertainty(outputs)[0]
        return bool(np.all(np.abs(normal) <= uncertainty))

    def marginal(self, kept: IntArray) -> "OutputMatrix":
        moments = replace(self.moments, scales=self.moments.scales[:, kept])
        if moments.means is not None and moments.mean_scales is not None:
            moments = replace(
                moments, means=moments.means[kept], mean_scales=moments.mean_scales[kept]
            )
        if moments.network is None:
            return OutputMatrix(replace(moments, sources=moments.at(kept, moments.sources)))
        return OutputMatrix(replace(moments, network=moments.network[kept]))

    def attenuated(self, transmission: Transmission) -> "OutputMatrix":
        moments, amplitudes = self.moments, np.sqrt(transmission)
        if moments.means is not None:
            moments = replace(moments, means=amplitudes * moments.means)
        if isinstance(transmission, tuple) and moments.network is not None:
            return OutputMatrix(replace(moments, network=amplitudes[:, None] * moments.network))
        shares = np.outer(amplitudes, amplitudes) if amplitudes.ndim else np.array(transmission)
        sources = Blocks(*(shares * block for block in moments.sources))
        return OutputMatrix(replace(moments, sources=sources))


def rounding_of(light: Light) -> float:
    """The relative error of matrices that are solved from this light."""
    return ROUNDING * (1 + float(np.max(light.photons + np.abs(light.coherence), initial=0.0)))


def _solve(moments: NormalCovariance) -> tuple[Blocks, float]:
    """The matrix over the sources that the network turns into A, and log P(vacuum)."""
    sources = moments.sources.full()
    count = len(sources) // 2
    if moments.network is None:
        system = sources.copy()
    else:
        overlaps = moments.network.conj().T @ moments.network
        system = Blocks(
            moments.sources.normal @ overlaps, moments.sources.anomalous @ overlaps.conj()
        ).full()
    system[np.diag_indices_from(system)] += 1
    columns = np.asarray(np.linalg.solve(system, sources[:, :count]), dtype=np.complex128)
    log_determinant = float(np.linalg.slogdet(system).logabsdet)
    return Blocks(columns[:count], columns[count:].conj()), -log_determinant / 2


def _output_moments(moments: NormalCovariance) -> tuple[FloatArray, FloatArray]:
    """Each output's mean photon number, and the larger of its normally ordered variances."""
    photons, coherence = (np.diagonal(block) for block in moments.sources)
    if moments.network is not None:  # Sources behind a network are independent.
        photons, coherence = np.abs(moments.network) ** 2 @ photons, moments.network**2 @ coherence
    return photons.real, photons.real + np.abs(coherence)
