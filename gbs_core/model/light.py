"""Gaussian light of zero mean: independent single-mode inputs behind a lossy linear network."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbs_core.arrays import ComplexArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Light:
    """What reaches the detectors under one hypothesis: a_out = transmission @ a_in."""

    transmission: ComplexArray
    """Outputs by inputs, with every loss and any two-mode beam splitter."""
    photons: FloatArray
    """n = <a+ a> of each input."""
    coherence: FloatArray
    """m = <a a> of each input: real, of either sign."""

    @property
    def modes(self) -> int:
        return int(self.transmission.shape[0])

    @property
    def is_classical(self) -> bool:
        return bool(np.all(np.abs(self.coherence) <= self.photons))

    @cached_property
    def mean_photons(self) -> float:
        return float(self.output_photons().sum())

    def marginal(self, outputs: Sequence[int] | IntArray) -> "Light":
        """The light in some outputs, with the others ignored."""
        return Light(self.transmission[np.asarray(outputs)], self.photons, self.coherence)

    def output_photons(self) -> FloatArray:
        """<a_i+ a_i> of each output."""
        return np.asarray(np.abs(self.transmission) ** 2 @ self.photons)

    def output_coherence(self) -> ComplexArray:
        """<a_i a_i> of each output."""
        return np.asarray(self.transmission**2 @ self.coherence)

    def quadrature_factors(self) -> tuple[FloatArray, FloatArray]:
        """Real F and w such that the normally ordered xxpp covariance is F diag(w) F^T."""
        real, imag = self.transmission.real, self.transmission.imag
        weights = np.concatenate([self.photons + self.coherence, self.photons - self.coherence])
        return np.block([[real, -imag], [imag, real]]), weights

    def normal_xxpp_covariance(self) -> FloatArray:
        """The Wigner covariance at hbar = 1, less the vacuum's 1/2."""
        factors, weights = self.quadrature_factors()
        return (factors * weights) @ factors.T
