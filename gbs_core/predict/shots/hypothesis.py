"""Shots of a hypothesis's light: classical light has a faster way than the general one."""

import numpy as np

from gbs_core.arrays import Array
from gbs_core.model.detectors import Detector
from gbs_core.model.light import Light
from gbs_core.predict.shots.base import ShotSampler
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.shots.exact import ExactSampler
from gbs_core.predict.streams import CHUNK_SAMPLES, Stream


class ClassicalSampler(ShotSampler):
    def __init__(self, light: Light, detector: Detector) -> None:
        self.patterns = PatternSampler.of(light)
        self.thresholds = self.patterns.thresholds(detector)
        self.dtype = np.min_scalar_type(self.thresholds.shape[-1] - 1)
        entries = light.modes * (100 + len(light.photons))
        self._seconds = 5e-7 + 6e-11 * entries + 3e-8 * light.mean_photons

    def seconds_per_shot(self) -> float:
        return self._seconds

    def chunk(self, stream: Stream, index: int, shots: int) -> tuple[Array, None]:
        start = index * CHUNK_SAMPLES
        ((clicks,),) = self.patterns.draw([self.thresholds], stream, start, start + shots)
        return clicks, None


def sampler_of(light: Light, detector: Detector, max_photons: int | None = None) -> ShotSampler:
    if light.is_classical and max_photons is None:
        return ClassicalSampler(light, detector)
    return ExactSampler(light, detector, max_photons)
