import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import integrate

from gbs_core.errors import InputError
from gbs_core.model.detectors import APD, PNR, SNSPD, ClickArray
from gbs_core.predict.patterns.functionals import (
    detector_functional,
    hafnian,
    kensingtonian,
    torontonian,
)
from tests.predict.patterns import oracles
from tests.predict.patterns.oracles import mp


def symmetric(rng, size):
    matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    return matrix + matrix.T


def state_matrix(seed, modes, squeezing=0.7):
    rng = np.random.default_rng(seed)
    device = oracles.random_device(rng, modes, squeezing, thermalization=0.1, efficiency=0.8)
    return oracles.matrix_and_vacuum(device)[0]


def assert_honest(result, expected, relative):
    assert abs(result.value - expected) <= result.error <= relative * abs(expected)


@pytest.mark.parametrize("size", [2, 4, 6, 10, 14])
@pytest.mark.parametrize("spread", [0, 20])
def test_the_hafnian_sums_over_matchings(size, spread):
    rng = np.random.default_rng(size)
    scales = 10.0 ** rng.uniform(-spread, spread, size)
    matrix = symmetric(rng, size) * np.outer(scales, scales)
    assert_honest(hafnian(matrix), oracles.matchings(mp.matrix(matrix).tolist()), 1e-14)


def test_the_hafnian_agrees_with_thewalrus():
    from thewalrus import reference

    matrix = symmetric(np.random.default_rng(0), 8)
    assert hafnian(matrix).value == pytest.approx(reference.hafnian(matrix), rel=1e-12)


def test_repeats_repeat_rows():
    matrix = symmetric(np.random.default_rng(0), 4)
    rows = [0, 0, 0, 2, 3, 3]
    expected = oracles.matchings(mp.matrix(matrix[np.ix_(rows, rows)]).tolist())
    assert_honest(hafnian(matrix, [3, 0, 1, 2]), expected, 1e-14)


@pytest.mark.parametrize("repeats", [1, 25, 170])
def test_two_repeated_rows_give_a_factorial(repeats):
    result = hafnian([[0, 1], [1, 0]], [repeats, repeats])
    assert result.value.imag == 0
    gap = abs(Fraction(result.value.real) - math.factorial(repeats))
    assert gap <= result.error <= 1e-14 * math.factorial(repeats)


def kan_sum(matrix, repeats):
    """Kan's alternating sum for the moments of a normal distribution, which cancels heavily."""
    pairs, total = sum(repeats) // 2, 0
    with mp.workdps(250):
        entries = list(np.ndenumerate(np.array(mp.matrix(matrix).tolist())))
        for taken in product(*(range(count + 1) for count in repeats)):
            point = [count - 2 * each for count, each in zip(repeats, taken, strict=True)]
            form = mp.fdot((entry, point[i] * point[j]) for (i, j), entry in entries) / 8
            total += (-1) ** sum(taken) * math.prod(map(math.comb, repeats, taken)) * form**pairs
        return total / math.factorial(pairs)


@pytest.mark.slow
@pytest.mark.parametrize("repeats", [[80], [41, 35], [21, 14, 17], [1, 45, 0, 12], [9, 7, 8, 6]])
@pytest.mark.parametrize("spread", [0, 4])
def test_many_repeats_of_complex_rows_agree_with_another_formula(repeats, spread):
    rng = np.random.default_rng(len(repeats))
    scales = 10.0 ** rng.uniform(-spread / 2, spread / 2, len(repeats))
    matrix = symmetric(rng, len(repeats)) * np.outer(scales, scales)
    assert_honest(hafnian(matrix, repeats), kan_sum(matrix, repeats), 1e-14)


def test_four_rows_of_rank_one_with_many_repeats_have_a_closed_form():
    vector, repeats = np.array([1 + 2j, -3, 0.5j, 2 - 1j]), [25, 30, 20, 25]
    powers = (mp.mpc(entry) ** count for entry, count in zip(vector, repeats, strict=True))
    expected = math.prod(range(1, 100, 2)) * mp.fprod(powers)
    assert_honest(hafnian(np.outer(vector, vector), repeats), expected, 1e-14)


def test_repeated_rows_may_cancel_to_any_depth():
    """Equal Fock states on a balanced beam splitter never leave it in odd numbers."""
    splitter = np.array([[1.0, 1], [1, -1]])

    def amplitude():
        return hafnian(np.block([[0 * splitter, splitter], [splitter.T, 0 * splitter]]), [25] * 4)

    assert amplitude().value == 0
    splitter[1, 1] += 2.0**-52
    corner = mp.mpf(splitter[1, 1])
    permanent = mp.fsum(math.comb(25, k) ** 2 * corner**k for k in range(26))
    assert_honest(amplitude(), math.factorial(25) ** 2 * permanent, 1e-14)


@pytest.mark.parametrize("size", [24, 28, 32])
def test_a_large_hafnian_of_rank_one_has_a_closed_form(size):
    rng = np.random.default_rng(size)
    vector = rng.integers(1, 9, size) + 1j * rng.integers(-8, 9, size)
    expected = math.prod(range(1, size, 2)) * mp.fprod(map(mp.mpc, vector))
    assert_honest(hafnian(np.outer(vector, vector)), expected, 1e-8)


def test_a_large_hafnian_that_cancels_gets_more_digits():
    rng = np.random.default_rng(0)
    blocks = [symmetric(rng, 12), symmetric(rng, 12)]
    exact = [mp.matrix(block).tolist() for block in blocks]
    # One entry is set so that the first block's matchings all but cancel.
    exact[0][0][1] = 0
    minor = oracles.matchings([row[2:] for row in exact[0][2:]])
    blocks[0][0, 1] = blocks[0][1, 0] = complex(-oracles.matchings(exact[0]) / minor) * (1 + 1e-12)
    expected = mp.fprod(oracles.matchings(mp.matrix(block).tolist()) for block in blocks)
    order = rng.permutation(24)
    matrix = np.block([[blocks[0], 0 * blocks[0]], [0 * blocks[0], blocks[1]]])
    assert_honest(hafnian(matrix[np.ix_(order, order)]), expected, 1e-10)


def test_trivial_values():
    assert hafnian(np.zeros((0, 0))).value == 1
    assert hafnian(np.ones((3, 3))).value == 0
    assert hafnian(np.zeros((4, 4))).value == 0
    assert torontonian(np.zeros((0, 0))).value == 1
    assert torontonian(np.zeros((4, 4))).value == 0
    assert kensingtonian(np.eye(2) / 2, [3], 2).value == 0
    assert kensingtonian(np.eye(2) / 2, [0], 2).value == 1
    assert detector_functional(np.eye(2) / 2, ClickArray(2), [3]).value == 0
    assert torontonian(np.eye(2) / 3).value == pytest.approx(0.5)


@pytest.mark.parametrize("squeezing", [1e-5, 0.1, 2.0])
@pytest.mark.parametrize(("clicks", "bins"), [([1, 1, 1, 1], 1), ([2, 0, 3], 3), ([4, 2], 500)])
def test_the_kensingtonian_is_its_alternating_sum(squeezing, clicks, bins):
    matrix = state_matrix(bins, len(clicks), squeezing)
    expected = oracles.kensingtonian_sum(matrix, clicks, bins)
    floats = oracles.as_floats(matrix)
    assert_honest(kensingtonian(floats, clicks, bins), expected, 1e-9)
    assert_honest(detector_functional(floats, ClickArray(bins), clicks), expected, 1e-3)
    if bins == 1:
        assert_honest(torontonian(floats), expected, 1e-9)


def test_the_torontonian_takes_thewalrus_s_matrix():
    from thewalrus import quantum, symplectic

    transform = symplectic.interferometer(np.array([[1, 1j], [1j, 1]]) / math.sqrt(2))
    covariance = transform @ np.diag([3, 1.5, 0.5, 0.8]) @ transform.T
    husimi = quantum.Qmat(covariance)

    def silent(modes):
        part = quantum.reduced_gaussian(np.zeros(4), covariance, modes)[1]
        return np.linalg.det(quantum.Qmat(part)).real ** -0.5

    both_click = 1 - silent([0]) - silent([1]) + silent([0, 1])
    value = torontonian(np.eye(4) - np.linalg.inv(husimi)).value
    assert value * silent([0, 1]) == pytest.approx(both_click, rel=1e-12)


def test_the_general_functional_of_photon_counting_is_the_hafnian():
    matrix = state_matrix(0, 3)
    expected = oracles.swapped_hafnian(matrix, [2, 1, 3]).real / (2 * 6)
    assert_honest(detector_functional(oracles.as_floats(matrix), PNR(), [2, 1, 3]), expected, 1e-9)


@pytest.mark.parametrize("modes", [1, 2, 3])
@pytest.mark.parametrize("dead_time", [1e-6, 0.05, 0.6])
def test_the_apd_functional_is_the_paper_s_closed_form(modes, dead_time):
    matrix = state_matrix(modes, modes)
    result = detector_functional(oracles.as_floats(matrix), APD(dead_time), [1] * modes)
    assert_honest(result, oracles.apd_closed_form(matrix, dead_time), 1e-10)


@pytest.mark.parametrize("slope", [0.0, 1.5])
def test_the_snspd_functional_is_the_time_integral(slope):
    """One click in each of two outputs, under a pulse that rises linearly."""
    dead, relaxation = 0.1, 0.2
    matrix = oracles.as_floats(state_matrix(0, 2))

    def intensity(time):
        return 1 + slope * (time - 0.5)

    def unseen(click):
        """1 - Xi: the share of the light that arrives while the detector is blind."""
        ready = min(click + dead, 1)
        recovering = integrate.quad(
            lambda time: intensity(time) * math.exp((ready - time) / relaxation), ready, 1
        )
        return integrate.quad(intensity, click, ready)[0] + recovering[0]

    nodes, weights = np.polynomial.legendre.leggauss(16)
    points = [
        (weight * (stop - start) / 2 * intensity(time), unseen(time))
        for start, stop in ((0, 1 - dead), (1 - dead, 1))
        for time, weight in zip(start + (stop - start) * (nodes + 1) / 2, weights, strict=True)
    ]
    expected = 0.0
    for first_weight, first in points:
        for second_weight, second in points:
            gap = np.eye(4) - np.diag([first, second] * 2) @ matrix
            pairs = oracles.swapped_hafnian(matrix @ np.linalg.inv(gap), [1, 1])
            expected += first_weight * second_weight * (pairs / np.sqrt(np.linalg.det(gap))).real
    shape = [intensity(0), intensity(1)] if slope else None
    result = detector_functional(matrix, SNSPD(dead, relaxation, pulse_shape=shape), [1, 1])
    assert_honest(result, expected, 1e-4 if slope else 1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hafnian([[0, 1], [2, 0]]), "symmetric"),
        (lambda: hafnian(np.ones((2, 3))), "square"),
        (lambda: hafnian(np.ones((2, 2)), [1, -1]), "repeats"),
        (lambda: hafnian(np.ones((60, 60))), "would take about"),
        (lambda: hafnian([[1]], [10**9], force=True), "would not finish even if forced"),
        (lambda: hafnian(np.ones((12, 12)), [20] * 12), "would take about"),
        (lambda: hafnian([[0, 1], [1, 0]], [171, 171]), "overflows"),
        (lambda: hafnian(1e200 * np.ones((4, 4))), "overflows"),
        (lambda: torontonian(np.eye(3) / 2), "two rows"),
        (lambda: torontonian(np.eye(2)), "eigenvalue 1"),
        (lambda: torontonian(np.diag([0.1, 0.2])), "form"),
        (lambda: torontonian(np.eye(80) / 2), "would take about"),
        (lambda: kensingtonian(np.eye(2) / 2, [1], 0), "bins"),
        (lambda: kensingtonian(np.eye(2) / 2, [1, 1], 2), "clicks"),
        (lambda: kensingtonian(np.eye(2) / 2, [10**7], 10**8), "clicks"),
        (lambda: detector_functional(-np.eye(2) / 2, PNR(), [1]), "physical state"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
