"""The hafnian of a matrix with repeated rows, in exact integers.

One copy of row i is matched with any of the m_j other copies of row j:

    haf(m + e_i) = sum over j of m_j B_ij haf(m - e_j),

and a loop hafnian adds loop_i haf(m).

So the work is at most the number of rows times the product of (repeats + 1). Floats are integers
times a power of two, so nothing is rounded however much the terms cancel.
"""

import math
from collections import defaultdict
from fractions import Fraction

import numpy as np

from gbs_core.arrays import Array, ComplexArray, IntArray

# Seconds on one core for one step, and for each product of two 30-bit digits in it.
_STEP_SECONDS = 9e-7
_DIGIT_SECONDS = 4e-9
# Reducing and rounding the result is quadratic in its digits.
_ROUNDING_SECONDS = 1e-8
# Past this size, a rough count is as good as the true one.
_MAX_COUNTED_SIZE = 20_000

_GaussianInteger = tuple[int, int]
_Sums = dict[tuple[int, ...], _GaussianInteger]


def exact_hafnian(
    matrix: ComplexArray, repeats: IntArray, loops: ComplexArray | None = None
) -> tuple[Fraction, Fraction]:
    """The real and imaginary part. The repeats are positive."""
    entries, denominator = _as_integers(matrix, loops)
    rows = len(matrix)
    partners = [
        [(column, *entry) for column, entry in enumerate(row) if column >= index and any(entry)]
        for index, row in enumerate(entries)
    ]
    size = int(repeats.sum())
    # By their number, and for each choice of copies that are still unmatched, the sum over the
    # ways to get there. The loops are a last column that never runs out.
    levels: dict[int, _Sums] = defaultdict(lambda: defaultdict(lambda: (0, 0)))
    levels[size][(*repeats.tolist(), 1)] = (1, 0)
    for level in range(size, 0, -1):
        after_loop, after_pair = levels[level - 1], levels[level - 2]
        for unmatched, (real, imaginary) in levels.pop(level, {}).items():
            left = list(unmatched)
            row = next(index for index, copies in enumerate(left) if copies)
            left[row] -= 1
            for column, entry_real, entry_imaginary in partners[row]:
                if copies := left[column]:
                    left[column] -= column < rows
                    key, x, y = tuple(left), copies * entry_real, copies * entry_imaginary
                    left[column] = copies
                    following = after_pair if column < rows else after_loop
                    so_far = following[key]
                    following[key] = (
                        so_far[0] + x * real - y * imaginary,
                        so_far[1] + x * imaginary + y * real,
                    )
    real, imaginary = levels[0][(0,) * rows + (1,)]
    scale = denominator ** (size // 2) * math.isqrt(denominator) ** (size % 2)
    return Fraction(real, scale), Fraction(imaginary, scale)


def exact_hafnian_seconds(
    matrix: ComplexArray, repeats: IntArray, loops: ComplexArray | None = None
) -> float:
    """The cost on one core. Zeros in the matrix make the true cost lower."""
    entries, _ = _as_integers(matrix, loops)
    has_loops = loops is not None and loops.any()
    is_complex = matrix.imag.any() or (loops is not None and loops.imag.any())
    bits = max(abs(part).bit_length() for row in entries for entry in row for part in entry)
    size = float(repeats.sum())
    entry_digits = 1 + bits / 30
    sum_digits = size / 4 * (bits + math.log2(size)) / 30
    share = 1.0 if is_complex else 0.35
    step = _STEP_SECONDS + share * _DIGIT_SECONDS * entry_digits * sum_digits
    # Loops allow odd numbers of unmatched copies too, and are one more partner.
    steps = _steps(repeats) * (2 + 2 / len(repeats) if has_loops else 1)
    return steps * step + share * _ROUNDING_SECONDS * (2 * sum_digits) ** 2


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


def _as_integers(
    matrix: ComplexArray, loops: ComplexArray | None
) -> tuple[list[list[_GaussianInteger]], int]:
    """The symmetric part of the matrix, over a common denominator.

    Loops come as one more column, over the square root of the denominator.
    """
    parts = _fractions(matrix)
    parts = (parts + parts.transpose(1, 0, 2)) / 2
    denominator = max(part.denominator for part in parts.flat)
    if loops is None or not loops.any():
        parts = parts * denominator
    else:
        column = _fractions(loops[:, None])
        root = max(
            2 ** (denominator.bit_length() // 2), *(part.denominator for part in column.flat)
        )
        parts, denominator = np.hstack([parts * root**2, column * root]), root**2
    return [[(int(x), int(y)) for x, y in row] for row in parts], denominator


def _fractions(matrix: ComplexArray) -> Array:
    return np.asarray(
        np.vectorize(Fraction, [object])(np.stack([matrix.real, matrix.imag], axis=2))
    )
