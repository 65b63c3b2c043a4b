"""Writes the input files of study.yaml. The shots are simulated squashed light."""

import numpy as np

generator = np.random.default_rng(11)
matrix = 0.95 * np.linalg.qr(generator.normal(size=(3, 2)) + 1j * generator.normal(size=(3, 2)))[0]
matrix = matrix.round(6)
np.savetxt("real.csv", matrix.real, "%.6f", ",")
np.savetxt("imag.csv", matrix.imag, "%.6f", ",")
np.savetxt(
    "response.csv", [[1, 0.1, 0.01, 0.01], [0, 0.9, 0.19, 0.19], [0, 0, 0.8, 0.8]], "%g", ","
)
amplitudes = generator.normal(size=(5000, 2)) * np.sinh([0.2, 0.15]) * [1, 1j]
photons = generator.poisson([0.7, 0.6, 0.8] * np.abs(amplitudes @ matrix.T) ** 2)
np.save("shots.npy", np.minimum(photons, 2).astype(np.uint8))
