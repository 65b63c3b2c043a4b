"""How far the counts in cells lie from a sampled model, as a normal score.

With N events, counts n_c and the model's shares p_c, each cell has the residual

    x_c = (n_c - N p_c) / sqrt(N p_c + e_c^2),

where e_c is the error of N p_c from sampling and rounding. The statistic sum_c x_c^2 is a weighted
sum of chi-squares. Its weights are the eigenvalues of the covariance of x: that of a multinomial,
plus that of the model's batches, plus what a fit adds or removes. The covariance is never inverted,
so there may be more cells than batches.
"""

import math

import numpy as np

from gbs_core.arrays import Array, FloatArray
from gbs_core.infer.significance import weighted_chi_square_z
from gbs_core.infer.tests.fit_allowance import discounted


def misfit_z(
    counts: FloatArray,
    batches: FloatArray,
    resolution: Array,
    fit: tuple[FloatArray, FloatArray] | None = None,
) -> float:
    """Test counts, given their total, against the model's masses as batches by cells.

    The masses need not be normalised. `fit` is what `FitAllowance.in_cells` returns.
    """
    events, freedom = counts.sum(), len(batches) - 1
    batch_masses = batches.sum(axis=1)
    events_per_mass = events / batch_masses.mean()
    shares = batches.mean(axis=0) / batch_masses.mean()

    # A row for each batch: what it adds to the error of the expected counts, after normalising.
    sampling = (batches - np.outer(batch_masses, shares)) * events_per_mass
    sampling /= math.sqrt(len(batches) * freedom)
    rounding = resolution * events_per_mass
    errors = np.sqrt(events * shares + rounding**2 + (sampling**2).sum(axis=0))
    sampling /= errors
    sampling_shares = (sampling**2).sum(axis=0)
    residuals = _normal_scores((counts - events * shares) / errors, sampling_shares**2 / freedom)

    fixed_total = math.sqrt(events) * shares / errors
    covariance = _shrunk(sampling.T @ sampling, freedom) - np.outer(fixed_total, fixed_total)
    covariance[np.diag_indices_from(covariance)] += 1 - sampling_shares
    if fit is not None:
        changes, variances = fit
        directions = (changes - np.outer(changes.sum(axis=1), shares)) / errors
        directions *= math.sqrt(events_per_mass)
        covariance += directions.T * (variances - 1) @ directions
        added_noise = np.sqrt(np.maximum(variances - 1, 0))[:, None] * directions
        _, sizes, axes = np.linalg.svd(added_noise, full_matrices=False)
        discount = discounted(np.eye(len(residuals)), axes, np.hypot(1, sizes))
        residuals, covariance = discount @ residuals, discount @ covariance @ discount
    return weighted_chi_square_z(float(residuals @ residuals), np.linalg.eigvalsh(covariance))


def _normal_scores(residuals: FloatArray, inverse_freedom: FloatArray) -> FloatArray:
    """The normal scores of Student's t, with Welch's degrees of freedom (Wallace, 1959)."""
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
