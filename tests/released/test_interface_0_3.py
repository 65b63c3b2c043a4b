"""What gbs 0.3.0 has beyond test_interface.py, in use: its public names, arguments, attributes,
columns, commands, flags, rule names, study keys and extension points.

A release may add to these tests, and must not change them.
"""

import dataclasses
import json
import math
import os
import shutil
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import gbs_core as gbs
from gbs_core.model.binning import GROUP_STATISTICS, Groups, Statistic
from gbs_core.model.detectors import DETECTORS, Detector
from gbs_core.model.hypotheses import HYPOTHESES, Hypothesis, light_with_coherence
from tests.lab import ROOT, Lab, rows
from tests.released.test_interface import SQUEEZED_MATRIX, TANH, R
from tests.released.test_stored_results_0_3 import FIXTURE
from tests.sharing import gbs as command

PHOTONS = math.sinh(R) ** 2
DECIBELS = 20 * R / math.log(10)
SQUEEZER = gbs.Device([[1]], R)
PAIR = gbs.Device(np.eye(2), R, sources="two-mode")
SPLITTER = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
DESIGN = gbs.Device.haar(4, 2, 0.6, efficiency=0.8, seed=1)
BUILT = dataclasses.replace(DESIGN, transmission_scale=0.8)
PNR = gbs.PNR()
HALVES = [[0, 1], [2, 3]]
SHOTS = 20_000

SIGNIFICANCE = {"model", "statistic", "checks_passed", "doubles", "p_value", "z", "verdict"}
MISFIT = {"misfit", "misfit_from_noise"}
CHI2 = SIGNIFICANCE | {
    *("events", "note", "pearson_per_bin", "bins", "left_out_bins", "left_out_events")
}
CORRELATIONS = SIGNIFICANCE | {
    *("events", "note", "chi2_per_term", "terms", "slope", "pearson_r", *MISFIT)
}
BAYES = {
    *("model", "alternative", "statistic", "checks_passed", "delta_h", "stderr", "events_stderr"),
    *("ensemble_stderr", "events", "events_for_confidence", "left_out_share", "note"),
}
FITTED = {"parameter", "entry", "value", "stderr", "given", "at_bound", "undetermined"}
OF_A_STUDY = {"detector", "data", "held_out"}
COLUMNS = {
    "verdicts": SIGNIFICANCE | MISFIT | OF_A_STUDY | {"tests", "misfit_statistic", "rank"},
    "chi2": CHI2 | OF_A_STUDY,
    "bayes": BAYES | OF_A_STUDY,
    "correlations": CORRELATIONS | OF_A_STUDY,
    "fit": FITTED | {"model"},
    "faults": {"kind", "outputs", "measured", "expected", "z", "copied_share"},
    "comparison": {
        *("model", "statistic", "checks_passed", "measure", "shots", "value", "low", "high"),
        *("standing", "note", *OF_A_STUDY),
    },
    "checks": {"hypothesis", "detector", "statistic", "samples", "name", "passed", "detail"},
}


def both_ways(function, leading, **keywords):
    """Its result, which must be the same with the `leading` arguments by position and by name."""
    found, named = function(*leading.values(), **keywords), function(**leading, **keywords)
    if isinstance(found, pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray):
        assert found.equals(named)
    elif isinstance(found, gbs.Device):
        np.testing.assert_equal(dataclasses.asdict(found), dataclasses.asdict(named))
    else:
        assert repr(found) == repr(named)
    return found


def chance(light, pattern, detector=PNR, hypothesis="squeezed"):
    if isinstance(light, gbs.Device):
        light = gbs.GaussianState.from_device(light, hypothesis)
    return gbs.pattern_probability(light, detector, pattern).probability


def thermal_shots(device, count=SHOTS):
    """Photon counts, drawn without gbs."""
    generator = np.random.default_rng(0)
    normals = generator.normal(size=(count, len(device.squeezing), 2)) @ [1, 1j] / math.sqrt(2)
    amplitudes = (normals * np.sinh(device.squeezing)) @ device.transmission.T
    return generator.poisson(device.efficiency * abs(device.transmission_scale * amplitudes) ** 2)


@pytest.fixture(scope="module")
def shots():
    return thermal_shots(BUILT)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Lab(tmp_path)


# The library


def test_every_name_is_exported():
    names = {
        *("APD", "PNR", "SNSPD", "ClickArray", "OnOff", "ResponseTable", "Device", "GaussianState"),
        *("InputError", "RunError", "SelfCheckWarning", "__version__", "open_results", "run_study"),
        *("chi_square", "click_moments", "delta_h", "fit_device", "sample_patterns"),
        *("group_probabilities", "haar_average_orbits", "orbit_probabilities", "orbit_size"),
        *("detector_functional", "direct_orbit_probability", "pattern_probability"),
        *("hafnian", "kensingtonian", "loop_hafnian", "loop_torontonian", "torontonian"),
    }
    assert names <= set(gbs.__all__) & set(dir(gbs))
    assert all(getattr(gbs, name) for name in names)
    assert issubclass(gbs.RunError, RuntimeError)
    assert not issubclass(gbs.RunError, gbs.InputError)


@pytest.mark.parametrize(
    ("make", "leading"),
    [(gbs.Device, {"transmission": SPLITTER}), (gbs.Device.haar, {"modes": 3, "inputs": 2})],
)
def test_imperfect_devices(make, leading):
    keywords = {
        "squeezing_phase": [0, 0.5],
        "displacement": [0.3 + 0.2j, 0],
        "indistinguishability": [0.9, 0.8],
        "spectral_weights": [[0.75, 0.25], [0.5, 0.5]],
    }
    device = both_ways(make, leading | {"squeezing": R}, **keywords, transmission_scale=0.9)
    assert {key: getattr(device, key).tolist() for key in keywords} == keywords
    assert device.transmission_scale.tolist() == [0.9] * device.modes
    assert device.purity == pytest.approx([0.625, 0.5])
    assert np.sinh(device.spectral_squeezing) ** 2 == pytest.approx(
        PHOTONS * device.spectral_weights.T
    )
    photons = gbs.click_moments(device, PNR).means_predicted.sum().item()
    assert photons == pytest.approx(0.81 * (2 * PHOTONS + 0.13))

    other = make(**leading, squeezing_db=DECIBELS, purity=0.625)
    assert other.squeezing == pytest.approx([R, R])
    assert other.spectral_weights[0] == pytest.approx([0.75, 0.25])
    assert make(**leading, squeezing=R * 1j).squeezing_phase == pytest.approx([math.pi / 2] * 2)


def test_states():
    state = both_ways(gbs.GaussianState.from_device, {"device": PAIR, "hypothesis": "thermal"})
    assert chance(state.marginal([1]), [1]) == pytest.approx(PHOTONS / (1 + PHOTONS) ** 2)
    for ordering, lit in ("xxpp", [0, 1]), ("xpxp", [1, 0]):
        coherent = gbs.GaussianState.from_covariance(
            np.eye(4) / 2, ordering=ordering, hbar=1, means=[0, math.sqrt(2), 0, 0]
        )
        assert chance(coherent, lit) == pytest.approx(1 / math.e)
        assert gbs.click_moments(coherent, PNR).means_predicted.values == pytest.approx(lit)

    apart = dataclasses.replace(DESIGN, indistinguishability=0)
    found = chance(DESIGN, [1, 1, 0, 0], hypothesis="distinguishable")
    assert found == pytest.approx(chance(apart, [1, 1, 0, 0]))
    assert found != pytest.approx(chance(DESIGN, [1, 1, 0, 0]))


def test_detectors_that_differ_between_outputs():
    assert both_ways(gbs.ClickArray, {"bins": 3}).bins == 3
    snspd = both_ways(
        gbs.SNSPD, {"dead_time": [0.5, 0.25], "relaxation_time": [0.1, 0.2]}, dark_counts=[0, 0.1]
    )
    assert both_ways(snspd.at, {"output": 1}) == gbs.SNSPD(0.25, 0.2, dark_counts=0.1)
    assert (snspd.max_clicks, snspd.at(0).max_clicks) == (4, 2)
    assert gbs.APD([0.5, 0.25]).at(0).response(2)[1, 2] == pytest.approx(0.75)
    dark = chance(PAIR, [0, 0], gbs.OnOff(dark_counts=[0.1, 0.2]))
    assert dark == pytest.approx(math.exp(-0.3) / (1 + PHOTONS))


def test_members_that_the_manual_does_not_describe():
    detector = gbs.OnOff(dark_counts=[0.1, 0.2, 0.1])
    assert detector.per_output == {"dark_counts": (0.1, 0.2, 0.1)}
    assert both_ways(detector.marginal, {"outputs": [1, 0]}).dark_counts == (0.2, 0.1)
    assert both_ways(detector.dark_counts_of, {"modes": 3}).tolist() == [0.1, 0.2, 0.1]
    kinds, index = both_ways(detector.distinct, {"modes": 3})
    assert [kinds[each] for each in index] == [detector.at(output) for output in range(3)]
    responses = both_ways(detector.responses, {"modes": 3, "max_photons": 2})
    assert responses[:, 0, 0] == pytest.approx(np.exp([-0.1, -0.2, -0.1]))
    assert detector.without_dark_counts() == gbs.OnOff()
    with pytest.raises(gbs.InputError, match="dark_counts"):
        detector.check_outputs(modes=2)
    assert (detector.can_give(1), detector.can_give(clicks=2)) == (True, False)

    table = gbs.ResponseTable([[1, 0.5], [0, 0.5]])
    assert (PNR.counts_photons, table.counts_photons) == (True, False)
    assert (PNR.sees_every_photon, table.sees_every_photon) == (True, False)
    assert (PNR.saturates_at, table.saturates_at) == (None, 1)
    assert PNR.response_error == 0 < gbs.SNSPD(0.2, 0.1).response_error < 1e-6

    light = gbs.GaussianState.from_device(PAIR).light
    state = both_ways(gbs.GaussianState.from_light, {"light": light})
    assert chance(state, [1, 1]) == pytest.approx(TANH**2 / (1 + PHOTONS))


def test_tables_by_position():
    both = {"device": PAIR, "detector": PNR}
    pair = TANH**2 / (1 + PHOTONS)
    orbits = both_ways(gbs.orbit_probabilities, both, samples=4096)
    found = orbits.sel(singles=2, doubles=0)
    assert abs(found.probability - pair) < 5 * found.stderr
    assert (found.resolved, orbits.attrs["method"]) == (True, "sampled")

    arm = both_ways(gbs.group_probabilities, both | {"groups": [[1]]})
    found = arm.sel(group_0=1)
    assert found.probability == pytest.approx(pair)
    assert (found.resolved, arm.attrs["method"], arm.attrs["samples"]) == (True, "exact", 0)
    assert gbs.group_probabilities(PAIR, PNR).probability.sel(group_0=2) == pytest.approx(pair)

    with pytest.warns(gbs.SelfCheckWarning):
        average = both_ways(gbs.haar_average_orbits, both)
    assert average.probability.sel(singles=0, doubles=0) == pytest.approx(1 / (1 + PHOTONS))
    assert average.resolved.sel(singles=0, doubles=0)
    assert (average.attrs["hypothesis"], average.attrs["method"]) == ("squeezed", "exact")
    assert average.attrs["warnings"]


def test_exact_probabilities_by_position():
    both = {"state": gbs.GaussianState.from_device(PAIR), "detector": PNR}
    pair = pytest.approx(TANH**2 / (1 + PHOTONS))
    assert both_ways(gbs.pattern_probability, both | {"pattern": [1, 1]}).probability == pair
    orbit = {"singles": 2, "doubles": 0}
    direct = both_ways(gbs.direct_orbit_probability, both | orbit, patterns=2, seed=0)
    assert (direct.probability, direct.resolved) == (pair, True)
    assert both_ways(gbs.orbit_size, {"modes": 5, "singles": 2, "doubles": 1}) == 30

    given, click = {"matrix": SQUEEZED_MATRIX}, math.cosh(R) - 1
    loops = {"matrix": [[2, 5], [5, 3]], "loops": [7, 11], "repeats": [2, 1]}
    coherent = {"matrix": np.zeros((2, 2)), "gamma": [1, 1]}
    for function, leading, value in (
        (gbs.hafnian, given | {"repeats": [2, 2]}, 2 * TANH**2),
        (gbs.torontonian, given, click),
        (gbs.kensingtonian, given | {"clicks": [1], "bins": 1}, click),
        (gbs.detector_functional, given | {"detector": gbs.OnOff(), "clicks": [1]}, click),
        (gbs.loop_hafnian, {"matrix": loops["matrix"]}, 5 + 2 * 3),
        (gbs.loop_hafnian, loops, 7 * 7 * 11 + 2 * 11 + 2 * 5 * 7),
        (gbs.loop_torontonian, coherent, math.e - 1),
    ):
        found = both_ways(function, leading, force=True)
        assert found.value == pytest.approx(value)
        assert found.error < 1e-9


def test_sample_patterns():
    leading = {"device": PAIR, "detector": PNR, "shots": 2000}
    with pytest.warns(gbs.SelfCheckWarning) as caught:
        drawn = both_ways(gbs.sample_patterns, leading, seed=1, max_photons=2, force=True)
    assert (drawn.name, drawn.dims, drawn.shape) == ("patterns", ("shot", "output"), (2000, 2))
    assert drawn.dtype.kind == "u"
    assert np.unique(drawn, axis=0).tolist() == [[0, 0], [1, 1]]
    assert drawn.attrs.items() >= {"source": "squeezed", "seed": 1}.items()
    assert drawn.attrs["warnings"] == [str(caught[0].message)]
    assert drawn.attrs["left_out"] > 0
    assert not gbs.sample_patterns(**leading).equals(gbs.sample_patterns(**leading, seed=1))
    for source in ("thermal", "squashed", "distinguishable", "moment-matched"):
        drawn = gbs.sample_patterns(**leading, source=source)
        arm = drawn.sel(output=0).values
        assert drawn.attrs["source"] == source
        assert abs(arm.mean() - PHOTONS) < 5 * stats.sem(arm)


def test_click_moments(shots):
    assert gbs.click_moments(PAIR, PNR).covariances_predicted.values == pytest.approx(
        np.full((2, 2), PHOTONS * (1 + PHOTONS))
    )
    leading = {"device": BUILT, "detector": PNR, "patterns": shots}
    moments = both_ways(gbs.click_moments, leading, hypothesis="thermal", triples=2, seed=1)
    assert moments.attrs.items() >= {"hypothesis": "thermal", "shots": SHOTS}.items()
    assert moments.triple_outputs.sizes == {"triple": 2, "member": 3}
    assert moments.means_measured.values == pytest.approx(shots.mean(axis=0))
    assert moments.covariances_measured.values == pytest.approx(np.cov(shots.T))
    axes = {
        "means": ("output",),
        "covariances": ("output", "other_output"),
        "cumulants": ("triple",),
    }
    for name, dims in axes.items():
        parts = [moments[f"{name}_{part}"] for part in ("predicted", "measured", "stderr")]
        assert [each.dims for each in parts] == [dims] * 3
        assert (abs(parts[0] - parts[1]) / parts[2]).max() < 5


def test_chi_square(shots):
    leading = {"device": BUILT, "detector": PNR, "patterns": shots}
    thermal = {"hypothesis": "thermal", "samples": 8192, "seed": 1}
    assert gbs.chi_square(**leading).verdict.item() == "rejected"
    total = both_ways(gbs.chi_square, leading, statistic="total", **thermal)
    assert set(total) >= CHI2
    assert (total.model.item(), total.verdict.item()) == ("thermal", "consistent")
    assert total.z.item() == pytest.approx(stats.norm.isf(total.p_value.item()))
    totals = shots.sum(axis=1)
    for histogram in np.bincount(totals), pd.Series(totals).value_counts():
        assert gbs.chi_square(BUILT, PNR, histogram=histogram, **thermal).equals(total)

    halves = gbs.chi_square(**leading, statistic=HALVES, **thermal)
    assert (halves.statistic.item(), halves.verdict.item()) == ("groups", "consistent")
    orbits = gbs.chi_square(**leading, statistic="orbits", max_doubles=1, **thermal)
    assert (orbits.doubles.tolist(), set(orbits.verdict)) == ([0, 1], {"consistent"})
    moments = gbs.chi_square(**leading, statistic="moments", triples=2, **thermal)
    assert set(moments) >= CORRELATIONS
    terms = moments.set_index("statistic").terms.to_dict()
    assert terms == {"means": 4, "covariances": 6, "cumulants": 2}
    assert moments.verdict.tolist()[:2] == ["consistent"] * 2


def test_delta_h(shots):
    leading = {"device": BUILT, "detector": PNR, "patterns": shots}
    found = both_ways(gbs.delta_h, leading, hypothesis="thermal", alternative="squeezed")
    assert set(found.index) >= BAYES
    assert (found.model, found.alternative, found.statistic) == ("thermal", "squeezed", "total")
    assert found.delta_h > 5 * found.stderr
    histogram = np.bincount(shots.sum(axis=1))
    reverse = gbs.delta_h(BUILT, PNR, histogram=histogram, alternative="thermal")
    assert reverse.delta_h == pytest.approx(-found.delta_h)
    brighter = gbs.delta_h(**leading, alternative="thermal", alternative_device=DESIGN)
    assert brighter.delta_h > reverse.delta_h

    sampled = {"statistic": "orbits", "max_doubles": 1, "samples": 8192, "seed": 1}
    predicted = gbs.delta_h(BUILT, PNR, events=1e4, **sampled)
    assert (predicted.alternative, predicted.events) == ("squashed", 10_000)
    assert predicted.delta_h > 5 * predicted.stderr
    assert predicted.stderr == pytest.approx(
        math.hypot(predicted.events_stderr, predicted.ensemble_stderr)
    )


def test_fit_device(shots):
    fit = both_ways(
        gbs.fit_device,
        {"device": DESIGN, "detector": PNR, "patterns": shots},
        groups={"halves": HALVES},
        parameters=["transmission_scale"],
        to=["means", "covariances"],
        hypothesis="thermal",
        samples=8192,
        seed=1,
        triples=2,
    )
    assert (fit.hypothesis, fit.detector, fit.verdict) == ("thermal", PNR, "consistent")
    assert isinstance(fit.notes, list)
    assert set(fit.parameters) >= FITTED
    (scale,) = fit.parameters.itertuples()
    assert (scale.parameter, scale.given) == ("transmission_scale", 1)
    assert (scale.at_bound, scale.undetermined) == (False, False)
    assert abs(scale.value - 0.8) < 5 * scale.stderr < 0.05
    assert fit.device.transmission_scale == pytest.approx([scale.value] * 4)
    assert set(fit.chi2) >= CHI2 | {"held_out"}
    assert set(fit.chi2.statistic) == {"total", "halves"}
    assert set(fit.correlations) >= CORRELATIONS | {"held_out"}
    cumulants = fit.correlations.set_index("statistic").loc["cumulants"]
    assert (cumulants.model, cumulants.terms, cumulants.held_out) == ("thermal-fitted", 2, True)
    assert set(fit.gains) >= {"added", "parameters", "statistic", "fitted", "held_out"}
    means = fit.gains.query("statistic == 'means'").set_index("parameters").fitted
    assert means[1] < means[0]
    assert "transmission_scale" in repr(fit)
    assert "transmission_scale" in fit._repr_html_()

    histograms = {"total": np.bincount(shots.sum(axis=1))}
    choice = {"parameters": ["transmission_scale"], "to": ["total"], "hypothesis": "thermal"}
    (scale,) = gbs.fit_device(DESIGN, PNR, histograms=histograms, **choice).parameters.itertuples()
    assert abs(scale.value - 0.8) < 5 * scale.stderr < 0.05


@pytest.mark.parametrize(
    ("parameter", "entries"),
    [
        *[(name, 1) for name in ("thermalization", "indistinguishability", "purity")],
        *[("dark_counts", 1), ("output_scales", 4), ("squeezing_phase", 2), ("squeezing", 2)],
    ],
)
def test_every_parameter_can_be_fitted(shots, parameter, entries):
    dim = dataclasses.replace(DESIGN, transmission_scale=0.7)
    fit = gbs.fit_device(dim, PNR, shots, parameters=[parameter], to=["means", "covariances"])
    assert fit.parameters.parameter.tolist() == [parameter] * entries
    assert entries == 1 or fit.parameters.entry.tolist() == list(range(entries))
    owner = fit.detector if parameter == "dark_counts" else fit.device
    used = getattr(owner, "transmission_scale" if parameter == "output_scales" else parameter)
    assert np.allclose(used, fit.parameters.value)


# Studies from Python


@pytest.fixture(scope="module")
def results(tmp_path_factory, shots):
    folder = tmp_path_factory.mktemp("lab")
    study = {
        "device": DESIGN,
        "hypotheses": ["squeezed", "thermal"],
        "detectors": {"pnr": PNR},
        "groups": {"halves": {"kind": "groups", "outputs": HALVES}},
        "orbits": True,
        "ensemble": {"samples": 4096},
        "classical": {"patterns": 2000},
        "direct": True,
        "experiment": {"patterns": shots, "exact": False, "selected_clicks": False},
        "fit": {"parameters": ["transmission_scale"], "to": ["means", "halves"]},
        "imitations": {
            "warm": {"kind": "thermal", "shots": 2000, "detector": "pnr"},
            "few": {
                "patterns": shots[shots.sum(axis=1) <= 2][:1500],
                "format": "auto",
                "selected_clicks": {"min": 0, "max": 2, "complete": True},
            },
        },
        "figures": False,
    }
    settings = {"name": "lab", "ensemble.samples": 8192, "direct": None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gbs.SelfCheckWarning)
        found = gbs.run_study(study, folder, settings=settings, cores=1, progress=False)
    assert found.warnings == [str(w.message) for w in caught if w.category is gbs.SelfCheckWarning]
    assert found.folder == folder / "lab"
    return found


def test_run_study_reads_a_file_and_refuses_bad_input(lab):
    study = lab.write({"device": {"modes": 2, "squeezing": R}, "detectors": {"d": {"kind": "pnr"}}})
    with pytest.raises(gbs.InputError, match=r"ensemble\.samples"):
        gbs.run_study(study=study, results="there", settings={"ensemble.samples": -1})


def test_the_verdict_and_the_tables_of_results(results):
    again = both_ways(gbs.open_results, {"path": results.folder})
    assert again.summary == results.summary
    assert results.summary == json.loads((results.folder / "summary.json").read_bytes())
    assert (results.report, results.report.exists()) == (results.folder / "report.html", True)
    assert "thermal" in results.headline
    assert "thermal-fitted" in repr(results)
    assert "thermal-fitted" in results._repr_html_()
    for name, columns in COLUMNS.items():
        assert set(getattr(results, name)) >= columns, name
        assert len(getattr(results, name)) == len(results.summary[name]), name

    verdicts = results.verdicts.query("data == 'experiment'").set_index("model")
    assert verdicts.verdict[["thermal", "thermal-fitted"]].tolist() == ["rejected", "consistent"]
    assert verdicts["rank"]["thermal-fitted"] == 1
    (scale,) = results.fit.query("model == 'thermal'").itertuples()
    assert abs(scale.value - 0.8) < 5 * scale.stderr < 0.05
    assert set(results.summary["fit_outcomes"][0]["to"]) == {"means", "halves"}
    assert results.summary["direct"] == []

    imitations = results.summary["imitations"]
    assert imitations["warm"].items() >= {"kind": "thermal", "detector": "pnr"}.items()
    assert (imitations["few"]["kind"], imitations["few"]["shots"]) == (None, 1500)
    assert set(results.comparison.data) >= {"experiment", "warm"}
    assert set(results.comparison.measure) >= {"distance", "slope", "residual"}


def test_the_stores_of_results(results, shots):
    table = both_ways(
        results.probabilities, {"statistic": "halves", "model": "thermal", "detector": "pnr"}
    )
    assert table.equals(both_ways(results.store, {"name": "groups/thermal/pnr/halves"}))
    assert set(table) >= {"probability", "stderr", "resolved"}
    orbits = gbs.orbit_probabilities(DESIGN, PNR, samples=8192)
    xr.testing.assert_allclose(results.probabilities().probability, orbits.probability)

    warm = both_ways(results.counts, {"statistic": "halves", "data": "warm", "detector": "pnr"})
    assert warm["count"].sum() == warm.attrs["patterns"] == 2000
    assert results.counts()["count"].sel(singles=0, doubles=0) == (~shots.any(axis=1)).sum()


def test_a_damaged_store_is_a_run_error(results, tmp_path):
    folder = shutil.copytree(results.folder, tmp_path / "lab")
    next((folder / "orbits/squeezed/pnr.zarr/probability").glob("[0-9]*")).write_bytes(b"")
    with pytest.raises(gbs.RunError):
        gbs.open_results(folder).probabilities()


def test_the_figures_of_results(results):
    def axes():
        return Figure().subplots()

    for what in ("means", "covariances", "cumulants", "output-rates", "pair-residuals"):
        assert results.plot(what, ax := axes()) is ax
        assert ax.has_data(), what
    for what, key in ("orbits", "doubles"), ("halves", "group"):
        curves = []
        for index in (0, 1):
            ax, below = axes(), axes()
            keywords = {"models": ["thermal"], "detector": "pnr", "scale": "log", key: index}
            results.plot(what=what, ax=ax, residual_ax=below, **keywords)
            assert (ax.get_yscale(), below.has_data()) == ("log", True)
            labels = " ".join(text.get_text() for text in ax.get_legend().get_texts())
            assert ("thermal" in labels, "squeezed" in labels) == (True, False)
            curves.append([np.asarray(line.get_ydata()).tolist() for line in ax.lines])
        assert curves[0] != curves[1]


# Study keys, commands and rules


def printed_chance(lab, device, pattern, *flags, detector=None):
    study = lab.write({"device": device, "detectors": {"d": detector or {"kind": "pnr"}}})
    output = command("probability", study, "--pattern", ",".join(map(str, pattern)), *flags)
    return json.loads(output.splitlines()[-1])["probability"]


@pytest.mark.parametrize(
    "keys",
    [
        {"squeezing": None, "squeezing_db": [3, 4]},
        {"squeezing_phase": [0, 0.5]},
        {"displacement": [0.3 + 0.2j, 0]},
        {"indistinguishability": [0.9, 0.8]},
        {"spectral_weights": [0.75, 0.25]},
        {"purity": 0.8},
        {"transmission_scale": [0.9, 0.8, 0.7, 0.6]},
    ],
    ids=lambda keys: list(keys)[-1],
)
def test_the_keys_of_imperfect_light(lab, keys):
    np.save("matrix.npy", DESIGN.transmission.T)
    keys, pattern = {"squeezing": R} | keys, [1, 1, 0, 0]
    device = {"interferometer": "matrix.npy", "layout": "inputs-by-outputs"}
    device |= {key: value for key, value in keys.items() if value is not None}
    if "displacement" in device:
        device["displacement"] = ["0.3+0.2j", 0]
    found = printed_chance(lab, device, pattern)
    assert found == pytest.approx(chance(gbs.Device(DESIGN.transmission, **keys), pattern))
    assert found != pytest.approx(chance(gbs.Device(DESIGN.transmission, R), pattern))


def test_the_keys_of_a_covariance_a_graph_and_unequal_detectors(lab):
    np.save("vacuum.npy", np.eye(4) / 2)
    for ordering, lit in ("xxpp", [0, 1]), ("xpxp", [1, 0]):
        means = [0, math.sqrt(2), 0, 0]
        covariance = {"file": "vacuum.npy", "ordering": ordering, "hbar": 1, "means": means}
        assert printed_chance(lab, {"covariance": covariance}, lit) == pytest.approx(1 / math.e)

    np.save("edge.npy", [[0.0, 1.0], [1.0, 0.0]])
    np.save("zeros.npy", np.zeros((2, 2)))
    for graph in "edge.npy", {"real": "edge.npy", "imag": "zeros.npy"}:
        edge = {"graph": graph, "mean_photons": 2 * PHOTONS}
        assert printed_chance(lab, edge, [1, 1]) == pytest.approx(chance(PAIR, [1, 1]))
    unequal = {"dead_time": [0.5, 0.25], "relaxation_time": [0.1, 0.2], "dark_counts": [0, 0.1]}
    found = printed_chance(lab, edge, [1, 2], detector={"kind": "snspd", **unequal})
    assert found == pytest.approx(chance(PAIR, [1, 2], gbs.SNSPD(**unequal)))


@pytest.mark.parametrize(
    ("name", "modes", "is_measured"),
    [("jiuzhang1", 100, True), ("jiuzhang2", 144, True), ("jiuzhang3", 144, False)],
)
def test_the_formats_of_raw_records(lab, name, modes, is_measured):
    Path("cut.bin").write_bytes(bytes(145))
    data = {"patterns": "cut.bin", "format": name}
    study = {"experiment": data} if is_measured else {"imitations": {"theirs": data}}
    study["device"] = {"modes": modes, "inputs": 1, "squeezing": R}
    study["detectors"] = {"d": {"kind": "on-off"}}
    assert f"{name} record" in lab.run(study, "-n", status=2)


SAMPLED = {
    "seed": 4,
    "device": {"modes": 4, "inputs": 2, "squeezing": 0.6, "efficiency": 0.8},
    "detectors": {"pnr": {"kind": "pnr"}, "onoff": {"kind": "on-off"}},
    "imitations": {"matched": {"kind": "moment-matched", "detector": "onoff"}},
}


def test_every_flag_of_sample(lab, capfd):
    lab.write(SAMPLED)
    assert command("sample", "-h") == command("sample", "--help")
    sample = ["sample", "study.yaml", "--detector", "pnr", "--shots", "1e2", "--cores", 1]
    sample += ["--set", "device.interferometer_seed=1", "--output"]
    for flag in "-n", "--dry-run":
        printed = command(*sample, "a.npy", flag, "--source", "matched") + capfd.readouterr().out
        assert "100 shots of matched" in printed
    assert not Path("a.npy").exists()

    Path("a.npy").touch()
    assert "--overwrite" in command(*sample, "a.npy", status=2)
    lab.gbs(*sample, "a.npy", "--overwrite", "--force", "--max-photons", 1, "--seed", 5)
    with pytest.warns(gbs.SelfCheckWarning):
        expected = gbs.sample_patterns(DESIGN, PNR, 100, seed=5, max_photons=1)
    assert np.array_equal(np.load("a.npy"), expected)

    expected = gbs.sample_patterns(DESIGN, PNR, 100, source="thermal", seed=4)
    for name in ("a.csv", "a.zarr"):
        lab.gbs(*sample, name, "--source", "thermal")
    assert np.array_equal(np.loadtxt("a.csv", delimiter=","), expected)
    assert np.array_equal(xr.open_zarr("a.zarr", chunks=None).patterns, expected)


@pytest.fixture
def scheduler(lab):
    """The address of one that has no workers. It is also in scheduler.json."""
    file = lab.folder / "scheduler.json"
    local = ["--host", "127.0.0.1", "--port", 0, "--dashboard-address", "127.0.0.1:0"]
    with lab.start("scheduler", *local, "--scheduler-file", file, program="dask") as process:
        try:
            while not (file.exists() and file.read_text().rstrip().endswith("}")):
                assert process.poll() is None
                time.sleep(0.1)
            yield json.loads(file.read_text())["address"]
        finally:
            process.kill()


def test_the_keys_and_flags_of_a_cluster(lab, scheduler):
    study = SAMPLED | {"imitations": {}, "hypotheses": ["thermal"], "figures": False}
    lab.write(study)
    lab.write(study | {"scheduler": scheduler, "worker_wait": 0}, "address.yaml")
    lab.write(study | {"scheduler_file": "scheduler.json", "worker_wait": 0}, "file.yaml")
    sample = ["sample", "--detector", "pnr", "--source", "thermal", "--shots", 9, "--output=a.npy"]
    flags = ["study.yaml", "--worker-wait", 0]
    for arguments in (
        [*sample, "address.yaml"],
        [*sample, "file.yaml"],
        [*sample, *flags, "--scheduler", scheduler],
        [*sample, *flags, "--scheduler-file", "scheduler.json"],
        ["run", *flags, "--scheduler-file", "scheduler.json"],
    ):
        assert f"dask worker {scheduler}" in lab.gbs(*arguments, status=1)


def test_the_flags_of_export(lab):
    command("import", FIXTURE / "study.zip")
    export = ["export", "results/sampling-v2", "all.zip", "--study", FIXTURE / "study.yaml"]
    command(*export, "--shots")
    command("import", "all.zip", "--results", "there")
    sent = Path("there/sampling-v2/inputs")
    assert (sent / "shots.npy").read_bytes() == (FIXTURE / "shots.npy").read_bytes()
    assert (sent / "study.yaml").exists()


def test_every_rule_is_a_target(lab):
    models = ("distinguishable", "squeezed-fitted", "squashed-fitted", "distinguishable-fitted")
    rules = ["fit", "imitations", "patterns_squashed-fitted"]
    rules += [f"{rule}_{model}" for rule in ("ensemble", "probabilities") for model in models]
    settings = ["--config", "hypotheses=[squeezed, squashed, distinguishable]", "fit=true"]
    table = "results/sampling-v2/tables/verdicts.csv"
    output = lab.snakemake(*rules, table, "-n", *settings, study=FIXTURE / "study.yaml")
    rules += ["figure_or_table"]  # It has wildcards, so its file is the target.
    assert [rule for rule in rules if f"rule {rule}:" not in output] == []


def test_published_averages_in_a_workflow_that_uses_gbs_as_a_module(lab, shots):
    first, second, third = np.array([[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]).T
    np.save("means.npy", shots.mean(axis=0))
    np.save("pairs.npy", shots.T @ shots / SHOTS)
    np.save("triples.npy", (shots[:, first] * shots[:, second] * shots[:, third]).mean(axis=0))
    np.save("total.npy", np.bincount(shots.sum(axis=1)))
    Path("count.txt").write_text(f"{SHOTS}\n")
    averages = {"mode_means": "means.npy", "pair_means": "pairs.npy", "triple_means": "triples.npy"}
    study = {
        "device": SAMPLED["device"] | {"interferometer_seed": 1, "transmission_scale": 0.8},
        "hypotheses": ["thermal"],
        "detectors": {"pnr": {"kind": "pnr"}},
        "ensemble": {"target_error": "data"},
        "orbits": False,
        "classical": {"patterns": 0},
        "experiment": averages
        | {"histograms": {"total": "total.npy"}, "shots": "count.txt", "paired_outputs": 3},
        "fit": False,
        "figures": False,
    }
    lab.write(study)
    config = {"study": "study.yaml", "results": "results", "name": "lab"}
    Path("Snakefile").write_text(
        f"module gbs:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n    config: {config}\n\n"
        "use rule * from gbs as gbs_*\n"
    )
    module = {"study": None, "snakefile": "Snakefile"}
    assert "rule gbs_report:" in lab.snakemake("gbs_figures_and_tables", "-n", **module)
    lab.snakemake("gbs_tests", **module)
    summary = lab.summary("lab")
    assert len(summary["pair_subset"]["paired"]) == 3
    found = {row["statistic"]: (row["terms"], row["events"]) for row in summary["correlations"]}
    assert found == {"means": (4, SHOTS), "covariances": (3, SHOTS), "cumulants": (1, SHOTS)}
    (verdict,) = rows(summary["verdicts"], data="experiment")
    assert verdict["verdict"] == "consistent"


# Extension points


def test_what_an_extension_imports():
    assert (DETECTORS["pnr"], GROUP_STATISTICS["groups"]) == (gbs.PNR, Groups)
    assert all(issubclass(kind, Detector) and kind.title for kind in DETECTORS.values())
    assert PNR.closed_form is not None
    assert gbs.ResponseTable([[1, 0.5], [0, 0.5]]).closed_form is None
    assert issubclass(Groups, Statistic)

    streams = {"squeezed": 0, "thermal": 1, "squashed": 2, "distinguishable": 3}
    assert {name: HYPOTHESES[name].stream for name in streams} == streams
    mine = Hypothesis(
        light=lambda device: light_with_coherence(device=device, coherence=np.zeros((1, 1))),
        stream=100,
        is_classical=True,
        description="is thermal",
    )
    state = gbs.GaussianState.from_light(mine.light(SQUEEZER))
    assert chance(state, [0]) == pytest.approx(1 / (1 + PHOTONS))


def test_an_installed_extension(lab):
    shutil.copy(Path(__file__).with_name("extension_0_3.py"), "lab_extension.py")
    (package := Path("lab_extension-1.0.dist-info")).mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-extension\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text("[gbs.extensions]\nlab = lab_extension\n")
    study = {
        "name": "tiny",
        "device": {"modes": 1, "squeezing": R},
        "hypotheses": ["half-squashed"],
        "detectors": {"mine": {"kind": "lossy", "efficiency": 0.6}},
        "groups": {"lit": {"kind": "lit-outputs", "blocks": 1}},
        "orbits": False,
        "ensemble": {"samples": 8192},
        "classical": {"patterns": 5000},
        "figures": False,
    }
    path = os.pathsep.join([str(lab.folder), str(Path(gbs.__file__).parent.parent)])
    lab.run(study, env={"PYTHONPATH": path})

    photons = 0.6 * PHOTONS
    lit = 1 - 1 / math.sqrt((1 + photons) ** 2 - (photons / 2) ** 2)
    found = lab.open("groups/half-squashed/mine/lit").sel(group_0=1)
    assert abs(found.probability - lit) < 5 * found.stderr < 0.01
    count = lab.open("counts/half-squashed/mine/lit")["count"].sel(group_0=1)
    assert abs(count - 5000 * lit) < 5 * math.sqrt(5000 * lit)
    description = lab.summary()["detectors"]["mine"]["description"]
    assert "photon counter with its own loss" in description


def test_the_import_path_of_the_typed_summary():
    from gbs_core.validation.records import Summary

    assert {"verdicts", "chi2", "fit"} <= Summary.model_fields.keys()
