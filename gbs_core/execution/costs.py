"""Rough processor seconds per sample, fitted on one current x86 core.

They size tasks and feed `--dry-run`. Nothing is timed, so a study is cut into the same tasks on
every machine.
"""

import math

import numpy as np

from gbs_core.model.detectors import Detector
from gbs_core.model.light import Light
from gbs_core.predict.phase_space.ensemble import TableSpec


def draw_seconds(light: Light) -> float:
    normals = len(light.photons) + int(np.count_nonzero(np.abs(light.coherence) != light.photons))
    private = len(light.photons) * light.arms / 2 * light.is_distinguishable
    return 1e-6 + (normals + private) * (1.2e-8 + 3e-11 * light.modes)


def table_seconds(light: Light, detector: Detector, spec: TableSpec) -> float:
    modes, photons, shape = light.modes, light.mean_photons, spec.window.shape
    if spec.grid is not None:
        return 2e-4 + 1e-9 * modes * (math.prod(spec.grid.periods) + 300)
    band = 30 + 12 * math.sqrt(photons)
    if len(shape) == len(spec.groups):
        terms = 1 if detector.max_clicks == 1 else min(detector.max_clicks or 6, 6)
        terms += math.ceil(4 * photons / modes)
        seconds = 1e-6 + (0 if spec.response is None else 1.5e-10 * modes * band * terms)
        seconds += 1e-7 * sum(shape) + 1.5e-9 * math.prod(shape) if len(shape) > 1 else 0
    else:
        layers = 1 if detector.max_clicks == 1 else 1.3 * min(shape[1], 3 + photons / 2)
        seconds = 5e-7 + 1.5e-10 * modes * band * layers
    return 0.4 * seconds if light.is_classical else seconds


def count_seconds(light: Light) -> float:
    """To detect and count one classical pattern, for one detector and statistic."""
    return 2e-7 + 1e-9 * light.modes + 1e-8 * light.mean_photons
