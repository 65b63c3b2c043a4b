"""Rough processor seconds a sample, fitted on one current x86 core.

They size tasks and feed `--dry-run`. Nothing is timed, so a study is cut into the same tasks on
every machine.
"""

import math

from gbs_core._infrastructure.study.device import DeviceSetup
from gbs_core._methods.statistics import Groups, Statistic
from gbs_core._physics.detectors import Detector


def draw_seconds(setup: DeviceSetup, hypothesis: str) -> float:
    normals = setup.interferometer.inputs * (1 if hypothesis == "squashed" else 2)
    return 1e-6 + normals * (1.2e-8 + 3e-11 * setup.modes)


def table_seconds(
    setup: DeviceSetup, hypothesis: str, detector: Detector, statistic: Statistic
) -> float:
    modes, photons = setup.modes, setup.mean_photons
    band = 10 + 12 * math.sqrt(photons)
    weight = 1.0 if hypothesis == "squeezed" else 0.4
    if isinstance(statistic, Groups):
        axes = len(statistic.outputs)
        factor = 2 if detector.max_clicks == 1 else min(detector.max_clicks or 99, 8)
        factor += math.ceil(8 * photons / modes)
        joint = (band / math.sqrt(axes)) ** axes if axes > 1 else 0
        return weight * (1.5e-10 * modes * (band + 20) * factor + 2e-10 * joint)
    all_doubles = 3 + photons / 2
    if statistic.method != "auto":
        points = (modes + 1) ** 2 if statistic.method == "full" else (photons + band) * all_doubles
        return 2e-4 + 1e-9 * modes * (points + 300)
    layers = all_doubles if statistic.max_doubles is None else statistic.max_doubles + 1
    layers = 1 if detector.max_clicks == 1 else min(layers, all_doubles) * 1.3
    return weight * 1.5e-10 * modes * (band + 20) * layers


def count_seconds(setup: DeviceSetup) -> float:
    """To detect and count one classical pattern, for one detector and statistic."""
    return 2e-7 + 1e-9 * setup.modes + 1e-8 * setup.mean_photons
