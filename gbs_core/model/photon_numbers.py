"""Exact distributions of photon numbers.

The photons in any set of outputs have the generating function prod_j (1 + (1 - t) v_j)^(-1/2),
where v_j are the eigenvalues of those outputs' normally ordered covariance.
"""

import numpy as np
from scipy import optimize

from gbs_core.arrays import FloatArray
from gbs_core.model.light import Light

NEGLIGIBLE_TAIL = 1e-12


def normal_variances(light: Light) -> FloatArray:
    """Eigenvalues of the normally ordered covariance; zeros may be left out."""
    modes, inputs = light.transmission.shape
    if modes <= inputs:
        return np.asarray(np.linalg.eigvalsh(light.normal_xxpp_covariance()), dtype=np.float64)
    overlaps = light.transmission.conj().T @ light.transmission
    weights = np.concatenate([light.photons + light.coherence, light.photons - light.coherence])
    kept = np.diagonal(overlaps).real
    if np.abs(overlaps - np.diag(kept)).max() < 1e-13:
        return np.asarray(np.tile(kept, 2) * weights)
    # The triangular factor is the same light with its empty output modes rotated away.
    triangle = np.asarray(np.linalg.qr(light.transmission, mode="r"))
    return normal_variances(Light(triangle, light.photons, light.coherence))


def output_variances(light: Light) -> FloatArray:
    """The two normally ordered variances of each output alone, as (modes, 2)."""
    photons, coherence = light.output_photons(), np.abs(light.output_coherence())
    return np.stack([photons + coherence, photons - coherence], axis=1)


def total_distribution(variances: FloatArray, max_photons: int) -> FloatArray:
    """P(n photons in all) for n = 0 to `max_photons`.

    It exponentiates the series of the log generating function, whose terms do not cancel.
    """
    ratios = variances / (1 + variances)
    power_sums = np.zeros(max_photons + 1)
    powers = np.ones_like(ratios)
    for order in range(1, max_photons + 1):
        powers *= ratios
        power_sums[order] = powers.sum() / 2
    scaled = np.zeros(max_photons + 1)
    scaled[0] = 1.0
    log_scale = -np.log1p(variances).sum() / 2
    for total in range(1, max_photons + 1):
        scaled[total] = power_sums[total:0:-1] @ scaled[:total] / total
        if scaled[total] > 1e100:  # P(0) itself underflows on bright devices.
            scaled /= 1e100
            log_scale += np.log(1e100)
    return np.asarray(np.maximum(scaled, 0.0) * np.exp(log_scale))


def parity(variances: FloatArray) -> float:
    """<(-1)^N>."""
    return float(np.exp(-np.log(np.maximum(1 + 2 * variances, 1e-300)).sum() / 2))


def photon_ceiling(
    variances: FloatArray, tail: float = NEGLIGIBLE_TAIL, extra_poisson: float = 0.0
) -> int:
    """A photon number that is exceeded with probability under `tail`, by Chernoff's bound.

    `extra_poisson` is the mean of an independent Poisson number that is added, for dark counts.
    """
    widest = max(float(variances.max(initial=0.0)), 1e-6)

    def bound(log_gain: float) -> float:
        excess = np.expm1(log_gain)
        log_moment = extra_poisson * excess - np.log1p(-excess * variances).sum() / 2
        return float((log_moment - np.log(tail)) / log_gain)

    pole = np.log1p(1 / widest)
    best = optimize.minimize_scalar(bound, bounds=(1e-6 * pole, 0.9999 * pole), method="bounded")
    return int(np.ceil(best.fun))


def output_photon_ceiling(light: Light, tail: float = NEGLIGIBLE_TAIL) -> int:
    """A photon number that no single output exceeds, but with probability under `tail`."""
    return photon_ceiling(output_variances(light).max(axis=0), tail / light.modes)
