"""A colleague reruns a study from its export alone."""

import re
import shlex
import shutil
import zipfile

import numpy as np
import pytest
import scipy.io

from tests.lab import Lab, tiny
from tests.released.test_stored_results import FIXTURE, NAME
from tests.sharing import gbs


@pytest.fixture(scope="module")
def sender(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("sender"))
    shots = (np.random.default_rng(0).random((500, 3)) < 0.1).astype(np.uint8)
    np.save(lab.folder / "shots.npy", shots)
    np.save(lab.folder / "total.npy", np.bincount(shots.sum(axis=1)))
    scipy.io.savemat(
        lab.folder / "device.mat", {"T": 0.8 * np.eye(3), "r_dB": [3, 2, 1.5], "samples": shots}
    )
    for folder, values in (("a", "0.1\n0.2\n0.3\n"), ("b", "0.9\n0.8\n0.7\n")):
        (lab.folder / folder).mkdir()
        (lab.folder / folder / "values.txt").write_text(values)
    study = tiny(
        device={
            "interferometer": f"{lab.folder / 'device.mat'}:T",
            "squeezing": "device.mat:r_dB",
            "thermalization": "a/values.txt",
            "efficiency": "b/values.txt",
        },
        hypotheses="squeezed",
        detectors={"onoff": {"kind": "on-off"}},
        orbits=False,
        experiment={"patterns": "shots.npy", "histograms": {"total": "total.npy"}, "exact": True},
    )
    lab.run(study, "--set", "seed=9")
    return lab


def received(sender, folder, *options):
    """The colleague's lab, the archive's names, and the command that the import suggests."""
    lab = Lab(folder)
    gbs("export", sender.results / "tiny", folder / "a.zip", *options)
    with zipfile.ZipFile(folder / "a.zip") as file:
        names = file.namelist()
        assert not any(str(sender.folder).encode() in file.read(name) for name in names)
    command = gbs("import", folder / "a.zip", "--results", lab.results).split("Run it with: gbs")[1]
    return lab, names, shlex.split(command)


def test_with_the_shots_it_is_the_same_study(sender, tmp_path):
    lab, _, command = received(sender, tmp_path, "--shots")
    assert "Nothing to be done" in lab.gbs(*command)
    _, names, _ = received(lab, tmp_path / "passed on")
    assert "tiny/inputs/total.npy" in names
    assert "tiny/inputs/shots.npy" not in names


@pytest.mark.slow
def test_without_them_it_runs_beside_their_results_and_samples_nothing(sender, tmp_path):
    lab, names, command = received(sender, tmp_path)
    assert [
        name for name in names if re.search(r"shots.npy|\.mat|experiment/onoff.zarr", name)
    ] == []
    snapshots = lab.snapshots()
    lab.gbs(*command, "--cores", 1)
    assert lab.snapshots() == snapshots
    assert lab.summary() == sender.summary()
    assert lab.summary("tiny-without-shots")["chi2"] == sender.summary()["chi2"]


def test_a_file_that_changed_since_the_run_is_not_packed_as_its_input(sender, tmp_path):
    lab = Lab(shutil.copytree(sender.folder, tmp_path / "moved"))
    export = ["export", lab.results / "tiny", tmp_path / "a.zip"]
    assert "not packed" not in gbs(*export)
    (lab.folder / "b/values.txt").write_text("0.5\n0.5\n0.5\n")
    assert "device.efficiency, values.txt, has moved or changed" in gbs(*export)
    assert "does not exist" in gbs(
        "export", tmp_path / "nope", tmp_path / "a.zip", "--shots", status=2
    )
    assert "differs in" in gbs(*export, "--study", lab.folder / "study.yaml", status=2)


@pytest.mark.slow
def test_results_of_the_first_release_take_their_study_on_request(tmp_path):
    gbs("import", FIXTURE / "study.zip", "--results", tmp_path)
    export = ["export", tmp_path / NAME, tmp_path / "a.zip"]
    assert "--study FILE" in gbs(*export)
    gbs(*export, "--study", FIXTURE / "study.yaml", "--shots")
    with zipfile.ZipFile(tmp_path / "a.zip") as file:
        assert file.read(f"{NAME}/inputs/real.csv") == (FIXTURE / "real.csv").read_bytes()
