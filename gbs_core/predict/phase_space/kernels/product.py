"""The kernel: each sample's characteristic function, as a polynomial.

Output i contributes the factor sum_k pi_k(z_i) x^k for a group's clicks, or
pi_0 + pi_1 x + pi_2 y for orbits. The coefficients of the product are the sample's estimates of
the probabilities. Multiplying the factors out has no aliasing and keeps relative accuracy in the
tails, and only the band of coefficients that is not negligible is carried.

A polynomial is an array of SIMD vectors (layers, width, lanes), with one layer per power of y.
`bands[layer]` holds the first position in use and one past the last. Power j of x is at position
j + _MARGIN.
"""

from typing import Any

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.jit import in_place_kernel, inline
from gbs_core.model.tables import Window
from gbs_core.predict.phase_space.kernels.simd import (
    accumulate,
    empty_simd,
    envelope,
    exceeds,
    filled,
    load,
    multiply_add,
    peak,
    reciprocal,
    store,
    swap_float_mode,
)

# Four coefficients are computed at once, which reads and writes up to three past a band.
_MARGIN = 4
# Short factors are first multiplied in bundles, so that the long product is passed over less often.
_BUNDLE = 16
_RESCALE_EVERY = 24
# By the bytes of a real number: what an output's Poisson series leaves out, and a polynomial.
_NEGLIGIBLE_TERM = {4: 1e-11, 8: 1e-16}
_NEGLIGIBLE = {4: 1e-14, 8: 1e-16}


class Multiplier:
    """The kernel, set up for one response and window.

    A window of two axes means orbits, and one axis the clicks summed over the outputs.
    The response is (clicks, photons), or has a first axis more if it differs between outputs.
    """

    def __init__(self, response: FloatArray, window: Window, dtype: np.dtype[Any]) -> None:
        is_orbits = len(window.origin) == 2
        first_layer, layers = (window.origin[1], window.stop[1]) if is_orbits else (0, 1)
        real = np.finfo(dtype).dtype
        kept = response[..., : 3 if is_orbits else window.stop[0], :]
        by_output = np.array(kept, dtype=real, order="C", ndmin=3)
        used = np.asarray(by_output.any(axis=0))
        factor_layers = min(layers, _BUNDLE + 1) if len(used) > 2 else 1
        self._arguments = (
            by_output,
            np.stack([used.argmax(1), used.shape[1] - used[:, ::-1].argmax(1)], axis=1),
            is_orbits or len(used) == 2,
            first_layer,
            window.origin[0],
            _NEGLIGIBLE_TERM[real.itemsize],
            _NEGLIGIBLE[real.itemsize],
            empty_simd((2 * used.shape[1] + 64,), dtype),
            empty_simd((factor_layers, max(_BUNDLE + 1, len(used)) + 2 * _MARGIN), dtype),
            empty_simd((layers, window.stop[0] + 2 * _MARGIN), dtype),
            empty_simd((layers, window.stop[0] + 2 * _MARGIN), dtype),
            np.zeros((3, layers, 2), dtype=np.int64),
        )

    def add(self, sums: FloatArray, intensities: Array, weights: Array, outputs: IntArray) -> None:
        """Add weight times coefficients to `sums`, which is (slots, doubles, counts, parts, lanes).

        `intensities` (vectors, modes, lanes) and `weights` (vectors, 1, lanes) are SIMD vectors;
        vector p goes to slot p mod slots.
        """
        _add_products(sums, intensities, weights, outputs, *self._arguments)


@in_place_kernel
def _add_products(
    sums: FloatArray,
    intensities: Array,
    weights: Array,
    outputs: IntArray,
    response: Array,
    support: IntArray,
    has_short_factors: bool,
    first_layer: int,
    first_count: int,
    negligible_term: float,
    negligible: float,
    terms: Array,
    factor: Array,
    product: Array,
    spare: Array,
    every_band: IntArray,
) -> None:
    float_mode = swap_float_mode(0)
    slots, kept_layers, kept_counts = sums.shape[:3]
    factor_bands, bands, spare_bands = every_band[0], every_band[1], every_band[2]
    step = _BUNDLE if has_short_factors else 1
    for vector in range(len(intensities)):
        if peak(load(weights, vector)) == 0:
            continue
        store(product, _MARGIN, load(weights, vector))
        for layer in range(len(product)):
            bands[layer, 0] = bands[layer, 1] = 0
        bands[0, 0], bands[0, 1] = _MARGIN, _MARGIN + 1
        for start in range(0, len(outputs), step):
            _fill_factor(
                factor,
                factor_bands,
                intensities[vector],
                outputs[start : start + step],
                response,
                support,
                has_short_factors,
                negligible_term,
                terms,
            )
            _trim(factor, factor_bands, negligible)
            _convolve(spare, spare_bands, product, bands, factor, factor_bands)
            product, spare, bands, spare_bands = spare, product, spare_bands, bands
            _trim(product, bands, negligible)
        for layer in range(first_layer, len(product)):
            row = ((vector % slots) * kept_layers + layer - first_layer) * kept_counts
            for at in range(max(bands[layer, 0], first_count + _MARGIN), bands[layer, 1]):
                coefficient = load(product, layer * product.shape[1] + at)
                accumulate(sums, row + at - _MARGIN - first_count, coefficient)
    swap_float_mode(float_mode)


@inline
def _fill_factor(
    factor: Array,
    bands: IntArray,
    intensities: Array,
    outputs: IntArray,
    response: Array,
    support: IntArray,
    is_short: bool,
    negligible: float,
    terms: Array,
) -> None:
    """The product of a bundle of short factors, or one long factor."""
    zero, width = filled(factor, 0.0), factor.shape[1]
    for at in range(len(factor) * width if is_short else 0):
        store(factor, at, zero)
    store(factor, _MARGIN, filled(factor, 1.0))
    layers = len(factor)
    none, one, two = np.intp(0), np.intp(1), np.intp(2)  # numba compiles anew for each literal.
    degree = len(outputs) if is_short else len(support) - 1
    for done in range(len(outputs)):
        detector_index = min(outputs[done], len(response) - 1)
        order, scale = _poisson_terms(terms, load(intensities, outputs[done]), negligible)
        if not is_short:
            for clicks in range(len(support)):
                symbol = _symbol(terms, order, response, detector_index, support, clicks)
                store(factor, _MARGIN + clicks, scale * symbol)
            break
        dark = scale * _symbol(terms, order, response, detector_index, support, none)
        single = scale * _symbol(terms, order, response, detector_index, support, one)
        double = (
            scale * _symbol(terms, order, response, detector_index, support, two)
            if layers > 1
            else zero
        )
        for layer in range(min(done + 1, layers - 1), -1, -1):
            row = layer * width + _MARGIN
            for at in range(row + done + 1 - layer, row - 1, -1):
                value = multiply_add(single, load(factor, at - 1), dark * load(factor, at))
                if layer:
                    value = multiply_add(double, load(factor, at - width), value)
                store(factor, at, value)
    for layer in range(len(factor)):
        bands[layer, 0] = _MARGIN
        bands[layer, 1] = _MARGIN + degree + 1 - layer


@inline
def _poisson_terms(terms: Array, intensity: Array, negligible: float) -> tuple[int, Array]:
    """Fill `terms` with z^m / m!, up to a factor; return their number and 1 / their sum.

    Dividing by the sum stands in for exp(-z), and leaves the terms free to be rescaled.
    """
    radius = peak(intensity)
    term = filled(terms, 1.0)
    store(terms, 0, term)
    order, share_of_largest = 1, 1.0
    while share_of_largest > negligible and order < len(terms):
        inverse = 1.0 / order
        term = (inverse * intensity) * term
        store(terms, order, term)
        share_of_largest *= min(radius * inverse, 1.0)
        order += 1
        if order % _RESCALE_EVERY == 0:
            scale = reciprocal(_sum(terms, order))
            term = scale * term
            for earlier in range(order):
                store(terms, earlier, scale * load(terms, earlier))
    return order, reciprocal(_sum(terms, order))


@inline
def _sum(terms: Array, order: int) -> Array:
    # Small terms first: added last they would all round away, and bias single precision.
    total = filled(terms, 0.0)
    for photons in range(order - 1, -1, -1):
        total = multiply_add(1.0, load(terms, photons), total)
    return total  # type: ignore[no-any-return]


@inline
def _symbol(
    terms: Array, order: int, response: Array, detector_index: int, support: IntArray, clicks: Any
) -> Array:
    total = filled(terms, 0.0)
    for photons in range(min(order, support[clicks, 1]) - 1, support[clicks, 0] - 1, -1):
        total = multiply_add(
            response[np.uintp(detector_index), clicks, np.uintp(photons)],
            load(terms, photons),
            total,
        )
    return total  # type: ignore[no-any-return]


@inline
def _convolve(
    result: Array,
    result_bands: IntArray,
    product: Array,
    bands: IntArray,
    factor: Array,
    factor_bands: IntArray,
) -> None:
    zero, width = filled(product, 0.0), product.shape[1]
    for layer in range(len(product)):
        for gap in range(_MARGIN - 1 if bands[layer, 1] > bands[layer, 0] else 0):
            store(product, layer * width + bands[layer, 0] - 1 - gap, zero)
            store(product, layer * width + bands[layer, 1] + gap, zero)
    for layer in range(len(product)):
        shifts = min(layer + 1, len(factor))
        start, stop = width, 0
        for shift in range(shifts):
            low, high = bands[layer - shift, 0], bands[layer - shift, 1]
            if high > low and factor_bands[shift, 1] > factor_bands[shift, 0]:
                start = min(start, low + factor_bands[shift, 0] - _MARGIN)
                stop = max(stop, high + factor_bands[shift, 1] - _MARGIN - 1)
        stop = min(stop, width - _MARGIN)
        result_bands[layer, 0], result_bands[layer, 1] = start, stop
        for at in range(start, stop, 4):
            first = second = third = fourth = zero
            for shift in range(shifts):
                low, high = bands[layer - shift, 0], bands[layer - shift, 1]
                if high <= low:
                    continue
                source = (layer - shift) * width + at + _MARGIN
                first_tap = max(factor_bands[shift, 0], at + _MARGIN - high + 1)
                last_tap = min(factor_bands[shift, 1], at + _MARGIN - low + 4)
                for tap in range(first_tap, last_tap):
                    weight = load(factor, shift * factor.shape[1] + tap)
                    first = multiply_add(weight, load(product, source - tap), first)
                    second = multiply_add(weight, load(product, source - tap + 1), second)
                    third = multiply_add(weight, load(product, source - tap + 2), third)
                    fourth = multiply_add(weight, load(product, source - tap + 3), fourth)
            store(result, layer * width + at, first)
            store(result, layer * width + at + 1, second)
            store(result, layer * width + at + 2, third)
            store(result, layer * width + at + 3, fourth)


@inline
def _trim(polynomial: Array, bands: IntArray, negligible: float) -> None:
    """Narrow each band to what matters beside its peak, and drop negligible upper layers.

    Each sample is held against its own peak, since their weights differ by many powers of ten.
    """
    overall = filled(polynomial, 0.0)
    for layer in range(len(polynomial)):
        row, start, stop = layer * polynomial.shape[1], bands[layer, 0], bands[layer, 1]
        floor = filled(polynomial, 0.0)
        for at in range(start, stop):
            floor = envelope(floor, load(polynomial, row + at))
        if not exceeds(floor, overall):
            stop = start
        floor = negligible * floor
        overall = envelope(overall, floor)
        while stop > start and not exceeds(load(polynomial, row + stop - 1), floor):
            stop -= 1
        while stop > start and not exceeds(load(polynomial, row + start), floor):
            start += 1
        bands[layer, 0], bands[layer, 1] = start, stop
