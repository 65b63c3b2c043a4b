"""Gaussian light: independent single-mode inputs behind a lossy linear network.

Inputs may also differ in internal modes, such as time and frequency, which detectors add up. A
source with several spectral modes is listed once for each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gbs_core.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray

# By name, the value that an input has if none is given.
INPUT_DEFAULTS = {"displacement": 0j, "indistinguishability": 1.0, "spectral_mode": 0}


def _by_default() -> Any:
    return field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Light:
    """What reaches the detectors under one hypothesis: a_out = transmission @ a_in."""

    transmission: ComplexArray
    """Outputs by inputs, with every loss and phase, and any two-mode beam splitter."""
    photons: FloatArray
    """n = <a+ a> of each input, before it is displaced."""
    coherence: FloatArray
    """m = <a a> of each input, before it is displaced: real, of either sign."""
    displacement: ComplexArray = _by_default()  # noqa: RUF009
    """<a> of each input."""
    indistinguishability: FloatArray = _by_default()  # noqa: RUF009
    """x of each input: the share of its photons in the internal mode common to all sources."""
    spectral_mode: IntArray = _by_default()  # noqa: RUF009
    """Only inputs with the same number interfere."""
    arms: int = 1
    """So many consecutive inputs come from one source, and share its private internal mode."""
    moment_error: float = 0.0
    """How far the outputs' second moments may be off, if the inputs are factors of a matrix."""

    def __post_init__(self) -> None:
        for name, default in INPUT_DEFAULTS.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.photons), default))

    @property
    def modes(self) -> int:
        return int(self.transmission.shape[0])

    @property
    def is_classical(self) -> bool:
        return bool(np.all(np.abs(self.coherence) <= self.photons))

    @property
    def is_displaced(self) -> bool:
        return bool(self.displacement.any())

    @property
    def is_distinguishable(self) -> bool:
        """Whether any source emits into a private internal mode."""
        return bool(np.any(self.indistinguishability < 1))

    @property
    def has_internal_modes(self) -> bool:
        return self.is_distinguishable or bool(np.ptp(self.spectral_mode))

    @property
    def is_lit(self) -> BoolArray:
        """Whether each input has photons beside its displacement, and any of them can arrive."""
        return np.asarray((self.photons > 0) & self.transmission.any(axis=0))

    @cached_property
    def mean_photons(self) -> float:
        return float(self.output_photons().sum())

    def marginal(self, outputs: Sequence[int] | IntArray) -> "Light":
        """The light in some outputs, with the others ignored."""
        return replace(self, transmission=self.transmission[np.asarray(outputs)])

    def scaled(self, scales: FloatArray) -> "Light":
        """The light with the amplitude of each output multiplied by its scale."""
        return replace(self, transmission=scales[:, None] * self.transmission)

    def of_inputs(self, inputs: IntArray | BoolArray) -> "Light":
        """The light of some whole sources."""
        selected_arrays: dict[str, Any] = {
            name: array[inputs] for name, array in self.input_arrays().items()
        }
        return replace(self, transmission=self.transmission[:, inputs], **selected_arrays)

    def input_arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("photons", "coherence", *INPUT_DEFAULTS)}

    def spectral_modes(self) -> list["Light"]:
        """Parts that are independent of each other, and whose photon numbers add."""
        numbers = np.unique(self.spectral_mode)
        if len(numbers) == 1:
            return [self]
        return [self.of_inputs(self.spectral_mode == number) for number in numbers]

    def overlaps(self) -> FloatArray:
        """(inputs, inputs): the overlap in amplitude of their internal modes."""
        source = np.arange(len(self.photons)) // self.arms
        common = np.sqrt(np.outer(self.indistinguishability, self.indistinguishability))
        overlaps = np.where(source[:, None] == source, 1.0, common)
        return np.asarray(overlaps * (self.spectral_mode[:, None] == self.spectral_mode))

    def common_transmission(self) -> ComplexArray:
        """The transmission from the inputs to the internal mode that all sources share."""
        if not self.is_distinguishable:
            return self.transmission
        return np.asarray(self.transmission * np.sqrt(self.indistinguishability))

    def private_transmission(self) -> ComplexArray:
        """(outputs, sources, arms): from each source's inputs to its private internal mode."""
        private = self.transmission * np.sqrt(1 - self.indistinguishability)
        return np.asarray(private.reshape(self.modes, -1, self.arms))

    def output_photons(self) -> FloatArray:
        """The mean photons of each output."""
        photons = np.asarray(np.abs(self.transmission) ** 2 @ self.photons)
        return photons + self.output_coherent_photons() if self.is_displaced else photons

    def output_coherent_photons(self) -> FloatArray:
        """The part of each output's mean photons that the displacement brings."""
        photons = np.zeros(self.modes)
        for part in self.spectral_modes():
            photons += np.abs(part.common_transmission() @ part.displacement) ** 2
            if part.is_distinguishable:
                fields = part.private_transmission() * part.displacement.reshape(-1, self.arms)
                photons += (np.abs(fields.sum(axis=2)) ** 2).sum(axis=1)
        return photons

    def input_variances(self) -> FloatArray:
        """The normally ordered variances of all x and then all p, at hbar = 1."""
        return np.concatenate([self.photons + self.coherence, self.photons - self.coherence])

    def input_means(self) -> FloatArray:
        """The means of the same quadratures."""
        return np.asarray(np.concatenate([self.displacement.real, self.displacement.imag]) * 2**0.5)

    def output_coherence(self) -> ComplexArray:
        """<a_i a_i> of each output, before the displacement."""
        self._require_one_internal_mode()
        return np.asarray(self.transmission**2 @ self.coherence)

    def normal_xxpp_covariance(self) -> FloatArray:
        """The Wigner covariance at hbar = 1, less the vacuum's 1/2."""
        self._require_one_internal_mode()
        factors = real_form(self.transmission)
        return (factors * self.input_variances()) @ factors.T

    def _require_one_internal_mode(self) -> None:
        if self.has_internal_modes:
            raise ValueError("An output with several internal modes has no single amplitude.")


class Component(NamedTuple):
    """One Gaussian state of a mixture, and the share of the shots that are taken of it."""

    weight: float
    light: Light


def real_form(matrix: ComplexArray) -> FloatArray:
    """What a matrix that acts on amplitudes does to xxpp quadratures."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
