import numpy as np
import pytest
import yaml

import gbs_core
from gbs_core.config.study import load_study
from gbs_core.model.hypotheses import light_of
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.streams import Stream
from tests.lab import rows, tiny
from tests.reference import ROOT, public_data

DETECTOR = {"kind": "click", "bins": 2}


def squashed_shots(device, count):
    sampler = PatternSampler.of(light_of(device, "squashed"))
    thresholds = [sampler.thresholds(gbs_core.ClickArray(2))]
    blocks = sampler.draw(thresholds, Stream(99, "patterns", "squashed"), 0, count)
    return np.concatenate([shots for (shots,) in blocks])


def measured(device, **experiment):
    return tiny(
        device=device,
        hypotheses=["thermal", "squashed"],
        detectors={"mine": DETECTOR},
        ensemble={"samples": 65_536},
        classical={"patterns": 0},
        groups={"total": 1, "halves": 2},
        experiment=experiment,
    )


def test_measured_shots_get_a_verdict_and_bad_ones_change_nothing(lab):
    device = {"modes": 8, "inputs": 4, "squeezing": 0.7, "efficiency": 0.7}
    shots = squashed_shots(gbs_core.Device.haar(**device), 40_000)
    np.save(lab.folder / "first half.npy", shots[:25_000])
    np.savetxt(lab.folder / "second half.csv", shots[25_000:], "%d", ";")
    files = ["first half.npy", "second half.csv"]
    study = measured(device, patterns=files, exact={"max_clicks": 4, "shots": 2000})
    lab.run(study)

    assert lab.open("counts/experiment/mine").attrs["patterns"] == len(shots)
    totals = lab.open("counts/experiment/mine/total")["count"]
    np.testing.assert_array_equal(totals, np.bincount(shots.sum(axis=1, dtype=int)))
    means = lab.open("correlations/squashed/mine").means_measured
    np.testing.assert_allclose(means, shots.mean(axis=0), rtol=1e-12)
    summary = lab.summary()
    verdicts = {row["model"]: row["verdict"] for row in summary["verdicts"]}
    assert verdicts == {"thermal": "rejected", "squashed": "consistent"}
    favouring = rows(summary["bayes"], data="experiment", model="squashed")
    assert {row["statistic"] for row in favouring} == {"orbits", "total", "halves", "patterns"}
    assert all(row["delta_h"] > 3 * row["stderr"] for row in favouring)

    # So late in the file that only reading all of it finds the fault.
    spoilt = np.zeros((3_000_000, 8), dtype=np.uint8)
    spoilt[-1, 5] = 3
    np.save(lab.folder / "first half.npy", spoilt)
    before = lab.stamps("tiny/[!.l]*") | lab.stamps("tiny/counts/**/*")
    output = lab.run(study, status=2)
    assert "first half.npy" in output
    assert "2999999" in output.replace(",", "")
    assert lab.stamps("tiny/[!.l]*") | lab.stamps("tiny/counts/**/*") == before


@pytest.mark.slow
def test_a_wrong_interferometer_passes_the_totals_and_fails_the_correlations(lab):
    squeezing = [0.6] * 15 + [0.0] * 15
    matrix = gbs_core.Device.haar(30, 30, 0.0).transmission
    np.save(lab.folder / "T.npy", matrix)
    np.save(lab.folder / "shots.npy", squashed_shots(gbs_core.Device(matrix.T, squeezing), 50_000))
    lab.run(measured({"interferometer": "T.npy", "squeezing": squeezing}, patterns="shots.npy"))

    summary = lab.summary()
    (total,) = rows(summary["chi2"], model="squashed", statistic="total")
    (pairs,) = rows(summary["correlations"], model="squashed", statistic="covariances")
    assert (total["verdict"], pairs["verdict"]) == ("consistent", "rejected")
    assert summary["matrix_layout"] == "outputs-by-inputs"
    assert any("Try device.layout: inputs-by-outputs" in each for each in summary["warnings"])


@pytest.mark.slow
def test_shots_selected_by_click_number_are_tested_given_that(lab):
    device = {"modes": 8, "inputs": 4, "squeezing": 0.7, "efficiency": 0.7}
    shots = squashed_shots(gbs_core.Device.haar(**device), 300_000)
    chosen = [shots[shots.sum(axis=1) == total][:5000] for total in (2, 3, 4)]
    np.save(lab.folder / "shots.npy", np.concatenate(chosen))
    exact = {"max_clicks": 3, "shots": 10_000}
    lab.run(measured(device, patterns="shots.npy", selected_clicks=True, exact=exact))

    summary = lab.summary()
    found = {row["statistic"]: row["verdict"] for row in rows(summary["chi2"], model="squashed")}
    assert found == {"orbits": "consistent", "halves": "consistent", "total": "not enough data"}
    assert rows(summary["verdicts"], model="thermal")[0]["verdict"] == "rejected"
    (patterns,) = rows(summary["bayes"], model="squashed", statistic="patterns")
    assert patterns["delta_h"] > 3 * patterns["stderr"]
    assert summary["correlations"] == []


def example(lab, name, experiment, samples):
    (lab.folder / "data").symlink_to(public_data(experiment).parent)
    study = yaml.safe_load((ROOT / f"config/{name}.yaml").read_text())
    return study | {
        "name": "tiny",
        "figures": False,
        "fit": False,
        "imitations": {},
        "ensemble": {"samples": samples},
    }


def mean_and_spread(weights):
    counts = weights.group_0
    mean = float(counts.weighted(weights).mean())
    return mean, float(((counts - mean) ** 2).weighted(weights).mean()) ** 0.5


@pytest.mark.slow
def test_jiuzhang_agrees_with_the_published_curves_and_rejects_every_ideal_model(lab):
    study = example(lab, "jiuzhang1", "jiuzhang1", 131_072)
    lab.run(study)
    # Exact values; the published curves are by Martinez-Cifuentes, Fonseca-Romero and Quesada.
    exact = {
        "squeezed": (41.0423, 6.5090),
        "squashed": (41.1618, 6.3463),
        "thermal": (41.7828, 5.4412),
    }
    for hypothesis, moments in exact.items():
        store = lab.open(f"groups/{hypothesis}/onoff/total")
        assert mean_and_spread(store.probability) == pytest.approx(moments, abs=0.02)
        if hypothesis != "thermal":
            file = lab.folder / f"data/jiuzhang1/click_probs_{hypothesis}_0.npy"
            published, spread = np.load(file).real
            likely = np.flatnonzero(published > 1e-4)
            ours = store.sel(group_0=likely)
            errors = np.hypot(ours.stderr, spread[likely] / 10)
            assert np.all(np.abs(ours.probability - published[likely]) < 5 * errors)
    counts = lab.open("counts/experiment/onoff/total")["count"]
    assert mean_and_spread(counts) == pytest.approx((42.5291, 6.3827), abs=1e-4)
    assert [row["verdict"] for row in lab.summary()["verdicts"]] == ["rejected"] * 3

    parts = {"real": "data/jiuzhang1/matrix_re.xlsx", "imag": "data/jiuzhang1/matrix_im.xlsx"}
    settings = [("device.interferometer", parts), ("device.layout", None)]
    from_sheets, from_npy = (load_study(lab.write(study), each).setup for each in (settings, []))
    np.testing.assert_allclose(from_sheets.device.transmission, from_npy.device.transmission)


def test_borealis_has_the_published_moments_and_rejects_the_ideal_model(lab):
    lab.run(example(lab, "borealis", "borealis16", 131_072) | {"hypotheses": ["squeezed"]})
    predicted = lab.open("groups/squeezed/pnr/total").probability
    assert mean_and_spread(predicted) == pytest.approx((5.9825, 3.5672), abs=1e-4)
    assert not lab.snapshots(), "its tables are exact"
    counts = lab.open("counts/experiment/pnr/total")["count"]
    assert mean_and_spread(counts) == pytest.approx((5.7920, 3.4017), abs=1e-4)
    assert lab.summary()["verdicts"][0]["verdict"] == "rejected"


@pytest.mark.slow
def test_borealis_with_72_modes_runs_from_its_files_as_published(lab):
    study = example(lab, "borealis72", "borealis72", 16_384) | {"hypotheses": ["squeezed"]}
    output = lab.run(study | {"orbits": False})
    counts = lab.open("counts/experiment/pnr/total")["count"]
    assert counts.sum() == lab.open("counts/experiment/pnr/halves")["count"].sum() == 1_036_000
    assert mean_and_spread(counts) == pytest.approx((22.4163, 6.5000), abs=1e-4)
    assert lab.summary()["verdicts"][0]["verdict"] == "rejected"
    assert (
        "frequencies, multiplied by experiment.shots; 1,036,000 shots; mean clicks 22.4" in output
    )
    assert "nearest model" not in output


def test_a_run_says_what_it_read_and_doubts_a_far_mean_before_it_samples(lab):
    (lab.folder / "shots.csv").write_text("Second run\n" + "1,1,0,1,1,0\n" * 400_000)
    experiment = {"detector": "onoff", "patterns": "shots.csv", "correlations": False}
    study = tiny(experiment=experiment, hypotheses=["squeezed"], classical={"patterns": 0})
    dry_run, run = lab.run(study, "--dry-run"), lab.run(study)
    for output in dry_run, run:
        assert "from shots.csv: shots of 6 outputs; mean clicks 4 in the first" in output
        assert "the mean is 4 clicks per shot, but the nearest model" in output
    assert run.index("nearest model") < run.index("done in")
    whole = "400,000 shots of 6 outputs; mean clicks 4; skipped line 1"
    assert lab.summary()["readings"]["experiment.patterns.0"].startswith(whole)
    assert whole in (lab.results / "tiny" / "report.html").read_text("utf-8")


def test_published_means_alone_get_a_verdict_and_leave_nothing_to_do(lab):
    data = {"detector": "onoff", "mode_means": "means.csv", "shots": 1000}
    np.savetxt(lab.folder / "means.csv", np.full(6, 0.1))
    study = tiny(hypotheses=["thermal"], experiment=data)
    assert "Report: " in lab.run(study)
    assert "Nothing to be done" in lab.run(study)
