"""Normally ordered cumulants of the photons in two or three outputs, in closed form.

With V the normally ordered covariance of the inputs, mu their means and M_i the quadratic form
that gives the intensity of output i,

    pair:    tr(V M_i V M_j) / 2 + mu M_i V M_j mu
    triple:  tr(V M_i V M_j V M_k) + mu M_i V M_j V M_k mu, with each output in the middle once.

M_i has a part of rank 2 from the common internal mode, and a block for each source.
"""

from dataclasses import replace

import numpy as np

from gbs_core.arrays import ComplexArray, FloatArray, IntArray
from gbs_core.model.generating_function import (
    in_used_outputs,
    quadrature_rows,
    row_products,
    subset_covariances,
)
from gbs_core.model.light import Light

_ENTRIES_AT_ONCE = 1 << 18


def photon_cumulants(light: Light, subsets: IntArray) -> FloatArray:
    """The joint cumulants of the photon numbers in (subsets, 2 or 3) outputs.

    An output paired with itself gives its variance less its mean.
    """
    total, (light, subsets) = np.zeros(len(subsets)), in_used_outputs(light, subsets)
    for part in light.spectral_modes():
        if subsets.shape[1] == 2:
            total += _pairs(part, *subsets.T)
            continue
        step = max(_ENTRIES_AT_ONCE // len(part.photons), 1)
        for start in range(0, len(subsets), step):
            outputs, triples = np.unique(subsets[start : start + step], return_inverse=True)
            total[start : start + step] += _triples(part.marginal(outputs), triples.reshape(-1, 3))
    return total


def _pairs(light: Light, first: IntArray, second: IntArray) -> FloatArray:
    common, arms = light.common_transmission(), light.arms
    values = np.abs(row_products(common * light.photons, common.conj(), first, second)) ** 2
    values += np.abs(row_products(common * light.coherence, common, first, second)) ** 2
    if light.is_distinguishable:
        # A source interferes fully with itself, and the common mode holds x^2 of that.
        blocks = light.transmission.reshape(light.modes, -1, arms)
        arm_products = (blocks[..., None] * blocks[..., None, :].conj()).reshape(light.modes, -1)
        missing = 1 - light.indistinguishability[::arms, None, None] ** 2
        for moment, other in (
            (light.photons, arm_products.conj()),
            (light.coherence, arm_products),
        ):
            weights = missing * moment.reshape(-1, arms, 1) * moment.reshape(-1, 1, arms)
            values += row_products(arm_products * weights.ravel(), other, first, second).real
    if light.is_displaced:
        fields = _intensity_form(light, np.arange(light.modes), light.displacement)
        values += 2 * row_products(fields.conj(), _noise(light, fields), first, second).real
    return np.asarray(values)


def _triples(light: Light, triples: IntArray) -> FloatArray:
    common = replace(light, transmission=light.common_transmission())
    blocks = subset_covariances(common, triples).reshape(-1, 3, 2, 3, 2)
    links = [blocks[:, i, :, (i + 1) % 3] for i in range(3)]
    values = np.einsum("tab,tbc,tca->t", *links)
    if light.is_distinguishable:
        x = light.indistinguishability[:: light.arms]
        variances = np.hstack(list(light.input_variances().reshape(2, -1, light.arms)))
        rows = quadrature_rows(light)[:, triples]
        weighted = rows * variances[:, None, None, None]
        source_links = [
            weighted[:, :, i] @ rows[:, :, (i + 1) % 3].swapaxes(2, 3) for i in range(3)
        ]
        for i in range(3):
            chain = source_links[i - 2] @ source_links[i - 1]
            values += np.einsum("tab,tba->t", np.tensordot(x * (1 - x), chain, 1), links[i])
        values += (1 - x) ** 2 * (1 + 2 * x) @ np.einsum("ktab,ktba->kt", chain, source_links[2])
    if light.is_displaced:
        ends = [_noise(light, _intensity_form(light, o, light.displacement)) for o in triples.T]
        for i, middle in enumerate(triples.T):
            through = _intensity_form(light, middle, ends[i - 1])
            values += 2 * (ends[i - 2].conj() * through).real.sum(axis=1)
    return np.asarray(values)


def _intensity_form(light: Light, outputs: IntArray, amplitudes: ComplexArray) -> ComplexArray:
    """M_i times the inputs' amplitudes, with a row for each of the outputs."""
    common, private = light.common_transmission()[outputs], light.private_transmission()[outputs]
    fields = private * amplitudes.reshape(-1, *private.shape[1:])
    private_term = (private.conj() * fields.sum(axis=2, keepdims=True)).reshape(common.shape)
    return np.asarray(
        common.conj() * (common * amplitudes).sum(axis=1, keepdims=True) + private_term
    )


def _noise(light: Light, amplitudes: ComplexArray) -> ComplexArray:
    """V times them."""
    return np.asarray(light.photons * amplitudes + light.coherence * amplitudes.conj())
