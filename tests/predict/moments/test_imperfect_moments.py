"""Exact moments of displaced light with internal modes, against every mode written out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from gbs_core import APD, PNR, SNSPD, ClickArray, Device, InputError, OnOff, ResponseTable
from gbs_core.model.detectors import DetectorBank
from gbs_core.model.generating_function import log_generating_function
from gbs_core.model.hypotheses import light_of
from gbs_core.model.photon_numbers import PhotonStatistics, output_distributions
from gbs_core.predict.moments import exponential_sums
from gbs_core.predict.moments.clicks import exact_moments, joint_cumulants
from tests import imperfect

TRIPLES = np.array([[0, 1, 2], [2, 0, 1]])
DETECTORS = {
    "pnr": PNR(dark_counts=[0.1, 0, 0.3]),
    "on-off": OnOff(),
    "array": ClickArray(3, dark_counts=[0.2, 0, 0.05]),
    "apd": APD([0.1, 0.3, 0.0], dark_counts=0.05),
    "snspd": SNSPD(0.05, 0.2),
    "table": ResponseTable([[0.9, 0.3, 0.5, 0], [0.1, 0.7, 0.1, 0.3], [0, 0, 0.4, 0.7]]),
}


def moments_of(table):
    clicks, chances = np.indices(table.shape).reshape(3, -1), table.ravel()
    centred = clicks - (clicks @ chances)[:, None]
    return clicks @ chances, centred * chances @ centred.T, centred.prod(axis=0) @ chances


def assert_moments(name, detector, hypothesis="squeezed"):
    found = exact_moments(light_of(imperfect.DEVICES[name], hypothesis), detector, TRIPLES)
    expected = moments_of(imperfect.click_table(name, detector, hypothesis))
    for values, wanted in zip(vars(found).values(), expected, strict=True):
        # The oracle's table stops at 23 photons.
        np.testing.assert_allclose(values, wanted, rtol=0, atol=1e-8)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("name", imperfect.DEVICES)
def test_moments_match_the_written_out_modes(name, detector):
    assert_moments(name, DETECTORS[detector])


def test_the_fourier_series_serves_when_no_short_sum_does(monkeypatch):
    monkeypatch.setattr(exponential_sums, "_candidates", lambda _: [])
    assert_moments("all", DETECTORS["table"])


@pytest.mark.parametrize("detector", [PNR(dark_counts=0.1), OnOff(), APD(0.2)], ids=repr)
def test_a_block_diagonal_device_of_102_outputs(detector):
    one, copies = imperfect.DEVICES["all"], 34
    keys = vars(one).keys() - {"transmission", "sources"}
    tiled = {key: np.concatenate([getattr(one, key)] * copies) for key in keys}
    device = Device(linalg.block_diag(*[one.transmission] * copies), sources="two-mode", **tiled)
    _, covariances, cumulant = moments_of(imperfect.click_table("all", detector))
    pairs = np.array([[0, 1], [101, 99], [52, 53], [2, 3], [7, 100]])
    expected = [covariances[0, 1], covariances[2, 0], covariances[1, 2], 0, 0]
    light = light_of(device)
    np.testing.assert_allclose(joint_cumulants(light, detector, pairs), expected, atol=1e-8)
    found = joint_cumulants(light, detector, np.array([[99, 100, 101], [0, 1, 50]]))
    np.testing.assert_allclose(found, [cumulant, 0], atol=1e-8)


def test_bright_light_stays_on_one_branch():
    """The phase of this generating function winds around many times."""
    device = Device.haar(40, 40, 2.0, indistinguishability=0.3, displacement=0.5, purity=0.7)
    light = light_of(device)
    slow = [PhotonStatistics.of(light.marginal([i])).distribution(80) for i in range(3)]
    np.testing.assert_allclose(output_distributions(light, 80)[:3], slow, rtol=0, atol=1e-14)
    loss, both = 1 - np.exp(0.4j), PhotonStatistics.of(light.marginal([0, 1, 2]))
    widths = 1 + loss * both.variances
    expected = -(np.log(widths) / 2 + loss * both.coherent_photons / widths).sum()
    found = log_generating_function(light, TRIPLES, np.full((1, 3), loss))
    assert abs(expected.imag) > 2 * np.pi
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.slow
def test_a_bright_thermal_beam_with_a_detector_for_each_output():
    light = light_of(Device([[0.6], [0.8]], 2.0, indistinguishability=0.5), "thermal")
    first, second = np.ogrid[:400, :400]
    chances = stats.geom.pmf(first + second + 1, np.cosh(2.0) ** -2)
    chances = chances * stats.binom.pmf(first, first + second, 0.36)
    detector = APD([0.05, 0.2])
    one, two = (np.arange(len(each)) @ each for each in DetectorBank(detector, 2).responses(399))
    expected = one @ chances @ two - (chances.sum(1) @ one) * (chances.sum(0) @ two)
    found = joint_cumulants(light, detector, np.array([[0, 1]]))
    assert found[0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("detector", [APD(0.1), DETECTORS["table"]], ids=["apd", "table"])
def test_the_sum_of_exponentials_matches_the_series_on_bright_outputs(detector):
    light = light_of(Device.haar(3, 3, 1.2, efficiency=0.6))
    series = exact_moments(light, detector, TRIPLES)
    nodes = exact_moments(light, replace(detector, dark_counts=[0.0] * 3), TRIPLES)
    np.testing.assert_allclose(nodes.covariances, series.covariances, rtol=0, atol=1e-8)
    np.testing.assert_allclose(nodes.cumulants, series.cumulants, rtol=0, atol=1e-8)


def test_weak_light_keeps_its_digits():
    """With 1e-8 photons per output, on-off detectors count photons."""
    device = Device.haar(3, 3, 0.5, efficiency=4e-8, indistinguishability=0.8, purity=0.9)
    clicks, photons = (exact_moments(light_of(device), d, TRIPLES) for d in (OnOff(), PNR()))
    np.testing.assert_allclose(clicks.means, photons.means, rtol=1e-7)
    np.testing.assert_allclose(clicks.covariances, photons.covariances, rtol=1e-6)


def test_bright_coherent_light_has_no_correlations():
    light = light_of(Device.haar(3, 3, 0.0, displacement=100))
    moments = exact_moments(light, ClickArray(2), TRIPLES)
    np.testing.assert_allclose(moments.means, 2)
    np.testing.assert_allclose([*moments.covariances.ravel(), *moments.cumulants], 0, atol=1e-12)
    with pytest.raises(InputError, match="too costly"):
        exact_moments(light, APD(0.1), TRIPLES)


def test_a_detector_for_other_outputs_is_refused():
    with pytest.raises(InputError, match="2 values for 3 outputs"):
        exact_moments(light_of(imperfect.DEVICES["all"]), PNR(dark_counts=[0, 1]), TRIPLES)
