"""Exact moments of click numbers, from the light in one, two or three outputs.

Detectors act independently, so clicks in different outputs have the joint moments of
f(n) = sum_k k P(k | n), taken over the photon numbers n of those outputs.
"""

from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.model.detectors import Detector
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import output_photon_ceiling, output_variances
from gbs_core.validation.correlations.products import mean_products

_SUBSETS_AT_ONCE = 1 << 15
_TAIL = 1e-16


@dataclass(frozen=True, eq=False)
class Moments:
    means: FloatArray
    """(modes,)"""
    covariances: FloatArray
    """(modes, modes), with the variances on the diagonal."""
    cumulants: FloatArray
    """<(k_a - <k_a>)(k_b - <k_b>)(k_c - <k_c>)> of each triple of outputs."""


def exact_means(light: Light, detector: Detector) -> FloatArray:
    """The mean number of clicks in each output."""
    return _means_and_variances(light, detector)[0]


def exact_moments(light: Light, detector: Detector, triples: IntArray) -> Moments:
    """`triples` is (n, 3), each row three different outputs."""
    triples = checked_triples(triples, light.modes)
    means, variances = _means_and_variances(light, detector)
    quadratures = light.normal_xxpp_covariance()

    def products(subsets: IntArray) -> FloatArray:
        values = np.empty(len(subsets))
        for start in range(0, len(subsets), _SUBSETS_AT_ONCE):
            part = slice(start, start + _SUBSETS_AT_ONCE)
            rows = np.stack([subsets[part], subsets[part] + light.modes], axis=2)
            rows = rows.reshape(len(rows), -1)
            values[part] = mean_products(quadratures[rows[:, :, None], rows[:, None]], detector)
        return values

    a, b, c = triples.T
    cumulants = products(triples) - means[a] * means[b] * means[c]
    first, second = np.triu_indices(light.modes, 1)
    pairs = products(np.stack([first, second], axis=1)) - means[first] * means[second]
    covariances = np.diag(variances)
    covariances[first, second] = covariances[second, first] = pairs
    for one, two, three in ((a, b, c), (b, c, a), (c, a, b)):
        cumulants -= means[one] * covariances[two, three]
    return Moments(means, covariances, cumulants)


def checked_triples(triples: IntArray, modes: int) -> IntArray:
    rows = np.ascontiguousarray(triples, dtype=np.int64).reshape(-1, 3)
    wrong = (rows < 0) | (rows >= modes) | (rows == np.roll(rows, 1, axis=1))
    if wrong.any():
        raise InputError(
            f"triples: got {rows[wrong.any(axis=1)][0].tolist()}; "
            f"give three different outputs from 0 to {modes - 1}."
        )
    return rows


def _means_and_variances(light: Light, detector: Detector) -> tuple[FloatArray, FloatArray]:
    variances = output_variances(light)
    if detector.counts_photons:
        means = light.output_photons() + detector.dark_counts
        return means, means + (variances**2).sum(axis=1) / 2
    ceiling = max(output_photon_ceiling(light, _TAIL), 1)
    response = detector.response(ceiling)
    clicks = np.arange(len(response))
    powers = np.stack([clicks, clicks**2]) @ response

    # The generating function (1 - s t + p t^2)^(-1/2) gives a three-term recurrence.
    ratios = variances / (1 + variances)
    total, product = ratios.sum(axis=1), ratios.prod(axis=1)
    before, chance = np.zeros(light.modes), (1 + variances).prod(axis=1) ** -0.5
    sums = np.zeros((2, light.modes))
    for photons in range(ceiling + 1):
        sums += powers[:, photons, None] * chance
        following = (photons + 0.5) * total * chance - photons * product * before
        before, chance = chance, following / (photons + 1)
    return sums[0], np.maximum(sums[1] - sums[0] ** 2, 0.0)
