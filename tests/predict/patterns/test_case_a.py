"""The paper's case A, where float64 sums are noise, against 60 digits."""

import math

import numpy as np
import pytest

from gbs_core.model.detectors import APD, PNR, SNSPD, ClickArray, OnOff
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.predict.patterns.probability import pattern_probability
from tests.predict.patterns import oracles
from tests.predict.patterns.oracles import mp
from tests.reference import case_a

OUTPUTS = np.random.default_rng(0).choice(400, 16, replace=False)


@pytest.fixture(scope="module")
def state():
    return GaussianState.from_device(case_a())


def relative_errors(state, detector, clicks, expected):
    pattern = np.zeros(400, dtype=int)
    pattern[OUTPUTS[: len(clicks)]] = clicks
    result = pattern_probability(state, detector, pattern)
    return float(abs(result.probability / expected - 1)), result.relative_error


def complex_matrix(outputs):
    """A of the first outputs, and P(vacuum)."""
    lower, vacuum = oracles.haar_device_matrix(case_a(), OUTPUTS[:outputs])
    size = 2 * outputs
    real = mp.matrix([[lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)])
    basis = np.vstack([np.kron(np.eye(outputs), row) for row in ([1, 1j], [1, -1j])])
    return mp.matrix(basis) * real * mp.matrix(basis).H / 2, vacuum


@pytest.mark.slow
def test_on_off_patterns_to_sixteen_clicks(state):
    matrix, vacuum = oracles.haar_device_matrix(case_a(), OUTPUTS)
    inverse_roots = oracles.inverse_roots_of_subsets(matrix)
    rng = np.random.default_rng(1)
    for clicks in (2, 8, 10, 11, 12, 12, 13, 14, 14, 15, 15, 15, 16):
        clicked = rng.permutation(np.arange(16) < clicks)
        expected = vacuum * oracles.torontonian_of_subset(inverse_roots, clicked)
        actual, claimed = relative_errors(state, OnOff(), clicked, expected)
        assert actual <= claimed < (1e-7 if clicks <= 14 else 1e-4), clicks


@pytest.mark.slow
def test_a_click_array(state):
    clicks = [3, 3, 3, 1]
    matrix, vacuum = complex_matrix(4)
    expected = vacuum * oracles.kensingtonian_sum(matrix, clicks, 64)
    actual, claimed = relative_errors(state, ClickArray(64), clicks, expected)
    assert actual <= claimed < 1e-9


def test_photon_numbers(state):
    clicks = [1, 2, 1, 3, 1]
    matrix, vacuum = complex_matrix(5)
    expected = vacuum * oracles.swapped_hafnian(matrix, clicks).real / (2 * 6)
    actual, claimed = relative_errors(state, PNR(), clicks, expected)
    assert actual <= claimed < 1e-10


def test_apds_against_the_closed_form(state):
    matrix, vacuum = complex_matrix(5)
    expected = vacuum * oracles.apd_closed_form(matrix, 0.05)
    actual, claimed = relative_errors(state, APD(0.05), [1] * 5, expected)
    assert actual <= claimed < 1e-10


@pytest.mark.parametrize(
    ("detector", "clicks"),
    [(ClickArray(2), 13), (PNR(), 14), (APD(0.05), 10), (SNSPD(0.05, 0.2), 7)],
)
def test_many_clicks_against_a_product_of_single_outputs(detector, clicks):
    """Independent outputs as dim as case A's cancel as badly, and their answer factorises."""
    single = Device([[1]], 0.3466, thermalization=0.1, efficiency=0.1)
    photons = oracles.photon_distribution(single, "squeezed", 30)
    one, none = (oracles.summed_over_photons(photons, detector, [count]) for count in (1, 0))
    device = Device(np.eye(20), 0.3466, thermalization=0.1, efficiency=0.1)
    pattern = np.arange(20) < clicks
    result = pattern_probability(GaussianState.from_device(device), detector, pattern)
    expected = clicks * math.log(one) + (20 - clicks) * math.log(none)
    # An SNSPD's response is itself a numerical integral.
    allowed = 1e-6 if isinstance(detector, SNSPD) else 1e-9
    assert abs(result.log_probability - expected) <= result.relative_error < allowed
