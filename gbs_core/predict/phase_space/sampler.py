"""Positive-P samples of the output intensities: stratified, tilted and mirrored."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.jit import in_place_kernel
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import PhotonStatistics
from gbs_core.predict.phase_space.controls import Controls
from gbs_core.predict.phase_space.intensities import QUANTUM, IntensityMap, Normals
from gbs_core.predict.phase_space.kernels.simd import from_simd
from gbs_core.predict.phase_space.stratification import (
    BATCHES,
    chi_square_quantiles,
    stratified_uniforms,
)
from gbs_core.predict.phase_space.tilts import Tilts
from gbs_core.predict.phase_space.total_intensity import TotalIntensity, weighted_squares
from gbs_core.predict.streams import CHUNK_SAMPLES, Stream, fill_normals

Precision = Literal["auto", "double"]

# Past this parity the mirror, which doubles the work, reaches it better than a few tilted samples.
_PARITY_FOR_MIRROR = 3e-6


@dataclass(frozen=True, eq=False)
class Chunk:
    intensities: Array
    """Vectors, as (samples / lanes, modes, lanes)."""
    log_weights: FloatArray
    """The log weight of each sample, and in a second row of any mirror image (alpha, -beta)."""
    controls: FloatArray | None = None
    """(controls, samples)."""
    _totals: dict[bytes, Array] = field(default_factory=dict)

    @cached_property
    def in_double(self) -> Array:
        """The intensities as vectors of double precision."""
        wide = np.result_type(self.intensities, np.float64)
        if self.intensities.dtype == wide:
            return self.intensities
        # Each vector splits into two, of half as many lanes.
        vectors, modes, lanes = self.intensities.shape
        halves = self.intensities.view(np.float32).reshape(vectors, modes, -1, 2, lanes // 2)
        widened = halves.transpose(0, 3, 1, 2, 4).astype(np.float64, order="C")
        return widened.reshape(2 * vectors, modes, -1).view(wide)

    def summed(self, outputs: IntArray) -> Array:
        """Each sample's total intensity in some outputs, in double precision."""
        key = outputs.tobytes()
        if key not in self._totals:
            parts = self.intensities.view(self.intensities.real.dtype)
            totals = np.zeros((len(parts), parts.shape[2]))
            _add_outputs(totals, parts, outputs)
            vectors = totals.view(np.result_type(self.intensities, np.float64))
            self._totals[key] = from_simd(vectors[:, None])[:, 0]
        return self._totals[key]

    def branches(self, outputs: IntArray) -> list[tuple[int, Array]]:
        """The sign that multiplies each photon, and the weights, for the sample and any mirror.

        pi_k(-z) is exp(2z) times the symbol of the response P(k|m) (-1)^m, so the mirror needs no
        other intensities. `outputs` are those that the statistic looks at.
        """
        sample_log_weights, *mirrors = self.log_weights
        return [
            (1, np.exp(sample_log_weights)),
            *((-1, np.exp(2 * self.summed(outputs) + m)) for m in mirrors),
        ]


@dataclass(frozen=True, eq=False)
class Sampler:
    intensity_map: IntensityMap
    stratified_rows: tuple[slice, slice]
    """The normals whose lengths are stratified: those of the brightest spectral mode."""
    mirror_weights: FloatArray | None
    """A mirror is exp(-2 sum_k weight_k w_k^2) times as likely as its sample. None: no mirror."""
    total_intensity: TotalIntensity
    tilts: Tilts | None
    controls: Controls | None
    gains: tuple[float, float] = (1.0, 1.0)
    """Factors on the squared normals that undo what rounding the columns did to the intensity."""
    stratified: bool = True

    @classmethod
    def of(cls, light: Light, total: PhotonStatistics, precision: Precision = "auto") -> "Sampler":
        """`total` is of the photons in all the light's outputs."""
        normals, is_low_loss = Normals.of(light), total.parity >= _PARITY_FOR_MIRROR
        rows = normals.rows_of(normals.spectral_modes[0])
        mirror = _mirror_weights(normals) if is_low_loss else None
        intensity = TotalIntensity.of(normals)
        tilts = Tilts.of(intensity, is_mirrored=mirror is not None)
        controls = Controls.of(normals, intensity) if intensity.spread() else None
        common = (rows, mirror, intensity, tilts, controls)
        if precision == "double" or is_low_loss or not _single_suffices(light):
            return cls(IntensityMap.of(normals, np.float64), *common)
        columns = normals.columns()
        first, second = (_rounding_gain(columns[:, row_range]) for row_range in rows)
        return cls(IntensityMap.of(normals, np.float32), *common, (first, second))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.intensity_map.dtype

    def draw(self, stream: Stream, chunks: range) -> Iterator[Chunk]:
        """Each chunk overwrites the one before."""
        mapping = self.intensity_map
        intensities, classical = mapping.for_chunks(), mapping.classical_count
        # Drawn in single precision always, so that both precisions see the same samples.
        drawn = np.empty((classical + mapping.quantum_count, CHUNK_SAMPLES), np.float32)
        normals = drawn if mapping.real_type == drawn.dtype else np.empty(drawn.shape)
        total_intensity = self._intensity_before_gains()
        for chunk in chunks:
            generator = stream.chunk(chunk)
            jitter = generator.random((2, CHUNK_SAMPLES))
            uniforms = stratified_uniforms(stream.key(), chunk * CHUNK_SAMPLES, jitter)
            fill_normals(generator, drawn[:classical])
            fill_normals(generator, drawn[classical:])
            if normals is not drawn:
                normals[:] = drawn
            if self.tilts:
                uniforms = _in_order_of_brightness(uniforms)
                components, uniforms[0] = self.tilts.choose(uniforms[0])
            for rows, levels, gain in zip(self.stratified_rows, uniforms, self.gains, strict=True):
                if self.stratified and len(block := normals[rows]):
                    _stretch(block, gain * chi_square_quantiles(len(block), levels))
            if self.tilts:
                self.tilts.apply(normals, components)
            values, totals = intensities(normals), total_intensity(normals)
            log_weights = self._log_weights(normals, totals)
            controls = self.controls(totals, values, np.exp(log_weights)) if self.controls else None
            yield Chunk(values, log_weights, controls)

    def _intensity_before_gains(self) -> TotalIntensity:
        """The means of the weights and of the controls are known for normals without the gains."""
        quadratic = self.total_intensity.quadratic.copy()
        for rows, gain in zip(self.stratified_rows, self.gains, strict=True):
            quadratic[rows] /= gain if self.stratified else 1.0
        return replace(self.total_intensity, quadratic=quadratic)

    def _log_weights(self, normals: Array, totals: FloatArray) -> FloatArray:
        """The density of each, over the summed densities with which it and its mirror are drawn."""
        plain = np.zeros((1, CHUNK_SAMPLES))
        if self.mirror_weights is not None:
            plain = np.vstack([plain, -2 * weighted_squares(normals, self.mirror_weights)])
        drawn = plain.copy()
        if self.tilts:
            for row, sign in zip(drawn, (1, -1), strict=False):
                row += self.tilts.log_density_ratio(sign * totals)
        return np.asarray(plain - np.logaddexp.reduce(drawn, axis=0))


def _in_order_of_brightness(uniforms: FloatArray) -> FloatArray:
    """Sorted within each batch. Like samples then share SIMD vectors, whose bands stay narrow."""
    by_batch = uniforms.reshape(2, -1, BATCHES)
    order = np.argsort(by_batch[:1], axis=1)
    return np.take_along_axis(by_batch, order, axis=1).reshape(uniforms.shape)


def _mirror_weights(normals: Normals) -> FloatArray | None:
    """None if (alpha, -beta) is no sample of this light: beta must be real and have mean 0."""
    light = normals.light
    photons, pairs = light.photons[normals.inputs], light.coherence[normals.inputs]
    if light.is_displaced or not len(normals) or np.any(pairs <= photons):
        return None
    return np.asarray(photons / (np.where(normals.kinds == QUANTUM, -pairs, pairs) - photons) / 2)


def _rounding_gain(columns: FloatArray) -> float:
    rounded = np.square(columns.astype(np.float32), dtype=np.float64).sum()
    return float(np.square(columns).sum() / rounded) if rounded else 1.0


def _single_suffices(light: Light) -> bool:
    """Whether the device is of the kind on which float32 is tested to leave no visible bias.

    Rounding shows where the errors are tiny: with few sources, nearly classical or displaced light,
    or hardly any collisions. With bright outputs or many collisions, the coefficients leave
    float32's range.
    """
    photons, kept = light.output_photons(), (np.abs(light.transmission) ** 2).sum(axis=0)
    if light.is_displaced or photons.mean() < 0.04 or photons.max() > 0.75:
        return False
    sources = photons.sum() ** 2 / ((kept * light.photons) ** 2).sum()
    quantum_share = kept @ np.maximum(np.abs(light.coherence) - light.photons, 0) / photons.sum()
    collisions = photons @ photons
    return bool(sources >= 32 and collisions <= 30 and collisions * quantum_share >= 1.5)


def _stretch(normals: Array, squared_lengths: FloatArray) -> None:
    """Give each column of normals its wanted length."""
    current_squares = weighted_squares(normals, np.ones(len(normals)))
    _scale_columns(normals, np.sqrt(squared_lengths / np.maximum(current_squares, 1e-200)))


@in_place_kernel
def _scale_columns(normals: Array, factors: FloatArray) -> None:
    for index in range(len(normals)):
        row = normals[index]
        for sample in range(len(row)):
            row[sample] *= factors[sample]


@in_place_kernel
def _add_outputs(totals: FloatArray, vectors: Array, outputs: IntArray) -> None:
    for vector in range(len(vectors)):
        total = totals[vector]
        for output in outputs:
            values = vectors[vector, output]
            for lane in range(len(total)):
                total[lane] += values[lane]
