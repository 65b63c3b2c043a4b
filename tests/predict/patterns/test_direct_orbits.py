import math
from decimal import Decimal
from itertools import product

import numpy as np
import pytest

from gbs_core.errors import InputError
from gbs_core.model.detectors import PNR, ClickArray, OnOff
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.predict.patterns import direct_orbits, precision
from gbs_core.predict.patterns import estimates as cost_model
from gbs_core.predict.patterns.direct_orbits import (
    direct_orbit_probability,
    direct_orbit_seconds,
    orbit_size,
)
from gbs_core.predict.patterns.precision import FLOAT_TOLERANCE, MAX_SECONDS
from gbs_core.predict.patterns.probability import pattern_probability, probability_within
from tests.reference import DETECTORS, REFERENCE, SMALL, case_a, small_device


@pytest.fixture(scope="module")
def large():
    return GaussianState.from_device(case_a())


def test_orbit_sizes_count_patterns():
    patterns = list(product(range(3), repeat=5))
    for singles, doubles in product(range(7), repeat=2):
        members = sum(p.count(1) == singles and p.count(2) == doubles for p in patterns)
        assert orbit_size(5, singles, doubles) == members


@pytest.mark.parametrize(("modes", "singles", "doubles"), [(171, 16, 2), (1000, 333, 333)])
def test_orbit_sizes_are_exact_where_factorials_overflow(modes, singles, doubles):
    size = orbit_size(np.int64(modes), np.int64(singles), np.int64(doubles))
    orderings = math.prod(map(math.factorial, (singles, doubles, modes - singles - doubles)))
    assert size * orderings == math.factorial(modes)


@pytest.mark.parametrize("name", DETECTORS)
def test_small_orbits_are_enumerated_and_match_the_reference(name):
    state = GaussianState.from_device(small_device())
    table = np.array(SMALL["squeezed"][name]["orbits_singles_by_doubles"])
    for (singles, doubles), expected in np.ndenumerate(table):
        estimate = direct_orbit_probability(
            state, DETECTORS[name], singles, doubles, patterns=6, seed=0
        )
        assert estimate.enumerated
        assert estimate.probability == pytest.approx(expected, rel=1e-8, abs=0)
        assert estimate.stderr <= 1e-6 * expected


@pytest.mark.slow
def test_standard_errors_match_the_scatter_about_the_enumerated_value():
    state = GaussianState.from_device(Device.haar(12, 6, 0.5, efficiency=0.6))
    exact = direct_orbit_probability(state, OnOff(), 3, 0, patterns=220, seed=0)
    estimates = [
        direct_orbit_probability(state, OnOff(), 3, 0, patterns=40, seed=seed) for seed in range(50)
    ]
    assert exact.enumerated
    assert {(one.patterns, one.enumerated) for one in estimates} == {(40, False)}
    errors = np.array([one.probability - exact.probability for one in estimates])
    errors /= math.sqrt(np.mean([one.stderr**2 for one in estimates]))
    assert abs(errors.mean()) < 3.5 / math.sqrt(50)
    assert abs(errors.std() - 1) < 3.5 / math.sqrt(2 * 50)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "singles", "doubles"),
    [("pnr", 6, 2), ("onoff", 12, 0), ("click2", 6, 1), ("apd", 6, 0)],
)
def test_case_a_lies_near_the_haar_average(large, name, singles, doubles):
    expected = REFERENCE["case_A_haar_average"][name][singles // 6 - 1][doubles]
    estimate = direct_orbit_probability(
        large, DETECTORS[name], singles, doubles, patterns=150, seed=0
    )
    assert abs(estimate.probability - expected) < 4 * estimate.stderr < 0.4 * expected


@pytest.mark.parametrize("hypothesis", ["squeezed", "thermal"])
@pytest.mark.parametrize("detector", [PNR(), PNR(dark_counts=1e-3)])
def test_the_float64_shortcut_for_photon_counting_is_honest(hypothesis, detector):
    state = GaussianState.from_device(case_a(), hypothesis)
    rng = np.random.default_rng(0)
    for singles, doubles in [(12, 0), (13, 0), (9, 2)]:
        pattern = rng.permutation(np.repeat([1, 2, 0], [singles, doubles, 400 - singles - doubles]))
        precise = pattern_probability(state, detector, pattern)
        quick = probability_within(state, detector, pattern, (FLOAT_TOLERANCE,), MAX_SECONDS)
        assert abs(quick.probability / precise.probability - 1) <= quick.relative_error < 2e-8


@pytest.mark.parametrize("name", ["pnr", "onoff", "apd", "snspd"])
def test_trusting_the_state_changes_only_the_error(large, name):
    pattern = np.zeros(400, dtype=int)
    pattern[[3, 50, 170, 399]] = [1, 1, 1, 1 if name == "onoff" else 2]
    full, quick = (
        probability_within(large, DETECTORS[name], pattern, (1e-4,), MAX_SECONDS, trusts_state)
        for trusts_state in (False, True)
    )
    assert quick.probability == pytest.approx(full.probability, rel=1e-12)
    assert quick.relative_error <= full.relative_error


def test_a_pattern_that_interference_forbids_is_zero_also_if_the_state_is_trusted():
    """Two equal squeezers behind this beam splitter emit only pairs, one photon to each side."""
    state = GaussianState.from_device(Device(np.array([[1, 1j], [1j, 1]]) / math.sqrt(2), 0.5))
    found = probability_within(state, PNR(), [2, 0], (1e-4,), MAX_SECONDS, trusts_state=True)
    assert found.probability < 1e-25


def test_an_orbit_of_many_modes_whose_patterns_are_equally_likely():
    state = GaussianState.from_device(Device(np.full((1000, 1), 1000**-0.5), 1.0), "thermal")
    estimate = direct_orbit_probability(state, PNR(), 5, 2, patterns=3, seed=0)
    mean = math.sinh(1) ** 2
    each = mean**9 / (1 + mean) ** 10 * math.factorial(9) / 2**2 / 1000**9
    assert abs(estimate.probability - each * orbit_size(1000, 5, 2)) <= estimate.stderr
    assert estimate.stderr < 1e-8 * estimate.probability


def test_the_seed_fixes_the_estimate(large):
    one, same, other = (
        direct_orbit_probability(large, PNR(), 2, 1, patterns=5, seed=seed) for seed in (0, 0, 1)
    )
    assert one == same != other


def test_a_forbidden_orbit_is_zero_and_a_missed_one_is_unknown():
    pure = GaussianState.from_device(Device.haar(30, 10, 0.5))
    odd = direct_orbit_probability(pure, PNR(), 3, 0, patterns=10, seed=0)
    assert (odd.probability, odd.stderr) == (0, 0)
    mostly_dark = GaussianState.from_device(Device(np.eye(300, 3), 0.5))
    missed = direct_orbit_probability(mostly_dark, OnOff(), 3, 0, patterns=10, seed=0)
    assert (missed.probability, missed.stderr) == (0, 1)


@pytest.mark.slow
def test_the_cost_grows_with_clicks_and_patterns(large):
    for detector in DETECTORS.values():
        costs = [direct_orbit_seconds(large, detector, n, 0, patterns=100) for n in (2, 8, 16, 40)]
        assert 0 < costs[0] < costs[1] < costs[2] < costs[3]
        # The first few patterns cost more than the others.
        assert 1.8 < direct_orbit_seconds(large, detector, 8, 0, patterns=200) / costs[1] < 2
    assert direct_orbit_seconds(large, OnOff(), 2, 1, patterns=100) == 0


def test_a_long_orbit_of_cheap_patterns_is_refused_before_any_of_them(large, monkeypatch):
    monkeypatch.delattr(direct_orbits, "probability_within")
    seconds = direct_orbit_seconds(large, PNR(), 12, 0, patterns=10**6)
    with pytest.raises(InputError, match=r"fewer patterns .* force") as refusal:
        direct_orbit_probability(large, PNR(), 12, 0, patterns=10**6, seed=0)
    assert f"about {seconds:.2g} seconds" in str(refusal.value)


def test_force_lifts_the_limit_on_an_orbit(large, monkeypatch):
    request = {"singles": 2, "doubles": 0, "patterns": 50, "seed": 0}
    expected = direct_orbit_probability(large, PNR(), **request)
    monkeypatch.setattr(precision, "MAX_SECONDS", 0.01)
    with pytest.raises(InputError, match="the orbit"):
        direct_orbit_probability(large, PNR(), **request)
    assert direct_orbit_probability(large, PNR(), **request, force=True) == expected


@pytest.mark.slow
@pytest.mark.parametrize("singles", [12, 13, 14])
def test_the_cost_follows_the_share_of_sums_that_need_more_digits(large, monkeypatch, singles):
    """Around 13 clicks, the light alone does not tell whether 32 digits will do."""
    request, detector, raised = (singles, 0), ClickArray(3), []
    monkeypatch.setattr(direct_orbits, "_FULLY_CHECKED", 100)
    estimate = direct_orbit_seconds(large, detector, *request, patterns=100)
    plain = direct_orbit_seconds(large, OnOff(), *request, patterns=100)

    def count(summands, make_rules, digits):
        raised.append(precision.seconds(make_rules(), digits))
        return precision.Evaluation(Decimal(1), Decimal(0), Decimal(0))

    monkeypatch.setattr(precision, "_in_decimals", count)
    direct_orbit_probability(large, detector, *request, patterns=100, seed=1, force=True)
    assert 0.5 < (plain + cost_model._DECIMAL_RATE * sum(raised)) / estimate < 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"singles": -1}, "singles"),
        ({"doubles": 0.5}, "doubles"),
        ({"patterns": 1}, "patterns"),
        ({"seed": -1}, "seed"),
        ({"singles": 40}, "would take"),
    ],
)
def test_bad_requests_are_refused(large, arguments, message):
    defaults = {"singles": 2, "doubles": 0, "patterns": 10, "seed": 0}
    with pytest.raises(InputError, match=message):
        direct_orbit_probability(large, PNR(), **defaults | arguments)
