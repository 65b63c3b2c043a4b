"""The two Fourier grids of arXiv:2403.03184, Appendix C, and plain detector symbols.

They are far slower than multiplying polynomials and share no arithmetic with it, so they check it.
"""

import numpy as np
from scipy import special

from gbs_core._arrays import Array, ComplexArray, FloatArray
from gbs_core._jit import kernel
from gbs_core._methods.tables import Table, Window

_POINTS_AT_ONCE = 512


def symbols(intensities: Array, response: Array) -> ComplexArray:
    """pi_k(z) = exp(-z) sum_m P(k|m) z^m / m!, with k on a new last axis."""
    intensities = intensities.astype(np.complex128)
    values = np.zeros((*intensities.shape, len(response)), dtype=np.complex128)
    would_underflow = np.abs(intensities).max() > 500
    term = np.exp(-intensities)
    for photons, column in enumerate(response.T):
        if would_underflow:
            logarithm = special.xlogy(photons, intensities) - special.gammaln(photons + 1)
            term = np.exp(logarithm - intensities)
        values += term[..., None] * column
        term = term * intensities / (photons + 1)
    return values


def orbits_through_grid(
    factors: ComplexArray, weights: Array, periods: tuple[int, int], folded: bool, window: Window
) -> FloatArray:
    """The weighted sum of samples' orbit tables, from their (samples, modes, 3) symbols.

    The full grid gives singles and doubles a Fourier variable each. The folded grid has one, for
    singles + periods[0] * doubles; in the paper's terms periods is (floor(M / D), J).
    """
    singles, doubles = periods
    if folded:
        turns = np.arange(singles * doubles) / (singles * doubles)
        single_turns, double_turns = turns, turns * singles
    else:
        grid = np.meshgrid(np.arange(singles) / singles, np.arange(doubles) / doubles)
        single_turns, double_turns = (axis.ravel() for axis in grid)
    phases = np.exp(-2j * np.pi * np.stack([single_turns, double_turns]))
    values = _characteristic_function(
        np.ascontiguousarray(factors),
        weights.astype(np.complex128),
        np.concatenate([phases.real, phases.imag]),
    )
    table = np.fft.ifftn(values if folded else values.reshape(doubles, singles))
    return Table((0, 0), table.real.reshape(doubles, singles).T).on(window)


@kernel
def _characteristic_function(
    factors: ComplexArray, weights: ComplexArray, phases: FloatArray
) -> ComplexArray:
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
