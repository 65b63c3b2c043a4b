"""Tests of a fit's own residuals, which allow for the fit.

A fit shrinks the residuals that it sees, and adds the errors of its values to those that it does
not see. Replicas of the noise that have been through the same fit hold both effects, so they give
the distribution of the sum of squared residuals.
"""

import math

import numpy as np

from gbs_core.arrays import FloatArray
from gbs_core.infer.fit.costs import HistogramCost, MomentCost
from gbs_core.infer.fit.linearization import Linearization
from gbs_core.infer.fit.observables import MEANS
from gbs_core.infer.rotation import rotation_z
from gbs_core.infer.significance import stand_in_weights, weighted_chi_square_z
from gbs_core.infer.tests.fit_allowance import discounted
from gbs_core.infer.tests.moments import RARE_EVENTS

# With less of a degree of freedom than this, the fit has left nothing to test.
_LEAST_FREEDOM = 0.1


def residual_scores(linear: Linearization) -> dict[str, float | None]:
    """The normal score of each kind of moment, and of each fitted histogram."""
    scores = {}
    for name in linear.residuals:
        cost = linear.problem.costs[name]
        if isinstance(cost, HistogramCost):
            scores[name] = _histogram_score(linear, name, cost)
        elif isinstance(cost, MomentCost):
            scores[name] = _moment_score(linear, name, cost)
    return scores


def _histogram_score(linear: Linearization, name: str, cost: HistogramCost) -> float | None:
    """This is exact for an efficient fit, since all the residuals have the same variance."""
    quantity, is_free = linear.residuals[name], ~linear.solution.at_bound
    residuals, jacobian = linear.centre[quantity], linear.jacobian[quantity][is_free]
    fixed = cost.moment_directions()[0].shape[1]
    fitted = float(np.trace(linear.inverse_curvature(is_free) @ jacobian @ jacobian.T))
    freedom = round(len(residuals) - fixed - fitted)
    if freedom <= 0:
        return None
    return weighted_chi_square_z(float(residuals @ residuals), np.ones(freedom))


def _moment_score(linear: Linearization, name: str, cost: MomentCost) -> float | None:
    moments = linear.problem.moments
    assert moments is not None
    quantity, is_free = linear.residuals[name], ~linear.solution.at_bound
    residuals = linear.centre[quantity]
    weights = 1 / np.sqrt(1 + RARE_EVENTS / (moments.shots * cost.errors) ** 2)
    if name == MEANS:
        is_matched = linear.is_solved & (np.abs(residuals) < 1e-2)
        weights = np.where(is_matched, 0.0, weights)

    root = np.linalg.cholesky(linear.inverse_curvature(is_free))
    shifts = root.T @ linear.jacobian[quantity][is_free] * weights
    _, sizes, axes = np.linalg.svd(shifts, full_matrices=False)
    rows = np.vstack([residuals, linear.replicas(quantity, is_free)]) * weights
    rows = discounted(rows, axes, np.maximum(sizes, 1.0))
    return _score(rows[0], rows[1:], has_batches=bool(moments.batches))


def _score(residuals: FloatArray, replicas: FloatArray, *, has_batches: bool) -> float | None:
    chi2, freedom = float(residuals @ residuals), float((replicas**2).sum())
    if freedom < _LEAST_FREEDOM:
        return None if chi2 < 1 else weighted_chi_square_z(chi2, np.ones(1))
    if has_batches:
        batches = residuals + math.sqrt(len(replicas) * (len(replicas) - 1)) * replicas
        return rotation_z(batches @ batches.T)
    return weighted_chi_square_z(chi2, _spectrum(replicas))


def _spectrum(replicas: FloatArray) -> FloatArray:
    """Stand-ins for the eigenvalues of the covariance of the noise."""
    count, terms = replicas.shape
    gram = replicas @ replicas.T
    total = float(np.trace(gram))
    # A finite number of replicas spreads the eigenvalues, by a known amount.
    squares = max((gram**2).sum() - total**2 / (count - 1), total**2 / terms)
    largest = min(np.linalg.eigvalsh(gram)[-1] - total / count, math.sqrt(squares))
    return stand_in_weights(total, squares, largest, terms)
