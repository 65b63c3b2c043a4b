"""Exact shots of a non-classical device of 16 modes go through a study, beside imitations."""

import csv
from itertools import product

import numpy as np
import pytest

from gbs_core import PNR, InputError
from gbs_core.config.portable import portable_study
from gbs_core.config.study import load_study, study_of
from gbs_core.pipeline.shot_sources import shot_source
from gbs_core.report.imitations.plot import comparison_plots
from gbs_core.report.results import Results
from tests.lab import Lab, rows, tiny
from tests.shortcuts import exact_shots

DEVICE = {"modes": 16, "inputs": 8, "sources": "two-mode", "squeezing": 0.6, "efficiency": 0.6}
TRUE = {"transmission_scale": 0.9, "thermalization": 0.05}
STUDY = tiny(
    device=DEVICE | TRUE,
    fit={"parameters": list(TRUE)},
    hypotheses=["squeezed", "squashed"],
    detectors={"pnr": {"kind": "pnr"}},
    orbits=False,
    groups={"total": 1, "halves": 2},
    classical={"patterns": 0},
    experiment={"patterns": "shots.npy", "exact": {"max_clicks": 2, "shots": 300}},
    imitations={
        "matched": {"kind": "moment-matched", "shots": 30_000},
        "their shots": {"patterns": "twin.npy"},
    },
)


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    """The imitation from a file is a tenth of the experiment's number of perfect shots."""
    lab = Lab(tmp_path_factory.mktemp("imitations"))
    light = load_study(lab.write(STUDY), with_data=False).setup.light()
    np.save(lab.folder / "shots.npy", exact_shots(light, PNR(), 200_000, seed=1))
    np.save(lab.folder / "twin.npy", exact_shots(light, PNR(), 20_000, seed=2))
    lab.output = " ".join(lab.run(STUDY).split())
    return lab


def test_exact_shots_pass_for_squeezed_light_alone(loop):
    summary = loop.summary()
    verdicts = {(row["data"], row["model"]): row["verdict"] for row in summary["verdicts"]}
    passed = {key for key, verdict in verdicts.items() if verdict != "rejected"}
    assert passed == set(product(["experiment", "their shots"], ["squeezed", "squeezed-fitted"]))
    assert summary["witnesses"][0]["p_value"] < 1e-6
    found = {row["parameter"]: row for row in rows(summary["fit"], model="squeezed")}
    for name, value in TRUE.items():
        assert abs(found[name]["value"] - value) < 4 * found[name]["stderr"] < 0.03


def test_a_fitted_study_keeps_the_imitations_that_apply(loop):
    for hypothesis, count in (("squeezed", 2), ("squashed", 0)):
        assert len(load_study(loop.results / f"tiny/fit/{hypothesis}.yaml").imitations) == count


def test_imitations_get_the_experiments_tests(loop):
    summary = loop.summary()
    for table in ("chi2", "bayes", "correlations", "comparison"):
        tests = [
            [(row["model"], row["statistic"]) for row in rows(summary[table], data=data)]
            for data in ("experiment", "matched", "their shots")
        ]
        assert tests[0] == tests[1] == tests[2] != []
    assert "20,000 shots of 16 outputs" in summary["readings"]["imitations.their shots.patterns.0"]


def test_fewer_shots_are_not_taken_for_a_worse_match(loop):
    scores = loop.summary()["comparison"]
    assert {row["standing"] for row in rows(scores, data="their shots")} == {"undecided"}
    for row in rows(scores, data="experiment") + rows(scores, data="their shots"):
        if row["measure"] != "cross-entropy":
            assert row["low"] <= (row["measure"] == "slope") <= row["high"], row
    assert rows(scores, data="matched", statistic="total")[0]["standing"] == "worse"
    assert {row["model"] for row in scores} == {"squeezed", "squeezed-fitted"}
    assert "No imitation is shown to be closer to the ideal device" in loop.output
    assert "as given and as fitted" in loop.output
    assert "is not clearly closer or farther with its 20,000 shots" in loop.output
    with (loop.results / "tiny/tables/comparison.csv").open(encoding="utf-8") as file:
        shown = [float(row["value_matched"]) for row in csv.DictReader(file)]
    assert shown == [row["value"] for row in rows(scores, data="matched")]


def test_the_figure_shows_every_score_with_its_bounds(loop):
    (plot,) = comparison_plots(Results(loop.results / "tiny"), "linear")
    shown = set()
    for axes in plot.figure.axes:
        model = axes.get_title().rpartition(", ")[2]
        for marker, bar in zip(axes.get_lines(), axes.collections, strict=False):
            shown.add(
                (model, marker.get_label(), *marker.get_xdata(), *bar.get_segments()[0][:, 0])
            )
    keys = ("model", "data", "value", "low", "high")
    assert shown == {tuple(row[key] for key in keys) for row in loop.summary()["comparison"]}


def test_gbs_sample_gives_the_shots_that_were_tested(loop):
    source = shot_source(load_study(loop.folder / "study.yaml"), "matched", "pnr", seed=1)
    totals = source.sampler.gather(source.stream, 0, 30_000).clicks.sum(axis=1, dtype=int)
    assert np.array_equal(loop.open("counts/matched/pnr/total")["count"], np.bincount(totals))
    with pytest.raises(InputError, match="read from files"):
        shot_source(load_study(loop.folder / "study.yaml"), "their shots", "pnr", seed=1)


def test_export_packs_anyones_shots_only_when_asked(loop):
    whole, bare = (portable_study(loop.results / "tiny", None, with_shots=w) for w in (True, False))
    assert (set(whole.files), bare.files) == ({"shots.npy", "twin.npy"}, {})
    assert "patterns: [./twin.npy]" in whole.text
    assert ("matched" in bare.text, "their shots" in bare.text) == (True, False)


@pytest.mark.slow
def test_an_imitation_that_beats_the_experiment_is_named(loop):
    """The perfect shots are now the imitation, and the experiment has lost 15% of its photons."""
    measured = np.load(loop.folder / "shots.npy")
    np.save(loop.folder / "dim.npy", np.random.default_rng(0).binomial(measured, 0.85))
    study = STUDY | {
        "experiment": {"patterns": "dim.npy"},
        "fit": False,
        "imitations": {"their shots": {"patterns": "twin.npy"}},
    }
    twin = loop.stamps("tiny/counts/their shots/**/*")
    output = " ".join(loop.run(study).split())
    assert "A classical imitation is closer to the ideal device than the experiment is." in output
    assert not list(loop.results.glob("tiny/**/matched*"))
    assert loop.stamps("tiny/counts/their shots/**/*") == twin


@pytest.mark.parametrize(
    ("imitations", "message"),
    [
        ({"a": {}}, "either a kind"),
        ({"a": {"kind": "moment-matched", "patterns": "a.npy"}}, "either a kind"),
        ({"a": {"kind": "squeezed"}}, "use one of moment-matched, thermal"),
        ({"a": {"kind": "squashed", "detector": "apd"}}, "add that to hypotheses"),
        ({"a": {"kind": "thermal"}}, "imitations.a.detector"),
        ({"a": {"patterns": "a.npy", "shots": 5}}, "imitations.a.shots"),
        ({"a": {"patterns": "a.npy", "detector": "onoff"}}, "imitations.a.patterns: .*a.npy"),
        ({"Squeezed-fitted": {"kind": "thermal"}}, "is reserved"),
        ({"a": {"kind": "thermal"}, "A": {"kind": "thermal"}}, "rename one"),
    ],
)
def test_refusals(tmp_path, imitations, message):
    np.save(tmp_path / "a.npy", np.full((10, 6), 2))
    with pytest.raises(InputError, match=message):
        study_of(tiny(imitations=imitations), tmp_path / "study.yaml")
