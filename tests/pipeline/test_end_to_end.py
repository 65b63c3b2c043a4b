import numpy as np
import pytest

import gbs_core
from tests.lab import TINY, Lab, rows, tiny
from tests.reference import DETECTORS, ROOT, small_device
from tests.small_study import HYPOTHESES, PATTERNS, exact_orbits, small_study


def on_plane(array, shape):
    singles, doubles = (np.arange(size) for size in shape)
    return array.reindex(singles=singles, doubles=doubles, fill_value=0).values


def test_a_study_gives_the_exact_answers_for_every_detector_and_hypothesis(lab):
    output = lab.run(small_study(lab), cores=2)
    assert str(lab.results / "tiny/report.html") in output
    assert "Building DAG" not in output
    assert "distributed" not in output

    for hypothesis in HYPOTHESES:
        for detector in DETECTORS:
            exact = exact_orbits(hypothesis, detector)[:, :3]
            store = lab.open(f"orbits/{hypothesis}/{detector}")
            assert store.attrs["samples"] >= 100_000
            miss = on_plane(store.probability, exact.shape) - exact
            assert np.all(np.abs(miss) <= 5 * on_plane(store.stderr, exact.shape) + 1e-8)
            if hypothesis != "squeezed":
                counts = lab.open(f"counts/{hypothesis}/{detector}")
                patterns = 30_001 if detector == "snspd" else PATTERNS
                assert counts.attrs["patterns"] == patterns
                assert counts["count"].dtype.kind == "i"
                miss = on_plane(counts["count"], exact.shape) - patterns * exact
                assert np.all(np.abs(miss) <= 5 * np.sqrt(patterns * exact) + 1)

    kept = lab.open("patterns/thermal/snspd").patterns.values
    assert kept.shape == (30_001, small_device().modes)
    lone_clicks = int((kept.sum(axis=1) == 1).sum())
    assert lone_clicks == lab.open("counts/thermal/snspd")["count"].sel(singles=1, doubles=0)

    summary = lab.summary()
    assert summary["format_version"] == 1
    assert summary["warnings"] == []
    assert len(rows(summary["chi2"], detector="apd")) == 3 * 2 * 3
    assert len(rows(summary["chi2"], detector="onoff")) == 3 * 2
    for verdict in summary["verdicts"]:
        is_own = verdict["model"] == verdict["data"]
        assert verdict["verdict"] == ("consistent" if is_own else "rejected")

    model, other = (exact_orbits(h, "apd")[:, :3].ravel() for h in ("squeezed", "squashed"))
    model, other = model[model > 0] / model.sum(), other[model > 0] / other.sum()
    names = {"model": "squeezed", "alternative": "squashed", "data": "squeezed"}
    (bayes,) = rows(summary["bayes"], detector="apd", **names)
    assert abs(bayes["delta_h"] - model @ np.log(model / other)) < 5 * bayes["stderr"] < 0.01

    assert {row["detector"] for row in summary["direct"]} == set(DETECTORS)
    for row in summary["direct"]:
        exact = exact_orbits("squeezed", row["detector"])[row["singles"], row["doubles"]]
        assert row["direct"] == pytest.approx(exact, rel=1e-5)


def test_the_python_api_gives_the_numbers_of_the_workflow(finished):
    device = gbs_core.Device.haar(**TINY["device"])
    direct = gbs_core.orbit_probabilities(device, gbs_core.APD(0.05), samples=8192, seed=1)
    stored = finished.open("orbits/squeezed/apd")
    for name in ("probability", "stderr"):
        np.testing.assert_allclose(stored[name], direct[name], rtol=0, atol=1e-13)


def test_plain_snakemake_runs_a_given_study_and_makes_its_report(tmp_path):
    lab = Lab(tmp_path)
    study = lab.write(tiny(hypotheses=["thermal"], detectors={"mine": {"kind": "pnr"}}))
    command = ["-s", ROOT / "Snakefile", "--configfile", study, "--config", "seed=7"]
    output = lab.gbs(*command, "--cores", 1, program="snakemake")
    assert "report.html" in output
    assert {row["detector"] for row in lab.summary()["chi2"]} == {"mine"}
    assert lab.open("orbits/thermal/mine").attrs["seed"] == 7

    assert "Nothing to be done" in lab.gbs(*command, "--cores", 1, program="snakemake")
    lab.gbs(*command, "--report", "snakemake.html", program="snakemake")
    assert "summary.json" in (lab.folder / "snakemake.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("program", ["gbs", "snakemake"])
def test_a_bad_study_is_refused_in_one_line_and_changes_nothing(finished, program):
    before = finished.stamps()
    study = finished.write(tiny(device=TINY["device"] | {"efficiency": 1.2}))
    arguments = ["run"] if program == "gbs" else ["-s", ROOT / "Snakefile", "-c1", "--configfile"]
    output = finished.gbs(*arguments, study, program=program, status=2)
    assert output.splitlines()[-1] == "Error: device.efficiency: got 1.2; use a number from 0 to 1."
    assert finished.stamps() == before


@pytest.mark.slow
def test_a_table_too_large_to_hold_is_refused_before_any_work(finished):
    before = finished.stamps()
    bright = {"modes": 200, "inputs": 200, "squeezing": 1.5}
    output = finished.run(tiny(device=bright, orbits=False, groups={"four": 4}), status=2)
    assert "groups.four" in output
    assert "fewer" in output
    assert finished.stamps() == before


def test_failed_self_checks_reach_the_terminal_the_summary_and_the_report(lab):
    bright = {"modes": 30, "squeezing": 1.3, "efficiency": 0.7}
    output = lab.run(
        tiny(
            device=bright,
            hypotheses=["thermal"],
            detectors={"pnr": {"kind": "pnr"}},
            ensemble={"target_error": 1e-30, "max_samples": 4096},
            classical={"patterns": 0},
        )
    )
    report = (lab.results / "tiny/report.html").read_text(encoding="utf-8")
    for text in (" ".join(output.split()), " ".join(lab.summary()["warnings"]), report):
        assert "orbit coverage check failed" in text
        assert "Raise ensemble.max_samples" in text
