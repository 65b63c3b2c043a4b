"""`gbs sample`, as a user runs it."""

import shutil
import signal
import sys

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from gbs_core import APD, Device, OnOff
from gbs_core.cli import main
from gbs_core.model.hypotheses import light_of
from gbs_core.predict.shots.hypothesis import sampler_of
from gbs_core.predict.streams import Stream
from tests.lab import tiny
from tests.shortcuts import exact_shots

DEVICE = Device.haar(6, 3, 0.6, thermalization=0.1, efficiency=0.7)
# The command, held after its first shots so that it cannot finish before it is stopped.
HELD_GBS = """
import time
from gbs_core.cli import main
from gbs_core.io.partial_shots import PartialShots

def add_and_wait(*arguments, add=PartialShots.add):
    add(*arguments)
    print("saved", flush=True)
    while True:
        time.sleep(0.1)

PartialShots.add = add_and_wait
main()
"""


def test_a_stopped_run_resumes_to_the_librarys_shots(lab):
    shots = 1_000_001
    command = ["sample", lab.write(tiny()), "--detector=apd", f"--shots={shots}", "--output=a.npy"]
    with lab.start("-c", HELD_GBS, *command, "--cores=1", program=sys.executable) as process:
        try:
            assert "saved\n" in process.stdout
            process.send_signal(signal.SIGTERM)
            assert "The same command resumes" in process.communicate(timeout=100)[0]
        finally:
            process.kill()
    assert not (lab.folder / "a.npy").exists()
    assert "drawn before" in lab.gbs(*command, "--cores=2")
    expected = exact_shots(light_of(DEVICE), APD(dead_time=0.05), shots, seed=1)
    assert np.array_equal(np.load(lab.folder / "a.npy"), expected)
    assert sorted(path.name for path in lab.folder.iterdir()) == ["a.npy", "study.yaml"]


def test_a_cap_is_reported_and_stored(lab):
    options = ["--source=thermal", "--seed=7", "--max-photons=1", "--shots=3e3", "--output=a.zarr"]
    output = lab.gbs("sample", lab.write(tiny()), "--detector=onoff", *options)
    sampler = sampler_of(light_of(DEVICE, "thermal"), OnOff(), 1)
    expected = sampler.gather(Stream(7, "shots", "thermal"), 0, 3000)
    stored = xr.open_zarr(lab.folder / "a.zarr", chunks=None)
    assert np.array_equal(stored.patterns, expected.clicks)
    assert stored.left_out == expected.left_out > 0
    assert f"left out another {expected.left_out:,} shots" in output
    assert f"leaves out {100 * (1 - sampler.kept_share):.3g}%" in output


def test_shots_of_a_graph_fall_on_its_edges(lab):
    np.save(lab.folder / "edges.npy", np.kron(np.eye(2), [[0, 1], [1, 0]]))
    study = lab.write(
        {
            "name": "graph",
            "device": {"graph": "edges.npy", "mean_photons": 2},
            "detectors": {"pnr": {"kind": "pnr"}},
        }
    )
    lab.gbs("sample", study, "--shots=1e4", "--output=a.npy")
    shots = np.load(lab.folder / "a.npy")
    assert np.array_equal(shots[:, ::2], shots[:, 1::2])
    assert shots.sum(axis=1).mean() == pytest.approx(2, abs=0.12)


def test_shots_that_would_fill_the_disk_are_refused(lab, monkeypatch):
    """Their 6 MB lie beside the file until it is whole, and it takes two bytes for each count."""
    usage = shutil.disk_usage(lab.folder)._replace(free=17_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    command = ["sample", str(lab.write(tiny())), "--detector=onoff", "--shots=1e6"]
    result = CliRunner().invoke(main, [*command, f"--output={lab.folder / 'a.csv'}"])
    assert (result.exit_code, "has only 17 MB free" in result.output) == (2, True), result.output
    assert [path.name for path in lab.folder.iterdir()] == ["study.yaml"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--shots=1.5"], "--shots: got '1.5'"),
        (["--seed=-1"], "seed"),
        (["--source=laser"], "--source: got 'laser'; use one of squeezed"),
        (["--source=thermal-fitted"], "sample fit/thermal.yaml"),
        (["--detector="], "the study has several; use one of onoff, apd"),
        (["--detector=mine"], "--detector: got 'mine'"),
        (["--output=a.txt"], ".npy or .csv or .zarr"),
        (["--output=nowhere/a.npy"], "no folder"),
        (["--output=r.csv"], "reads its device"),
        (["--output=mine.npy"], "--overwrite"),
        (["--shots=1e11"], "--force"),
        (["--set=device={modes: 100, squeezing: 1, efficiency: 0.8}"], "too bright"),
    ],
)
def test_refusals_leave_nothing_behind(lab, monkeypatch, options, message):
    monkeypatch.chdir(lab.folder)
    lab.write(tiny(device={"modes": 3, "squeezing": "r.csv"}))
    (lab.folder / "r.csv").write_text("0.5\n0.4\n0.3\n")
    (lab.folder / "mine.npy").write_text("mine")
    command = ["sample", "study.yaml", "--detector=onoff", "--shots=10", "--output=a.npy"]
    result = CliRunner().invoke(main, command + options)
    assert (result.exit_code, message in result.output) == (2, True), result.output
    assert len(list(lab.folder.iterdir())) == 3
