"""Gaussian elimination of J - sum_i t_i M_i in double-double series, with t_i = node + slope h."""

import numpy as np

from gbs_core.arrays import FloatArray
from gbs_core.jit import inline, kernel
from gbs_core.predict.patterns.double_double import pair_product, pair_sum, two_sum


@inline
def _add_multiple(
    total: FloatArray, high: float, low: float, highs: FloatArray, lows: FloatArray, first: int
) -> None:
    """total += (high, low) * (highs, lows), from column `first` on and without normalising."""
    # Unsigned indices spare the test for wrapping, which would stop vectorisation.
    for column in range(np.uint64(first), np.uint64(len(highs))):
        product, error = pair_product(high, low, highs[column], lows[column])
        total[0, column], carry = two_sum(total[0, column], product)
        total[1, column] += carry + error


@inline
def _convolution(
    left: FloatArray, column: int, right: FloatArray, first: int, power: int
) -> tuple[float, float]:
    """The sum over q >= first of left[q, :, column] * right[power - q]."""
    high = low = 0.0
    for left_power in range(first, power + 1):
        other = power - left_power
        term, error = pair_product(
            left[left_power, 0, column],
            left[left_power, 1, column],
            right[other, 0],
            right[other, 1],
        )
        high, low = pair_sum(high, low, term, error)
    return high, low


@inline
def _inverse_root(high: float, low: float) -> tuple[float, float]:
    guess = 1 / np.sqrt(high)
    square, error = pair_product(guess, 0.0, guess, 0.0)
    square, error = pair_product(square, error, high, low)
    gap = (1 - square) - error
    return two_sum(guess, guess * gap * (0.5 + 0.375 * gap))


@kernel
def eliminate(
    signs: FloatArray, matrices: FloatArray, nodes: FloatArray, slopes: FloatArray, length: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The generating function as root * exp(e(h)): the root, and the two arrays of an `Exponent`.

    `signs` is (factor, row), `matrices` (product, factor, output, row, column), `nodes` (part,
    output, leaf) and `slopes` (output, leaf). Results are (part, power, leaf, product).
    """
    products, factors, outputs, size, _ = matrices.shape
    leaves = slopes.shape[1]
    roots, exponents = np.zeros((2, 1, leaves, products)), np.zeros((2, length, leaves, products))
    sizes = np.zeros((1, length, leaves, products))
    rows, row, zeros = (
        np.zeros((size, length, 2, size)),
        np.zeros((length, 2, size)),
        np.zeros(size),
    )
    inverses, pivot = np.zeros((size, length, 2)), np.zeros((length, 2, 1))
    for index in range(leaves * products):
        leaf, product = index // products, index % products
        root, root_low = 1.0, 0.0
        for step in range(factors * size):
            factor, i = step // size, step % size
            # Whole vectors of four are faster than a remainder.
            first = max(0, size - (size - i + 3) // 4 * 4)
            for power in range(length):
                for column in range(first, size):
                    row[power, 0, column] = row[power, 1, column] = 0.0
            for output in range(outputs):
                entries = matrices[product, factor, output, i]
                if nodes[0, output, leaf] != 0:
                    high, low = -nodes[0, output, leaf], -nodes[1, output, leaf]
                    _add_multiple(row[0], high, low, entries, zeros, first)
                if slopes[output, leaf] != 0:
                    _add_multiple(row[1], -slopes[output, leaf], 0.0, entries, zeros, first)
            for earlier in range(i):
                for power in range(length):
                    high, low = _convolution(rows[earlier], i, inverses[earlier], 0, power)
                    for earlier_power in range(length - power if high != 0 else 0):
                        highs, lows = (
                            rows[earlier, earlier_power, 0],
                            rows[earlier, earlier_power, 1],
                        )
                        _add_multiple(row[power + earlier_power], -high, -low, highs, lows, first)
            for power in range(length):
                for column in range(i, size):
                    high, low = two_sum(row[power, 0, column], row[power, 1, column])
                    rows[i, power, 0, column], rows[i, power, 1, column] = high, low
                pivot[power, 0, 0], pivot[power, 1, 0] = pair_product(
                    rows[i, power, 0, i], rows[i, power, 1, i], max(power, 1.0), 0.0
                )

            is_corner, sign = i == size - 1, signs[factor, i]
            if not is_corner:
                high, low = pair_sum(sign * pivot[0, 0, 0], sign * pivot[0, 1, 0], 1.0, 0.0)
                high, low = _inverse_root(high, low)
                root, root_low = pair_product(root, root_low, high, low)
                root, root_low = two_sum(root, root_low)
                high, low = pair_product(sign * high, sign * low, high, low)
                inverses[i, 0, 0], inverses[i, 0, 1] = two_sum(high, low)
            for power in range(0 if is_corner else 1, length):
                high, low = pivot[power, 0, 0], pivot[power, 1, 0]
                if not is_corner:
                    high, low = _convolution(rows[i], i, inverses[i], 1, power)
                    high, low = pair_product(-high, -low, inverses[i, 0, 0], inverses[i, 0, 1])
                    inverses[i, power, 0], inverses[i, power, 1] = two_sum(high, low)
                    high, low = _convolution(pivot, 0, inverses[i], 1, power)
                    high, low = high / 2, low / 2
                total = exponents[:, power, leaf, product]
                total[0], total[1] = pair_sum(total[0], total[1], -high, -low)
                sizes[0, power, leaf, product] += abs(high)
        roots[0, 0, leaf, product], roots[1, 0, leaf, product] = root, root_low
    return roots, exponents, sizes
