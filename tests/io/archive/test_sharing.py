"""Two people run the same device, and exchange their results."""

import hashlib
import json
import shutil
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from tests.lab import Lab, tiny
from tests.sharing import gbs, info

OTHER_DETECTORS = {"onoff": {"kind": "on-off"}, "apd": {"kind": "apd", "dead_time": 0.1}}
ORBITS = "orbits/squeezed/onoff"


@pytest.fixture(scope="module")
def labs(tmp_path_factory):
    """Here seed 1. There seed 2 with another dead time, exported before and after extending it."""
    folder = tmp_path_factory.mktemp("sharing")
    here, there = Lab(folder / "here"), Lab(folder / "there")
    generator = np.random.default_rng(0)
    unitary = np.linalg.qr(generator.normal(size=(6, 6, 2)) @ [1, 1j])[0]
    np.save(folder / "matrix.npy", unitary[:, :3])
    device = {"interferometer": str(folder / "matrix.npy"), "squeezing": 0.6, "efficiency": 0.7}
    study = tiny(device=device, classical={"patterns": 5000, "keep_patterns": True})
    here.run(study)
    here.gbs("export", "results/tiny", folder / "here.zip")
    for samples in (8192, 24576):
        there.run(
            tiny(
                seed=2,
                device=device,
                hypotheses=["squeezed"],
                detectors=OTHER_DETECTORS,
                ensemble={"samples": samples},
            )
        )
        gbs("export", there.results / "tiny", folder / f"there-{samples}.zip")
    return SimpleNamespace(folder=folder, here=here, there=there, study=study)


@pytest.fixture(scope="module")
def pooled(labs):
    lab = Lab(labs.folder / "pooled")
    shutil.copytree(labs.here.results, lab.results)
    names = ("there-8192.zip", "there-24576.zip", "here.zip")
    said = [gbs("import", labs.folder / name, "--results", lab.results) for name in names]
    before = lab.snapshots()
    lab.run(labs.study, "--set", "ensemble.pool=true")
    return SimpleNamespace(lab=lab, said=said, before=before)


def test_after_an_import_the_same_study_runs_no_job(labs, tmp_path):
    lab = Lab(tmp_path)
    said = lab.gbs("import", labs.folder / "here.zip")
    assert "Imported tiny as results/tiny" in said
    assert "pool" not in said
    before = lab.stamps()
    assert "Nothing to be done" in lab.run(labs.study)
    assert lab.stamps() == before
    assert lab.summary() == labs.here.summary()
    assert lab.open("patterns/thermal/apd").identical(labs.here.open("patterns/thermal/apd"))


def test_import_says_how_to_pool_and_pooling_samples_nothing(pooled):
    assert "seeds 1, 2" in pooled.said[0]
    assert "ensemble: {pool: true}" in pooled.said[0]
    assert len(pooled.before) > 0
    assert pooled.lab.snapshots() == pooled.before


def test_overlapping_samples_of_a_seed_count_once(pooled):
    attributes = pooled.lab.open(ORBITS).attrs
    stored = info(pooled.lab.results / "_accumulators" / attributes["accumulator"])["snapshots"]
    assert [(s["seed"], s["samples"]) for s in stored] == [(1, 8192), (2, 8192), (2, 24576)]
    assert attributes["seeds"] == [1, 2]
    assert attributes["samples_by_seed"] == [8192, 24576]
    assert attributes["samples"] == 32768


def test_pooling_gives_the_weighted_mean_with_smaller_errors(labs, pooled):
    here, there, both = (lab.open(ORBITS) for lab in (labs.here, labs.there, pooled.lab))
    expected = (here.probability + 3 * there.probability) / 4
    # The regression on control variates is fitted anew to the pooled sums.
    assert (abs(both.probability - expected) <= both.stderr).all()
    # Four times the samples halve the error. An error from 256 batches is itself good to 4.4%.
    assert float(both.stderr.sum() / here.stderr.sum()) == pytest.approx(0.5, rel=0.15)


def test_other_physics_under_the_same_name_is_not_pooled(labs, pooled):
    alone, both = (lab.open("orbits/squeezed/apd") for lab in (labs.here, pooled.lab))
    assert (both.attrs["seeds"], both.attrs["samples"]) == ([1], 8192)
    assert both.equals(alone)


def test_a_local_study_of_the_same_name_is_kept(labs, tmp_path):
    lab = Lab(tmp_path)
    shutil.copytree(labs.here.results, lab.results)
    before = lab.stamps()
    said = gbs("import", labs.folder / "there-8192.zip", "--results", lab.results)
    assert "left as it was" in said
    assert said.count("--set name=tiny-imported") == 2
    gbs("import", labs.folder / "there-24576.zip", "--results", lab.results)
    after = lab.stamps()
    assert before.items() <= after.items()
    assert lab.open(ORBITS, "tiny-imported").attrs["samples"] == 8192
    assert lab.open(ORBITS, "tiny-imported-2").identical(labs.there.open(ORBITS))
    for name in ("there-8192.zip", "there-24576.zip", "here.zip"):
        assert "already holds" in gbs("import", labs.folder / name, "--results", lab.results)
    assert lab.stamps() == after
    assert "Nothing to remove" in gbs("clean", "--results", lab.results)
    assert info(lab.results)["damage"] == []


def test_an_archive_holds_all_results_and_no_path_of_this_machine(labs):
    with zipfile.ZipFile(labs.folder / "here.zip") as file:
        packed = {name: file.read(name) for name in file.namelist() if not name.endswith("/")}
    local = ("tiny/logs/", "tiny/.snakemake/", "tiny/.source.json")
    results = {name for name in labs.here.stamps() if not name.startswith(local)}
    assert packed.keys() == results | {
        "gbs-manifest.json",
        "tiny/inputs/study.yaml",
        "tiny/inputs/matrix.npy",
    }
    for name, content in packed.items():
        assert labs.folder.name.encode() not in content, name
        if name.endswith(".zarray"):
            array = json.loads(content)
            assert (array["compressor"]["id"], array["filters"]) == ("blosc", None)
            assert np.dtype(array["dtype"]).kind in "biuf"


def test_every_store_opens_with_plain_xarray_and_says_where_it_came_from(labs):
    paths = list(labs.here.results.rglob("*.zarr"))
    contents = set()
    for path in paths:
        store = xr.open_zarr(path).load()  # A warning would fail the test.
        contents.add(store.attrs["content"])
        assert len(store.data_vars) > 0
        assert store.attrs["format_version"] == 1
        assert store.attrs["versions"]["numpy"] == np.__version__
        assert store.attrs["parameters"]["device"]["efficiency"] == 0.7
        assert store.attrs["inputs"]["device.interferometer"]["file"] == "matrix.npy"
    assert contents == {"accumulator", "counts", "device", "patterns", "probabilities", "state"}


def test_info_names_seeds_samples_and_input_hashes(labs, pooled):
    digest = hashlib.sha256((labs.folder / "matrix.npy").read_bytes()).hexdigest()
    for path in (pooled.lab.results / "tiny", pooled.lab.results / "tiny" / f"{ORBITS}.zarr"):
        said = gbs("info", path)
        assert f"sha256: {digest}" in said
        assert "32,768" in said
        assert "1, 2" in said
