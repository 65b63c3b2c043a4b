import math

import numpy as np
import pytest
from scipy import stats

from gbs_core.data.sums import choose_triples, moment_sums
from gbs_core.errors import InputError
from gbs_core.infer.rotation import rotation_z
from gbs_core.infer.significance import positive_form_z
from gbs_core.infer.tests.moments import compare_means
from gbs_core.model.detectors import PNR, ClickArray, OnOff
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.predict.moments.clicks import ExactMoments, exact_moments
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.streams import Stream
from tests.shortcuts import compare_moments


def draw(light, detector, shots, seed=0):
    sampler = PatternSampler.of(light)
    stream = Stream(seed, "patterns", "thermal")
    blocks = sampler.draw([sampler.thresholds(detector)], stream, 0, shots)
    return np.concatenate([block for (block,) in blocks])


def compare(light, detector, shots):
    triples = choose_triples(light.modes, 200, 0)
    model = exact_moments(light, detector, triples)
    return compare_moments(model, moment_sums(shots, 0, triples), triples)


def haar_light(modes, inputs, squeezing, hypothesis="squashed", seed=0):
    return light_of(Device.haar(modes, inputs, squeezing, seed=seed), hypothesis)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("light", "detector", "tested"),
    [(haar_light(10, 2, 1.2), ClickArray(2), 3), (haar_light(24, 12, 0.3), OnOff(), 2)],
    ids=["correlated terms", "rare coincidences"],
)
def test_the_true_model_is_rejected_at_the_stated_rate(light, detector, tested):
    triples = choose_triples(light.modes, 50, 0)
    model = exact_moments(light, detector, triples)
    trials = [
        compare_moments(model, moment_sums(shots, 0, triples), triples)
        for shots in np.split(draw(light, detector, 400 * 1500), 400)
    ]
    for tests in list(zip(*trials, strict=True))[:tested]:
        assert 0.02 <= np.mean([test.p_value < 0.05 for test in tests]) <= 0.09
        assert np.mean([test.chi2_per_term for test in tests]) == pytest.approx(1, abs=0.15)
        scatter = np.var([test.measured for test in tests], axis=0).sum()
        claimed = np.mean([test.stderr**2 for test in tests], axis=0).sum()
        assert claimed == pytest.approx(scatter, rel=0.15)


def test_only_covariances_tell_two_fully_lit_interferometers_apart():
    """With every input lit alike, all interferometers give equal means and no third cumulants."""
    light, other = haar_light(12, 12, 0.8), haar_light(12, 12, 0.8, seed=1)
    means, covariances, cumulants = compare(light, PNR(), draw(other, PNR(), 100_000))
    np.testing.assert_allclose(cumulants.predicted, 0, atol=1e-12)
    assert means.verdict == cumulants.verdict == "consistent"
    assert covariances.verdict == "rejected"
    assert covariances.chi2_per_term > 20


@pytest.mark.parametrize(("seed", "verdict"), [(0, "consistent"), (1, "rejected")])
def test_every_moment_tells_two_partly_lit_interferometers_apart(seed, verdict):
    shots = draw(haar_light(12, 4, 1.0, seed=seed), OnOff(), 100_000)
    assert [test.verdict for test in compare(haar_light(12, 4, 1.0), OnOff(), shots)] == [
        verdict
    ] * 3


def test_measured_values_are_the_unbiased_sample_moments():
    light = haar_light(4, 2, 1.0)
    shots = draw(light, PNR(), 1234)
    means, covariances, cumulants = compare(light, PNR(), shots)
    np.testing.assert_allclose(means.measured, shots.mean(axis=0))
    np.testing.assert_allclose(covariances.measured, np.cov(shots.T)[np.triu_indices(4, 1)])
    products = (shots - shots.mean(axis=0))[:, choose_triples(4, 200, 0)].prod(axis=2)
    np.testing.assert_allclose(cumulants.measured, products.sum(axis=0) * 1234 / (1233 * 1232))
    assert (covariances.terms, covariances.events) == (6, 1234)


@pytest.mark.parametrize(
    ("modes", "names"), [(1, ["means"]), (2, ["means", "covariances"])], ids=["one", "two"]
)
def test_only_the_moments_that_exist_are_tested(modes, names):
    light = haar_light(modes, 1, 1.0)
    tests = compare(light, OnOff(), draw(light, OnOff(), 20_000))
    assert [(test.statistic, test.verdict) for test in tests] == [(n, "consistent") for n in names]


@pytest.mark.parametrize(("squeezing", "shots"), [(1.0, 1), (1.0, 999), (0.01, 5000), (0.0, 5000)])
def test_too_few_events_give_no_verdict(squeezing, shots):
    light = haar_light(5, 3, squeezing)
    for test in compare(light, OnOff(), draw(light, OnOff(), shots)):
        assert test.verdict == "not enough data"
        assert test.p_value is test.z is test.chi2_per_term is None
        assert test.note
        assert np.isfinite([test.measured, test.stderr]).all()


def test_bright_shots_reject_a_model_that_expects_almost_nothing():
    shots = draw(haar_light(5, 1, 1.5), OnOff(), 30_000)
    means, covariances, _ = compare(haar_light(5, 1, 0.001), OnOff(), shots)
    assert means.verdict == covariances.verdict == "rejected"


@pytest.mark.parametrize("clicks", [0, 1])
def test_detectors_that_are_stuck_are_rejected_with_a_finite_z(clicks):
    for test in compare(haar_light(6, 2, 1.2), OnOff(), np.full((20_000, 6), clicks, np.uint8)):
        assert test.verdict == "rejected"
        assert math.isfinite(test.z)
        assert math.isfinite(test.chi2_per_term)


def test_means_alone_follow_the_chi_square_of_their_mahalanobis_distance():
    model = exact_moments(haar_light(6, 2, 1.0), OnOff(), choose_triples(6, 0, 0))
    shift = np.linspace(-1e-4, 2e-4, 6)
    distance = 1e8 * shift @ np.linalg.solve(model.covariances, shift)
    test = compare_means(model, model.means + shift, 10**8)
    assert test.z == pytest.approx(stats.norm.isf(stats.chi2.sf(distance, 6)), abs=0.01)
    far = compare_means(model, model.means + 0.1, 10**8)
    assert far.p_value == 0
    assert 1000 < far.z < math.inf


def test_twin_beams_with_a_singular_covariance():
    model = ExactMoments(np.ones(2), np.full((2, 2), 2.0), np.empty(0))
    assert compare_means(model, [1.01, 1.01], 10_000).verdict == "consistent"
    assert compare_means(model, [1.01, 0.99], 10_000).verdict == "rejected"


@pytest.mark.parametrize(
    ("means", "shots", "words"),
    [
        ([0.1], 10, "1 values for 2 outputs"),
        ([0.1, np.nan], 10, "output 1 has nan"),
        ([-0.1, 0.1], 10, "output 0 has -0.1"),
        ([0.1, 0.1], 0, "shots: got 0"),
    ],
)
def test_bad_means_are_refused(means, shots, words):
    with pytest.raises(InputError, match=words):
        compare_means(ExactMoments(np.ones(2), np.eye(2), np.empty(0)), means, shots)


@pytest.mark.parametrize("ratio", [0.2, 1.0, 3.0, 50.0])
def test_the_saddlepoint_gives_the_tail_of_an_f_distribution(ratio):
    weights = np.concatenate([np.full(4, 1 / 4), np.full(30, -ratio / 30)])
    expected = stats.norm.isf(stats.f.sf(ratio, 4, 30))
    assert positive_form_z(weights) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("mean", [0.4, 1.0, 30.0])
def test_one_term_gives_students_test(mean):
    batches = mean + stats.norm.ppf((np.arange(40) + 0.5) / 40)
    expected = stats.norm.isf(stats.ttest_1samp(batches, 0).pvalue)
    assert rotation_z(np.outer(batches, batches)) == pytest.approx(expected, abs=0.1)


def test_skewed_batches_neither_fake_a_misfit_nor_hide_a_gross_one():
    batches = stats.expon.ppf((np.arange(10) + 0.5) / 10) ** 2
    near, far = batches - batches.mean() - 4.5, batches - 300
    assert stats.ttest_1samp(near, 0).pvalue < 2e-3
    assert rotation_z(np.outer(near, near)) < stats.norm.isf(1e-2)
    assert rotation_z(np.outer(far, far)) > 8
