"""Rules for detectors without a closed form, from their response alone.

A rule on q nodes reproduces P(clicks | photons) exactly for fewer than q photons, and closely
beyond. The nodes are chosen against a model of the output's photon numbers. The model only sets the
first try: the caller measures the error by comparing with a rule on more nodes.
"""

import math
from decimal import Decimal, getcontext
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.stats, which is slow to import, only on first use.

from gbs_core.arrays import Array, FloatArray
from gbs_core.model.detectors import Detector, poisson_weights
from gbs_core.predict.patterns.arithmetic import working_digits
from gbs_core.predict.patterns.rules import Rule, Term

MAX_NODES = 128
# A short interval converges sooner, and a long one cancels less.
_INTERVALS = ((0.0, 1 / 16), (0.0, 1 / 8), (0.0, 0.25), (0.0, 0.5), (0.0, 1.0), (-0.25, 0.25))
_CANCELLATION_PENALTY = 0.15
_MAX_EXTRA_PHOTONS = 140


class Grid(NamedTuple):
    """Chebyshev nodes on an interval."""

    low: float
    high: float
    nodes: int

    def refined(self) -> "Grid":
        # By two at least, since squeezed light may lack every odd photon number.
        return self._replace(nodes=self.nodes + max(2, self.nodes // 3))


def photon_model(detector: Detector, clicks: int, ratio: float) -> FloatArray:
    """Relative weights of the photon numbers in an output whose tail falls as ratio^photons."""
    extra = min(_MAX_EXTRA_PHOTONS, 12 + math.ceil(-36 / math.log(ratio)))
    photons = np.arange(clicks + extra + 1)
    # Clicks elsewhere favour more photons here, which the second order allows for.
    logs = scipy.stats.nbinom.logpmf(photons, 2, 1 - ratio)
    weights = np.exp(np.minimum(logs - logs[clicks], 600))
    return np.asarray(np.convolve(weights, poisson_weights(detector.dark_counts))[: len(photons)])


def bare_response(detector: Detector, clicks: int, max_photons: int) -> FloatArray:
    """P(clicks | 0 to `max_photons` photons) without dark counts."""
    response = detector.without_dark_counts().response(max_photons)
    return response[clicks] if clicks < len(response) else np.zeros(max_photons + 1)


@lru_cache(maxsize=4096)
def response_error(detector: Detector, clicks: int, ratio: float) -> float:
    """The relative error that an output inherits from the response itself."""
    if not detector.response_error:
        return 1e-15
    model = photon_model(detector, clicks, ratio)
    chance = float(model @ bare_response(detector, clicks, len(model) - 1))
    return detector.response_error * float(model[clicks:].sum()) / max(chance, 1e-300)


@lru_cache(maxsize=4096)
def first_grid(detector: Detector, clicks: int, ratio: float, tolerance: float) -> Grid:
    """The cheapest grid that meets the tolerance on the model, or else the nearest to it."""
    allowed = max(tolerance, response_error(detector, clicks, ratio) / 10)
    best, best_score = Grid(0.0, 1.0, clicks + 2), (math.inf, math.inf)
    for low, high in _INTERVALS:
        nodes = clicks + 2
        while nodes <= clicks + MAX_NODES // 2 and (1.0, nodes) < best_score:
            grid = Grid(low, high, nodes)
            miss, size = trial(detector, clicks, ratio, grid)
            cost = nodes * max(size, 1.0) ** _CANCELLATION_PENALTY
            if (max(miss / allowed, 1.0), cost) < best_score:
                # The refined rule is used too, and it may amplify the rounding of the response.
                worse = max(miss, trial(detector, clicks, ratio, grid.refined())[0])
                score = (max(worse / allowed, 1.0), cost)
                if score < best_score:
                    best, best_score = grid, score
            if miss <= allowed:
                break
            nodes += 1 + nodes // 8
    return best


@lru_cache(maxsize=16384)
def trial(detector: Detector, clicks: int, ratio: float, grid: Grid) -> tuple[float, float]:
    """A rule's relative error on the model, and the sum of its absolute weights."""
    model = photon_model(detector, clicks, ratio)
    response = bare_response(detector, clicks, len(model) - 1)
    with working_digits(30 + 3 * grid.nodes):
        points, weights = _interpolatory(detector, clicks, grid, getcontext().prec)
        moments, powers = [], weights
        for _ in model:
            moments.append(float(powers.sum()))
            powers = powers * points
        size = float(np.abs(weights).sum())
    gap = float(model @ np.abs(np.array(moments) - response))
    return gap / max(float(model @ response), 1e-300), size


def interpolated_rule(detector: Detector, clicks: int, grid: Grid) -> Rule:
    points, weights = _interpolatory(detector, clicks, grid, getcontext().prec + 3 * grid.nodes)
    return Rule(tuple(Term(t, (weight,)) for t, weight in zip(points, weights, strict=True)))


@lru_cache(maxsize=1024)
def _interpolatory(detector: Detector, clicks: int, grid: Grid, digits: int) -> tuple[Array, Array]:
    """Nodes, and as weights the functional applied to their Lagrange polynomials."""
    shares = (1 - np.cos(np.linspace(0, np.pi, grid.nodes))) / 2
    # Past its last column a table is constant, which one node at t = 1 reproduces.
    limit = 0.0
    if detector.saturates_at is not None:
        limit = bare_response(detector, clicks, detector.saturates_at + 1)[-1]
    with working_digits(digits):
        points = np.array([Decimal(t) for t in grid.low + (grid.high - grid.low) * shares])
        moments = [
            Decimal(p) - Decimal(limit) for p in bare_response(detector, clicks, len(points))
        ]
        product = np.array([Decimal(1)])  # Of every (t - point), the highest power first.
        for point in points:
            product = np.append(product, 0) - point * np.append(0, product)
        quotients = np.zeros_like(points)
        applied, slopes = quotients, quotients
        for coefficient, moment in zip(product[:-1], moments[-2::-1], strict=True):
            quotients = quotients * points + coefficient
            applied = applied + quotients * moment
            slopes = slopes * points + quotients
        weights = applied / slopes
    if limit:
        return np.array([*points, Decimal(1)]), np.array([*weights, Decimal(limit)])
    return points, weights
