"""The characteristic function of orbits on a Fourier grid, from plain detector symbols.

This is far slower than multiplying polynomials and shares no arithmetic with it, so it checks it.
"""

import numpy as np
from scipy import special

from gbs_core.arrays import Array, ComplexArray, FloatArray
from gbs_core.jit import kernel

_POINTS_AT_ONCE = 512


def symbols(intensities: Array, response: Array) -> ComplexArray:
    """pi_k(z) = exp(-z) sum_m P(k|m) z^m / m!, with k on a new last axis.

    The response may have a first axis more, over the outputs on the intensities' last axis.
    """
    intensities = intensities.astype(np.complex128)
    values = np.zeros((*intensities.shape, response.shape[-2]), dtype=np.complex128)
    would_underflow = np.abs(intensities).max() > 500
    term = np.exp(-intensities)
    for photons, column in enumerate(np.moveaxis(response, -1, 0)):
        if would_underflow:
            logarithm = special.xlogy(photons, intensities) - special.gammaln(photons + 1)
            term = np.exp(logarithm - intensities)
        values += term[..., None] * column
        term = term * intensities / (photons + 1)
    return values


def characteristic_function(
    factors: ComplexArray, weights: Array, phases: ComplexArray
) -> ComplexArray:
    """The weighted sum over samples, from their (samples, modes, 3) symbols, at a grid's phases."""
    parts = np.concatenate([phases.real, phases.imag])
    return _sum_products(np.ascontiguousarray(factors), weights.astype(np.complex128), parts)


@kernel
def _sum_products(factors: ComplexArray, weights: ComplexArray, phases: FloatArray) -> ComplexArray:
    """Sum over samples of weight * prod(pi_0 + pi_1 x + pi_2 y), at each point (x, y)."""
    total = np.zeros(phases.shape[1], dtype=np.complex128)
    for start in range(0, len(total), _POINTS_AT_ONCE):
        block = phases[:, start : start + _POINTS_AT_ONCE].copy()
        x_real, y_real, x_imag, y_imag = block[0], block[1], block[2], block[3]
        for sample in range(len(factors)):
            real = np.full(len(x_real), weights[sample].real)
            imag = np.full(len(x_real), weights[sample].imag)
            for mode in range(factors.shape[1]):
                dark, single, double = factors[sample, mode]
                for at in range(len(real)):
                    x, y = complex(x_real[at], x_imag[at]), complex(y_real[at], y_imag[at])
                    value = complex(real[at], imag[at]) * (dark + single * x + double * y)
                    real[at], imag[at] = value.real, value.imag
            for at in range(len(real)):
                total[start + at] += complex(real[at], imag[at])
    return total
