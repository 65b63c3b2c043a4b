"""`fit_device` on published averages and frequencies, and its diagnosis."""

import itertools

import numpy as np
import pandas as pd
import pytest

import gbs_core as gbs

DESIGN = gbs.Device.haar(8, 4, 0.9, efficiency=0.8, seed=5)
BUILT = gbs.Device.haar(8, 4, 0.9, efficiency=0.6, seed=5)
OPTIONS = {"hypothesis": "thermal", "parameters": ["transmission_scale"], "samples": 2048}
COUNT = 50_000


@pytest.fixture(scope="module")
def shots():
    return gbs.sample_patterns(BUILT, gbs.PNR(), COUNT, source="thermal").values.astype(np.int64)


@pytest.fixture(scope="module")
def published(shots):
    triples = list(itertools.combinations(range(8), 3))
    return {
        "mode_means": shots.mean(axis=0),
        "pair_means": shots.T @ shots / COUNT,
        "triple_means": shots[:, triples].prod(axis=2).mean(axis=0),
        "histograms": {"total": np.bincount(shots.sum(axis=1)) / COUNT},
        "shots": COUNT,
    }


def test_published_averages_give_what_a_study_gives(published, tmp_path):
    fit = gbs.fit_device(DESIGN, gbs.PNR(), **published, **OPTIONS)
    assert abs(fit.parameters.value.item() - (0.6 / 0.8) ** 0.5) < 4 * fit.parameters.stderr.item()
    study = {
        "device": DESIGN,
        "detectors": {"pnr": gbs.PNR()},
        "hypotheses": ["thermal"],
        "orbits": False,
        "classical": {"patterns": 0},
        "experiment": published,
        "fit": {"parameters": OPTIONS["parameters"]},
        "figures": False,
    }
    with pytest.warns(gbs.SelfCheckWarning, match="the nearest model gives"):
        results = gbs.run_study(study, tmp_path, cores=1, progress=False)
    for mine, theirs in (
        (fit.parameters, results.fit),
        (fit.chi2, results.chi2.query("model == 'thermal-fitted'")),
        (fit.correlations, results.correlations.query("model == 'thermal-fitted'")),
    ):
        theirs = theirs[mine.columns].reset_index(drop=True)
        pd.testing.assert_frame_equal(mine, theirs, check_dtype=False, rtol=1e-6)
    assert fit.correlations.statistic.tolist() == ["means", "covariances", "cumulants"]
    assert fit.witnesses.to_dict("records") == results.summary["witnesses"]
    named = [row["carriers"] for row in results.summary["misfit_locations"]]
    assert fit.misfit.members.tolist() == [row["members"] for rows in named for row in rows]


def test_a_dead_output_is_named_although_the_fit_absorbs_it(shots):
    options = OPTIONS | {"parameters": ["output_scales"]}
    fit = gbs.fit_device(DESIGN, gbs.PNR(), shots * (np.arange(8) != 3), **options)
    assert fit.faults[["kind", "outputs"]].values.tolist() == [["dead", [3]]]
    assert "output 3: dead" in repr(fit)


def test_drift_is_found_only_where_there_is_some(shots):
    steady = gbs.fit_device(DESIGN, gbs.PNR(), shots, **OPTIONS)
    assert (steady.drift["is_found"], len(steady.faults)) == (False, 0)
    fading = np.random.default_rng(0).binomial(shots, np.linspace(1, 0.8, COUNT)[:, None])
    assert "changed while it ran" in repr(gbs.fit_device(DESIGN, gbs.PNR(), fading, **OPTIONS))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shots": None}, "histograms.total: give whole numbers"),
        ({"shots": 777}, "histograms.total: .* not a whole number. Check shots"),
        ({"shots": None, "histograms": None}, "mode_means: their errors need the number"),
        ({"mode_means": None}, "pair_means: .* set mode_means"),
        ({"mode_means": np.ones(7)}, "mode_means: got 7 values"),
        ({"mode_means": np.full(8, np.nan)}, "mode_means: .*finite"),
        ({"pair_means": np.ones((8, 7))}, "pair_means: the array has shape 8 x 7"),
        ({"triple_means": np.ones(3)}, "triple_means: got 3 values"),
        ({"patterns": np.zeros((2000, 8))}, "give only one of the two"),
    ],
)
def test_bad_published_data_are_refused(published, changes, message):
    with pytest.raises(gbs.InputError, match=message):
        gbs.fit_device(DESIGN, gbs.PNR(), **published | changes, **OPTIONS)


def test_a_number_of_shots_that_the_data_contradict_is_not_passed_over(shots):
    with pytest.raises(gbs.InputError, match="patterns has 50,000"):
        gbs.fit_device(DESIGN, gbs.PNR(), shots, shots=5, **OPTIONS)
    histograms = {"total": np.bincount(shots[:10_000].sum(axis=1))}
    with pytest.warns(gbs.SelfCheckWarning, match="counts of 10,000 shots"):
        gbs.fit_device(DESIGN, gbs.PNR(), histograms=histograms, shots=COUNT, **OPTIONS)


def test_a_covariance_matrix_in_place_of_pair_means_is_suspected():
    device = gbs.Device(0.7 * np.eye(2), 0.4, sources="two-mode")
    exact = gbs.click_moments(device, gbs.OnOff())
    published = {"mode_means": exact.means_predicted, "pair_means": exact.covariances_predicted}
    with pytest.warns(gbs.SelfCheckWarning, match="as in a covariance matrix"):
        gbs.fit_device(device, gbs.OnOff(), **published, shots=1e5, **OPTIONS)
