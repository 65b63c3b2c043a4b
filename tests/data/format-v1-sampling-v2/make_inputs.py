"""Writes the input files of study.yaml. The shots are simulated squeezed light.

Their device transmits less than the study says, and is more thermal, so the fit has work to do.
"""

import numpy as np

from gbs_core import Device, OnOff, sample_patterns

matrix = (0.95 * Device.haar(4, 2, 0.5, seed=11).transmission).round(6)
np.save("matrix.npy", matrix)
built = Device(
    matrix,
    squeezing=[0.3, 0.25],
    squeezing_phase=[0, 0.7],
    indistinguishability=0.9,
    purity=0.92,
    efficiency=[0.7, 0.6, 0.8, 0.7],
    thermalization=0.25,
    transmission_scale=0.9,
)
detector = OnOff(dark_counts=[0.001, 0.002, 0.001, 0.003])
np.save("shots.npy", sample_patterns(built, detector, 20_000, seed=11).values)
