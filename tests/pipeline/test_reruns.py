import numpy as np
import pytest
import yaml

import gbs_core
from gbs_core.config.study import load_study
from gbs_core.pipeline.run import Run
from tests.lab import TINY, Lab, rows, tiny


def due(lab, study):
    """The jobs that depend on the change themselves, and not only through an earlier job."""
    reasons = Run(load_study(lab.write(study)), lab.results, cores=1).reasons
    return {job for job, reason in reasons.items() if not reason.startswith("it depends on")}


def test_an_unchanged_study_runs_no_job_however_it_is_written(finished):
    before = finished.stamps()
    same = tiny(hypotheses=["thermal", "squeezed"], ensemble={"samples": "8.192e3"}, orbits={})
    (finished.folder / "study.yaml").write_text(f"# A comment\n{yaml.safe_dump(same)}")
    assert "Nothing to be done" in finished.gbs("run", "study.yaml")
    assert finished.stamps() == before


@pytest.mark.parametrize(
    ("change", "jobs"),
    [
        ({"description": "New words"}, {"report"}),
        ({"figures": {"scale": "log"}}, {"report"}),
        ({"tests": {"events": 1000}}, {"tests", "report"}),
        ({"classical": {"patterns": 6000}}, {"patterns-thermal", "report"}),
        (
            {"device": TINY["device"] | {"thermalization": 0.2}},
            {"prepare", "ensemble-squeezed", "probabilities-squeezed", "report"},
        ),
    ],
)
def test_a_change_makes_due_only_the_jobs_that_depend_on_it(finished, change, jobs):
    assert due(finished, tiny(**change)) == jobs


@pytest.mark.slow
def test_a_changed_detector_is_computed_alone_and_changing_back_samples_nothing(finished):
    original, snapshots = finished.open("orbits/squeezed/apd"), finished.snapshots()
    untouched = finished.stamps("tiny/*/*/onoff.zarr/**/*")
    change = ["--set", "detectors.apd.dead_time=0.3"]

    before = finished.stamps()
    forecast = finished.run(tiny(), *change, "--dry-run")
    assert "ensemble-squeezed: changed: the device, detectors or statistics" in forecast
    assert "8,192 samples for apd: about" in forecast
    assert "onoff" not in forecast
    assert finished.stamps() == before

    finished.run(tiny(), *change)
    assert len(finished.snapshots().items() - snapshots.items()) == 3
    assert finished.stamps("tiny/*/*/onoff.zarr/**/*") == untouched
    assert not np.allclose(finished.open("orbits/squeezed/apd").probability, original.probability)

    snapshots = finished.snapshots()
    finished.run(tiny(detectors={"apd": TINY["detectors"]["apd"]}, tests={"events": 1000}))
    assert finished.snapshots() == snapshots
    assert finished.open("orbits/squeezed/apd").identical(original)
    assert not list(finished.results.glob("tiny/**/onoff*"))
    for name in ("summary.json", "report.html"):
        assert "onoff" not in (finished.results / "tiny" / name).read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_matrix_file_counts_by_its_contents(lab):
    path = lab.folder / "T.npy"
    study = tiny(device={"interferometer": "T.npy", "squeezing": 0.5}, hypotheses=["thermal"])
    np.save(path, 0.9 * np.eye(3))
    lab.run(study)
    np.save(path, 0.9 * np.eye(3))
    assert due(lab, study) == set()
    np.save(path, 0.8 * np.eye(3))
    assert {"ensemble-thermal", "patterns-thermal"} <= due(lab, study)


@pytest.mark.slow
def test_an_extended_run_equals_a_fresh_one_on_more_workers(finished, tmp_path):
    more = tiny(ensemble={"samples": 300_000}, classical={"patterns": 200_001})
    forecast = "\n".join(Run(load_study(finished.write(more)), finished.results, 1).forecast())
    assert "291,840 samples beyond the 8,192 stored" in forecast
    finished.run(more)
    fresh = Lab(tmp_path / "fresh")
    fresh.run(more, cores=2)
    for store in ("orbits/squeezed/apd", "orbits/thermal/onoff", "counts/thermal/apd"):
        for name, values in fresh.open(store).items():
            np.testing.assert_allclose(finished.open(store)[name], values, rtol=0, atol=1e-13)


@pytest.mark.slow
def test_a_target_error_samples_until_it_is_met(finished):
    target = float(finished.open("orbits/squeezed/apd").stderr.max()) / 3
    finished.run(tiny(ensemble={"samples": 8192, "target_error": target}))
    store = finished.open("orbits/squeezed/apd")
    assert store.stderr.max() <= target
    device = gbs_core.Device.haar(**TINY["device"])
    half = store.attrs["samples"] // 2
    assert (
        gbs_core.orbit_probabilities(device, gbs_core.APD(0.05), samples=half, seed=1).stderr.max()
        > target
    )


def test_the_target_data_gives_each_table_the_samples_that_its_counts_need(finished, tmp_path):
    shots = 10**6
    total = np.zeros(TINY["device"]["modes"] + 1, dtype=int)
    total[2] = shots
    np.save(tmp_path / "total.npy", total)
    experiment = {"detector": "onoff", "histograms": {"total": str(tmp_path / "total.npy")}}
    ensemble = {"samples": 1024, "target_error": "data"}
    finished.run(tiny(ensemble=ensemble, groups={"total": 1}, experiment=experiment))
    tested = finished.open("groups/squeezed/onoff/total")
    is_full = tested.probability * shots >= 10
    variances = (tested.stderr**2 * shots / tested.probability).where(is_full)
    assert 0.02 < np.sqrt(variances.mean()) < 0.11
    others = ("groups/thermal/onoff/total", "groups/squeezed/apd/total", "orbits/squeezed/onoff")
    assert all(finished.open(each).attrs["samples"] < tested.attrs["samples"] for each in others)


def test_a_sweep_reuses_what_is_stored(finished):
    snapshots = finished.snapshots()
    finished.run(tiny(sweep={"detectors.apd.dead_time": [0.05, 0.5], "device.efficiency": [0.7]}))
    assert len(finished.snapshots().items() - snapshots.items()) == 3
    summary = finished.summary()
    (same,) = rows(summary["sweeps"], value=0.05)
    assert same["chi2"] == rows(summary["chi2"], detector="apd")
    (blunt,) = rows(summary["sweeps"], value=0.5)
    names = {"model": "squeezed", "data": "squeezed"}
    assert rows(blunt["bayes"], **names)[0]["delta_h"] < rows(same["bayes"], **names)[0]["delta_h"]
    store = finished.open(f"{blunt['folder']}/orbits/squeezed/apd")
    assert store.attrs["parameters"]["detector"]["dead_time"] == 0.5
