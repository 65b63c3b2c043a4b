"""From the photons of each output to its detector's clicks."""

from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.jit import kernel
from gbs_core.model.detectors import Detector
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import output_photon_ceiling
from gbs_core.predict.phase_space.ensemble import checked_responses


def click_thresholds(detector: Detector, modes: int, max_photons: int) -> FloatArray:
    """P(at most k clicks | m photons) as [output, m, k]. Outputs that are all alike share one."""
    cumulative = np.cumsum(checked_responses(detector, modes, max_photons), axis=1)
    return np.ascontiguousarray((cumulative / cumulative[:, -1:]).transpose(0, 2, 1))


@dataclass(frozen=True, eq=False)
class Readout:
    detector: Detector
    thresholds: FloatArray

    @classmethod
    def of(cls, detector: Detector, light: Light) -> "Readout":
        return cls(detector, click_thresholds(detector, light.modes, output_photon_ceiling(light)))

    @property
    def dtype(self) -> np.dtype[np.unsignedinteger]:
        """The type that holds the clicks, with room to spare for a shot beyond the table."""
        most = min(self.detector.max_clicks or np.inf, 2 * self.thresholds.shape[2])
        return np.dtype(np.uint8 if most < 256 else np.uint16)

    def clicks(self, photons: IntArray, generator: np.random.Generator) -> Array:
        thresholds = self.thresholds
        if (most := int(photons.max(initial=0))) >= thresholds.shape[1]:
            thresholds = click_thresholds(self.detector, photons.shape[1], most)
        return _clicks(photons, thresholds, generator.random(photons.shape)).astype(self.dtype)


@kernel
def _clicks(photons: IntArray, thresholds: FloatArray, uniforms: FloatArray) -> IntArray:
    clicks = np.empty_like(photons)
    for shot in range(len(photons)):
        for output in range(photons.shape[1]):
            detector_index, count = min(output, len(thresholds) - 1), 0
            while (
                thresholds[detector_index, photons[shot, output], count] <= uniforms[shot, output]
            ):
                count += 1
            clicks[shot, output] = count
    return clicks
