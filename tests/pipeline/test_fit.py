"""The rule `fit` and the fitted models, through the real workflow."""

import numpy as np
import pytest
import yaml

from gbs_core import PNR, Device
from gbs_core.model.hypotheses import light_of
from tests.lab import rows, tiny
from tests.report.test_report import table
from tests.shortcuts import exact_shots

TRUE = {"transmission_scale": 0.9, "thermalization": 0.2, "dark_counts": 0.02}


@pytest.mark.slow
def test_a_fit_finds_the_device_and_its_models_go_through_the_pipeline(lab):
    matrix = 0.9 * Device.haar(5, 3, 0.0, seed=4).transmission
    real = Device(matrix, 0.7, transmission_scale=0.9, thermalization=0.2)
    np.save(lab.folder / "T.npy", matrix)
    np.save(lab.folder / "shots.npy", exact_shots(light_of(real), PNR(dark_counts=0.02), 60_000))
    study = tiny(
        device={"interferometer": "T.npy", "squeezing": 0.7},
        detectors={"pnr": {"kind": "pnr"}},
        groups={"halves": 2},
        experiment={"patterns": "shots.npy"},
        fit={"parameters": list(TRUE)},
    )
    assert "Fitting squeezed light" in (output := lab.run(study))
    assert "What the device appears to be. As squeezed light" in output
    summary = lab.summary()
    for row in rows(summary["fit"], model="squeezed"):
        assert row["value"] == pytest.approx(TRUE[row["parameter"]], abs=4 * row["stderr"])
        assert row["stderr"] < 0.02
    thermal = [row["parameter"] for row in rows(summary["fit"], model="thermal")]
    assert thermal == ["transmission_scale", "dark_counts"]
    verdicts = {
        row["model"]: row["verdict"] for row in rows(summary["verdicts"], data="experiment")
    }
    rejected = dict.fromkeys(["squeezed", "thermal", "thermal-fitted"], "rejected")
    assert verdicts == rejected | {"squeezed-fitted": "consistent"}
    assert [each["widening"] > 1 for each in summary["fit_outcomes"]] == [False, True]
    tests = rows(summary["chi2"] + summary["correlations"], data="experiment")
    held_out = {row["statistic"] for row in rows(tests, model="squeezed-fitted", held_out=True)}
    assert held_out == {"cumulants"}
    control = rows(summary["verdicts"], data="thermal-fitted", model="thermal-fitted")
    assert control[0]["verdict"] == "consistent"
    ratios = rows(table(lab.results / "tiny", "fit-values"), parameter="|m|/n")
    assert [row["model"] for row in ratios] == ["squeezed"]
    assert "How each parameter improves" in (lab.results / "tiny/report.html").read_text("utf-8")

    assert "Nothing to be done" in lab.run(study)
    # The fitted study has the very same physics, so it finds its sums.
    file = lab.results / "tiny/fit/squeezed.yaml"
    plan = lab.gbs("run", file, "--dry-run")
    assert "all its samples are stored" in plan
    assert "samples for" not in plan
    value = rows(summary["fit"], model="squeezed", parameter="dark_counts")[0]["value"]
    assert yaml.safe_load(file.read_text())["detectors"]["pnr"]["dark_counts"] == value

    snapshots = lab.snapshots()
    lab.run(study | {"fit": False})
    assert [
        path
        for path in lab.stamps("tiny/**/*")
        if "fit" in path.replace("misfit", "") and "logs" not in path
    ] == []
    assert lab.snapshots() == snapshots
