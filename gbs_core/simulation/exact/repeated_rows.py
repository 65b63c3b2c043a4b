"""The hafnian of a matrix with repeated rows, in exact integers.

One copy of row i is matched with any of the m_j other copies of row j:

    haf(m + e_i) = sum over j of m_j B_ij haf(m - e_j).

So the work is at most the number of rows times the product of (repeats + 1). Floats are integers
times a power of two, so nothing is rounded however much the terms cancel.
"""

import math
from collections import defaultdict
from fractions import Fraction

import numpy as np

from gbs_core.arrays import ComplexArray, IntArray

# Seconds on one core for one step, and for each product of two 30-bit digits in it.
_STEP_SECONDS = 9e-7
_DIGIT_SECONDS = 4e-9
# Reducing and rounding the result is quadratic in its digits.
_ROUNDING_SECONDS = 1e-8
# Past this size, a rough count is as good as the true one.
_MAX_COUNTED_SIZE = 20_000

_GaussianInteger = tuple[int, int]


def exact_hafnian(matrix: ComplexArray, repeats: IntArray) -> tuple[Fraction, Fraction]:
    """The real and imaginary part. The repeats are positive, and their sum is even."""
    entries, denominator = _as_integers(matrix)
    partners = [
        [(column, *entry) for column, entry in enumerate(row) if column >= index and any(entry)]
        for index, row in enumerate(entries)
    ]
    pairs = int(repeats.sum()) // 2
    # For each choice of copies that are still unmatched, the sum over the ways to get there.
    sums: dict[tuple[int, ...], _GaussianInteger] = {tuple(repeats.tolist()): (1, 0)}
    for _ in range(pairs):
        following: dict[tuple[int, ...], _GaussianInteger] = defaultdict(lambda: (0, 0))
        for unmatched, (real, imaginary) in sums.items():
            left = list(unmatched)
            row = next(index for index, copies in enumerate(left) if copies)
            left[row] -= 1
            for column, entry_real, entry_imaginary in partners[row]:
                if copies := left[column]:
                    left[column] -= 1
                    key, x, y = tuple(left), copies * entry_real, copies * entry_imaginary
                    left[column] += 1
                    so_far = following[key]
                    following[key] = (
                        so_far[0] + x * real - y * imaginary,
                        so_far[1] + x * imaginary + y * real,
                    )
        sums = following
    real, imaginary = sums.get((0,) * len(repeats), (0, 0))
    return Fraction(real, denominator**pairs), Fraction(imaginary, denominator**pairs)


def exact_hafnian_seconds(matrix: ComplexArray, repeats: IntArray) -> float:
    """The cost on one core. Zeros in the matrix make the true cost lower."""
    entries, _ = _as_integers(matrix)
    bits = max(abs(part).bit_length() for row in entries for entry in row for part in entry)
    size = float(repeats.sum())
    entry_digits = 1 + bits / 30
    sum_digits = size / 4 * (bits + math.log2(size)) / 30
    share = 1.0 if matrix.imag.any() else 0.35
    step = _STEP_SECONDS + share * _DIGIT_SECONDS * entry_digits * sum_digits
    return _steps(repeats) * step + share * _ROUNDING_SECONDS * (2 * sum_digits) ** 2


def _steps(repeats: IntArray) -> float:
    """How many products `exact_hafnian` forms, if no entry is 0."""
    if repeats.sum() > _MAX_COUNTED_SIZE:
        return math.prod(float(count) for count in repeats)
    steps, later = 0.0, np.ones(1)
    partners = 1.0
    with np.errstate(over="ignore"):
        for row in reversed(range(len(repeats))):
            # later[d] counts the ways to take d copies from later rows. Each was matched with a
            # copy of this row or an earlier one, and an even number is gone in all.
            count, earlier = int(repeats[row]), int(repeats[:row].sum())
            for gone in range(earlier, earlier + count):
                steps += partners * float(later[gone % 2 : gone + 1 : 2].sum())
            later = np.convolve(later, np.ones(count + 1))
            partners += count / (count + 1)
    return steps


def _as_integers(matrix: ComplexArray) -> tuple[list[list[_GaussianInteger]], int]:
    """The symmetric part of the matrix, over a common denominator."""
    parts = np.vectorize(Fraction, [object])(np.stack([matrix.real, matrix.imag], axis=2))
    parts = (parts + parts.transpose(1, 0, 2)) / 2
    denominator = max(part.denominator for part in parts.flat)
    return [[(int(x), int(y)) for x, y in row] for row in parts * denominator], denominator
