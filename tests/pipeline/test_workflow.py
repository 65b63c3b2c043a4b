"""The workflow as plain Snakemake drives it."""

import os
import re
import shutil
from collections import Counter

import numpy as np
import pytest

import gbs_core
from gbs_core.config.study import load_study
from gbs_core.io import accumulators, stores
from gbs_core.io.locks import lock_study
from gbs_core.io.paths import ResultPaths
from gbs_core.pipeline.launch import launch
from tests.lab import ROOT, TINY, tiny

BRIGHTER = tiny(device=TINY["device"] | {"squeezing": 0.7})
SUMMARY = "results/tiny/summary.json"


def jobs_run(output):
    return set(re.findall(r"^localrule (\w+):", output, re.MULTILINE)) - {"all"}


def results_of(lab):
    found = (path.relative_to(lab.results / "tiny") for path in lab.results.glob("tiny/**/*.zarr"))
    return {path.as_posix().removesuffix(".zarr") for path in found}


def squeezing_in(lab):
    return lab.open("orbits/squeezed/apd").attrs["parameters"]["device"]["squeezing"]


@pytest.mark.slow
def test_a_stale_result_is_never_served(finished):
    finished.write(BRIGHTER)
    old, before = finished.summary(), finished.stamps()
    assert "ensemble_squeezed" in finished.snakemake(SUMMARY, "-n")
    for route in (["--report", "snakemake.html"], ["--touch"], [SUMMARY, "--touch"]):
        output = finished.snakemake(*route, status=2)
        assert "out of date" in output
        assert "rejected" not in output
    assert finished.stamps() == before
    assert not (finished.folder / "snakemake.html").exists()

    for route in (["--allowed-rules", "tests"], ["--omit-from", "prepare"]):
        assert "may be out of date" in finished.snakemake(SUMMARY, *route, status=2)

    output = finished.snakemake(SUMMARY)
    assert finished.summary()["chi2"] != old["chi2"]
    assert squeezing_in(finished) == 0.7
    assert "report" not in jobs_run(output)
    assert not (finished.results / "tiny/report.html").exists()
    assert "Nothing to be done" in finished.snakemake(SUMMARY)


def test_a_dry_run_leaves_even_the_receipt_of_a_damaged_store(finished):
    (finished.results / "tiny/orbits/thermal/onoff.zarr/probability/0.0").write_bytes(b"")
    before = finished.stamps()
    assert "rule probabilities_thermal" in finished.snakemake("-n")
    assert finished.stamps() == before


@pytest.mark.slow
def test_a_store_is_a_target_and_builds_only_what_it_needs(lab):
    lab.write(tiny(sweep={"device.efficiency": [0.5]}))
    target = "results/tiny/orbits/thermal/onoff.zarr"
    output = lab.snakemake(target)
    assert jobs_run(output) == {"prepare", "ensemble_thermal", "probabilities_thermal"}
    assert {name for name in results_of(lab) if "state" not in name} == {
        "device",
        "orbits/thermal/onoff",
    }
    assert len(lab.snapshots()) == 1
    assert not list(lab.results.glob("**/.snakemake_timestamp"))
    (lab.folder / "link").symlink_to(lab.results)
    assert "Nothing to be done" in lab.snakemake(lab.folder / target.replace("results", "link"))

    first = lab.snapshots()
    lab.snakemake("results/tiny/tables/verdicts.csv")
    assert lab.snapshots().items() > first.items()
    assert "apd" in (lab.results / "tiny/tables/verdicts.csv").read_text(encoding="utf-8")
    assert "Nothing to be done" in lab.gbs("run", "study.yaml")


@pytest.mark.slow
def test_forcerun_redoes_what_follows_and_keeps_the_sums(finished):
    snapshots, summary = finished.snapshots(), finished.summary()
    thermal, squeezed = (
        finished.stamps(f"tiny/orbits/{h}/**/.zattrs") for h in ("thermal", "squeezed")
    )
    output = finished.snakemake("--forcerun", "ensemble_squeezed")
    assert jobs_run(output) == {"ensemble_squeezed", "probabilities_squeezed", "tests", "report"}
    assert finished.stamps("tiny/orbits/thermal/**/.zattrs") == thermal
    assert not finished.stamps("tiny/orbits/squeezed/**/.zattrs").items() & squeezed.items()
    assert (finished.snapshots(), finished.summary()) == (snapshots, summary)


def test_until_stops_there_and_leaves_nothing_stale_in_view(finished):
    snapshots = finished.snapshots()
    finished.write(BRIGHTER)
    output = finished.snakemake("--until", "ensemble_squeezed")
    assert jobs_run(output) == {"prepare", "ensemble_squeezed"}
    assert "rejected" not in output
    assert results_of(finished) == {"device", "state/squeezed", "state/thermal"}
    assert not (finished.results / "tiny/summary.json").exists()
    assert len(finished.snapshots().items() - snapshots.items()) == 2
    assert finished.snapshots().items() > snapshots.items()
    finished.gbs("clean", "--delete")
    assert len(finished.snapshots()) == 2


MODULE = """
module gbs:
    snakefile: {snakefile!r}
    config: {config!r}

use rule * from gbs as gbs_*

rule mine:
    input: {wanted!r}
    output: "copy.txt"
    default_target: True
    shell: "cp {{input:q}} {{output}}"
"""


def module(lab, config, wanted, more="", **options):
    text = MODULE.format(snakefile=str(ROOT / "Snakefile"), config=config, wanted=wanted)
    (lab.folder / "outer.smk").write_text(text + more)
    return lab.snakemake(snakefile="outer.smk", study=None, **options)


def test_a_module_honours_its_config_and_takes_the_lock(finished):
    shutil.move(finished.results, finished.folder / "there")
    finished.results = finished.folder / "there"
    config, table = BRIGHTER | {"results": "there"}, finished.results / "tiny/tables/verdicts.csv"
    old, before = table.read_bytes(), finished.stamps("tiny/**/*.json")
    lock = lock_study(ResultPaths(finished.results / "tiny"))
    try:
        output = module(finished, config, "there/tiny/tables/verdicts.csv", status=1)
    finally:
        lock.release()
    assert "Another run is already working on" in output
    assert finished.stamps("tiny/**/*.json") == before

    module(finished, config, "there/tiny/tables/verdicts.csv")
    assert squeezing_in(finished) == 0.7
    assert (finished.folder / "copy.txt").read_bytes() == table.read_bytes() != old


@pytest.mark.slow
def test_another_workflow_cannot_read_a_stale_result_that_no_rule_would_remake(finished):
    config = BRIGHTER | {"detectors": {"onoff": {"kind": "on-off"}}}
    for wanted in (str(finished.folder / SUMMARY), "results/tiny/orbits/squeezed/apd.zarr"):
        assert f"{wanted} may be out of date" in module(finished, config, wanted, status=2)
    module(finished, TINY, str(finished.folder / SUMMARY))


@pytest.mark.slow
def test_the_result_of_an_earlier_rule_decides_what_is_sampled(lab):
    calibrate = """
rule calibrate:
    input: "measured.txt"
    output: "squeezing.txt"
    shell: "cp {input} {output}"
"""
    device = TINY["device"] | {"squeezing": "squeezing.txt"}
    lab.write(tiny(device=device, hypotheses=["squeezed"]))
    (lab.folder / "squeezing.txt").write_text("0.1\n0.1\n0.1\n")
    os.utime(lab.folder / "squeezing.txt", (1e9, 1e9))  # Files written in a row may share a time.
    (lab.folder / "measured.txt").write_text("0.6\n0.6\n0.6\n")
    module(lab, {"study": "study.yaml", "seed": 4}, SUMMARY, calibrate)
    assert squeezing_in(lab) == 0.6
    device = gbs_core.Device.haar(**TINY["device"])
    direct = gbs_core.orbit_probabilities(device, gbs_core.APD(0.05), samples=8192, seed=4)
    np.testing.assert_allclose(
        lab.open("orbits/squeezed/apd").probability, direct.probability, atol=1e-13
    )


def test_another_executor_is_refused_before_anything_changes(finished):
    finished.write(BRIGHTER)
    before = finished.stamps()
    remote = ["--executor", "cluster-generic", "--cluster-generic-submit-cmd", "sh", "--jobs", 2]
    assert "--executor cannot send them elsewhere" in finished.snakemake(*remote, status=2)
    assert finished.stamps() == before


@pytest.mark.slow
def test_a_run_reads_and_checks_each_snapshot_once(finished, monkeypatch):
    calls = Counter()

    def counted(name):
        original = getattr(stores, name)

        def count(path, *more):
            calls[name, path] += "_accumulators" in path.parts
            return original(path, *more)

        monkeypatch.setattr(stores, name, count)

    counted("read_store")
    counted("_checksum")
    monkeypatch.setattr(accumulators, "_LOADED", {})
    monkeypatch.setattr("signal.signal", lambda *_: None)
    study = finished.write(tiny(ensemble={"samples": 8192, "target_error": 1, "pool": True}))
    with pytest.raises(SystemExit) as stop:
        launch(load_study(study), finished.results, 1, dry_run=False, verbose=False)
    assert not stop.value.code
    assert Counter(name for name, _ in +calls) == {"read_store": 4, "_checksum": 6}
    assert max(calls.values()) == 1
