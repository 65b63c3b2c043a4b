import math

import numpy as np
import pytest
from scipy import special, stats

from gbs_core.errors import InputError
from gbs_core.model.detectors import APD, PNR, SNSPD, ClickArray, OnOff, ResponseTable
from tests.reference import DETECTORS, REFERENCE

TABLE = [[1.0, 0.2, 0.1], [0.0, 0.8, 0.3], [0.0, 0.0, 0.6]]


@pytest.mark.parametrize("name", DETECTORS)
def test_responses_match_the_reference(name):
    expected = REFERENCE["response_clicks_0_to_2_by_photons_0_to_6"][name]
    np.testing.assert_allclose(DETECTORS[name].response(6)[:3], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "detector",
    [*DETECTORS.values(), APD(1.0), SNSPD(0.3, 0.1, dark_counts=0.5), ResponseTable(TABLE)],
    ids=repr,
)
def test_columns_are_distributions_that_do_not_depend_on_the_cut(detector):
    response = detector.response(40)
    assert response.min() >= 0
    np.testing.assert_allclose(response.sum(axis=0), 1, atol=1e-12)
    assert detector.max_clicks is None or len(response) <= detector.max_clicks + 1
    for cut in (0, 1, 9):
        short = detector.response(cut)
        np.testing.assert_allclose(short, response[: len(short), : cut + 1], atol=1e-12)


@pytest.mark.parametrize("bins", [1, 3, 64])
def test_an_array_counts_the_occupied_bins(bins):
    response = ClickArray(bins).response(100)
    for clicks, photons in [(1, 1), (1, 7), (bins, 100), (min(bins, 40), 60)]:
        ways = math.perm(bins, clicks) * special.stirling2(photons, clicks, exact=True)
        assert response[clicks, photons] == pytest.approx(ways / bins**photons, rel=1e-12)


def test_one_bin_and_a_dead_window_are_on_off():
    for detector in (ClickArray(1), APD(1.0), SNSPD(1.0, 0.3), APD(1.0, pulse_shape=[0, 1])):
        np.testing.assert_allclose(detector.response(12), OnOff().response(12), atol=1e-12)


def test_fast_detectors_tend_to_photon_counters():
    np.testing.assert_array_equal(APD(0.0).response(8), np.eye(9))
    for detector in (APD(1e-7), ClickArray(10**7)):
        np.testing.assert_allclose(detector.response(8), np.eye(9), atol=1e-5)


@pytest.mark.parametrize(("dead_time", "most"), [(1 / 3, 3), (0.3, 4), (0.05, 20), (0.0, None)])
def test_dead_time_limits_the_clicks(dead_time, most):
    assert APD(dead_time).max_clicks == most


def test_dark_counts_are_poisson_photons():
    counted = PNR(dark_counts=0.7).response(5)
    clicks, photons = np.indices(counted.shape)
    np.testing.assert_allclose(counted, stats.poisson.pmf(clicks - photons, 0.7), atol=1e-16)
    in_the_dark = ClickArray(4, dark_counts=10.0).response(0)[:, 0]
    np.testing.assert_allclose(in_the_dark, stats.binom.pmf(range(5), 4, -math.expm1(-2.5)))


def test_a_table_is_normalised_and_continues_with_its_last_column():
    response = ResponseTable(np.array(TABLE) * 1.0005).response(4)
    np.testing.assert_allclose(response, np.array(TABLE)[:, [0, 1, 2, 2, 2]])


def test_equal_detectors_share_a_response_that_cannot_be_changed():
    response = APD(0.1, pulse_shape=np.array([1, 2])).response(3)
    assert APD(0.1, pulse_shape=[1.0, 2.0]).response(3) is response
    assert not response.flags.writeable


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: PNR(dark_counts=-0.1), "dark_counts: got -0.1"),
        (lambda: OnOff(dark_counts=math.nan), "dark_counts: got nan"),
        (lambda: ClickArray(0), "bins: got 0"),
        (lambda: ClickArray(2.5), "bins: got 2.5"),
        (lambda: APD(50), "dead_time: got 50"),
        (lambda: SNSPD(0.1, -1), "relaxation_time: got -1"),
        (lambda: APD(0.1, pulse_shape=[1]), "2 or more"),
        (lambda: APD(0.1, pulse_shape=[1, -2]), "pulse_shape: got -2"),
        (lambda: APD(0.1, pulse_shape=[0, 0]), "only zeros"),
        (lambda: ResponseTable([1.0, 0.0]), "got shape"),
        (lambda: ResponseTable([[1, 1.5], [0, -0.5]]), r"P\(0 clicks \| 1 photons\) is 1.5"),
        (lambda: ResponseTable(np.transpose(TABLE)), "transpose"),
        (lambda: SNSPD(0.05, 0.2).response(20_000), "too costly"),
    ],
)
def test_bad_detectors_are_refused(build, words):
    with pytest.raises(InputError, match=words):
        build()
