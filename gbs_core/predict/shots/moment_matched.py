"""A classical sampler whose means and pair covariances are nearly those of the quantum light.

After Goodman et al., arXiv:2604.12330. Each output gets a rate from its positive-P intensity z: the
chance of no photon, Re exp(-z), for on-off detectors, and otherwise the mean photons, Re z. Cutting
the rates to their physical range spoils their moments, and linear maps that are fitted on a pilot
restore them. Given the rates, the outputs are independent.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.model.detectors import PNR, Detector, OnOff
from gbs_core.model.generating_function import log_generating_function
from gbs_core.model.light import Light
from gbs_core.predict.moments.clicks import exact_moments
from gbs_core.predict.phase_space.intensities import IntensityMap, Normals
from gbs_core.predict.phase_space.kernels.simd import from_simd
from gbs_core.predict.shots.base import ShotSampler
from gbs_core.predict.shots.pure_states import matrix_root
from gbs_core.predict.shots.readout import Readout
from gbs_core.predict.streams import CHUNK_SAMPLES, Stream, fill_normals

ROUNDS = 10
LARGEST_BLOCK = 1280
"""More outputs are matched in blocks, so that time and memory grow no faster than the outputs."""

_SHIFT_STEPS = 3
_PILOT_VALUES = 2**25
_FEWEST_PILOT_CHUNKS, _MOST_PILOT_CHUNKS = 64, 256
# Of the largest variance. Directions with less hold only the rounding of float32.
_NO_VARIANCE = 1e-6
_NO_TRIPLES = np.empty((0, 3), dtype=np.int64)


class _Rates(ABC):
    highest: float

    @abstractmethod
    def of(self, intensities: Array) -> Array:
        """Before they are cut to the range from 0 to `highest`."""

    @abstractmethod
    def moments(self, light: Light) -> tuple[FloatArray, FloatArray]:
        """The means and covariances that would give the light's own to the photons."""

    @abstractmethod
    def photons(self, rates: Array, generator: np.random.Generator) -> IntArray: ...


class _ClickChances(_Rates):
    highest = 1.0

    def of(self, intensities: Array) -> Array:
        # 1 - Re exp(-z), in a form that keeps its digits in dim outputs.
        change = np.expm1(-np.maximum(intensities.real, -80))
        return np.asarray(2 * (1 + change) * np.sin(intensities.imag / 2) ** 2 - change)

    def moments(self, light: Light) -> tuple[FloatArray, FloatArray]:
        exact, outputs = exact_moments(light, OnOff(), _NO_TRIPLES), np.arange(light.modes)
        once, twice = log_generating_function(light, outputs[:, None], np.array([[1.0], [2.0]])).T
        np.fill_diagonal(exact.covariances, np.exp(twice) * -np.expm1(2 * once - twice))
        return exact.means, exact.covariances

    def photons(self, rates: Array, generator: np.random.Generator) -> IntArray:
        return (generator.random(rates.shape) < rates).astype(np.int64)


class _MeanPhotons(_Rates):
    highest = np.inf

    def of(self, intensities: Array) -> Array:
        return intensities.real

    def moments(self, light: Light) -> tuple[FloatArray, FloatArray]:
        exact = exact_moments(light, PNR(), _NO_TRIPLES)
        return exact.means, exact.covariances - np.diag(exact.means)

    def photons(self, rates: Array, generator: np.random.Generator) -> IntArray:
        return generator.poisson(rates)


@dataclass(frozen=True, eq=False)
class _Round:
    """One linear map of the rates, and the cut that follows it."""

    matrix: Array
    shift: Array
    highest: float

    @classmethod
    def fitted(
        cls, pilot: Array, means: FloatArray, scales: FloatArray, root: FloatArray, highest: float
    ) -> "_Round":
        """Whitens the pilot, in units of `scales`, and colours it with `root`."""
        centre = pilot.mean(axis=(0, 1), dtype=np.float64)
        products = np.zeros((len(means),) * 2)
        for chunk in pilot:
            offsets = (chunk - centre.astype(np.float32)) * (1 / scales).astype(np.float32)
            products += offsets.T @ offsets
        values, vectors = np.linalg.eigh(products / pilot[..., 0].size)
        kept = values > _NO_VARIANCE * max(values[-1], _NO_VARIANCE)
        whitening = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].T
        matrix = whitening @ root * (scales / scales[:, None])
        return cls(matrix.astype(np.float32), (means - centre @ matrix).astype(np.float32), highest)

    def keeping(self, means: FloatArray, pilot: Array) -> "_Round":
        """This round with the shift that gives these means after the cut, by Newton's method."""
        shifted = self
        for _ in range(_SHIFT_STEPS):
            sums, uncut = np.zeros((2, len(means)))
            for rates in map(shifted, pilot):
                sums += rates.sum(axis=0, dtype=np.float64)
                uncut += ((rates > 0) & (rates < self.highest)).sum(axis=0)
            step = (means * pilot[..., 0].size - sums) / np.maximum(uncut, CHUNK_SAMPLES)
            shifted = replace(shifted, shift=shifted.shift + step.astype(np.float32))
        return shifted

    def __call__(self, rates: Array) -> Array:
        mapped = rates @ self.matrix
        mapped += self.shift
        return np.asarray(np.clip(mapped, 0, self.highest, out=mapped))


class MomentMatchedSampler(ShotSampler):
    """The maps depend on the seed of `pilot`, and the shots also on their own stream."""

    def __init__(self, light: Light, detector: Detector, pilot: Stream) -> None:
        self.light, self.pilot = light, pilot
        is_on_off = detector.max_clicks == 1 and detector.sees_every_photon
        self.rates = _ClickChances() if is_on_off else _MeanPhotons()
        self.readout = Readout.of(detector, light)
        self.dtype = self.readout.dtype
        # Rounding would leak light into an output that gets none.
        lit = np.flatnonzero(light.output_photons() > 1e-30)
        self.blocks = np.array_split(lit, -(-len(lit) // LARGEST_BLOCK)) if len(lit) else []
        self._intensity_map = IntensityMap.of(Normals.of(light), np.float32)

    def seconds_per_shot(self) -> float:
        entries = ROUNDS * sum(len(block) ** 2 for block in self.blocks)
        entries += 4 * self.light.transmission.size
        return 5e-7 + 6e-8 * self.light.modes + 3e-11 * entries

    def seconds_to_prepare(self) -> float:
        sizes = map(len, self.blocks)
        return sum(ROUNDS * _pilot_chunks(n) * CHUNK_SAMPLES * n * (n + 150) * 5e-11 for n in sizes)

    def remarks(self) -> list[str]:
        if len(self.blocks) <= 1:
            return []
        return [
            f"The outputs are matched in {len(self.blocks)} blocks of consecutive outputs. "
            "Covariances between blocks are not matched."
        ]

    def prepare(self) -> None:
        _ = self.rounds

    @cached_property
    def rounds(self) -> list[list[_Round]]:
        """The fitted rounds of each block.

        They are fitted on one thread: with several, their rounding would depend on how many.
        """
        with threadpool_limits(1):
            return [self._fitted_rounds(self.light.marginal(block)) for block in self.blocks]

    def chunk(self, stream: Stream, index: int, shots: int) -> tuple[Array, None]:
        generator = stream.chunk(index)
        photons = self.rates.photons(self.matched_rates(generator), generator)
        return self.readout.clicks(photons, generator)[:shots], None

    def matched_rates(self, generator: np.random.Generator) -> Array:
        """The moment-matched rates of one chunk, as shots by outputs."""
        raw = self._raw_rates(self._intensity_map)(generator)
        matched = np.zeros_like(raw)
        for block, rounds in zip(self.blocks, self.rounds, strict=True):
            rates = raw[:, block]
            for matching_round in rounds:
                rates = matching_round(rates)
            matched[:, block] = rates
        return matched

    def _raw_rates(self, intensity_map: IntensityMap) -> Callable[[np.random.Generator], Array]:
        count = intensity_map.classical_count + intensity_map.quantum_count
        normals = np.empty((count, CHUNK_SAMPLES), np.float32)
        intensities = intensity_map.for_chunks()

        def draw(generator: np.random.Generator) -> Array:
            fill_normals(generator, normals)
            rates = self.rates.of(from_simd(intensities(normals)))
            return np.asarray(np.clip(rates, 0, self.rates.highest))

        return draw

    def _fitted_rounds(self, light: Light) -> list[_Round]:
        means, covariances = self.rates.moments(light)
        # In units of each output's own spread, so that dim outputs are matched as well as bright.
        scales = np.sqrt(np.maximum(np.diagonal(covariances), 1e-8 * means**2))
        root = matrix_root(covariances / np.outer(scales, scales))
        draw = self._raw_rates(IntensityMap.of(Normals.of(light), np.float32))
        pilot = np.empty((_pilot_chunks(light.modes), CHUNK_SAMPLES, light.modes), np.float32)
        for index, chunk in enumerate(pilot):
            chunk[:] = draw(self.pilot.chunk(index))
        rounds: list[_Round] = []
        for _ in range(ROUNDS):
            if rounds:
                for chunk in pilot:
                    chunk[:] = rounds[-1](chunk)
            rounds.append(_Round.fitted(pilot, means, scales, root, self.rates.highest))
        # Where no rates can have all the moments, as in very dim light, the means come first.
        return [*rounds[:-1], rounds[-1].keeping(means, pilot)]


def _pilot_chunks(outputs: int) -> int:
    affordable = _PILOT_VALUES // (CHUNK_SAMPLES * outputs)
    return min(max(affordable, _FEWEST_PILOT_CHUNKS), _MOST_PILOT_CHUNKS)
