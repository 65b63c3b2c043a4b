"""`gbs info` and `gbs clean`."""

import json
import shutil

import pytest
import xarray as xr

from gbs_core.errors import RunError
from gbs_core.io.archive.cleaning import clean
from gbs_core.io.locks import try_lock
from tests.sharing import (
    ARCHIVE,
    NAME,
    ORBITS,
    edit_json,
    gbs,
    info,
    rewrite,
    snapshot_of,
    state_of,
    truncate,
    unzipped,
    zipped,
)


@pytest.fixture
def unused(results):
    """An accumulator that the study no longer names."""
    folder, record = snapshot_of(results).parent, results / NAME / "study.json"
    keys = json.loads(record.read_bytes())["accumulators"]
    edit_json(record, accumulators=[key for key in keys if key != folder.name])
    return folder


def test_info_describes_each_kind_of_path(results):
    snapshot = snapshot_of(results)
    kinds = {
        results / ORBITS: "store",
        snapshot: "store",
        snapshot.parent: "accumulator",
        results / NAME: "study",
        ARCHIVE: "archive",
    }
    for path, kind in kinds.items():
        assert info(path)["kind"] == kind
        said = gbs("info", path)
        for words in ("Format version: 1", "efficiency: 0.7", "8,192", "numpy: ", "Damage: none"):
            assert words in said, path
    for path in (results, results / "_accumulators"):
        assert f"{NAME}: finished, format version 1, seed 1" in gbs("info", path)


def test_info_shows_failed_checks_and_keeps_foreign_text_harmless(results):
    checks = [
        {"name": "heavy tails", "passed": False, "detail": "One sample \x1b[2J dominates."},
        {"name": "parity", "passed": True, "detail": "Fine."},
    ]
    rewrite(results / ORBITS, checks=checks)
    for path in (results / ORBITS, results / NAME):
        said = gbs("info", path)
        assert "heavy tails: One sample \\x1b[2J dominates." in said
        assert "parity" not in said
    assert "1 failed self-check" in gbs("info", results)


@pytest.mark.parametrize("lost", ["probability/0.0", "stderr/.zarray", ".zattrs", ".zmetadata"])
def test_info_reports_a_damaged_store_from_every_level(results, lost):
    (results / ORBITS / lost).unlink()
    for path in (results / ORBITS, results / NAME, results):
        assert f"{ORBITS} is damaged" in gbs("info", path, status=1)
        assert len(info(path, status=1)["damage"]) == 1


def test_info_reports_damaged_sums_and_archives(results, tmp_path):
    truncate(snapshot := snapshot_of(results), "table")
    for path in (snapshot, snapshot.parent, results / NAME, results):
        assert f"{snapshot} is damaged" in gbs("info", path, status=1)
    truncate((folder := unzipped(tmp_path / "unzipped")) / ORBITS, "stderr")
    found = info(zipped(folder, tmp_path / "bad.zip"), status=1)
    assert found["damage"] == [f"{ORBITS} is damaged or incomplete"]


def test_info_refuses_newer_formats_and_foreign_paths(results, tmp_path):
    xr.Dataset({"a": ("x", [1.0])}).to_zarr(tmp_path / "foreign.zarr", zarr_format=2)
    for path in (tmp_path / "foreign.zarr", tmp_path, results / NAME / "summary.json"):
        assert "is not something that gbs can describe" in gbs("info", path, status=2)
    assert "does not exist" in gbs("info", tmp_path / "nowhere", status=2)
    rewrite(results / ORBITS, format_version=2)
    for path in (results / ORBITS, results / NAME, results):
        assert "has format version 2" in gbs("info", path, status=2)


def test_clean_lists_and_only_on_request_removes(results, unused):
    used = next(each for each in unused.parent.iterdir() if each != unused)
    drafts = [folder / ".unfinished-1" for folder in (results, results / NAME / "orbits", used)]
    (results / "_accumulators" / "notes.txt").write_text("mine")
    expected = {p: v for p, v in state_of(results).items() if not p.is_relative_to(unused)}
    for draft in drafts:
        draft.mkdir()
        (draft / "chunk").write_bytes(bytes(2500))
    before = state_of(results)
    said = gbs("clean", "--results", results)
    assert f"{unused.name}  squeezed samples; 2 modes, Haar seed 0, squeezing 0.3" in said
    assert "on-off; orbits; 8,192 of seed 1" in said
    assert said.count("2.5 kB") == 3
    assert "--delete" in said
    assert state_of(results) == before
    assert "Removed 4 items" in gbs("clean", "--results", results, "--delete")
    assert state_of(results) == expected
    assert "Nothing to remove" in gbs("clean", "--results", results, "--delete")


@pytest.mark.parametrize("place", ["results/old/moved", "results/.hidden", "elsewhere"])
def test_clean_counts_studies_that_were_moved_or_linked(results, tmp_path, place):
    (results / "old").mkdir()
    moved = (results / NAME).rename(tmp_path / place)
    if not moved.is_relative_to(results):
        (results / "link").symlink_to(moved)
    assert "Nothing to remove" in gbs("clean", "--results", results, "--delete")


@pytest.mark.parametrize("study", [NAME, "just-begun"])
def test_clean_removes_nothing_while_a_run_lives(results, unused, study):
    lock = try_lock(results / study / ".lock")
    before = state_of(results)
    assert "A run is working" in gbs("clean", "--results", results, "--delete", status=1)
    assert state_of(results) == before
    lock.release()
    gbs("clean", "--results", results, "--delete")
    assert not unused.exists()


def test_clean_stops_when_a_run_begins_meanwhile(results):
    shutil.rmtree(results / NAME)
    steps = clean(results, delete=True)
    next(steps)
    lock = try_lock(results / "just-begun" / ".lock")
    with pytest.raises(RunError, match="just-begun"):
        next(steps)
    lock.release()
    assert len(list((results / "_accumulators").iterdir())) == 2


def test_clean_leaves_what_is_locked(results, unused):
    locks = [try_lock(folder / ".lock") for folder in (unused, results / ".unfinished-import")]
    before = state_of(results)
    assert gbs("clean", "--results", results, "--delete").count("in use, so it stays") == 2
    assert state_of(results) == before
    for lock in locks:
        lock.release()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_text("{"), "cannot be read"),
        (lambda path: path.unlink(), "cannot be read"),
        (lambda path: edit_json(path, accumulators=""), "cannot be read"),
        (lambda path: edit_json(path, format_version=2), "Upgrade gbs"),
        (lambda path: (path.parents[1] / "link").symlink_to("unmounted"), "is a broken link"),
    ],
)
def test_clean_does_not_guess(results, unused, spoil, words):
    spoil(results / NAME / "study.json")
    before = state_of(results)
    assert words in gbs("clean", "--results", results, "--delete", status=2)
    assert state_of(results) == before


def test_clean_refuses_what_is_no_results_folder(results):
    assert "There is no folder" in gbs("clean", "--results", results / "nowhere", status=2)
    assert "one study's folder" in gbs("clean", "--results", results / NAME, status=2)
