"""The bounds of each measure hold the true value, however few the shots."""

import numpy as np
import pytest
from scipy import stats

from gbs_core.infer.records import Score
from gbs_core.infer.scores import measures
from gbs_core.infer.scores.scoreboard import standing
from gbs_core.model.tables import Estimate, Table

TRIALS, BATCHES = 100, 16


def misses(found, truth):
    """At the stated rate, two or more happen once in 200 tries."""
    return sum(not each.low <= truth <= each.high for each in found)


@pytest.mark.parametrize("shots", [200, 10**4, 10**7])
@pytest.mark.parametrize("mean", [100, 101])
def test_total_variation(shots, mean):
    rng, bins = np.random.default_rng(0), np.arange(200)
    model, data = stats.poisson.pmf(bins, 100), stats.poisson.pmf(bins, mean)
    found = []
    for _ in range(TRIALS):
        estimate = Estimate((0,), rng.multinomial(10**5, model, 16) / 10**5, 10**6)
        counts = Table((0,), rng.multinomial(shots, data))
        found.append(measures.total_variation(estimate, counts, shots))
    truth = np.abs(model - data).sum() / 2
    assert misses(found, truth) <= 1
    assert shots < 10**7 or max(each.high - each.low for each in found) < 0.01


@pytest.mark.parametrize("offset", [0, 0.3, 1.5])
@pytest.mark.parametrize("common", [0, 3])
@pytest.mark.parametrize("has_batches", [True, False])
def test_residual_and_slope(offset, common, has_batches):
    """The noise may be shared by all terms, in the very direction of the offset."""
    rng, terms = np.random.default_rng(0), 50
    predicted = np.linspace(-1, 1, terms)
    known = measures.TermNoise(
        *(np.array([terms, 1]) + common**2 * predicted @ predicted) / BATCHES
    )
    residuals, slopes = [], []
    for _ in range(TRIALS):
        batches = rng.normal(size=(BATCHES, terms)) + predicted * rng.normal(
            offset, common, (BATCHES, 1)
        )
        noise = batches if has_batches else known
        residuals.append(measures.rms_residual(batches.mean(axis=0), noise))
        slopes.append(measures.slope(predicted, batches.mean(axis=0), noise))
    truth = offset * predicted.std()
    assert misses(residuals, truth) <= 1
    assert misses(slopes, 1 + offset) <= 1
    if offset and not common:  # The noise alone is 0.25.
        assert np.mean([each.value**2 for each in residuals]) == pytest.approx(truth**2, rel=0.2)


def test_shots_that_never_vary_have_finite_bounds():
    """Such as those of a sampler that is stuck. Their covariances are 0 in every batch."""
    predicted = np.random.default_rng(0).normal(size=66)
    batches = np.tile(-predicted, (BATCHES, 1))
    rms = np.sqrt(np.mean(predicted**2))
    assert measures.rms_residual(-predicted, batches) == pytest.approx((rms,) * 3)
    found = measures.slope(predicted, -predicted, batches)
    assert -1e-3 < found.low < 0 < found.high < 1e-3


def test_cross_entropy_does_not_reward_fewer_clicks():
    rng = np.random.default_rng(0)
    clicks = {
        "experiment": np.repeat([0, 1, 2, 3], [500, 300, 100, 5]),
        "apart": np.full(100, 7),
        "dim": np.repeat([1, 2, 3], [900, 30, 50]),
    }
    names, shares = measures.shared_totals(clicks)
    assert (names, shares) == (["experiment", "dim"], {1: 0.75, 2: 0.25})
    dim = clicks["dim"]
    found = [measures.cross_entropy(rng.normal(-5.0 * dim), dim, shares) for _ in range(TRIALS)]
    assert misses(found, 5 * 1.25) <= 1


@pytest.mark.parametrize(
    ("measure", "bounds", "expected"),
    [
        ("residual", (0.1, 0.7), "better"),
        ("residual", (0.1, 0.85), "undecided"),
        ("residual", (0.95, 1.0), "worse"),
        ("slope", (0.95, 1.05), "better"),
        ("slope", (0.95, 1.15), "undecided"),
        ("slope", (1.25, 1.3), "worse"),
    ],
)
def test_standing_needs_bounds_that_do_not_overlap(measure, bounds, expected):
    def score(data, low, high, **more):
        names = {"detector": "d", "model": "squeezed", "statistic": "covariances", "data": data}
        return Score(**names, measure=measure, shots=1, value=low, low=low, high=high, **more)

    experiment = score("experiment", 0.8, 0.9)
    assert standing(score("rival", *bounds), experiment) == expected
    assert standing(score("rival", *bounds, checks_passed=False), experiment) == "undecided"
