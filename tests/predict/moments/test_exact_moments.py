import itertools

import numpy as np
import pytest
from scipy import stats

from gbs_core.data.sums import choose_triples
from gbs_core.errors import InputError
from gbs_core.model.detectors import APD, PNR, SNSPD, ClickArray, OnOff, ResponseTable
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.predict.moments.clicks import exact_means, exact_moments
from tests.reference import DETECTORS, PAPER_HYPOTHESES, public_data, small_device

TRIPLE = np.array([[0, 1, 2]])
EVERY_KIND = DETECTORS | {
    "dark pnr": PNR(dark_counts=0.3),
    "dark array": ClickArray(4, dark_counts=0.3),
    "dark apd": APD(0.3, dark_counts=0.1),
    "shaped": APD(0.2, pulse_shape=[0, 1, 0.3]),
    "table": ResponseTable([[0.9, 0.3, 0.5, 0], [0.1, 0.7, 0.1, 0.3], [0, 0, 0.4, 0.7]]),
}


def photon_distribution(light, cut):
    """P(n1, n2, n3), by a Fourier transform of the generating function."""
    circle = np.exp(2j * np.pi * np.arange(cut) / cut)
    losses = 1 - np.stack(np.meshgrid(circle, circle, circle, indexing="ij"), axis=-1)
    covariance = light.normal_xxpp_covariance()
    determinants = np.linalg.det(np.eye(6) + np.tile(losses, 2)[..., None] * covariance)
    phases = np.angle(determinants)
    for axis in (2, 1, 0):
        phases = np.unwrap(phases, axis=axis)
    return np.fft.fftn(np.abs(determinants) ** -0.5 * np.exp(-0.5j * phases)).real / cut**3


def assert_moments_are_those_of(chances, light, detector, tolerance):
    """Sum over every pattern of clicks."""
    for _ in range(3):
        chances = np.tensordot(chances, detector.response(len(chances) - 1), axes=(0, 1))
    clicks, chances = np.indices(chances.shape).reshape(3, -1), chances.ravel()
    means = clicks @ chances
    centred = clicks - means[:, None]
    moments = exact_moments(light, detector, np.array([[0, 1, 2], [2, 0, 1]]))
    np.testing.assert_allclose(moments.means, means, rtol=0, atol=tolerance)
    np.testing.assert_allclose(exact_means(light, detector), means, rtol=0, atol=tolerance)
    covariances = centred * chances @ centred.T
    np.testing.assert_allclose(moments.covariances, covariances, rtol=0, atol=tolerance)
    cumulant = centred.prod(axis=0) @ chances
    np.testing.assert_allclose(moments.cumulants, cumulant, rtol=0, atol=tolerance)


@pytest.fixture(scope="module", params=PAPER_HYPOTHESES)
def small(request):
    light = light_of(small_device(), request.param)
    return photon_distribution(light, 44), light


@pytest.mark.parametrize("name", EVERY_KIND)
def test_moments_match_a_sum_over_patterns(small, name):
    assert_moments_are_those_of(*small, EVERY_KIND[name], 1e-9)


@pytest.mark.parametrize("name", ["snspd", "table", "dark array"])
def test_pure_twin_beams_beside_vacuum(name):
    """Pure light is where the series converges most slowly."""
    light = light_of(Device(np.eye(3, 2), 0.9, sources="two-mode"))
    chances, photons = np.zeros((50, 50, 50)), np.arange(50)
    chances[photons, photons, 0] = np.tanh(0.9) ** (2 * photons) / np.cosh(0.9) ** 2
    assert_moments_are_those_of(chances, light, EVERY_KIND[name], 1e-10)


@pytest.mark.parametrize(
    "device",
    [Device.haar(4, 4, 1.1), Device.haar(12, 12, 2.0, efficiency=0.5), Device.haar(5, 3, 1e-3)],
    ids=["pure", "bright", "weak"],
)
def test_the_series_matches_the_closed_form_of_an_array(device):
    light, triples = light_of(device), choose_triples(device.modes, 4, 0)
    closed = exact_moments(light, ClickArray(2), triples)
    series = exact_moments(light, ResponseTable(ClickArray(2).response(60)), triples)
    np.testing.assert_allclose(series.covariances, closed.covariances, rtol=1e-7, atol=1e-13)
    np.testing.assert_allclose(series.cumulants, closed.cumulants, rtol=1e-7, atol=1e-13)


def test_a_bright_thermal_beam_split_in_two():
    light, detector = light_of(Device([[0.6], [0.8]], 2.0), "thermal"), SNSPD(0.05, 0.2)
    first, second = np.ogrid[:400, :400]
    chances = stats.geom.pmf(first + second + 1, np.cosh(2.0) ** -2)
    chances = chances * stats.binom.pmf(first, first + second, 0.36)
    response = detector.response(399)
    clicks = np.arange(len(response)) @ response
    expected = clicks @ chances @ clicks - (chances.sum(1) @ clicks) * (chances.sum(0) @ clicks)
    moments = exact_moments(light, detector, choose_triples(2, 10, 0))
    assert moments.covariances[0, 1] == pytest.approx(expected, rel=1e-9)


def test_triples_are_those_of_their_marginal():
    light, triples = light_of(Device.haar(7, 4, 0.7, efficiency=0.7)), choose_triples(7, 6, 1)
    moments = exact_moments(light, APD(0.2), triples)
    for triple, cumulant in zip(triples, moments.cumulants, strict=True):
        alone = exact_moments(light.marginal(triple), APD(0.2), TRIPLE)
        assert cumulant == pytest.approx(alone.cumulants[0], abs=1e-12)
        for i, j in itertools.product(range(3), repeat=2):
            pair = moments.covariances[triple[i], triple[j]]
            assert pair == pytest.approx(alone.covariances[i, j], abs=1e-12)


@pytest.mark.parametrize("triple", [[0, 1, 1], [2, 1, 2], [0, 1, 3], [-1, 0, 1]])
def test_a_triple_needs_three_real_outputs(triple):
    with pytest.raises(InputError, match="three different outputs"):
        exact_moments(light_of(small_device()), PNR(), np.array([triple]))


def test_a_series_too_long_is_refused():
    with pytest.raises(InputError, match="triples: 0"):
        exact_moments(light_of(Device(np.eye(3), 2.8)), EVERY_KIND["table"], TRIPLE)


@pytest.mark.parametrize(
    ("hypothesis", "mean", "spread"),
    [("squeezed", 41.0423, 6.5090), ("squashed", 41.1618, 6.3463), ("thermal", 41.7828, 5.4412)],
)
def test_total_clicks_of_jiuzhang_1(hypothesis, mean, spread):
    folder = public_data("jiuzhang1")
    squeezing = np.loadtxt(folder / "squeezing parameters.txt")
    device = Device(np.load(folder / "T_full.npy").T, squeezing, sources="two-mode")
    moments = exact_moments(light_of(device, hypothesis), OnOff(), choose_triples(100, 0, 0))
    assert moments.means.sum() == pytest.approx(mean, abs=5e-5)
    assert np.sqrt(moments.covariances.sum()) == pytest.approx(spread, abs=5e-5)


def test_total_photons_of_borealis():
    folder = public_data("borealis16")
    real, imag = (np.loadtxt(folder / f"matrix_{part}.csv", delimiter=",") for part in ("re", "im"))
    device = Device(real + 1j * imag, np.loadtxt(folder / "squeezing.csv", delimiter=","))
    moments = exact_moments(light_of(device), PNR(), choose_triples(16, 0, 0))
    assert moments.means.sum() == pytest.approx(5.9825, abs=5e-5)
    assert np.sqrt(moments.covariances.sum()) == pytest.approx(3.5672, abs=5e-5)
