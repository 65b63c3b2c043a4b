"""The mean product of the clicks in two or three outputs of light with one internal mode.

Photon numbers have the generating function det(I + (1 - t) N)^(-1/2), with N the normally ordered
covariance. Around thermal light of n photons per output, it is a power series in Meixner functions:

    <f f f> = sum_k a_k1 a_k2 a_k3 [z^k] det(I + z D)^(-1/2),    D = (N - n) / sqrt(n (n + 1)),

where a_k are the coefficients of f, the mean clicks from a number of photons. With n in the middle
of N's eigenvalues, the uncertainty relation gives |D| <= 1, and terms fall as a_k |D|^k. So the
cost depends on how far from thermal the outputs are, and hardly on how bright.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
import scipy  # It loads scipy.signal, which is slow to import, only on first use.

from gbs_core.arrays import FloatArray
from gbs_core.errors import InputError
from gbs_core.jit import kernel
from gbs_core.model.detectors import Detector

_TOLERANCE = 1e-12
# Thermal photon numbers are rounded up to a ladder, so that subsets can share their a_k.
_LADDER_STEP = 1.1
_DIMMEST = 1e-12
_NORM_STEPS = 32
MAX_OUTPUT_PHOTONS = 10_000
# Terms of the series for one batch of subsets: a few minutes.
_MAX_TERMS = 5e9


def mean_products(covariances: FloatArray, detector: Detector) -> FloatArray:
    """One value for each normally ordered xpxp covariance in (subsets, 2 size, 2 size)."""
    identity, size = np.eye(covariances.shape[1]), covariances.shape[1] // 2

    lowest, highest = np.linalg.eigvalsh(covariances)[:, [0, -1]].T
    rungs = np.ceil(np.log(np.maximum((lowest + highest) / 2, _DIMMEST)) / math.log(_LADDER_STEP))
    photons = _LADDER_STEP**rungs
    widths = np.sqrt(photons * (photons + 1))
    norms = np.clip(np.ceil((photons - lowest) / widths * _NORM_STEPS), 1, _NORM_STEPS)
    kinds, kind_of = np.unique(rungs + 1j * norms, return_inverse=True)
    coefficients = [
        _meixner_coefficients(detector, _LADDER_STEP**kind.real, kind.imag / _NORM_STEPS)
        for kind in kinds
    ]
    if np.bincount(kind_of) @ [float(len(terms)) ** size for terms in coefficients] > _MAX_TERMS:
        raise too_costly(photons.max(), size)
    shifted = (covariances - photons[:, None, None] * identity) / widths[:, None, None]
    polynomials, products = _determinants(shifted), np.empty(len(covariances))
    for kind, terms in enumerate(coefficients):
        products[kind_of == kind] = _series_sums(polynomials[kind_of == kind], terms)
    return products


def too_costly(photons: float, size: int) -> InputError:
    return InputError(
        f"experiment: exact correlations of {size} outputs with about {photons:.3g} photons each "
        f"are too costly for this detector; use {'triples: 0' if size == 3 else 'dimmer light'}."
    )


def _determinants(matrices: FloatArray) -> FloatArray:
    """det(I + z matrix) with one z per output, as [subset, power of z1, of z2, of z3]."""
    size = matrices.shape[1] // 2
    polynomials = np.zeros((len(matrices), 3, 3, 3 if size == 3 else 1))
    for chosen in itertools.product((0, 1), repeat=2 * size):
        rows = np.flatnonzero(chosen)
        powers = np.bincount(rows // 2, minlength=3)
        polynomials[(slice(None), *powers)] += np.linalg.det(matrices[:, rows[:, None], rows])
    return polynomials


@lru_cache(maxsize=4096)
def _meixner_coefficients(detector: Detector, photons: float, norm: float) -> FloatArray:
    """The a_k around thermal light of this mean, as far as they matter when |D| <= `norm`."""
    root = math.sqrt(photons / (photons + 1))
    ceiling = math.ceil(math.log(_TOLERANCE / 100) / math.log(root)) + 1
    if ceiling > MAX_OUTPUT_PHOTONS:
        raise too_costly(photons, 2)
    amplitudes = root ** np.arange(ceiling + 1) / math.sqrt(photons + 1)
    remainder = (
        amplitudes
        * _mean_clicks(detector, min(1 << ceiling.bit_length(), MAX_OUTPUT_PHOTONS))[: ceiling + 1]
    )
    negligible = _TOLERANCE * np.linalg.norm(remainder)
    coefficients = [amplitudes @ remainder]
    while True:
        # An all-pass filter takes one Meixner function to the next, so by Parseval's identity
        # the remainder's norm is that of all the coefficients still to come.
        remainder = scipy.signal.lfilter([root, -1.0], [1.0, -root], remainder[::-1])[::-1]
        if np.linalg.norm(remainder) * norm ** len(coefficients) <= negligible:
            return np.array(coefficients)
        coefficients.append(amplitudes @ remainder)


@lru_cache(maxsize=64)
def _mean_clicks(detector: Detector, max_photons: int) -> FloatArray:
    response = detector.response(max_photons)
    return np.asarray(np.arange(len(response)) @ response)


@kernel
def _series_sums(polynomials: FloatArray, coefficients: FloatArray) -> FloatArray:
    """sum_k a_k1 a_k2 a_k3 [z^k] Q^(-1/2) for each polynomial Q, whose constant term is 1.

    Euler's operator E = sum z d/dz gives the recurrence, from 2 Q E(G) + G E(Q) = 0.
    """
    order, depth = len(coefficients), polynomials.shape[3]
    last = coefficients if depth == 3 else np.ones(1)
    sums = np.zeros(len(polynomials))
    # Three planes in rotation, each with a margin of zeros for negative powers.
    series = np.zeros((3, order + 2, len(last) + 2))
    for subset in range(len(polynomials)):
        polynomial = polynomials[subset]
        series[:] = 0.0
        for i in range(order):
            planes = (i % 3, (i + 2) % 3, (i + 1) % 3)
            for j in range(order):
                for k in range(len(last)):
                    degree, value = i + j + k, 0.0
                    series[planes[0], j + 2, k + 2] = 0.0
                    for a in range(3):
                        for b in range(3):
                            for c in range(depth):
                                factor = polynomial[a, b, c] * (degree - 0.5 * (a + b + c))
                                value -= factor * series[planes[a], j + 2 - b, k + 2 - c]
                    value = value / degree if degree else 1.0
                    series[planes[0], j + 2, k + 2] = value
                    sums[subset] += value * coefficients[i] * coefficients[j] * last[k]
    return sums
