"""Warnings for a study that is valid, but suggests a common mistake."""

from collections.abc import Iterator

import numpy as np

from gbs_core.config.study import Study

_STRONGEST_LIKELY_SQUEEZING = 2.5
_SHORTEST_LIKELY_TIME = 1e-5


def study_hints(study: Study) -> Iterator[str]:
    setup, matrix = study.setup, study.setup.interferometer.given
    if (squeezing := np.abs(setup.squeezing).max()) > _STRONGEST_LIKELY_SQUEEZING:
        yield (
            f"device.squeezing: r = {squeezing:.3g} is {8.686 * squeezing:.0f} dB. If the values "
            "are decibels, divide them by 8.686."
        )
    if setup.mean_photons == 0:
        yield "No light reaches the detectors. Check device.squeezing and device.efficiency."
    if (
        matrix is not None
        and min(matrix.shape) > 2
        and np.all(matrix.real > 1e9 * abs(matrix.imag))
    ):
        yield (
            "device.interferometer: every entry is real and positive, as in |T|^2. The matrix "
            "must hold complex amplitudes."
        )
    for name, config in sorted(study.config.detectors.items()):
        for key, time in config:
            if key in ("dead_time", "relaxation_time") and 0 < (time or 0) < _SHORTEST_LIKELY_TIME:
                yield (
                    f"detectors.{name}.{key}: {time:g} has next to no effect. If it is in "
                    "seconds, divide it by the length of the measurement window."
                )
