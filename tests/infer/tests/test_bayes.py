import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

from gbs_core.errors import InputError
from gbs_core.infer.tests.bayes import (
    delta_h_from_log_ratios,
    expected_delta_h,
    measured_delta_h,
)
from gbs_core.model.tables import Estimate, Table

WIDE, NARROW = stats.poisson.pmf(np.arange(41), 10), stats.binom.pmf(np.arange(41), 40, 0.25)


def exact(probability, origin=0):
    return Estimate((origin,), np.array([probability] * 2, dtype=float), 0)


def noisy(probability, error, generator):
    noise = generator.standard_normal((36, len(probability)))
    return Estimate((0,), probability + 6 * error * noise, 10**6)


def test_the_expectation_is_the_divergence_of_the_normalised_tables():
    first, second = np.array([0.2, 0.5, 0.3]), np.array([0.4, 0.4, 0.2])
    model, alternative = exact(0.7 * first), exact(0.1 * second)
    result = expected_delta_h(model, alternative, events=400, drawn_from="model")
    other = expected_delta_h(model, alternative, events=400, drawn_from="alternative")
    divergence = stats.entropy(first, second)
    assert result.delta_h == pytest.approx(divergence)
    assert other.delta_h == pytest.approx(-stats.entropy(second, first))
    variance = first @ np.log(first / second) ** 2 - divergence**2
    assert result.stderr == result.events_stderr == pytest.approx(np.sqrt(variance / 400))
    assert result.ensemble_stderr == 0
    assert (result.left_out_share, other.left_out_share) == pytest.approx((0.3, 0.9))
    assert "30% lie outside both tables" in result.note
    needed = result.events_for_confidence
    assert np.exp((needed - 1) * divergence) < 999 <= np.exp(needed * divergence)


def test_counts_give_the_mean_over_their_shots():
    shots = np.random.default_rng(0).poisson(10, 5000)
    result = measured_delta_h(exact(WIDE), exact(NARROW), Table((0,), np.bincount(shots)))
    ratios = np.log(WIDE / NARROW)[shots]
    by_shot = delta_h_from_log_ratios(ratios)
    assert by_shot.delta_h == pytest.approx(ratios.mean())
    assert by_shot.stderr == pytest.approx(stats.sem(ratios))
    assert result.delta_h == pytest.approx(by_shot.delta_h)
    assert result.stderr == pytest.approx(by_shot.stderr, rel=1e-3)
    assert result.events == by_shot.events == 5000


def test_a_declared_selection_is_conditioned_on():
    data = Table((8,), np.array([900, 30, 40, 50, 900]))
    result = measured_delta_h(
        exact(WIDE), exact(NARROW), data, allowed=lambda window: abs(window.counts(0) - 10) <= 1
    )
    ratios = np.log(WIDE[9:12] / WIDE[9:12].sum() / (NARROW[9:12] / NARROW[9:12].sum()))
    assert result.delta_h == pytest.approx(ratios @ [30, 40, 50] / 120)
    assert (result.events, result.left_out_share) == (120, 0)


def test_noisy_bins_neither_bias_it_nor_escape_its_error():
    """Noise alone adds a divergence of 0.004 here, and the tail bins are often negative."""
    generator = np.random.default_rng(0)
    first, second = (stats.norm.pdf(np.arange(400), 200, spread) for spread in (40, 36))
    results = [
        expected_delta_h(
            noisy(first, 3e-4, generator),
            noisy(second, 1e-5, generator),
            events=10**12,
            drawn_from="model",
        )
        for _ in range(100)
    ]
    values, errors = np.array([(result.delta_h, result.stderr) for result in results]).T
    truth = stats.entropy(first, second)
    assert abs(values.mean() - truth) < 0.5 * errors.mean()
    assert 0.6 < values.std() / errors.mean() < 1.25


def test_two_ensembles_of_one_hypothesis_are_not_told_apart():
    generator = np.random.default_rng(0)
    for _ in range(20):
        pair = [noisy(WIDE, 0.02 * WIDE, generator) for _ in range(2)]
        result = expected_delta_h(*pair, events=10**9, drawn_from="model")
        assert result.events_for_confidence is None


@pytest.mark.parametrize("is_sampled", [False, True])
def test_events_that_the_model_forbids_count_against_it(is_sampled):
    generator = np.random.default_rng(0)
    even = 2 * WIDE * (np.arange(41) % 2 == 0)
    model = noisy(even, 1e-5, generator) if is_sampled else exact(even)
    data = Table((0,), generator.multinomial(10**4, WIDE))
    result = measured_delta_h(model, exact(WIDE), data)
    assert result.delta_h < -10 * result.stderr
    assert "the model's probability cannot be distinguished from zero" in result.note
    assert "the alternative's probability cannot be distinguished" in result.mirrored().note
    own = expected_delta_h(model, exact(WIDE), events=10**4, drawn_from="model")
    assert own.delta_h == pytest.approx(np.log(2), abs=2e-3)


def test_events_beyond_one_window_count_and_those_beyond_both_are_said():
    data = Table((0,), np.array([100, 100, 100, 100]))
    result = measured_delta_h(exact([0.5, 0.5]), exact([0.4, 0.4, 0.2]), data)
    assert result.delta_h < -5
    assert (result.events, result.left_out_share) == (300, 0.25)
    assert "25% lie outside both tables" in result.note


def test_events_in_a_single_bin_still_have_an_error():
    result = measured_delta_h(exact([0.6, 0.4]), exact([0.4, 0.6]), Table((0,), np.array([2])))
    assert result.stderr > 0.1
    assert result.events_for_confidence is None


def test_nothing_to_compare_gives_none():
    for result in (
        measured_delta_h(exact(WIDE), exact(NARROW), Table((90,), np.array([5]))),
        expected_delta_h(exact([0.0, 0.0]), exact(WIDE), events=1, drawn_from="model"),
        delta_h_from_log_ratios([]),
        delta_h_from_log_ratios([np.nan]),
    ):
        assert result.delta_h is result.stderr is result.events_for_confidence is None
        assert result.note


def test_impossible_shots_are_finite_and_said():
    result = delta_h_from_log_ratios([0.1] * 98 + [-np.inf, np.nan])
    assert -10 < result.delta_h < 0
    assert (result.events, result.left_out_share) == (99, pytest.approx(0.01))
    assert "1 impossible under the model" in result.note
    assert "1 impossible under both" in result.note
    assert "1 impossible under the alternative, each counted as +700" in result.mirrored().note
    assert result.mirrored().delta_h == -result.delta_h


@settings(
    max_examples=100, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow]
)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 12),
    error=st.sampled_from([0, 1e-9, 1e-2, 1]),
    power=st.sampled_from([1, 10, 300]),
)
def test_any_tables_give_plain_finite_numbers_that_swap_sign(seed, size, error, power):
    generator = np.random.default_rng(seed)
    tables = generator.random((2, size)) ** power * (generator.random((2, size)) < 0.7)
    model, alternative = (noisy(table, error, generator) for table in tables)
    data = Table((seed % 5,), generator.poisson(3, 6))
    for result, swapped in (
        (measured_delta_h(model, alternative, data), measured_delta_h(alternative, model, data)),
        (
            expected_delta_h(model, alternative, events=9, drawn_from="model"),
            expected_delta_h(alternative, model, events=9, drawn_from="alternative"),
        ),
    ):
        json.dumps(asdict(result), allow_nan=False)
        assert {type(value) for value in asdict(result).values()} <= {int, float, str, type(None)}
        assert result.delta_h == (swapped.delta_h and pytest.approx(-swapped.delta_h))


@pytest.mark.parametrize(("events", "source"), [(0, "model"), (10, "squeezed")])
def test_bad_arguments_are_refused(events, source):
    with pytest.raises(InputError, match="got"):
        expected_delta_h(exact(WIDE), exact(NARROW), events=events, drawn_from=source)
