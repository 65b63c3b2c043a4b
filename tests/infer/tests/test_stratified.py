import numpy as np
import pytest
from scipy import stats

from gbs_core.infer.tests.stratified import (
    Stratum,
    one_stratum_per_total,
    pattern_delta_h,
    stratified_chi_square,
    stratified_delta_h,
)
from gbs_core.model.binning import Groups, Orbits
from gbs_core.model.tables import Estimate, Table, Window

HALVES = Stratum(Groups(((0,), (1,))), 0, 99)
SHOTS_BY_TOTAL = {3: 2000, 4: 500, 9: 1000}


def poisson_halves(first, second):
    """Given the total, the first half is binomial."""
    table = np.outer(*(stats.poisson.pmf(np.arange(25), mean) for mean in (first, second)))
    return Estimate((0, 0), np.stack([table] * 2), 10**12)


def selected_counts(share, generator):
    counts = np.zeros((10, 10), dtype=np.int64)
    for total, shots in SHOTS_BY_TOTAL.items():
        first = generator.binomial(total, share, shots)
        np.add.at(counts, (first, total - first), 1)
    return Table((0, 0), counts)


def test_a_double_is_two_clicks():
    assert Orbits().total_clicks(Window((3, 1), (2, 2))).tolist() == [[5, 7], [6, 8]]


def test_the_stratified_test_is_calibrated_and_has_power():
    generator, model = np.random.default_rng(0), poisson_halves(2, 3)

    def result(share):
        counts = selected_counts(share, generator)
        return stratified_chi_square(model, counts, one_stratum_per_total(HALVES, counts))

    assert 0.02 <= np.mean([result(0.4).p_value < 0.05 for _ in range(400)]) <= 0.09
    assert result(0.44).verdict == "rejected"


def test_delta_h_ignores_how_likely_each_total_is():
    counts = selected_counts(0.4, np.random.default_rng(0))
    strata = one_stratum_per_total(HALVES, counts)
    result = stratified_delta_h(poisson_halves(2, 3), poisson_halves(4, 4), counts, strata)
    first, second = np.indices(counts.values.shape)
    ratios = first * np.log(0.4 / 0.5) + second * np.log(0.6 / 0.5)
    assert result.delta_h == pytest.approx(np.average(ratios, weights=counts.values), rel=1e-9)
    assert result.events == sum(SHOTS_BY_TOTAL.values())


def test_pattern_ratios_are_normalised_within_each_stratum():
    model, other = (
        Estimate((0,), np.array([p, p]), 10**9) for p in ([0.2, 0.8, 0], [0.5] * 2 + [0])
    )
    total, clicks = Groups(((0, 1),)), np.array([0, 1, 1, 2])
    log_ratios = np.log([0.2 / 0.5, 0.6 / 0.25, 0.2 / 0.25, 1.0])
    each = [Stratum(total, count, count) for count in range(3)]
    result = pattern_delta_h(log_ratios, clicks, (model, other), each)
    assert result.delta_h == pytest.approx(np.log([1, 0.75 / 0.5, 0.25 / 0.5]).mean())
    assert (result.events, result.left_out_share) == (3, 0.25)
