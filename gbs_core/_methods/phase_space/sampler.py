"""Positive-P samples of the output intensities z = alpha * beta.

With independent normals w, the outputs are alpha = C + Q and beta = conj(C - Q), where
C = (classical columns) w and Q = (quantum columns) w'. An input has a quantum column when |m| > n.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from gbs_core._arrays import Array, FloatArray
from gbs_core._jit import kernel
from gbs_core._methods.phase_space.packs import empty_packs, lanes_of
from gbs_core._methods.phase_space.radii import chi_square_quantiles, stratified_uniforms
from gbs_core._methods.streams import CHUNK_SAMPLES, Stream
from gbs_core._physics.light import Light
from gbs_core._physics.photon_numbers import parity

Precision = Literal["auto", "double"]

# Even and odd totals differ by about the parity; below this, 1e8 samples cannot resolve it.
_PARITY_THAT_MATTERS = 3e-6


@dataclass(frozen=True, eq=False)
class Chunk:
    intensities: Array
    """Packs, as (samples / lanes, modes, lanes)."""
    mirror_exponent: FloatArray | None
    """s of each sample: its mirror (alpha, -beta) is exp(-2s) times as likely."""

    def branches(self, summed_intensity: Array) -> list[tuple[float, Array]]:
        """For the sample and any mirror: the sign that multiplies each photon, and the weights.

        pi_k(-z) is exp(2z) times the symbol of the response P(k|m) (-1)^m, so the mirror needs no
        other intensities. `summed_intensity` is over the outputs that the statistic looks at.
        """
        if self.mirror_exponent is None:
            return [(1.0, np.ones(CHUNK_SAMPLES))]
        twice = 2 * self.mirror_exponent
        mirror = np.exp(2 * summed_intensity + special.log_expit(-twice))
        return [(1.0, special.expit(twice)), (-1.0, mirror)]


@dataclass(frozen=True, eq=False)
class Sampler:
    classical: Array
    """Real parts above imaginary parts, as (2 modes, columns)."""
    quantum: Array
    mirror_weights: tuple[FloatArray, FloatArray] | None
    """What each squared normal adds to s, or None where the projection is not used."""
    stratified: bool = True

    @classmethod
    def of(cls, light: Light, variances: FloatArray, precision: Precision = "auto") -> "Sampler":
        """`variances` are the light's normal variances."""
        lit = (light.photons > 0) & light.transmission.any(axis=0)
        photons, pairs = light.photons[lit], np.abs(light.coherence[lit])
        mirror_weights = None
        if lit.any() and np.all(pairs > photons) and parity(variances) > _PARITY_THAT_MATTERS:
            mirror_weights = (photons / (pairs - photons) / 2, -photons / (pairs + photons) / 2)
        is_single = precision == "auto" and mirror_weights is None and _single_suffices(light)
        classical, quantum = amplitude_columns(light, np.float32 if is_single else np.float64)
        return cls(classical, quantum, mirror_weights)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the intensities: classical light has real ones."""
        real = self.classical.dtype
        return np.result_type(real, np.complex64) if self.quantum.size else real

    def draw(self, stream: Stream, chunk: int) -> Chunk:
        generator = stream.chunk(chunk)
        jitter = generator.random((2, CHUNK_SAMPLES))
        uniforms = stratified_uniforms(stream.key(), chunk * CHUNK_SAMPLES, jitter)
        normals = [
            self._normals(generator, columns.shape[1], quantiles if self.stratified else None)
            for columns, quantiles in zip((self.classical, self.quantum), uniforms, strict=True)
        ]
        lanes = lanes_of(self.dtype)
        intensities = empty_packs((CHUNK_SAMPLES // lanes, len(self.classical) // 2), self.dtype)
        classical = self.classical @ normals[0]
        if self.quantum.size:
            _pack_products(intensities.view(classical.dtype), classical, self.quantum @ normals[1])
        else:
            _pack_moduli(intensities, classical)
        if self.mirror_weights is None:
            return Chunk(intensities, None)
        first, second = self.mirror_weights
        return Chunk(intensities, first @ normals[0] ** 2 + second @ normals[1] ** 2)

    def _normals(
        self, generator: np.random.Generator, count: int, uniforms: FloatArray | None
    ) -> Array:
        # Drawn in single precision always, so that both precisions see the same samples.
        normals = generator.standard_normal((count, CHUNK_SAMPLES), dtype=np.float32)
        result = normals.astype(self.classical.dtype, copy=False)
        if count and uniforms is not None:
            _set_squared_lengths(result, chi_square_quantiles(count, uniforms))
        return result


def amplitude_columns(light: Light, dtype: type[np.floating[Any]]) -> tuple[Array, Array]:
    """The classical and the quantum columns, each with real parts above imaginary parts."""
    lit = (light.photons > 0) & light.transmission.any(axis=0)
    photons, pairs = light.photons[lit], np.abs(light.coherence[lit])
    # A quarter turn of an input makes its m positive.
    transmission = light.transmission[:, lit] * np.where(light.coherence[lit] < 0, 1j, 1)
    wide = transmission * np.sqrt((photons + pairs) / 2)
    narrow = transmission * np.sqrt(np.abs(photons - pairs) / 2)
    classical = np.hstack([wide, 1j * narrow[:, pairs < photons]])
    quantum = narrow[:, pairs > photons]
    return (
        np.concatenate([classical.real, classical.imag], dtype=dtype),
        np.concatenate([quantum.real, quantum.imag], dtype=dtype),
    )


def _single_suffices(light: Light) -> bool:
    """Whether the device is of the kind on which float32 is tested to leave no visible bias.

    With few sources, stratification makes the errors so small that rounding would show; with
    bright outputs or many collisions, the coefficients leave float32's range.
    """
    photons = light.output_photons()
    sources = light.photons.sum() ** 2 / max((light.photons**2).sum(), 1e-300)
    return bool(
        sources >= 32 and photons.sum() >= 4 and photons.max() <= 0.75 and photons @ photons <= 30
    )


@kernel
def _set_squared_lengths(normals: Array, wanted: FloatArray) -> None:
    lengths = np.full(len(wanted), 1e-200)
    for row in normals:
        for sample in range(len(row)):
            lengths[sample] += np.float64(row[sample]) ** 2
    stretch = np.sqrt(wanted / lengths)
    for row in normals:
        for sample in range(len(row)):
            row[sample] *= stretch[sample]


@kernel
def _pack_products(packed: Array, classical: Array, quantum: Array) -> None:
    """(C + Q) conj(C - Q), into complex packs that are seen as real."""
    modes, lanes = packed.shape[1], packed.shape[2] // 2
    real, imag = np.empty_like(classical[0]), np.empty_like(classical[0])
    for mode in range(modes):
        c_real, c_imag = classical[mode], classical[modes + mode]
        q_real, q_imag = quantum[mode], quantum[modes + mode]
        for at in range(len(real)):
            real[at] = c_real[at] ** 2 + c_imag[at] ** 2 - q_real[at] ** 2 - q_imag[at] ** 2
        for at in range(len(imag)):
            imag[at] = 2 * (q_imag[at] * c_real[at] - q_real[at] * c_imag[at])
        for pack in range(len(packed)):
            for lane in range(lanes):
                packed[pack, mode, lane] = real[np.uintp(pack * lanes + lane)]
                packed[pack, mode, np.uintp(lanes + lane)] = imag[np.uintp(pack * lanes + lane)]


@kernel
def _pack_moduli(packed: Array, amplitudes: Array) -> None:
    modes, lanes = packed.shape[1:]
    for mode in range(modes):
        real, imag = amplitudes[mode], amplitudes[modes + mode]
        for pack in range(len(packed)):
            for lane in range(lanes):
                sample = np.uintp(pack * lanes + lane)
                packed[pack, mode, lane] = real[sample] ** 2 + imag[sample] ** 2
