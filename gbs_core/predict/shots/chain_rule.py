"""Photon numbers of a pure Gaussian state, mode by mode (after Bulmer et al., arXiv:2108.01622).

Every mode starts with a heterodyne outcome. Each in turn is replaced by a photon number, drawn from
the pure state that the other outcomes leave in that mode: P(a+) applied to a Gaussian state, with P
a loop hafnian. That state's norm is a finite sum, so photon numbers have no cutoff.
"""

import math

import numpy as np

from gbs_core.arrays import ComplexArray, FloatArray, IntArray
from gbs_core.jit import inline, kernel
from gbs_core.predict.shots.loop_hafnian import add_mode, count_terms, loop_polynomial

DRAWN, OUT_OF_MEMORY, OUT_OF_PRECISION = range(3)
MAX_TERMS = 2**24
"""The most terms of one polynomial. Three such polynomials take 0.8 GB."""
MAX_PHOTONS = 400
"""The most photons in one shot.

Not far past this, amplitudes leave the range of double precision.
"""
TOLERANCE = 1e-6
"""The most that rounding may change an amplitude, as a share of its state's norm."""

# Each lit mode multiplies the terms by 1.6 or more, so MAX_TERMS is passed well before this.
MAX_LIT = 64
_EPSILON = float(np.finfo(np.float64).eps)
_ROOTS = np.sqrt(np.arange(MAX_PHOTONS + 3.0))
_FEW_PHOTONS = 6


@kernel
def draw_photons(
    counts: IntArray,
    room: IntArray,
    pairs: ComplexArray,
    loops: ComplexArray,
    outcomes: ComplexArray,
    generator: np.random.Generator,
) -> int:
    """Fills `counts`, shots by modes, and returns DRAWN or what stopped it.

    `outcomes` are the conjugates of the heterodyne outcomes, and `loops` include what the outcomes
    of later modes add; they are overwritten. A shot ends early once it exceeds its `room`.
    """
    modes, photons = np.zeros(MAX_LIT + 1, np.int64), np.zeros(MAX_LIT + 1, np.int64)
    starts = np.zeros((MAX_LIT + 1, MAX_PHOTONS + 3), np.int64)
    stack = np.empty((MAX_LIT * MAX_PHOTONS, 4), np.int64)
    form, terms = np.empty(MAX_LIT + 1, np.complex128), np.empty(3 * 256, np.complex128)
    scratch, sizes = np.empty(MAX_PHOTONS + 3, np.complex128), np.empty(MAX_PHOTONS + 3)
    for shot in range(len(counts)):
        shot_loops, lit, total, counted, expected = loops[shot], 0, 0, 0, 1 + 0j
        for mode in range(len(pairs)):
            if total > room[shot]:
                break
            if total > counted:
                longest, counted = count_terms(starts, photons, lit, total)[0], total
                if longest > MAX_TERMS:
                    return OUT_OF_MEMORY
                if 3 * longest > len(terms):
                    terms = np.empty(3 * longest, np.complex128)
            modes[0], outcome = mode, outcomes[shot, mode]
            for variable in range(1, lit + 1):
                shot_loops[modes[variable]] -= pairs[mode, modes[variable]] * outcome
            first = loop_polynomial(
                pairs, shot_loops, modes, photons, lit, starts, terms, form, stack
            )
            polynomial = terms[first : first + total + 1]
            # The step before found this amplitude by other sums, so rounding shows as a mismatch.
            if total > _FEW_PHOTONS and not _agrees(polynomial, outcome, expected):
                return OUT_OF_PRECISION
            count, expected = _draw_count(
                polynomial, pairs[mode, mode], shot_loops[mode], generator.random(), scratch, sizes
            )
            if count < 0:
                return OUT_OF_PRECISION
            if count:
                add_mode(modes, photons, lit, mode, count)
                counts[shot, mode], lit, total = count, lit + 1, total + count
    return DRAWN


@inline
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def _agrees(polynomial: ComplexArray, point: complex, expected: complex) -> bool:
    value = 0j
    for power in range(len(polynomial) - 1, -1, -1):
        value = value * point + polynomial[power]
    return abs(value - expected) < TOLERANCE * abs(expected)


@kernel
def _draw_count(
    polynomial: ComplexArray,
    pair: complex,
    loop: complex,
    uniform: float,
    scratch: ComplexArray,
    sizes: FloatArray,
) -> tuple[int, complex]:
    """A photon number of P(a+) exp(pair a+^2 / 2 + loop a+) |0>, and its Taylor coefficient.

    The number is -1 if rounding could have changed the probabilities.
    """
    degree, narrowing = len(polynomial) - 1, 1 - _squared(pair)
    width = 1 / math.sqrt(narrowing)
    centre = (loop.conjugate() + pair.conjugate() * loop) * (1 / narrowing)
    # a+ in the ladder operators of the Gaussian state, for which that state is the vacuum.
    norm = _squared_norm(polynomial, centre, width, pair.conjugate() * width, scratch)
    gaussian_norm = width * math.exp((centre * loop).real)
    if degree > _FEW_PHOTONS:
        for power in range(degree + 1):
            sizes[power] = abs(polynomial[power].real) + abs(polynomial[power].imag)
        moduli = sizes[: degree + 1]
        bound = _squared_norm(moduli, abs(centre), width, abs(pair) * width, scratch)
        if not bound * _EPSILON**2 < norm * TOLERANCE**2:
            return -1, 0j
    norm *= gaussian_norm
    left, gaussian, root_factorial = uniform * norm, scratch, 1.0
    gaussian[0] = 1.0
    for count in range(MAX_PHOTONS - degree + 1):
        amplitude, size, falling = 0j, 0.0, 1.0
        for power in range(min(count, degree) + 1):
            term = polynomial[power] * falling * gaussian[count - power]
            amplitude += term
            size += _squared(term)
            falling *= _ROOTS[count - power]
        if not size * _EPSILON**2 < norm * TOLERANCE**2 < np.inf:
            break
        left -= _squared(amplitude)
        if left < 0:
            return count, amplitude * root_factorial
        following = loop * gaussian[count]
        if count:
            following += pair * _ROOTS[count] * gaussian[count - 1]
        gaussian[count + 1] = following * (1 / _ROOTS[count + 1])
        root_factorial /= _ROOTS[count + 1]
    return -1, 0j


@inline
def _squared_norm(
    polynomial: ComplexArray | FloatArray,
    centre: complex,
    raising: float,
    lowering: complex,
    state: ComplexArray,
) -> float:
    """The squared norm of P(centre + raising b+ + lowering b) |0>, by Horner's rule."""
    degree = len(polynomial) - 1
    state[0] = polynomial[degree]
    for top in range(1, degree + 1):
        state[top], state[top + 1], raised = 0, 0, polynomial[degree - top] + 0j
        for level in range(top + 1):
            old, root = state[level], _ROOTS[level + 1]
            state[level] = raised + centre * old + lowering * root * state[level + 1]
            raised = raising * root * old
    norm = 0.0
    for level in range(degree + 1):
        norm += _squared(state[level])
    return norm
