"""Tests of a fitted model that allow for the fit.

A fit shrinks the residuals that it sees, and adds the errors of its values to those that it does
not see. Replicas of the noise that have been through the same fit hold both effects.
"""

import math

import numpy as np

from gbs_core.arrays import FloatArray
from gbs_core.infer.fit.linearization import Linearization
from gbs_core.infer.fit.observables import Histogram, Terms
from gbs_core.infer.rotation import rotation_z
from gbs_core.infer.significance import weighted_chi_square_z
from gbs_core.infer.tests.moments import RARE_EVENTS

# Of a degree of freedom: with less, the fit has left nothing to test.
_LEAST_FREEDOM = 0.1


def residual_scores(linear: Linearization) -> dict[str, float | None]:
    """The normal score of each kind of moment, and of each fitted histogram."""
    problem, free = linear.problem, ~linear.solution.at_bound
    replicas, scores = linear.replicas(free), dict[str, float | None]()
    for name in linear.noise:
        observable, key = problem.observables[name], ("residuals", name)
        residuals, noise = linear.centre[key], replicas[key]
        if isinstance(observable, Histogram):
            # Exact for an efficient fit, since all its residuals have the same variance.
            slopes, fixed = linear.slopes[key][free], observable.moment_directions()[0].shape[1]
            used = np.trace(linear.inverse_curvature(free) @ slopes @ slopes.T)
            freedom = round(len(residuals) - fixed - float(used))
            value = float(residuals @ residuals)
            scores[name] = weighted_chi_square_z(value, np.ones(freedom)) if freedom > 0 else None
            continue
        assert isinstance(observable, Terms)
        assert problem.moments is not None
        weights = 1 / np.sqrt(1 + RARE_EVENTS / (problem.moments.shots * observable.errors) ** 2)
        if name == "means":
            weights = weights * ~(linear.is_solved & (np.abs(residuals) < 1e-2))
        # What the fit determines less well than these terms do would drown the other directions.
        root = np.linalg.cholesky(linear.inverse_curvature(free))
        _, sizes, axes = np.linalg.svd(root.T @ linear.slopes[key][free] * weights, False)
        rows = np.vstack([residuals, noise]) * weights
        rows -= (rows @ axes.T) * (1 - 1 / np.maximum(sizes, 1.0)) @ axes
        scores[name] = _score(rows[0], rows[1:], has_batches=bool(problem.moments.batches))
    return scores


def _score(residuals: FloatArray, noise: FloatArray, *, has_batches: bool) -> float | None:
    count, total = len(noise), float((noise**2).sum())
    if total < _LEAST_FREEDOM and residuals @ residuals < 1:
        return None
    if has_batches and total >= _LEAST_FREEDOM:
        batches = residuals + math.sqrt(count * (count - 1)) * noise
        return rotation_z(batches @ batches.T)
    spectrum = _spectrum(noise) if total >= _LEAST_FREEDOM else np.ones(1)
    return weighted_chi_square_z(float(residuals @ residuals), spectrum)


def _spectrum(noise: FloatArray) -> FloatArray:
    """Stand-ins for the eigenvalues of its covariance, with their sum, squares and largest."""
    gram = noise @ noise.T
    count, total = len(gram), float(np.trace(gram))
    # A finite number of replicas spreads the eigenvalues, by a known amount.
    squares = max(((gram**2).sum() - total**2 / (count - 1)), total**2 / noise.shape[1])
    largest = min(np.linalg.eigvalsh(gram)[-1] - total / count, math.sqrt(squares))
    rest, rest_squares = total - largest, squares - largest**2
    if min(rest, rest_squares) <= 1e-9 * total:
        return np.array([total])
    freedom = min(max(round(rest**2 / rest_squares), 1), noise.shape[1])
    return np.append(np.full(freedom, rest / freedom), largest)
