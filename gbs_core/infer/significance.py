"""How far counts lie from a sampled model, as a normal score z: p = P(normal > z).

Each cell's residual is divided by its whole error, from counting and from the ensemble. The sum of
squares is then a weighted sum of chi-squares, weighted by the eigenvalues of the residuals'
covariance. That covariance is never inverted, so there may be more cells than batches.
"""

import math

import numpy as np
from scipy import optimize, special

from gbs_core.arrays import Array, FloatArray

LOWEST_Z = -8.0
"""Here p is 1 to rounding."""


def misfit_z(
    counts: FloatArray,
    batches: FloatArray,
    resolution: Array,
    fit: tuple[FloatArray, FloatArray] | None = None,
) -> float:
    """For counts in cells, given their total, against (batches, cells) unnormalised masses.

    `fit` is from `FitAllowance.in_cells`.
    """
    events, mass, freedom = counts.sum(), batches.sum(axis=1), len(batches) - 1
    shares = batches.mean(axis=0) / mass.mean()
    # What each batch adds to the error of the expected counts, after normalising.
    errors = (batches - np.outer(mass, shares)) * (events / mass.mean())
    errors /= math.sqrt(len(batches) * freedom)
    independent = events * shares + (resolution * events / mass.mean()) ** 2
    scale = np.sqrt(independent + (errors**2).sum(axis=0))
    errors /= scale
    ensemble_share = (errors**2).sum(axis=0)
    scores = _normal_scores((counts - events * shares) / scale, ensemble_share**2 / freedom)
    fixed_total = math.sqrt(events) * shares / scale
    covariance = _shrunk(errors.T @ errors, freedom) - np.outer(fixed_total, fixed_total)
    covariance[np.diag_indices_from(covariance)] += 1 - ensemble_share
    if fit is not None:
        directions, variances = fit
        rows = (directions - np.outer(directions.sum(axis=1), shares)) / scale
        rows *= math.sqrt(events / mass.mean())
        covariance += rows.T * (variances - 1) @ rows
        # A direction that the fit leaves very uncertain would drown the others.
        _, sizes, axes = np.linalg.svd(np.sqrt(np.maximum(variances - 1, 0))[:, None] * rows, False)
        shrink = np.eye(len(scores)) - axes.T * (1 - 1 / np.hypot(1, sizes)) @ axes
        scores, covariance = shrink @ scores, shrink @ covariance @ shrink
    return weighted_chi_square_z(float(scores @ scores), np.linalg.eigvalsh(covariance))


def weighted_chi_square_z(value: float, weights: FloatArray) -> float:
    """The normal score of `value` under sum(weights * normal^2).

    By the saddlepoint approximation (Kuonen, Biometrika 86, 929), which keeps its relative
    accuracy far into the tail and never forms the probability itself.
    """
    largest = weights.max()
    weights, value = weights[weights > 1e-12 * largest] / largest, value / largest
    if value < 1e-13 * len(weights):
        return LOWEST_Z

    def tilted(log_gap: float) -> FloatArray:
        """The weights under the tilt s, where exp(log_gap) = 1 - 2s."""
        return np.asarray(weights / (1 - weights + weights * math.exp(log_gap)))

    log_gap = optimize.brentq(
        lambda log_gap: tilted(log_gap).sum() - value,
        -math.log(value) - 1,
        math.log(len(weights) / value) + 1,
        xtol=1e-14,
    )
    if abs(log_gap) < 1e-4:  # At the mean the formula is 0 / 0, and this is its limit.
        variance, third = 2 * (weights**2).sum(), 8 * (weights**3).sum()
        return float((value - weights.sum() + third / variance / 6) / math.sqrt(variance))
    tilt = -math.expm1(log_gap) / 2
    growth = 2 * tilt * tilted(log_gap)
    root = math.copysign(math.sqrt((growth - np.log1p(growth)).sum()), tilt)
    wald = tilt * math.sqrt(2 * (tilted(log_gap) ** 2).sum())
    return max(root + math.log(wald / root) / root, LOWEST_Z)


def z_of_log_p(log_p: float) -> float:
    return max(-float(special.ndtri_exp(min(log_p, 0.0))), LOWEST_Z)


def _normal_scores(residuals: FloatArray, inverse_freedom: FloatArray) -> FloatArray:
    """From Student's t, with Welch's degrees of freedom, to normal (Wallace, 1959)."""
    inverse = np.maximum(inverse_freedom, 1e-30)
    scores = np.copysign(np.sqrt(np.log1p(residuals**2 * inverse) / inverse), residuals)
    return np.asarray(scores * (8 + inverse) / (8 + 3 * inverse))


def _shrunk(covariance: FloatArray, freedom: int) -> FloatArray:
    """Scale the correlations down until their sum of squares loses what chance added to it."""
    variances = np.diagonal(covariance)
    squares = (covariance**2).sum() - variances @ variances
    if squares <= 0 or freedom < 2:
        return covariance
    products = variances.sum() ** 2 - variances @ variances
    unbiased = (squares - products / freedom) * freedom**2 / ((freedom - 1) * (freedom + 2))
    factor = math.sqrt(min(max(unbiased / squares, 0.0), 1.0))
    return factor * covariance + (1 - factor) * np.diag(variances)
