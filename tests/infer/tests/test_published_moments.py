import itertools

import numpy as np
import pytest
import yaml

from gbs_core.config.hints import study_hints
from gbs_core.config.study import load_study
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.sums import choose_triples, moment_sums
from gbs_core.errors import InputError
from gbs_core.infer.moment_noise import ShotNoise
from gbs_core.infer.tests.moments import compare_averages, compare_measured
from gbs_core.model.detectors import PNR, OnOff
from gbs_core.predict.moments.clicks import exact_moments
from tests.infer.tests.test_moments import draw, haar_light
from tests.lab import tiny

MODES = 6
PAIRS, TRIPLES = (np.array(list(itertools.combinations(range(MODES), n))) for n in (2, 3))


def averages(shots, triples):
    values = shots.astype(float)
    pairs = (values.T @ values / len(shots))[np.triu_indices(shots.shape[1], 1)]
    products = values[:, triples].prod(axis=2).mean(axis=0)
    return MeasuredMoments.of_averages(len(shots), values.mean(axis=0), pairs, triples, products)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("light", "detector"),
    [(haar_light(8, 6, 0.9), PNR()), (haar_light(8, 6, 1.0, "thermal"), OnOff())],
    ids=["photon counters", "on-off"],
)
def test_errors_from_the_model_match_the_scatter_and_give_the_stated_rate(light, detector):
    triples = choose_triples(light.modes, 20, 0)
    noise = ShotNoise.of(light, detector, exact_moments(light, detector, triples))
    parts = np.split(draw(light, detector, 400 * 1500), 400)
    trials = [compare_averages(noise, averages(shots, triples))[1:] for shots in parts]
    for tests in zip(*trials, strict=True):
        assert 0.02 <= np.mean([test.p_value < 0.05 for test in tests]) <= 0.09
        scatter = np.var([test.measured for test in tests], axis=0)
        # The closure ignores the phases of <a a>, which matter to counters on so few outputs.
        most = 1.2 if detector.counts_photons and tests[0].statistic == "cumulants" else 1.05
        assert 0.95 < np.mean(tests[0].stderr / np.sqrt(scatter)) < most


def test_averages_reject_another_interferometer():
    shots = draw(haar_light(8, 4, 1.0, seed=1), OnOff(), 100_000)
    measured = averages(shots, choose_triples(8, 20, 0))
    tests = compare_measured(haar_light(8, 4, 1.0), OnOff(), measured)
    assert [test.verdict for test in tests] == ["rejected"] * 3


@pytest.fixture(scope="module")
def shots():
    return draw(haar_light(MODES, 2, 1.0), OnOff(), 5000)


def study_with(folder, shots, **changes):
    """A change is a function of the right array, or None to leave the key out."""
    arrays = {
        "mode_means": shots.mean(axis=0),
        "pair_means": shots[:, PAIRS].prod(axis=2).mean(axis=0),
        "triple_means": shots[:, TRIPLES].prod(axis=2).mean(axis=0),
    }
    experiment = {"detector": "onoff", "shots": len(shots), "triples": 7}
    for key, values in arrays.items():
        if change := changes.get(key, np.asarray):
            np.savetxt(folder / f"{key}.csv", change(values), delimiter=",")
            experiment[key] = f"{key}.csv"
    (folder / "study.yaml").write_text(yaml.safe_dump(tiny(experiment=experiment)))
    return load_study(folder / "study.yaml")


def upper(pairs):
    matrix = np.zeros((MODES, MODES))
    matrix[tuple(PAIRS.T)] = pairs
    return matrix


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        np.atleast_2d,
        upper,
        lambda p: upper(p).T,
        lambda p: upper(p) + upper(p).T + np.eye(MODES),
    ],
    ids=["column", "row", "upper", "lower", "symmetric"],
)
def test_files_give_the_moments_of_their_shots(tmp_path, shots, form):
    study = study_with(tmp_path, shots, pair_means=form)
    found = study.experiment.published_moments
    wanted = MeasuredMoments.of_sums(moment_sums(shots, 0, found.triples), found.triples)
    assert (found.shots, len(found.triples)) == (5000, 7)
    np.testing.assert_allclose(found.covariances, np.cov(shots.T)[tuple(PAIRS.T)], atol=1e-14)
    np.testing.assert_allclose(found.cumulants, wanted.cumulants, atol=1e-14)
    assert not any("pair_means" in hint or "triple_means" in hint for hint in study_hints(study))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mode_means": None}, "set experiment.mode_means"),
        ({"pair_means": None}, "set experiment.pair_means"),
        ({"pair_means": lambda p: p[1:]}, "Give a 6 x 6 matrix, or one list of the 15"),
        ({"pair_means": lambda p: upper(p) + upper(p).T / 2}, "mirror image"),
        ({"pair_means": lambda p: p * 5000}, "not correlations or counts"),
        ({"triple_means": lambda t: -t}, "for outputs 0, 1, 2"),
        ({"triple_means": lambda t: t[1:]}, "each of the 20 triples"),
    ],
)
def test_bad_files_are_refused(tmp_path, shots, changes, words):
    with pytest.raises(InputError, match=words):
        study_with(tmp_path, shots, **changes)


def test_another_order_and_covariances_are_noticed(tmp_path):
    shots = np.random.default_rng(0).random((5000, MODES)) < np.linspace(0.3, 0.45, MODES)
    for change, words in [
        (lambda pairs: pairs[np.lexsort(PAIRS.T)], "column by column"),
        (lambda pairs: pairs / 20, "if they are covariances"),
    ]:
        study = study_with(tmp_path, shots, pair_means=change, triple_means=None)
        assert any(words in hint for hint in study_hints(study))
