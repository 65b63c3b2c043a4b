"""Slow, obvious answers in mpmath, which share no code with the exact methods.

A is I - sigma_Q^-1, with mode i in rows i and M + i.
"""

import math
from dataclasses import replace
from functools import cache
from itertools import combinations, product

import mpmath
import numpy as np
from scipy import stats

from gbs_core.model.device import Device

mp = mpmath.mp.clone()
mp.dps = 60


def random_device(rng, modes, squeezing, **options):
    """Unequal sources of either sign behind a complex interferometer."""
    strengths = squeezing * rng.uniform(0.5, 1, modes) * rng.choice([-1, 1], modes)
    return Device.haar(modes, modes, strengths, seed=int(rng.integers(2**31)), **options)


def source_moments(device, hypothesis, source):
    r = mp.mpf(device.squeezing[source])
    photons = mp.sinh(r) ** 2
    squeezed = (1 - mp.mpf(device.thermalization[source])) * mp.sinh(2 * r) / 2
    return photons, {"squeezed": squeezed, "squashed": mp.sign(r) * photons, "thermal": 0}[
        hypothesis
    ]


def from_blocks(normal, anomalous):
    top = np.hstack([normal.tolist(), anomalous.tolist()])
    bottom = np.hstack([anomalous.conjugate().tolist(), normal.conjugate().tolist()])
    return mp.matrix(np.vstack([top, bottom]).tolist())


def matrix_and_vacuum(device, hypothesis="squeezed"):
    """A and P(vacuum) of a device with single-mode sources."""
    network = mp.diag([mp.sqrt(e) for e in device.efficiency]) * mp.matrix(device.transmission)
    moments = [source_moments(device, hypothesis, k) for k in range(network.cols)]
    photons, coherence = (mp.diag(values) for values in zip(*moments, strict=True))
    identity = mp.eye(2 * device.modes)
    husimi = identity + from_blocks(network * photons * network.H, network * coherence * network.T)
    return identity - husimi**-1, 1 / mp.sqrt(mp.det(husimi).real)


def as_floats(matrix):
    return np.array(matrix.tolist(), dtype=complex)


def rows_of(matrix, rows):
    return mp.matrix([[matrix[i, j] for j in rows] for i in rows])


def determinant(matrix):
    return mp.det(matrix) if matrix.rows else mp.mpf(1)


def photon_distribution(device, hypothesis, cutoff):
    """P(photons in each output), each under `cutoff`: the series of det(I - diag(t) A)^(-1/2)."""
    matrix, vacuum = matrix_and_vacuum(device, hypothesis)
    modes = device.modes
    polynomial = {}
    for size in range(1, 2 * modes + 1):
        for rows in combinations(range(2 * modes), size):
            powers = tuple(sum(row % modes == mode for row in rows) for mode in range(modes))
            minor = (-1) ** size * mp.det(rows_of(matrix, rows)).real
            polynomial[powers] = polynomial.get(powers, 0) + minor
    series = {(0,) * modes: vacuum}
    for photons in list(product(range(cutoff), repeat=modes))[1:]:
        terms = []
        for powers, coefficient in polynomial.items():
            lower = tuple(have - used for have, used in zip(photons, powers, strict=True))
            if min(lower) >= 0:
                terms.append((coefficient * (sum(powers) - 2 * sum(photons)), series[lower]))
        series[photons] = mp.fdot(terms) / (2 * sum(photons))
    table = np.array([float(value) for value in series.values()]).reshape((cutoff,) * modes)
    return np.where(table > 1e-55, table, 0.0)


def summed_over_photons(distribution, detector, pattern):
    cutoff = len(distribution)
    extra = stats.poisson.pmf(np.arange(30 if detector.dark_counts else 1), detector.dark_counts)
    response = replace(detector, dark_counts=0.0).response(cutoff + len(extra) - 2)
    for clicks in pattern:
        row = np.correlate(response[clicks], extra) if clicks < len(response) else np.zeros(cutoff)
        distribution = np.tensordot(row, distribution, 1)
    return float(distribution)


def matchings(entries):
    """The hafnian of nested lists, by its definition."""

    @cache
    def total(rows):
        return (
            sum(
                entries[rows[0]][rows[k]] * total(rows[1:k] + rows[k + 1 :])
                for k in range(1, len(rows))
            )
            if rows
            else 1
        )

    return total(tuple(range(len(entries))))


def swapped_hafnian(matrix, counts):
    """Haf(X matrix), with mode i repeated counts[i] times."""
    modes = len(counts)
    rows = np.repeat(np.arange(2 * modes), list(counts) * 2).tolist()
    return matchings([[matrix[(i + modes) % (2 * modes), j] for j in rows] for i in rows])


@mp.workdps(100)
def kensingtonian_sum(matrix, clicks, bins):
    total = 0
    for lit in product(*(range(count + 1) for count in clicks)):
        weight = math.prod(
            math.comb(bins, count) * math.comb(count, part) * (-1) ** (count - part)
            for count, part in zip(clicks, lit, strict=True)
        )
        shares = mp.diag([mp.mpf(part) / bins for part in lit * 2])
        total += weight / mp.sqrt(mp.det(mp.eye(matrix.rows) - shares * matrix).real)
    return total


def apd_closed_form(matrix, dead_time):
    """One click in every mode, as in arXiv:2403.03184, with the sign (-1)^(N - |Z|)."""
    modes, live = matrix.rows // 2, 1 - mp.mpf(dead_time)
    total = (-1) ** modes
    for size in range(1, modes + 1):
        for subset in combinations(range(modes), size):
            part = rows_of(matrix, [*subset, *(mode + modes for mode in subset)])
            identity = mp.eye(2 * size)
            inner = 2 * identity - (live * (identity - part) ** -1 + (1 - live) * identity) ** -1
            root = mp.sqrt(mp.det(identity - (1 - live) * part).real)
            total += (-1) ** (modes - size) * swapped_hafnian(inner, [1] * size).real / root
    return total


def haar_device_matrix(device, outputs):
    """Some outputs' real xpxp form of A, and P(vacuum), for equal sources and uniform loss.

    Such loss commutes with the interferometer, so A is that of one lossy source, rotated.
    """
    photons, coherence = (device.efficiency[0] * x for x in source_moments(device, "squeezed", 0))
    wide, narrow = photons + coherence, photons - coherence
    weights = [wide / (1 + wide), narrow / (1 + narrow)]
    sources = device.transmission.shape[1]
    rows = []
    for amplitudes in device.transmission[outputs]:
        rows += [(amplitudes.real, -amplitudes.imag), (amplitudes.imag, amplitudes.real)]
    rows = [[[mp.mpf(x) for x in half] for half in row] for row in rows]
    matrix = [
        [
            sum(w * mp.fdot(a, b) for w, a, b in zip(weights, one, other, strict=True))
            for other in rows[: i + 1]
        ]
        for i, one in enumerate(rows)
    ]
    return matrix, ((1 + wide) * (1 + narrow)) ** (-mp.mpf(sources) / 2)


def inverse_roots_of_subsets(matrix):
    """det(I - matrix_Z)^(-1/2) for every subset Z of the modes, with an axis for each mode.

    `matrix` is a lower triangle in xpxp order. Gaussian elimination is shared between subsets.
    """

    def without_last(lower):
        last = lower[-1]
        ratios = [entry / last[-1] for entry in last[:-1]]
        return [
            [entry - ratio * other for entry, other in zip(row, last, strict=False)]
            for row, ratio in zip(lower, ratios, strict=False)
        ]

    def roots(lower, so_far):
        if not lower:
            return 1 / mp.sqrt(so_far)
        once = without_last(lower)
        both = so_far * lower[-1][-1] * once[-1][-1]
        return [roots(lower[:-2], so_far), roots(without_last(once), both)]

    gaps = [[(i == j) - entry for j, entry in enumerate(row)] for i, row in enumerate(matrix)]
    return np.array(roots(gaps, mp.mpf(1)), dtype=object).T


def torontonian_of_subset(inverse_roots, clicked):
    for click in clicked:
        inverse_roots = inverse_roots[1] - inverse_roots[0] if click else inverse_roots[0]
    return inverse_roots
