"""From a test statistic to a normal score z, and from z to a verdict.

Every test reports the z for which p = P(normal > z), since z stays finite where p underflows.
Most statistics are quadratic forms Q = sum_k w_k x_k^2 in standard normals x_k, with the cumulant
generating function

    K(s) = -1/2 sum_k log(1 - 2 s w_k).

The saddlepoint s solves K'(s) = q. Then P(Q > q) has the normal score

    z = r + log(u / r) / r,    r = sign(s) sqrt(2 (s q - K(s))),    u = s sqrt(K''(s))

(Kuonen, Biometrika 86, 929), which keeps its relative accuracy far into the tail.
"""

import math
from typing import Literal

import numpy as np
from scipy import optimize, special

from gbs_core.arrays import FloatArray

Verdict = Literal["rejected", "consistent", "not enough data"]

REJECTION_LEVEL = 1e-3
LOWEST_Z = -8.0
"""Here p is 1 to rounding."""


def p_value_of(z: float) -> float:
    return float(special.ndtr(-z))


def z_of_log_p(log_p: float) -> float:
    return max(-float(special.ndtri_exp(min(log_p, 0.0))), LOWEST_Z)


def verdict_of(z: float | None, tests: int = 1) -> Verdict:
    """The verdict of the strongest of so many tests, with Bonferroni's correction."""
    if z is None:
        return "not enough data"
    return "rejected" if p_value_of(z) < REJECTION_LEVEL / tests else "consistent"


def weighted_chi_square_z(value: float, weights: FloatArray) -> float:
    """The normal score of P(Q > value), for weights that are not negative."""
    largest = weights.max()
    weights, value = weights[weights > 1e-12 * largest] / largest, value / largest
    if value < 1e-13 * len(weights):
        return LOWEST_Z

    # Far in the tail s comes close to 1/2, so the unknown is the logarithm of the gap 1 - 2 s.
    def tilted(log_gap: float) -> FloatArray:
        return np.asarray(weights / (1 - weights + weights * math.exp(log_gap)))

    log_gap = optimize.brentq(
        lambda log_gap: tilted(log_gap).sum() - value,
        -math.log(value) - 1,
        math.log(len(weights) / value) + 1,
        xtol=1e-14,
    )
    return _saddlepoint_z(value, weights, -math.expm1(log_gap) / 2, tilted(log_gap))


def positive_form_z(weights: FloatArray) -> float:
    """The normal score of P(Q > 0), for weights of both signs."""
    weights = np.sort(weights) / np.abs(weights).max()
    if weights[0] > -1e-13:
        return LOWEST_Z
    weights[-1] = max(weights[-1], 1e-13)  # Identical batches leave it to rounding.

    def tilted(s: float) -> FloatArray:
        return np.asarray(weights / (1 - 2 * s * weights))

    # The saddlepoint lies between the poles of the two extreme weights.
    low, high = (1 - 0.1 / len(weights)) / (2 * weights[[0, -1]])
    s = optimize.brentq(lambda s: tilted(s).sum(), low, high, xtol=5e-15)
    return _saddlepoint_z(0.0, weights, s, tilted(s))


def _saddlepoint_z(value: float, weights: FloatArray, s: float, tilted: FloatArray) -> float:
    """The formula above. `tilted` is w / (1 - 2 s w), whose sum is K'(s)."""
    if abs(s) < 5e-5:  # At the mean the formula is 0 / 0, and this is its limit.
        variance, third_cumulant = 2 * (weights**2).sum(), 8 * (weights**3).sum()
        return float((value - weights.sum() + third_cumulant / variance / 6) / math.sqrt(variance))
    growth = 2 * s * tilted
    r = math.copysign(math.sqrt((growth - np.log1p(growth)).sum()), s)
    u = s * math.sqrt(2 * (tilted**2).sum())
    return max(r + math.log(u / r) / r, LOWEST_Z)


def stand_in_weights(total: float, squares: float, largest: float, most: int) -> FloatArray:
    """Weights with a given sum, sum of squares and largest, where only those are known.

    All but the largest are equal, and there are at most `most` of them.
    """
    rest, rest_squares = total - largest, squares - largest**2
    if min(rest, rest_squares) <= 1e-9 * total:
        return np.array([total])
    count = min(max(round(rest**2 / rest_squares), 1), most)
    return np.append(np.full(count, rest / count), largest)
