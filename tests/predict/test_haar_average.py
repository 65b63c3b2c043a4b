import itertools
import math

import numpy as np
import pytest
from scipy import stats

from gbs_core.errors import InputError
from gbs_core.model.detectors import APD, PNR, ClickArray, OnOff, ResponseTable
from gbs_core.model.device import Device, haar_columns
from gbs_core.model.hypotheses import light_of
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import PhotonStatistics
from gbs_core.model.tables import Window
from gbs_core.predict.haar_average import haar_assumption_warnings, haar_average_table
from tests.reference import DETECTORS, REFERENCE, case_a, case_b

LOSSY_TABLE = ResponseTable([[0.98, 0.3, 0.1, 0.0], [0.02, 0.7, 0.4, 0.3], [0, 0, 0.5, 0.7]])
NEVER_DARK = ResponseTable([[0, 0], [1, 0.5], [0, 0.5]])


@pytest.mark.parametrize("name", DETECTORS)
def test_case_a_matches_the_reference(name):
    table = haar_average_table(light_of(case_a()), DETECTORS[name])
    expected = REFERENCE["case_A_haar_average"][name]
    np.testing.assert_allclose(table.values[6:31:6], expected, rtol=2e-6)


@pytest.mark.parametrize(
    ("name", "detector"),
    [("onoff", OnOff()), ("click3", ClickArray(3)), ("apd4", APD(1 / 4)), ("pnr", PNR())],
)
def test_case_b_gives_the_reference_delta_h(name, detector):
    tables = [
        haar_average_table(light_of(case_b(), hypothesis), detector)
        for hypothesis in ("squeezed", "squashed")
    ]
    window = tables[0].window.union(tables[1].window)
    model, other = (table.on(window) / table.values.sum() for table in tables)
    both = (model > 0) & (other > 0)
    delta_h = np.sum(model[both] * np.log(model[both] / other[both]))
    assert delta_h == pytest.approx(REFERENCE["paper_table_III"]["haar_average"][name], abs=1e-6)


@pytest.mark.parametrize(
    "detector", [PNR(), APD(0.3, dark_counts=0.2), LOSSY_TABLE, NEVER_DARK], ids=repr
)
@pytest.mark.parametrize("modes", [1, 3])
def test_it_is_the_sum_over_equally_likely_photon_patterns(modes, detector):
    light, cut = light_of(Device.haar(modes, 1, 0.35, efficiency=0.9)), 24
    totals = PhotonStatistics.of(light).distribution(modes * cut)
    photons = np.indices((cut + 1,) * modes).sum(axis=0)
    chances = (totals / [math.comb(modes + n - 1, n) for n in range(len(totals))])[photons]
    for _ in range(modes):
        chances = np.tensordot(chances, detector.response(cut)[:3], axes=(0, 1))
    expected = np.zeros((modes + 1, modes + 1))
    for pattern in itertools.product(range(3), repeat=modes):
        expected[pattern.count(1), pattern.count(2)] += chances[pattern]
    table = haar_average_table(light, detector, None)
    np.testing.assert_allclose(table.on(Window((0, 0), expected.shape)), expected, atol=1e-12)


def test_it_is_the_average_over_interferometers_even_for_unequal_sources():
    draws = np.zeros((300, 4))
    for seed, draw in enumerate(draws):
        light = light_of(Device.haar(3, 2, [0.9, 0.3], efficiency=0.8, seed=seed))
        # Inclusion and exclusion over the sets of outputs that stay dark.
        for size in range(4):
            for dark in itertools.combinations(range(3), size):
                covariance = light.marginal(np.array(dark, dtype=int)).normal_xxpp_covariance()
                vacuum = np.linalg.det(np.eye(2 * size) + covariance) ** -0.5
                draw += [vacuum * math.comb(size, n) * (-1) ** (size - n) for n in (3, 2, 1, 0)]
    error = haar_average_table(light, OnOff(), 0).values[:, 0] - draws.mean(axis=0)
    assert np.all(np.abs(error) < 4 * draws.std(axis=0) / np.sqrt(len(draws)) + 1e-12)


@pytest.mark.slow
def test_ten_thousand_modes_keep_their_relative_accuracy():
    """On-off clicks from n photons spread evenly over patterns are hypergeometric."""
    modes, inputs = 10_000, 40
    light = Light(np.eye(modes, inputs, dtype=complex), np.full(inputs, 30.0), np.zeros(inputs))
    table = haar_average_table(light, OnOff(), 0).values[:, 0]
    photons, clicks = np.arange(1, 5000), np.arange(400, 2400, 250)
    given = np.exp(stats.hypergeom.logpmf(clicks[:, None], modes + photons - 1, modes, photons))
    np.testing.assert_allclose(table[clicks], given @ stats.nbinom.pmf(photons, 40, 1 / 31), 1e-7)
    light = Light(light.transmission, light.photons / 5, light.coherence)
    assert haar_average_table(light, ClickArray(2), None).values.sum() == pytest.approx(1, abs=1e-8)


def test_lossless_squeezed_light_has_no_odd_orbits():
    table = haar_average_table(light_of(Device.haar(400, 200, 0.3466)), PNR()).values
    assert not table[1::2].any()
    assert table[:60:2].all()


def test_vacuum_gives_only_dark_counts():
    table = haar_average_table(light_of(Device.haar(20, 2, 0.0)), OnOff(dark_counts=0.1), 0)
    expected = stats.binom.pmf(np.arange(21), 20, -math.expm1(-0.1))
    np.testing.assert_allclose(table.on(Window((0, 0), (21, 1)))[:, 0], expected, atol=1e-13)


def test_light_too_bright_to_follow_is_refused():
    with pytest.raises(InputError, match="dimmer"):
        haar_average_table(light_of(Device.haar(4, 4, 5.0)), OnOff())


def test_haar_devices_raise_no_warning():
    devices = [case_a(), case_b(), Device.haar(60, 60, 1.0, sources="two-mode")]
    devices += [Device.haar(50, 10, 0.5, seed=seed) for seed in range(30)]
    assert not any(map(haar_assumption_warnings, devices))


@pytest.mark.parametrize(
    ("device", "words"),
    [
        (Device.haar(12, 12, 0.5), "small"),
        (Device.haar(80, 20, np.linspace(0.2, 1, 20)), "sources are unequal"),
        (Device.haar(80, 20, 0.5, efficiency=np.linspace(0.5, 0.9, 80)), "differ in loss"),
        (Device(np.linspace(0.8, 1, 80)[:, None] * haar_columns(80, 80, 0), 0.5), "differ in loss"),
        (Device(np.eye(80), 0.5), "Haar-random"),
        (Device(np.fft.fft(np.eye(80), norm="ortho"), 0.5), "Haar-random"),
    ],
)
def test_each_broken_assumption_is_named(device, words):
    (warning,) = haar_assumption_warnings(device)
    assert words in warning
