"""Each kernel, through its arithmetic, against series in mpmath."""

import numpy as np
import pytest

from gbs_core.predict.patterns.arithmetic import Decimals, DoubleDouble, Floats, working_digits
from tests.predict.patterns.oracles import mp

LENGTH = 5
# More than one block of the double-double kernel, and no multiple of it.
BATCH = 70

pytestmark = pytest.mark.parametrize(
    ("kind", "rounding"), [(Floats, 1e-15), (DoubleDouble, 1e-30), (Decimals, 1e-48)]
)


def random_series(arithmetic, seed, powers, size=1.0):
    """Products of two floats, so that a double-double's low part is in use."""
    floats = np.random.default_rng(seed).uniform(-1, 1, (powers, 2, 1, BATCH))
    return np.concatenate(
        [arithmetic.multiply(arithmetic.load(size * a), arithmetic.load(b)) for a, b in floats], 1
    )


def exactly(numbers):
    """As (power, element), padded with zeros."""
    convert = np.frompyfunc(lambda x: mp.mpf(x if isinstance(x, float) else str(x)), 1, 1)
    series = np.zeros((LENGTH, BATCH), dtype=object)
    series[: numbers.shape[1]] = convert(numbers).sum(axis=0)[:, 0]
    return series


def product(left, right):
    return np.array([sum(left[k] * right[n - k] for k in range(n + 1)) for n in range(LENGTH)])


@pytest.mark.parametrize("powers", [(1, 1), (1, 4), (2, 2), (5, 3)])
def test_sums_and_products(kind, rounding, powers):
    arithmetic = kind(LENGTH)
    with working_digits(50):
        left, right = (random_series(arithmetic, seed, n) for seed, n in enumerate(powers))
        total, multiple = arithmetic.add(left, right), arithmetic.multiply(left, right)
    assert np.abs(exactly(total) - exactly(left) - exactly(right)).max() < rounding
    assert np.abs(exactly(multiple) - product(exactly(left), exactly(right))).max() < rounding


@pytest.mark.parametrize("size", [1e-20, 0.3])
@pytest.mark.parametrize("powers", [1, LENGTH])
def test_the_inverse_root_keeps_its_relative_precision(kind, rounding, size, powers):
    arithmetic = kind(LENGTH)
    with working_digits(50):
        numbers = random_series(arithmetic, 0, powers, size)
        excess = exactly(arithmetic.inverse_root_excess(numbers))
    # (1 + excess)^2 (1 - x) = 1, with the ones cancelled by hand.
    square, x = 2 * excess + product(excess, excess), exactly(numbers)
    assert np.abs(square - x - product(square, x)).max() < rounding * size
