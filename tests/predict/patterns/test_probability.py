import math
from itertools import product

import numpy as np
import pytest
from scipy import stats

from gbs_core.errors import InputError
from gbs_core.model.detectors import APD, PNR, SNSPD, ClickArray, OnOff, ResponseTable
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.predict.patterns import precision
from gbs_core.predict.patterns.probability import estimated_seconds, pattern_probability
from tests.predict.patterns import oracles
from tests.reference import DETECTORS, PAPER_HYPOTHESES, SMALL, case_a, small_device

PULSE = [0.0, 1.0, 3.0, 1.0, 0.2]
LOSSY_TABLE = np.diff(stats.binom.cdf([[-1], [0], [1], [2], [9]], np.arange(9), 0.85), axis=0)
NOISY_TABLE = [[0.99, 0.1, 0.02], [0.01, 0.85, 0.3], [0, 0.05, 0.68]]
VARIED = {
    **DETECTORS,
    "pnr-dark": PNR(dark_counts=0.01),
    "onoff-dark": OnOff(dark_counts=1e-6),
    "click1000-dark": ClickArray(1000, dark_counts=0.5),
    "apd-slow-dark": APD(0.25, dark_counts=0.1),
    "apd-pulse": APD(0.1, pulse_shape=PULSE),
    "snspd-pulse-dark": SNSPD(0.1, 0.2, pulse_shape=PULSE, dark_counts=0.02),
    "table-lossy": ResponseTable(LOSSY_TABLE),
    "table-noisy-dark": ResponseTable(NOISY_TABLE, dark_counts=0.01),
}


@pytest.fixture(scope="module")
def small():
    return GaussianState.from_device(small_device())


@pytest.fixture(scope="module")
def large():
    return GaussianState.from_device(case_a())


def probability(state, detector, pattern):
    return pattern_probability(state, detector, pattern).probability


def first_outputs(clicks, modes=400):
    return np.pad(clicks, (0, modes - len(clicks)))


@pytest.mark.parametrize("hypothesis", PAPER_HYPOTHESES)
@pytest.mark.parametrize("name", DETECTORS)
def test_the_small_device_matches_its_reference(hypothesis, name):
    state = GaussianState.from_device(small_device(), hypothesis)
    for text, expected in SMALL[hypothesis][name]["patterns"].items():
        result = pattern_probability(state, DETECTORS[name], [int(c) for c in text.split(",")])
        assert result.probability == pytest.approx(expected, rel=1e-8, abs=0)
        assert result.log_probability == pytest.approx(math.log(expected), abs=1e-8)
        assert result.relative_error < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modes", "squeezing", "cutoff", "hypothesis", "efficiency"),
    [
        (3, 1e-3, 10, "squeezed", 0.999),
        (2, 0.1, 30, "thermal", 1.0),
        (2, 0.5, 60, "squeezed", 0.7),
        (1, 1.3, 280, "squeezed", 0.99),
    ],
)
def test_errors_are_honest_against_sums_over_photon_numbers(
    modes, squeezing, cutoff, hypothesis, efficiency
):
    rng = np.random.default_rng(0)
    device = oracles.random_device(rng, modes, squeezing, efficiency=efficiency)
    state = GaussianState.from_device(device, hypothesis)
    photons = oracles.photon_distribution(device, hypothesis, cutoff)
    for name, detector in VARIED.items():
        for pattern in rng.integers(min(detector.max_clicks or 3, 3) + 1, size=(2, modes)):
            expected = oracles.summed_over_photons(photons, detector, pattern)
            result = pattern_probability(state, detector, pattern)
            # The oracle's responses are differences of floats.
            allowed = result.relative_error + 1e-13
            assert abs(result.probability / expected - 1) <= allowed < 1e-3, (name, pattern)


@pytest.mark.slow
@pytest.mark.parametrize(
    "detector",
    [
        OnOff(dark_counts=0.1),
        ClickArray(3),
        APD(0.3),
        APD(1 / 3),
        APD(0.4, pulse_shape=PULSE),
        SNSPD(0.4, 0.2),
        ResponseTable(NOISY_TABLE),
    ],
)
def test_probabilities_sum_to_one(small, detector):
    patterns = product(range(detector.max_clicks + 1), repeat=3)
    results = [pattern_probability(small, detector, pattern) for pattern in patterns]
    error = sum(result.probability * result.relative_error for result in results)
    assert abs(math.fsum(result.probability for result in results) - 1) <= error < 1e-4


def test_photon_number_probabilities_sum_to_one():
    state = GaussianState.from_device(Device.haar(2, 2, [0.1, -0.05], efficiency=0.8))
    total = math.fsum(probability(state, PNR(), p) for p in product(range(13), repeat=2))
    assert total == pytest.approx(1, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "limit"),
    [
        (lambda step: SNSPD(0.05, step), APD(0.05)),
        (APD, PNR()),
        (lambda step: ClickArray(round(1 / step)), PNR()),
        (lambda step: PNR(dark_counts=step), PNR()),
    ],
    ids=["snspd-to-apd", "apd-to-pnr", "click-to-pnr", "dark-to-none"],
)
def test_limits_are_approached_linearly(small, family, limit):
    expected = probability(small, limit, [2, 1, 1])
    coarse, fine = (probability(small, family(s), [2, 1, 1]) / expected - 1 for s in (1e-3, 1e-4))
    assert abs(fine) < 2e-3
    assert coarse / fine == pytest.approx(10, rel=0.02)


@pytest.mark.parametrize(
    ("detector", "same", "pattern"),
    [
        (ClickArray(1), OnOff(), [1, 0, 1]),
        (APD(1.0), OnOff(), [1, 1, 1]),
        (ResponseTable([[1, 0], [0, 1]]), OnOff(), [1, 0, 1]),
        (SNSPD(0.05, 0.0), APD(0.05), [2, 1, 3]),
        (APD(0.0), PNR(), [2, 1, 3]),
        (APD(0.05, pulse_shape=[2, 2, 2]), APD(0.05), [2, 1, 3]),
        (ResponseTable(np.eye(5)), PNR(), [2, 0, 3]),
    ],
)
def test_equivalent_detectors_agree(small, detector, same, pattern):
    expected = probability(small, same, pattern)
    assert probability(small, detector, pattern) == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_table_of_pure_loss_equals_a_lossier_device(large):
    table = stats.binom.pmf(np.arange(40)[:, None], np.arange(40), 0.5)
    lossier = Device.haar(400, 200, 0.3466, thermalization=0.1, efficiency=0.4)
    pattern = first_outputs([1, 2, 0, 1])
    expected = pattern_probability(GaussianState.from_device(lossier), PNR(), pattern)
    result = pattern_probability(large, ResponseTable(table), pattern)
    error = result.relative_error + expected.relative_error
    assert abs(result.probability / expected.probability - 1) <= error < 1e-7


@pytest.mark.parametrize("name", VARIED)
def test_relabelling_outputs_and_shifting_phases_changes_nothing(name):
    rng = np.random.default_rng(1)
    device = oracles.random_device(rng, 4, 0.6, thermalization=0.2)
    order, phases = rng.permutation(4), np.exp(2j * np.pi * rng.random((4, 1)))
    moved = Device(phases * device.transmission[order], device.squeezing, thermalization=0.2)
    pattern = np.minimum([2, 0, 1, 1], VARIED[name].max_clicks or 2)
    one = pattern_probability(GaussianState.from_device(device), VARIED[name], pattern)
    other = pattern_probability(GaussianState.from_device(moved), VARIED[name], pattern[order])
    assert abs(one.probability / other.probability - 1) <= one.relative_error + other.relative_error


@pytest.mark.parametrize(
    ("detector", "outputs"), [(OnOff(), 6), (APD(0.05), 5), (SNSPD(0.05, 0.2), 4)]
)
def test_precision_rises_when_thirty_two_digits_cancel(detector, outputs):
    state = GaussianState.from_device(Device(np.eye(outputs), 1e-6), "thermal")
    mean = math.sinh(1e-6) ** 2
    one = mean ** np.arange(4) / (1 + mean) ** np.arange(1, 5) @ detector.response(3)[1]
    result = pattern_probability(state, detector, [1] * outputs)
    assert abs(result.probability / one**outputs - 1) <= result.relative_error < 1e-7


def test_the_logarithm_survives_underflow_of_the_clicks():
    state = GaussianState.from_device(Device([[1]], 0.01), "thermal")
    mean = oracles.mp.sinh(0.01) ** 2
    for detector, clicks, expected in [
        (PNR(), 200, mean**200 / (1 + mean) ** 201),
        (ClickArray(100), 100, math.prod(k * mean / (100 + k * mean) for k in range(1, 101))),
    ]:
        result = pattern_probability(state, detector, [clicks])
        assert result.probability == 0
        assert (
            abs(result.log_probability - oracles.mp.log(expected)) <= result.relative_error < 1e-9
        )


def test_the_logarithm_survives_underflow_of_the_vacuum():
    state = GaussianState.from_device(Device(np.eye(300), 3.0), "thermal")
    result = pattern_probability(state, OnOff(), first_outputs([1, 1], 300))
    expected = 2 * math.log(math.tanh(3) ** 2) - 298 * math.log(math.cosh(3) ** 2)
    assert result.probability == 0
    assert abs(result.log_probability - expected) <= result.relative_error < 1e-8


@pytest.mark.parametrize(
    ("device", "detector", "pattern"),
    [
        (small_device(), OnOff(), [2, 0, 0]),
        (small_device(), ClickArray(2, dark_counts=0.1), [3, 0, 0]),
        (small_device(), APD(0.25), [5, 0, 0]),
        (small_device(), APD(0.3, pulse_shape=[1, 0, 0, 0, 0]), [2, 0, 0]),
        (small_device(), ResponseTable([[1, 0], [0, 0], [0, 1]]), [1, 0, 0]),
        (Device.haar(3, 2, 0.5), PNR(), [1, 2, 0]),
        (Device.haar(3, 2, 0.5, efficiency=[1, 0, 1]), OnOff(), [0, 1, 0]),
        (Device.haar(3, 2, 0.0), SNSPD(0.05, 0.2), [0, 1, 0]),
    ],
)
def test_an_impossible_pattern_has_probability_zero(device, detector, pattern):
    result = pattern_probability(GaussianState.from_device(device), detector, pattern)
    assert (result.probability, result.log_probability, result.relative_error) == (0, -math.inf, 0)


def test_a_pattern_that_interference_forbids_is_not_given_noise():
    splitter = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
    state = GaussianState.from_device(Device(splitter, 0.5, sources="two-mode"))
    result = pattern_probability(state, PNR(), [1, 1])
    assert (result.probability, result.relative_error) == (0, 1)


def test_dark_counts_click_in_the_dark():
    state = GaussianState.from_device(Device.haar(3, 2, 0.0))
    expected = stats.poisson.pmf([2, 0, 1], 0.3).prod()
    assert probability(state, PNR(dark_counts=0.3), [2, 0, 1]) == pytest.approx(expected, 1e-13)
    assert probability(state, PNR(), [0, 0, 0]) == 1


@pytest.mark.parametrize(
    "pattern",
    [[1, 0], [[1, 0, 0]], [1, -1, 0], [0.5, 0, 0], [np.nan, 0, 0], "101", [1, [0], 0], None],
)
def test_a_malformed_pattern_is_refused(small, pattern):
    with pytest.raises(InputError, match="pattern: got"):
        pattern_probability(small, PNR(), pattern)


@pytest.mark.parametrize("name", DETECTORS)
@pytest.mark.parametrize("clicks", [30, 400])
def test_a_costly_pattern_is_refused_with_its_cost(large, name, clicks):
    pattern = first_outputs([1] * clicks)
    assert estimated_seconds(large, DETECTORS[name], pattern) > precision.MAX_SECONDS
    with pytest.raises(InputError, match=rf"{clicks} clicks .* would take .* seconds"):
        pattern_probability(large, DETECTORS[name], pattern)


def test_the_cost_foresees_a_rise_in_precision(large):
    """Thirty-two digits serve case A to 16 clicks of on-off detectors, but not of arrays."""
    pattern = first_outputs([1] * 16)
    on_off, array = (estimated_seconds(large, ClickArray(bins), pattern) for bins in (1, 3))
    assert array > 10 * on_off


def test_many_photons_in_few_outputs_are_affordable():
    state = GaussianState.from_device(Device(np.eye(4), [1.5, 1.2], sources="two-mode"))
    result = pattern_probability(state, PNR(), [25, 25, 8, 8])
    expected = (np.tanh(1.5) ** 25 * np.tanh(1.2) ** 8 / np.cosh(1.5) / np.cosh(1.2)) ** 2
    assert abs(result.probability / expected - 1) <= result.relative_error < 1e-9


def test_a_cost_beyond_float64_is_refused_even_with_force():
    state = GaussianState.from_device(Device.haar(1500, 2, 1.0, efficiency=0.5))
    for detector in (PNR(), OnOff(), APD(0.05)):
        with pytest.raises(InputError, match="would not finish even if forced"):
            pattern_probability(state, detector, [1] * 1500, force=True)


def test_force_overrides_the_limit(small, monkeypatch):
    monkeypatch.setattr(precision, "MAX_SECONDS", 1e-9)
    with pytest.raises(InputError, match="force"):
        pattern_probability(small, PNR(), [1, 1, 1])
    forced = pattern_probability(small, PNR(), [1, 1, 1], force=True)
    assert forced.probability == pytest.approx(SMALL["squeezed"]["pnr"]["patterns"]["1,1,1"], 1e-8)


def test_a_table_that_couples_every_silent_output_is_refused_with_the_mend(large):
    with pytest.raises(InputError, match="put its loss into the device's efficiency"):
        pattern_probability(large, ResponseTable(NOISY_TABLE), first_outputs([1]))
