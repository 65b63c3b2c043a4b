"""Sizes of misfits, and the order in which they put the models."""

import numpy as np
import pytest
from scipy import stats

from gbs_core.infer.ranking import SPREAD, ranked
from gbs_core.infer.records import ChiSquareTest, ClickMoments, CorrelationTest, Distance
from gbs_core.infer.tests.moments import compare_means
from gbs_core.infer.verdicts import verdicts
from gbs_core.predict.moments.clicks import ExactMoments

MODELS = ("squeezed", "thermal", "squashed")
# As on Jiuzhang 1.0, where an error of calibration makes thermal light look closest.
SHARED = {"means": (0.038, 0.015, 0.035), "total": (0.091, 0.085, 0.090)}
NOISE = 0.001


def ranks(misfits, spreads=()):
    tests, distances = [], []
    for statistic, sizes in misfits.items():
        for model, size in zip(MODELS, sizes, strict=True):
            z = size / NOISE - 1
            row = {"detector": "a", "data": "experiment", "model": model, "statistic": statistic}
            row |= {"z": z, "p_value": stats.norm.sf(z)}
            row["verdict"] = "rejected" if z > 3.1 else "consistent"
            if statistic == "total":
                tests.append(ChiSquareTest.model_construct(**row))
                figures = {"shots": 1, "distance": size, "distance_from_noise": NOISE}
                distances.append(Distance(statistic=statistic, model=model, **figures))
            else:
                row |= {"misfit": size, "misfit_from_noise": NOISE}
                tests.append(CorrelationTest.model_construct(**row))
    totals = {
        name: ClickMoments(mean=40, mean_stderr=0.01, spread=spread, spread_stderr=0.005)
        for name, spread in zip(("experiment", *MODELS), spreads, strict=False)
    }
    found = ranked(verdicts(tests), tests, distances, totals)
    return found[0].misfit_statistic, [each.rank for each in found]


def test_covariances_outrank_a_misfit_that_all_models_share():
    assert ranks(SHARED | {"covariances": (0.24, 0.56, 0.17)}) == ("covariances", [2, 3, 1])


def test_without_them_the_spread_of_the_total_does():
    assert ranks(SHARED, (6.38, 6.51, 5.44, 6.35)) == (SPREAD, [2, 3, 1])


def test_a_shared_misfit_ranks_nothing():
    assert ranks(SHARED) == ("total", [None] * 3)
    assert ranks({"means": SHARED["means"]}) == ("means", [None] * 3)


def test_models_that_are_about_as_close_share_a_rank():
    assert ranks({"covariances": (0.11, 0.5, 0.10)})[1] == [1, 3, 1]
    assert ranks(SHARED | {"covariances": (0.0014, 0.5, 0.001)})[1] == [1, 3, 1]


def test_a_consistent_model_comes_before_any_that_is_rejected():
    misfits = {"covariances": (0.0012, 0.5, 0.001), "total": (0.001, 0.1, 0.02)}
    assert ranks(misfits)[1] == [1, 3, 2]


def test_slope_and_r_are_those_of_a_regression_with_an_intercept():
    rng = np.random.default_rng(0)
    predicted = rng.uniform(0.2, 0.6, 30)
    measured = 0.8 * predicted + 0.05 + rng.normal(0, 0.02, 30)
    test = compare_means(ExactMoments(predicted, np.diag(predicted), np.empty(0)), measured, 10**5)
    line = stats.linregress(predicted, measured)
    assert (test.slope, test.pearson_r) == pytest.approx((line.slope, line.rvalue))
    flat = compare_means(ExactMoments(np.full(30, 0.4), np.eye(30), np.empty(0)), measured, 10**5)
    assert (flat.slope, flat.pearson_r) == (None, None)
