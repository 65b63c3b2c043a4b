"""Photons of light that fills two modes at most, such as one source's, however many they are.

Draw their total from the state's amplitudes, and then take them out one at a time: the chance of
each output follows from the state that is left. The cost is the square of the photon number.
"""

import math

import numpy as np

from gbs_core.arrays import ComplexArray, FloatArray, IntArray
from gbs_core.jit import inline, kernel

MAX_TOTAL = 20_000
_ROOTS = np.sqrt(np.arange(MAX_TOTAL + 3.0))
_LARGE = 1e100


def cumulative_overlaps(axes: ComplexArray) -> FloatArray:
    """(outputs, 4): the running sums from which `add_photons` finds an output by bisection."""
    cross = axes[:, 0].conj() * axes[:, 1]
    return np.cumsum(np.column_stack([np.abs(axes) ** 2, 2 * cross.real, -2 * cross.imag]), axis=0)


@kernel
def add_photons(
    photons: IntArray,
    outputs: IntArray,
    axes: ComplexArray,
    cumulative: FloatArray,
    pairs: ComplexArray,
    loops: ComplexArray,
    log_norms: FloatArray,
    generator: np.random.Generator,
) -> bool:
    """Adds each shot of exp(a+ pairs a+ / 2 + loops a+) |0>, whose two modes are `axes`.

    Returns False if a shot has more than MAX_TOTAL photons.
    """
    # Row n % 3 holds the amplitudes of n photons, by how many of them are in the first mode.
    shells = np.empty((3, MAX_TOTAL + 1), np.complex128)
    for shot in range(len(loops)):
        total, log_weight = 0, -log_norms[shot]
        shells[0, 0] = 1.0
        left = generator.random() - math.exp(log_weight)
        while left >= 0:
            total += 1
            if total > MAX_TOTAL:
                return False
            weight = _next_shell(shells, total, pairs, loops[shot, 0], loops[shot, 1])
            left -= weight * math.exp(log_weight)
            if weight > _LARGE:  # The vacuum's own probability underflows in bright light.
                shells[:, : total + 1] *= 1 / math.sqrt(_LARGE)
                log_weight += math.log(_LARGE)
        state = shells[total % 3]
        for remaining in range(total, 0, -1):
            row, norm = _next_output(state, remaining, cumulative, generator.random())
            photons[shot, outputs[row]] += 1
            first, second = axes[row, 0] * (1 / norm), axes[row, 1] * (1 / norm)
            for k in range(remaining):
                state[k] *= second * _ROOTS[remaining - k]
                state[k] += first * _ROOTS[k + 1] * state[k + 1]
    return True


@inline
def _next_shell(
    shells: ComplexArray, total: int, pairs: ComplexArray, first: complex, second: complex
) -> float:
    """n |n> = (loops a+) |n - 1> + (a+ pairs a+) |n - 2>. Returns its squared norm."""
    new, old, older = total % 3, (total + 2) % 3, (total + 1) % 3
    shells[new, : total + 1] = 0
    for k in range(total):
        shells[new, k + 1] += first * _ROOTS[k + 1] * shells[old, k]
        shells[new, k] += second * _ROOTS[total - k] * shells[old, k]
    for k in range(total - 1):
        value, here, there = shells[older, k], _ROOTS[k + 1], _ROOTS[total - 1 - k]
        shells[new, k + 2] += pairs[0, 0] * (here * _ROOTS[k + 2]) * value
        shells[new, k + 1] += pairs[0, 1] * (2 * here * there) * value
        shells[new, k] += pairs[1, 1] * (there * _ROOTS[total - k]) * value
    weight = 0.0
    for k in range(total + 1):
        shells[new, k] *= 1 / total
        weight += shells[new, k].real ** 2 + shells[new, k].imag ** 2
    return weight


@inline
def _next_output(
    state: ComplexArray, total: int, cumulative: FloatArray, uniform: float
) -> tuple[int, float]:
    """The row in which the next photon is found, and a scale that keeps the state in range."""
    first, second, cross = 0.0, 0.0, 0j
    for k in range(total):
        one, other = _ROOTS[k + 1] * state[k + 1], _ROOTS[total - k] * state[k]
        first += one.real**2 + one.imag**2
        second += other.real**2 + other.imag**2
        cross += one.conjugate() * other
    level, low, high = uniform * (first + second), 0, len(cumulative) - 1
    while low < high:
        row = (low + high) // 2
        below = first * cumulative[row, 0] + second * cumulative[row, 1]
        if below + cross.real * cumulative[row, 2] + cross.imag * cumulative[row, 3] <= level:
            low = row + 1
        else:
            high = row
    return low, math.sqrt(first + second)
