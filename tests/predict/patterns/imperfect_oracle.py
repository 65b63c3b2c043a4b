"""Pattern probabilities of imperfect devices in mpmath, by an integral over the inputs."""

import math
from itertools import product

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 100
_STEP = mp.mpf(10) ** -15


def generating_function(device):
    """t -> <prod t_i^n_i>, in the basis of every input's a and then a+."""
    sources, inputs = len(device.squeezing), device.transmission.shape[1]
    owner = [k * sources // inputs for k in range(inputs)]
    x = [mp.mpf(device.indistinguishability[k]) for k in owner]
    amplitudes = zip(device.efficiency, device.transmission_scale, strict=True)
    network = mp.diag([mp.sqrt(e) * s for e, s in amplitudes]) * mp.matrix(device.transmission)
    parts = []
    for index, weights in enumerate(device.spectral_weights.T):
        moments = mp.zeros(2 * inputs)
        for j, k in enumerate(owner):
            n = mp.mpf(weights[k]) * mp.sinh(device.squeezing[k]) ** 2
            m = (1 - mp.mpf(device.thermalization[k])) * mp.sqrt(n * (n + 1))
            m *= mp.sign(device.squeezing[k]) * mp.expj(device.squeezing_phase[k])
            partner = j if inputs == sources else j ^ 1
            moments[j, j] = moments[inputs + j, inputs + j] = n
            moments[j, inputs + partner], moments[inputs + j, partner] = m, mp.conj(m)
        means = np.concatenate([device.displacement, device.displacement.conj()]) * (index == 0)
        parts.append((moments, mp.matrix(means)))

    def function(points):
        lost, both = network.H * mp.diag([1 - t for t in points]) * network, mp.zeros(2 * inputs)
        for j, k in np.ndindex(inputs, inputs):
            both[j, k] = lost[j, k] * (1 if owner[j] == owner[k] else mp.sqrt(x[j] * x[k]))
            both[inputs + j, inputs + k] = mp.conj(both[j, k])
        value = 1
        for moments, means in parts:
            system = mp.eye(2 * inputs) + moments * both
            value /= mp.sqrt(mp.det(system).real)
            if any(means):
                value *= mp.exp(-(means.H * both * mp.lu_solve(system, means))[0].real / 2)
        return value

    return function


def log_probability(device, pattern, bins=None):
    """For arrays of so many bins, or else for photon counters, by finite differences."""
    function, total = generating_function(device), 0
    with mp.workdps(100 if bins else 60 + 18 * sum(pattern)):
        for lit in product(*(range(count + 1) for count in pattern)):
            points, weight = [], 1
            for count, part in zip(pattern, lit, strict=True):
                weight *= math.comb(count, part) * (-1) ** (count - part)
                weight *= math.comb(bins, count) if bins else _STEP**-count / math.factorial(count)
                points.append(mp.mpf(part) / bins if bins else (part - mp.mpf(count) / 2) * _STEP)
            total += weight * function(points)
        return mp.log(total)
