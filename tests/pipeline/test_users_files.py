"""gbs removes only what it wrote and nobody has changed."""

import shutil
import zipfile

import numpy as np
import pytest
import xarray as xr

from tests.lab import TINY, Lab, tiny
from tests.sharing import FIXTURE, NAME, gbs, info, snapshot_of, unzipped

BRIGHTER = tiny(device=TINY["device"] | {"squeezing": 0.7})


def test_edited_and_added_files_outlive_every_run(finished):
    folder = finished.results / "tiny"
    mine = {
        folder / "tables/verdicts.csv": "edited",
        folder / "tables/mine.csv": "added",
        folder / "figures/drafts/mine.png": "added in a folder",
        folder / "sums/notes.json": "{}",
    }
    for path, text in mine.items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    (folder / "orbits/empty").mkdir()
    copy = shutil.copytree(folder / "orbits/squeezed", folder / "orbits/squeezed-before")
    before = finished.open("orbits/squeezed/apd")
    before.drop_encoding().to_zarr(folder / "orbits/thermal/mine.zarr", zarr_format=2)
    assert "Nothing to be done" in finished.run(tiny())
    assert info(folder)["damage"] == []
    assert "tables/verdicts.csv" not in packed(folder, finished.folder / "a.zip")

    (folder / "report.html").write_text("annotated")
    assert "report.html" not in packed(folder, finished.folder / "a.zip")
    gbs("import", finished.folder / "a.zip", "--results", finished.folder / "other")
    (folder / "orbits/thermal/apd.zarr/notes.txt").write_text("a note")
    xr.Dataset({"mine": ("x", [1.0])}).to_zarr(folder / "counts/thermal/apd.zarr", mode="a")
    output = finished.run(BRIGHTER)
    assert "The current one is verdicts.new.csv" in output
    assert "kept as report.changed.html" in output
    assert (folder / "report.changed.html").read_text() == "annotated"
    assert (folder / "orbits/thermal/apd.zarr.changed/notes.txt").read_text() == "a note"
    assert xr.open_zarr(folder / "counts/thermal/apd.zarr.changed").mine.values == [1.0]
    assert 'href="tables/verdicts.new.csv"' in (folder / "report.html").read_text("utf-8")

    mine[folder / "tables/chi-square-simulated.csv"] = "edited"
    (folder / "tables/chi-square-simulated.csv").write_text("edited")
    output = finished.run(BRIGHTER | {"classical": {"patterns": 0}})
    assert "simulated.csv was changed outside gbs, and belongs to an earlier version" in output
    assert {path: path.read_text() for path in mine} == mine
    assert not list(folder.glob("*/*.new-2*"))
    assert (folder / "orbits/empty").exists()
    for store in (copy / "apd.zarr", folder / "orbits/thermal/mine.zarr"):
        np.testing.assert_array_equal(xr.open_zarr(store).probability, before.probability)


def packed(folder, archive, *options):
    gbs("export", folder, archive, *options)
    with zipfile.ZipFile(archive) as file:
        return {name.partition("/")[2] for name in file.namelist()}


@pytest.mark.slow
def test_tables_of_the_first_release_are_replaced_only_if_none_was_touched(tmp_path):
    for name, is_edited in (("untouched", False), ("edited", True)):
        lab = Lab(tmp_path / name)
        gbs("import", FIXTURE / "study.zip", "--results", lab.results)
        tables = lab.results / NAME / "tables"
        if is_edited:
            (tables / "verdicts.csv").write_text("edited")
        lab.gbs("run", FIXTURE / "study.yaml", "--cores", 1)
        texts = [path.read_text("utf-8") for path in tables.iterdir()]
        assert ("edited" in texts) == is_edited
        assert is_edited or not [*tables.parent.rglob("*.new*"), *tables.parent.rglob("*.changed*")]


def test_clean_leaves_a_users_file_among_unused_sums(results):
    accumulator = snapshot_of(results).parent
    (accumulator / "notes.txt").write_text("mine")
    shutil.rmtree(results / NAME)
    assert "gbs did not write notes.txt" in gbs("clean", "--results", results, "--delete")
    assert [path.name for path in results.glob("_accumulators/*/[!.]*")] == ["notes.txt"]


@pytest.mark.slow
def test_a_copy_without_its_hidden_files_says_so(tmp_path):
    lab = Lab(tmp_path / "lab")
    shutil.copytree(unzipped(tmp_path / "whole"), lab.results, ignore=shutil.ignore_patterns(".*"))
    said = [
        gbs("import", shutil.make_archive(tmp_path / "b", "zip", lab.results), status=2),
        gbs("info", lab.results / NAME, status=1),
        gbs("info", lab.results / NAME / "device.zarr", status=1),
        gbs("export", lab.results / NAME, tmp_path / "a.zip", status=1),
        lab.gbs("run", FIXTURE / "study.yaml", "-n"),
        lab.gbs("run", FIXTURE / "study.yaml", "--cores", 1),
    ]
    for output in said:
        assert "lost its hidden files" in output
        assert "is damaged" not in output
        assert "was damaged" not in output
    # The spoilt sums of gbs 0.1 are not replaced, since new samples have another version.
    assert info(lab.results / NAME)["damage"] == []
    gbs("clean", "--results", lab.results, "--delete")
    assert info(lab.results)["damage"] == []
