"""Answers that need no sampling, from determinants of the covariance (arXiv:2310.18113)."""

import itertools
import math

import numpy as np
from scipy import signal

from gbs_core.model.binning import Groups
from gbs_core.model.light import Light
from gbs_core.model.tables import Table


def generating_function(light, losses):
    """<prod_i (1 - losses_i)^n_i>, for (points, modes) losses with |1 - loss| < 1."""
    doubled = np.tile(losses, 2)
    matrices = light.normal_xxpp_covariance() + np.eye(2 * light.modes) / doubled[:, None, :]
    # Their real parts are positive definite, so each pivot's principal root is the right one.
    value = 1 / losses.prod(axis=1)
    while matrices.shape[1]:
        pivots = matrices[:, :1, :1]
        value = value / np.sqrt(pivots[:, 0, 0])
        matrices = matrices[:, 1:, 1:] - matrices[:, 1:, :1] * matrices[:, :1, 1:] / pivots
    return value


def grouped_photons(light, groups, points, radius=0.999):
    """The joint distribution of photons in groups, for counts below `points`.

    Higher counts alias in, damped by radius^points.
    """
    losses = 1 - radius * np.exp(-2j * np.pi * np.arange(points) / points)
    grid = np.array(list(itertools.product(losses, repeat=len(groups))))
    marginal = light.marginal([output for group in groups for output in group])
    values = generating_function(marginal, np.repeat(grid, [len(g) for g in groups], axis=1))
    damped = np.fft.ifftn(values.reshape((points,) * len(groups))).real
    return damped / radius ** np.indices(damped.shape).sum(axis=0)


def photon_patterns(light, points=32, radius=0.999):
    return grouped_photons(light, [[output] for output in range(light.modes)], points, radius)


def through(response, patterns):
    """Apply the same matrix to every axis: photon patterns become click patterns."""
    for _ in range(patterns.ndim):
        patterns = np.tensordot(patterns, response, axes=(0, 1))
    return patterns


def click_patterns(photons, detector):
    return through(detector.response(len(photons) - 1), photons)


def click_array_patterns(light, bins):
    """By inclusion and exclusion over dark bins, at any brightness."""
    covariance = light.normal_xxpp_covariance()
    darkened = np.array(list(itertools.product(range(bins + 1), repeat=light.modes))) / bins
    matrices = np.eye(len(covariance)) + np.tile(darkened, 2)[:, :, None] * covariance
    all_dark = (np.linalg.det(matrices) ** -0.5).reshape((bins + 1,) * light.modes)
    signs = np.zeros((bins + 1, bins + 1))
    for clicks in range(bins + 1):
        for extra in range(clicks + 1):
            weight = math.comb(bins, clicks) * math.comb(clicks, extra)
            signs[clicks, bins - clicks + extra] = (-1) ** extra * weight
    return through(signs, all_dark)


def binned(patterns, statistic):
    """The table of a statistic, from the probabilities of all patterns."""
    clicks = np.indices(patterns.shape).reshape(patterns.ndim, -1)
    weights = patterns.ravel()
    if isinstance(statistic, Groups):
        values = [clicks[list(group)].sum(axis=0) for group in statistic.outputs]
    else:
        values = [(clicks == 1).sum(axis=0), (clicks == 2).sum(axis=0)]
        weights = weights * (clicks.max(axis=0) <= 2)
    table = np.zeros([axis.max() + 1 for axis in values])
    np.add.at(table, tuple(values), weights)
    return Table((0,) * len(values), table)


def repeated(light, copies):
    """Independent copies side by side: a block-diagonal device."""
    return Light(
        np.kron(np.eye(copies), light.transmission),
        np.tile(light.photons, copies),
        np.tile(light.coherence, copies),
    )


def convolved(table, copies, window):
    """A block's table for `copies` blocks, on a window."""
    total = np.ones((1,) * table.values.ndim)
    for _ in range(copies):
        total = signal.convolve(total, table.values, method="direct")
        total = total[tuple(slice(stop) for stop in window.stop)]
    return Table(table.origin, total).on(window)


def worst_miss(estimate, exact):
    """The largest error of any bin, in standard errors.

    The weight of one sample is forgiven: no error bar knows of regions that no sample reached.
    """
    forgiven = np.abs(exact).sum() / estimate.samples
    misses = np.maximum(np.abs(estimate.probability - exact) - forgiven, 0)
    return float((misses / np.maximum(estimate.stderr, 1e-300)).max())
