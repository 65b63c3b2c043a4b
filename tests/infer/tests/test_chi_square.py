import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

from gbs_core.errors import InputError
from gbs_core.infer.tests.chi_square import chi_square_test, orbit_chi_square
from gbs_core.model.tables import Estimate, Table

BELL = stats.binom.pmf(np.arange(41), 40, 0.5)


def exact(probability):
    return Estimate((0,) * np.ndim(probability), np.array([probability] * 2, dtype=float), 0)


def noisy(probability, error):
    noise = np.random.default_rng(1).standard_normal((64, *probability.shape))
    return Estimate((0,) * probability.ndim, probability + 8 * error * noise, 10**6)


def drawn(probability, events):
    counts = np.random.default_rng(0).multinomial(events, probability.ravel() / probability.sum())
    return counts.reshape(probability.shape)


def test_the_papers_statistic_keeps_bins_of_more_than_ten_events():
    data = Table((0,), np.array([10, 11, 60, 49, 0]))
    result = chi_square_test(exact([0.05, 0.1, 0.4, 0.3, 0.05]), data)
    assert result.pearson_per_bin == pytest.approx((4**2 / 15 + 0 + 4**2 / 45) / 3)
    assert (result.bins, result.events) == (3, 120)
    assert (result.left_out_bins, result.left_out_events, result.note) == (1, 10, "")


def test_an_exact_model_gives_the_textbook_p_value():
    probability, counts = np.array([0.1, 0.2, 0.3, 0.25, 0.15]), np.array([80, 230, 290, 260, 140])
    result = chi_square_test(exact(probability), Table((0,), counts))
    textbook = stats.chisquare(counts, 1000 * probability).pvalue
    assert result.p_value == pytest.approx(textbook, rel=0.01)
    assert result.p_value == pytest.approx(stats.norm.sf(result.z))


def test_the_models_own_error_moves_the_p_value_but_not_the_papers_statistic():
    model, data = noisy(BELL, 0.01 * BELL), Table((0,), drawn(BELL, 10**8))
    result, taken_as_exact = (chi_square_test(m, data) for m in (model, exact(model.probability)))
    assert result.pearson_per_bin == taken_as_exact.pearson_per_bin > 100
    assert (result.verdict, taken_as_exact.verdict) == ("consistent", "rejected")


def test_z_stays_finite_when_p_underflows():
    result = chi_square_test(exact(BELL), Table((3,), drawn(BELL, 10**9)))
    assert result.p_value == 0
    assert 1e3 < result.z < 1e6


@pytest.mark.parametrize("events", [0, 1, 30, 99])
def test_few_events_are_not_a_pass(events):
    result = chi_square_test(exact(BELL), Table((0,), drawn(BELL, events)))
    assert result.verdict == "not enough data"
    assert result.pearson_per_bin is result.p_value is result.z is None
    assert f"there are {events}." in result.note


def test_a_model_that_is_all_noise_is_not_a_pass():
    result = chi_square_test(noisy(BELL, 0.05), Table((0,), drawn(BELL, 10**5)))
    assert result.verdict == "not enough data"
    assert "more samples" in result.note


@pytest.mark.parametrize("estimate", [0.0, -1e-6])
def test_an_empty_or_negative_bin_is_left_out_and_said(estimate):
    model, counts = noisy(BELL, 1e-3 * BELL), drawn(BELL, 10**6)
    model.batches[:, 7] = estimate + np.resize([1e-4, -1e-4], 64)
    counts[7] = 17
    result = chi_square_test(model, Table((0,), counts))
    assert result.verdict == "consistent"
    assert result.pearson_per_bin < 3
    assert "leaves out 17 events" in result.note


@pytest.mark.parametrize("where", [0, 21, 45, 300])
@pytest.mark.parametrize("is_sampled", [False, True])
def test_events_where_the_model_has_none_reject_it(where, is_sampled):
    even = 2 * BELL * (np.arange(41) % 2 == 0)
    model = noisy(even, 1e-5 * even) if is_sampled else exact(even)
    counts = np.pad(drawn(even, 10**5), (0, 300))
    assert chi_square_test(model, Table((0,), counts)).verdict == "consistent"
    counts[where] += 60
    result = chi_square_test(model, Table((0,), counts))
    assert result.verdict == "rejected"
    assert "where it expects at most" in result.note


def test_stray_events_reject_even_one_to_a_bin():
    counts = np.concatenate([drawn(BELL, 10**5), np.ones(60, dtype=int)])
    assert chi_square_test(exact(np.pad(BELL, (0, 60))), Table((0,), counts)).verdict == "rejected"


def test_data_that_miss_the_window_altogether_reject():
    result = chi_square_test(exact(BELL), Table((100,), drawn(BELL, 1000)))
    assert (result.verdict, result.left_out_events) == ("rejected", 1000)
    assert result.pearson_per_bin > 1e3


def test_data_that_stop_short_count_as_zeros():
    counts = drawn(BELL, 10**4)[:26]
    assert chi_square_test(exact(BELL), Table((0,), counts)).verdict == "rejected"


def test_a_declared_selection_is_conditioned_on():
    def allowed(window):
        return (window.counts(0) >= 18) & (window.counts(0) < 26)

    counts = np.append(drawn(BELL, 10**5), 500)
    whole = chi_square_test(exact(BELL), Table((0,), counts), allowed=allowed)
    cut = chi_square_test(exact(BELL), Table((18,), counts[18:26]), allowed=allowed)
    assert whole == cut
    assert (cut.verdict, cut.bins) == ("consistent", 8)


def test_a_sparse_table_is_tested_on_pooled_bins():
    cube = np.einsum("i,j,k->ijk", BELL, BELL, BELL)
    counts = drawn(cube, 1000)
    result = chi_square_test(exact(cube), Table((0, 0, 0), counts))
    assert result.verdict == "consistent"
    assert "pools neighbours" in result.note
    assert chi_square_test(exact(cube), Table((0, 2, 0), counts)).verdict == "rejected"


def test_an_orbit_column_is_tested_alone():
    plane = np.outer(BELL, [0.5, 0.3, 0.2])
    model, counts = exact(plane[:, :2]), drawn(plane, 10**5)
    counts[:, 1] = np.roll(counts[:, 1], 1)
    first, second, third, fourth = (
        orbit_chi_square(model, Table((0, 0), counts), doubles) for doubles in range(4)
    )
    assert first == chi_square_test(exact(BELL), Table((0,), counts[:, 0]))
    assert (first.verdict, second.verdict) == ("consistent", "rejected")
    assert third.verdict == fourth.verdict == "not enough data"


@pytest.mark.parametrize("columns", [1, 2])
def test_doubles_reject_a_model_that_has_none(columns):
    model = exact(np.outer(BELL, [1.0, 0.0])[:, :columns])
    data = Table((0, 0), drawn(np.outer(BELL, [0.99, 0.01]), 10**4))
    assert orbit_chi_square(model, data, 1).verdict == "rejected"


@settings(
    max_examples=150, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.too_slow]
)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 12),
    shift=st.integers(0, 14),
    events=st.sampled_from([0, 3, 300, 10**12]),
    error=st.sampled_from([0, 1e-9, 1e-3, 1]),
    power=st.sampled_from([1, 10, 300]),
)
def test_any_tables_give_plain_finite_numbers(seed, size, shift, events, error, power):
    generator = np.random.default_rng(seed)
    probability = generator.random((size, 2)) ** power * (generator.random((size, 2)) < 0.7)
    model = noisy(probability / max(probability.sum(), 1), error)
    data = Table((shift, 0), generator.poisson(events * generator.random((5, 3))))
    for result in (chi_square_test(model, data), orbit_chi_square(model, data, seed % 3)):
        json.dumps(asdict(result), allow_nan=False)
        assert {type(value) for value in asdict(result).values()} <= {int, float, str, type(None)}
        assert (result.z is None) == (result.verdict == "not enough data")


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (exact(BELL), Table((0, 0), np.ones((2, 2), dtype=int)), "1 and 2 axes"),
        (exact(BELL), Table((0,), np.array([5, -1])), "negative"),
        (exact([0.5, np.nan]), Table((0,), np.array([5, 1])), "non-finite"),
        (Estimate((0,), BELL[None], 1), Table((0,), np.array([5, 1])), "one batch"),
    ],
)
def test_bad_tables_are_refused(model, data, message):
    with pytest.raises(InputError, match=message):
        chi_square_test(model, data)
