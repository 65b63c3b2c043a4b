"""Kernels for power series whose coefficients are unevaluated sums of two floats (32 digits).

Arrays are (high and low part, power, element), so that the inner loops vectorise.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from gbs_core.arrays import FloatArray
from gbs_core.jit import inline, kernel

# So many elements of two whole series stay in the first-level cache.
_BLOCK = 64


def _fused_multiply_add(typing_context: Any, left: Any, right: Any, addend: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


_fma = intrinsic(_fused_multiply_add)


@inline
def two_sum(left: float, right: float) -> tuple[float, float]:
    total = left + right
    shifted = total - left
    return total, (left - (total - shifted)) + (right - shifted)


@inline
def pair_sum(high: float, low: float, other_high: float, other_low: float) -> tuple[float, float]:
    total, error = two_sum(high, other_high)
    return two_sum(total, error + (low + other_low))


@inline
def pair_product(
    high: float, low: float, other_high: float, other_low: float
) -> tuple[float, float]:
    product = high * other_high
    error = _fma(high, other_high, -product)
    return product, _fma(high, other_low, _fma(low, other_high, error))


@kernel
def add(longer: FloatArray, shorter: FloatArray) -> FloatArray:
    total = np.empty_like(longer)
    for power in range(longer.shape[1]):
        high, low = total[0, power], total[1, power]
        left_high, left_low = longer[0, power], longer[1, power]
        if power < shorter.shape[1]:
            right_high, right_low = shorter[0, power], shorter[1, power]
            for i in range(len(high)):
                high[i], low[i] = pair_sum(left_high[i], left_low[i], right_high[i], right_low[i])
        else:
            for i in range(len(high)):
                high[i], low[i] = left_high[i], left_low[i]
    return total


@kernel
def multiply(left: FloatArray, right: FloatArray, length: int) -> FloatArray:
    """The first `length` coefficients of the product."""
    size = left.shape[2]
    result = np.empty((2, length, size))
    high, low = np.empty(_BLOCK), np.empty(_BLOCK)
    for first in range(0, size, _BLOCK):
        # Unsigned indices spare the test for wrapping, which would stop vectorisation.
        start, count = np.uint64(first), np.uint64(min(_BLOCK, size - first))
        for power in range(length):
            for i in range(count):
                high[i] = low[i] = 0.0
            for left_power in range(
                max(0, power - right.shape[1] + 1), min(power + 1, left.shape[1])
            ):
                other = power - left_power
                for i in range(count):
                    at = start + np.uint64(i)
                    product, error = pair_product(
                        left[0, left_power, at],
                        left[1, left_power, at],
                        right[0, other, at],
                        right[1, other, at],
                    )
                    high[i], carry = two_sum(high[i], product)
                    low[i] += carry + error
            for i in range(count):
                at = start + np.uint64(i)
                result[0, power, at], result[1, power, at] = two_sum(high[i], low[i])
    return result


@kernel
def inverse_root_excess(numbers: FloatArray) -> FloatArray:
    """(1 - x)^(-1/2) - 1 of each constant term x, to full relative precision however small."""
    result = np.empty((2, 1, numbers.shape[2]))
    for i in range(numbers.shape[2]):
        high, low = numbers[0, 0, i], numbers[1, 0, i]
        root = np.sqrt((1 - high) - low)
        guess = high / (root * (1 + root))
        # One Newton step on (1 + g)^2 (1 - x) - 1, written as s - x - s x with s = 2 g + g^2.
        square_high, square_low = pair_product(guess, 0.0, guess, 0.0)
        square_high, square_low = pair_sum(square_high, square_low, 2 * guess, 0.0)
        cross_high, cross_low = pair_product(square_high, square_low, high, low)
        gap_high, gap_low = pair_sum(square_high, square_low, -high, -low)
        residual, _ = pair_sum(gap_high, gap_low, -cross_high, -cross_low)
        result[0, 0, i], result[1, 0, i] = two_sum(guess, -residual * (1 + guess) / 2)
    return result
