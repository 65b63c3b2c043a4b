"""Studies of imperfect light, of a covariance matrix and of a graph, through the real workflow."""

import numpy as np
import pytest
from thewalrus import quantum

from gbs_core import APD
from gbs_core.model.binning import Orbits
from tests.imperfect import DEVICES, click_table
from tests.lab import rows, tiny
from tests.predict.phase_space import exact
from tests.walrus import click_probability

HYPOTHESES = ["squeezed", "squashed", "distinguishable"]
DETECTOR = {"dead_time": [0.6, 0.05, 0.25], "dark_counts": [0.1, 0.2, 0]}


def assert_close(store, expected):
    assert np.all(np.abs(store.probability.values - expected) < 4.5 * store.stderr.values + 1e-9)


@pytest.mark.slow
def test_all_effects_at_once_with_a_sweep_and_a_rerun(lab):
    given = DEVICES["all"]
    np.save(lab.folder / "T.npy", given.transmission)
    np.save(lab.folder / "alpha.npy", given.displacement)
    keys = ["squeezing", "squeezing_phase", "thermalization", "indistinguishability", "purity"]
    device = {
        key: getattr(given, key).tolist() for key in [*keys, "efficiency", "transmission_scale"]
    }
    device |= {"interferometer": "T.npy", "displacement": "alpha.npy", "sources": "two-mode"}
    detectors, sweep = {"apd": {"kind": "apd", **DETECTOR}}, {"device.indistinguishability": [0]}
    study = tiny(device=device, detectors=detectors, hypotheses=HYPOTHESES, sweep=sweep)
    lab.run(study)
    for hypothesis in HYPOTHESES:
        expected = exact.binned(click_table("all", APD(**DETECTOR), hypothesis), Orbits())
        assert_close(lab.open(f"orbits/{hypothesis}/apd"), expected.values[:4, :3])
    # The last table is that of distinguishable sources.
    swept = lab.open("sweep/device.indistinguishability/0/orbits/squeezed/apd")
    assert_close(swept, expected.values[:4, :3])
    summary = lab.summary()
    assert rows(summary["verdicts"], model="squashed")[0]["verdict"] == "consistent"
    assert all(check["passed"] for check in summary["checks"])
    report = (lab.results / "tiny/report.html").read_text(encoding="utf-8")
    assert "0.6 to 0.85" in report
    assert "dead time 0.05 to 0.6 by output" in report

    plan = lab.run(study, "--set", "device.indistinguishability=0", "--dry-run")
    assert "samples for" not in plan, "the sweep has sampled this light already"
    assert "8,192 samples for apd" in lab.run(study, "--set", "device.purity=0.9", "--dry-run")


def test_a_covariance_matrix_and_the_graph_that_it_encodes(lab):
    graph = np.array([[0, 1, 1], [1, 0, 0.5], [1, 0.5, 0]])
    covariance = quantum.Covmat(quantum.adj_to_qmat(graph, 1.5))
    np.save(lab.folder / "graph.npy", graph)
    np.save(lab.folder / "cov.npy", covariance)
    expected = np.zeros((2, 2, 2))
    for pattern in np.ndindex(expected.shape):
        lossy = 0.6 * covariance + 0.4 * np.eye(6)
        expected[pattern] = click_probability(lossy, pattern)
    devices = {
        "graph": {"graph": "graph.npy", "mean_photons": 1.5 * 0.6},
        "state": {"covariance": {"file": "cov.npy", "ordering": "xxpp", "hbar": 2}},
    }
    keys = {"detectors": {"d": {"kind": "on-off"}}, "groups": {"each": 3}, "orbits": False}
    for name, device in devices.items():
        lab.run(tiny(name=name, device=device | {"efficiency": 0.6}, **keys))
        assert_close(lab.open("groups/squeezed/d/each", name), expected)
        assert name != "state" or "covariance matrix" in lab.gbs("preview", "study.yaml", status=2)
