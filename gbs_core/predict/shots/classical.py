"""Click patterns from classical light (Rahimi-Keshari, Ralph and Caves, PRX 6, 021039).

Draw coherent amplitudes, then photons, then each detector's clicks. All detectors see the same
photons, and what one gives does not depend on which others are asked for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.jit import in_place_kernel
from gbs_core.model.detectors import Detector
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import output_photon_ceiling
from gbs_core.predict.phase_space.intensities import IntensityMap, Normals
from gbs_core.predict.phase_space.kernels.simd import lanes_of
from gbs_core.predict.shots.readout import click_thresholds
from gbs_core.predict.streams import CHUNK_SAMPLES, Stream, fill_normals


@dataclass(frozen=True, eq=False)
class PatternSampler:
    intensity_map: IntensityMap
    max_photons: int

    @classmethod
    def of(cls, light: Light) -> "PatternSampler":
        if not light.is_classical:
            raise InputError(
                "Only classical light has patterns that can be drawn directly, and this has "
                "|<aa>| > <a+a>. Register its hypothesis with is_classical=False."
            )
        return cls(IntensityMap.of(Normals.of(light), np.float32), output_photon_ceiling(light))

    def thresholds(self, detector: Detector) -> FloatArray:
        """How `draw` takes a detector."""
        return click_thresholds(detector, self.intensity_map.modes, self.max_photons)

    def draw(
        self, detectors: Sequence[FloatArray], stream: Stream, start: int, stop: int
    ) -> Iterator[list[Array]]:
        """Patterns `start` to `stop` in blocks: for each detector, a (shots, modes) array."""
        modes, intensities = self.intensity_map.modes, self.intensity_map.for_chunks()
        normals = np.empty((CHUNK_SAMPLES, self.intensity_map.classical_count), np.float32)
        lanes = lanes_of(self.intensity_map.dtype)
        cumulative = np.zeros((CHUNK_SAMPLES // lanes, modes + 1, lanes))
        # Dark outputs need a random number each only if some detector has dark counts.
        has_dark_counts = [thresholds[:, 0, 0].min() < 1 for thresholds in detectors]
        for index in range(start // CHUNK_SAMPLES, -(-stop // CHUNK_SAMPLES)):
            generator = stream.chunk(index)
            fill_normals(generator, normals)
            _accumulate_intensities(cumulative, intensities(normals.T))
            places, photons = _draw_photons(generator, cumulative)
            chances = generator.random(len(places))
            dark_chances = generator.random(CHUNK_SAMPLES * modes * any(has_dark_counts))
            wanted = slice(max(start - index * CHUNK_SAMPLES, 0), stop - index * CHUNK_SAMPLES)
            block = []
            for thresholds, is_noisy in zip(detectors, has_dark_counts, strict=True):
                kind = np.uint8 if thresholds.shape[2] <= 256 else np.uint16
                clicks = np.zeros(CHUNK_SAMPLES * modes, dtype=kind)
                if is_noisy:
                    _detect_dark(clicks, thresholds, dark_chances)
                _detect(clicks, thresholds, places, photons, chances)
                block.append(clicks.reshape(CHUNK_SAMPLES, modes)[wanted])
            yield block


def _draw_photons(
    generator: np.random.Generator, cumulative: FloatArray
) -> tuple[IntArray, IntArray]:
    """The lit places, as shot * modes + output, and the photons in each."""
    totals = generator.poisson(cumulative[:, -1].ravel())
    outputs, places, photons = np.zeros((3, totals.sum()), np.int64)
    _find_outputs(outputs, cumulative, totals, generator.random(len(outputs)))
    lit = _tally_photons(places, photons, outputs, totals, np.full(cumulative.shape[1] - 1, -1))
    return places[:lit], photons[:lit]


@in_place_kernel
def _accumulate_intensities(cumulative: FloatArray, vectors: Array) -> None:
    """Running sums over the outputs, for all shots of a vector side by side."""
    for vector in range(len(vectors)):
        for mode in range(vectors.shape[1]):
            values, before, after = (
                vectors[vector, mode],
                cumulative[vector, mode],
                cumulative[vector, mode + 1],
            )
            for lane in range(len(values)):
                after[lane] = before[lane] + max(values[lane], 0.0)  # Rounding may go below 0.


@in_place_kernel
def _find_outputs(
    outputs: IntArray, cumulative: FloatArray, totals: IntArray, uniforms: FloatArray
) -> None:
    """Share each shot's photons among the outputs. `outputs` start at 0, and `uniforms` are spoilt.

    The binary searches of a shot advance together and never branch, so none waits for memory.
    """
    modes, lanes = cumulative.shape[1] - 1, cumulative.shape[2]
    used = 0
    for shot in range(len(totals)):
        row, span = cumulative[shot // lanes, :, shot % lanes], modes
        photon_outputs, levels = (
            outputs[used : used + totals[shot]],
            uniforms[used : used + totals[shot]],
        )
        for photon in range(len(levels)):
            levels[photon] *= row[modes]
        while span > 1:
            half = span >> 1
            for photon in range(len(levels)):
                photon_outputs[photon] += half * (
                    row[np.uintp(photon_outputs[photon] + half)] <= levels[photon]
                )
            span -= half
        used += totals[shot]


@in_place_kernel
def _tally_photons(
    places: IntArray, photons: IntArray, outputs: IntArray, totals: IntArray, latest: IntArray
) -> int:
    """Fill in the lit flat places and their photons, and return how many there are.

    `latest` starts at -1 for each output, and holds its last entry.
    """
    entries = used = 0
    for shot in range(len(totals)):
        first_entry = entries
        for mode in outputs[used : used + totals[shot]]:
            if latest[mode] < first_entry:
                latest[mode], places[entries] = entries, shot * len(latest) + mode
                entries += 1
            photons[latest[mode]] += 1
        used += totals[shot]
    return entries


@in_place_kernel
def _detect_dark(clicks: Array, thresholds: FloatArray, chances: FloatArray) -> None:
    for first in range(0, len(clicks), len(thresholds)):
        for detector_index in range(len(thresholds)):
            while (
                thresholds[detector_index, 0, clicks[first + detector_index]]
                <= chances[first + detector_index]
            ):
                clicks[first + detector_index] += 1


@in_place_kernel
def _detect(
    clicks: Array, thresholds: FloatArray, places: IntArray, photons: IntArray, chances: FloatArray
) -> None:
    kinds = len(thresholds)
    for entry in range(len(places)):
        detector_index = places[entry] % kinds if kinds > 1 else 0
        row, count = min(photons[entry], thresholds.shape[1] - 1), 0
        while thresholds[detector_index, row, count] <= chances[entry]:
            count += 1
        clicks[places[entry]] = count
