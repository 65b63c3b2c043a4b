"""Exact moments of click numbers, from the light in one, two or three outputs.

Detectors act independently, so clicks in different outputs have the joint moments of
f(n) = sum_k k P(k | n), taken over the photon numbers n of those outputs.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.model.detectors import Detector, DetectorBank
from gbs_core.model.detectors.bank import check_outputs
from gbs_core.model.generating_function import log_generating_function, subset_covariances
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import output_distributions, output_photon_ceiling
from gbs_core.predict.moments.exponential_sums import (
    ExponentialSum,
    array_sum,
    click_powers,
    response_sum,
)
from gbs_core.predict.moments.photon_cumulants import photon_cumulants
from gbs_core.predict.moments.products import MAX_OUTPUT_PHOTONS, mean_products, too_costly

TOLERANCE = 1e-9
_SUBSETS_AT_ONCE = 1 << 15
_VALUES_AT_ONCE = 1 << 20
_TAIL = 1e-16
# Values of the generating function, times the sources with a private mode: some ten minutes.
_MAX_WORK = 4e9


@dataclass(frozen=True, eq=False)
class ExactMoments:
    means: FloatArray
    """(modes,)"""
    covariances: FloatArray
    """(modes, modes), with the variances on the diagonal."""
    cumulants: FloatArray
    """<(k_a - <k_a>)(k_b - <k_b>)(k_c - <k_c>)> of each triple of outputs."""


def exact_means(light: Light, detector: Detector) -> FloatArray:
    """The mean number of clicks in each output."""
    if detector.counts_photons:
        return light.output_photons() + DetectorBank(detector, light.modes).dark_counts
    return means_and_variances(light, detector)[0]


def exact_moments(light: Light, detector: Detector, triples: IntArray) -> ExactMoments:
    """`triples` is (n, 3), each row three different outputs."""
    cumulants = joint_cumulants(light, detector, checked_triples(triples, light.modes))
    means, variances = means_and_variances(light, detector)
    first, second = np.triu_indices(light.modes, 1)
    covariances = np.diag(variances)
    pairs = joint_cumulants(light, detector, np.stack([first, second], axis=1))
    covariances[first, second] = covariances[second, first] = pairs
    return ExactMoments(means, covariances, cumulants)


def means_and_variances(light: Light, detector: Detector) -> tuple[FloatArray, FloatArray]:
    """The mean and the variance of the clicks in each output."""
    outputs = np.arange(light.modes)[:, None]
    if detector.counts_photons:
        means = exact_means(light, detector)
        return means, means + photon_cumulants(light, np.tile(outputs, 2))
    if (form := detector.closed_form) and form.kind == "bins":
        bins = form.parameter
        nodes = np.arange(1, min(bins, 2) + 1) / bins
        logs = log_generating_function(light, outputs, nodes[:, None]).T
        logs -= nodes[:, None] * DetectorBank(detector, light.modes).dark_counts
        dark, means = np.exp(logs[0]), -bins * np.expm1(logs[0])
        both_dark = np.exp(logs[-1]) * -np.expm1(2 * logs[0] - logs[-1])
        return means, np.maximum(dark * means + bins * (bins - 1) * both_dark, 0.0)
    chances = _distributions(light)
    detectors, index = DetectorBank(detector, light.modes).distinct()
    powers = np.array(
        [click_powers(output_detector, chances.shape[1] - 1) for output_detector in detectors]
    )
    means, squares = np.einsum("ipn,in->pi", powers[index], chances)
    return means, np.maximum(squares - means**2, 0.0)


def joint_cumulants(
    light: Light, detector: Detector, subsets: IntArray, tolerance: float = TOLERANCE
) -> FloatArray:
    """The covariance of each pair of different outputs, or the cumulant of each triple.

    `tolerance` is for detectors without a closed form, and relative to the largest mean clicks.
    """
    check_outputs(detector, light.modes)
    count, size = subsets.shape
    if not count:
        return np.zeros(0)
    if detector.counts_photons:
        return _in_parts(partial(photon_cumulants, light), subsets, _VALUES_AT_ONCE)
    if (form := detector.closed_form) and form.kind == "bins":
        terms = array_sum(form.parameter, DetectorBank(detector, light.modes).dark_counts)
    elif light.has_internal_modes or light.is_displaced or detector.per_output:
        terms = response_sum(detector, _distributions(light), size, tolerance)
    else:
        series = partial(_from_series, light, detector, exact_means(light, detector))
        return _in_parts(series, subsets, _SUBSETS_AT_ONCE)
    points, private = len(terms.nodes) ** size, np.sum(light.indistinguishability < 1) / light.arms
    if len(terms.nodes) > 1 and count * points * (1 + private) > _MAX_WORK:
        raise too_costly(light.output_photons().max(), size)
    used = np.flatnonzero(np.bincount(subsets.ravel()))
    singles = np.zeros((light.modes, len(terms.nodes)), terms.nodes.dtype)
    singles[used] = log_generating_function(light, used[:, None], terms.nodes[:, None])
    step = max(min(_VALUES_AT_ONCE // points, _SUBSETS_AT_ONCE), 1)
    return _in_parts(partial(_from_nodes, light, terms, singles), subsets, step)


def checked_triples(triples: IntArray, modes: int) -> IntArray:
    rows = np.ascontiguousarray(triples, dtype=np.int64).reshape(-1, 3)
    wrong = (rows < 0) | (rows >= modes) | (rows == np.roll(rows, 1, axis=1))
    if wrong.any():
        raise InputError(
            f"triples: got {rows[wrong.any(axis=1)][0].tolist()}; "
            f"give three different outputs from 0 to {modes - 1}."
        )
    return rows


def _in_parts(of: Callable[[IntArray], FloatArray], subsets: IntArray, step: int) -> FloatArray:
    return np.concatenate([of(subsets[at : at + step]) for at in range(0, len(subsets), step)])


def _distributions(light: Light) -> FloatArray:
    ceiling = max(output_photon_ceiling(light, _TAIL), 1)
    if ceiling > MAX_OUTPUT_PHOTONS and (light.has_internal_modes or light.is_displaced):
        raise too_costly(light.output_photons().max(), 2)
    return output_distributions(light, ceiling)


def _from_series(
    light: Light, detector: Detector, means: FloatArray, subsets: IntArray
) -> FloatArray:
    values = mean_products(subset_covariances(light, subsets), detector)
    values -= means[subsets].prod(axis=1)
    if subsets.shape[1] == 3:
        for member in range(3):
            others = np.delete(subsets, member, axis=1)
            values -= means[subsets[:, member]] * _from_series(light, detector, means, others)
    return values


def _from_nodes(
    light: Light, terms: ExponentialSum, singles: Array, subsets: IntArray
) -> FloatArray:
    """`singles` is the log generating function of each output alone, at each node."""
    size, is_complex = subsets.shape[1], np.iscomplexobj(terms.nodes)
    # The first output needs only one of each two mirrored nodes.
    used = [slice(len(terms.nodes) // (1 + is_complex))] + [slice(None)] * (size - 1)

    def along(member: int, values: Array) -> Array:
        shape = [-1 if axis == member else 1 for axis in range(size)]
        return values[subsets[:, member], used[member]].reshape(len(subsets), *shape)

    def excess(members: tuple[int, ...]) -> Array:
        """The mean product of their (1 - u)^n, less the product of the means, with all outputs."""
        grid = np.meshgrid(*(terms.nodes[used[m]] for m in members), indexing="ij")
        points = np.stack([coordinate.ravel() for coordinate in grid], axis=1)
        apart = sum(along(member, singles) for member in members)
        joint = log_generating_function(light, subsets[:, members], points).reshape(np.shape(apart))
        # Bright light overflows expm1, and has no digits that need it.
        is_near = np.abs(joint - apart) < 1
        values = np.exp(apart) * np.expm1(np.where(is_near, joint - apart, 0))
        if not is_near.all():
            values = np.where(is_near, values, np.exp(joint) - np.exp(apart))
        for other in set(range(size)) - set(members):
            values = values * np.exp(along(other, singles))
        return np.asarray(values)

    values = excess(tuple(range(size)))
    if size == 3:
        values -= sum(excess(pair) for pair in itertools.combinations(range(3), 2))
    for member in range(size):
        values *= along(member, terms.coefficients)
    return np.asarray((1 + is_complex) * values.real.reshape(len(subsets), -1).sum(axis=1))
