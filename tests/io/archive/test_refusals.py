"""What export and import refuse, and what they put up with."""

import json
import shutil
import stat
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest

from gbs_core.io import stores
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


def assert_refused(archive, folder, words):
    """By a new results folder, and by one that holds the study."""
    before = state_of(folder)
    for results in ("new/results", "results"):
        assert words in gbs("import", archive, "--results", folder / results, status=2)
        assert state_of(folder) == before


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("../escaped", "leads outside"),
        (f"{NAME}/figures/../../../escaped.png", "leads outside"),
        ("{folder}/escaped", "leads outside"),
        ("..\\escaped", "leads outside"),
        ("C:/escaped", "leads outside"),
        (f"{NAME}/Summary.json", "twice"),
        (f"{NAME}/profiles/default/config.yaml", "not part of the study"),
        (f"{NAME}/tables/table.pkl", "not part of the study"),
        (f"{ORBITS}/zarr.json", "not part of the study"),
        ("another-study/study.json", "not part of the study"),
        (f"{NAME}/summary.json/", "twice"),
        (f"{NAME}/summary.json/folder/", "cannot name a file"),
    ],
)
def test_a_member_that_does_not_belong_is_refused(results, tmp_path, name, words):
    archive = shutil.copy(ARCHIVE, tmp_path / "bad.zip")
    with zipfile.ZipFile(archive, "a") as file:
        file.writestr(name.format(folder=tmp_path), b"")
    assert_refused(archive, tmp_path, words)


def test_a_link_is_refused(results, tmp_path):
    archive = shutil.copy(ARCHIVE, tmp_path / "bad.zip")
    link = zipfile.ZipInfo(f"{NAME}/figures/link.png")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with zipfile.ZipFile(archive, "a") as file:
        file.writestr(link, "../../../elsewhere")
    assert_refused(archive, tmp_path, "is a link")


def test_an_absurd_unpacked_size_is_refused(results, tmp_path):
    archive = shutil.copy(ARCHIVE, tmp_path / "bad.zip")
    with (
        zipfile.ZipFile(archive, "a", zipfile.ZIP_DEFLATED) as file,
        file.open(f"{NAME}/tables/zeros.csv", "w") as member,
    ):
        for _ in range(70):
            member.write(bytes(10**6))
    assert_refused(archive, tmp_path, "would unpack to 70")


def test_more_than_the_disk_holds_is_refused(results, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=50_000))
    assert_refused(ARCHIVE, tmp_path, "has 50 kB free")


def test_a_file_that_is_no_whole_archive_is_refused(results, tmp_path):
    whole, path = ARCHIVE.read_bytes(), tmp_path / "bad.zip"
    assert_refused(path, tmp_path, "does not exist")
    path.write_bytes(whole[: len(whole) // 2])
    assert_refused(path, tmp_path, "cut off")
    with zipfile.ZipFile(ARCHIVE) as file:
        largest = max(file.infolist(), key=lambda member: member.compress_size)
    flipped = bytearray(whole)
    flipped[largest.header_offset + largest.compress_size] ^= 1
    path.write_bytes(flipped)
    assert_refused(path, tmp_path, f"{largest.filename} is damaged")
    assert_refused(zipped(results, path), tmp_path, "has no gbs-manifest.json")


def newer_manifest(folder):
    edit_json(folder / "gbs-manifest.json", format_version=2)
    (folder / "new-in-version-2").touch()


def other_physics(folder):
    snapshot = snapshot_of(folder)
    rewrite(snapshot, parameters=info(snapshot)["parameters"] | {"hypothesis": "squashed"})


def copied_snapshot(name):
    def copy(folder):
        shutil.copytree(snapshot_of(folder), snapshot_of(folder).with_name(name))

    return copy


def receipt_for(path):
    return lambda folder: edit_json(next((folder / NAME / ".receipts").iterdir()), made={path: ""})


def pickle_codec_for_xarray(folder):
    metadata = json.loads((folder / ORBITS / ".zmetadata").read_bytes())["metadata"]
    metadata["probability/.zarray"]["filters"] = [{"id": "pickle"}]
    edit_json(folder / ORBITS / ".zmetadata", metadata=metadata)


def array_without_its_chunks(folder):
    with stores.writing_store(folder / ORBITS, {}) as group:
        stores.add_array(group, "probability", ["singles"], (10**13,), np.dtype(float))


SPOILS = {
    "newer manifest": (newer_manifest, "Upgrade gbs"),
    "newer study": (lambda f: edit_json(f / NAME / "study.json", format_version=2), "Upgrade gbs"),
    "newer store": (lambda f: rewrite(f / ORBITS, format_version=2), "Upgrade gbs"),
    "newer snapshot": (lambda f: rewrite(snapshot_of(f), format_version=2), "Upgrade gbs"),
    "escaping name": (lambda f: edit_json(f / "gbs-manifest.json", name="../x"), "names no study"),
    "cut store": (lambda f: truncate(f / ORBITS, "stderr"), f"{ORBITS} is damaged"),
    "cut snapshot": (lambda f: truncate(snapshot_of(f), "table"), "8192.zarr is damaged"),
    "lost store": (lambda f: shutil.rmtree(f / ORBITS), f"{ORBITS} is missing"),
    "lost snapshot": (lambda f: shutil.rmtree(snapshot_of(f)), "lacks 1 snapshot"),
    "edited summary": (lambda f: edit_json(f / NAME / "summary.json", chi2=[]), "summary.json is"),
    "other physics": (other_physics, "physical parameters that do not match"),
    "other seed": (copied_snapshot("seed-2.samples-8192.zarr"), "seed or sample count"),
    "other count": (copied_snapshot("seed-1.samples-16384.zarr"), "seed or sample count"),
    "padded seed": (copied_snapshot("seed-01.samples-8192.zarr"), "seed or sample count"),
    "receipt upwards": (receipt_for("../../elsewhere"), "points outside"),
    "absolute receipt": (receipt_for("/elsewhere"), "points outside"),
    "pickle": (pickle_codec_for_xarray, f"{ORBITS} is damaged"),
    "hollow array": (array_without_its_chunks, f"{ORBITS} is damaged"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", SPOILS)
def test_spoilt_contents_are_refused(results, tmp_path, case):
    spoil, words = SPOILS[case]
    spoil(folder := unzipped(tmp_path / "unzipped"))
    assert_refused(zipped(folder, tmp_path / "bad.zip"), tmp_path, words)


def test_an_archive_that_a_file_manager_zipped_again_is_taken_in(results, tmp_path):
    folder = unzipped(tmp_path / "unzipped")
    (folder / ORBITS / "stderr" / ".DS_Store").touch()
    archive = zipped(folder, tmp_path / "again.zip", top="study copy")
    with zipfile.ZipFile(archive, "a") as file:
        file.writestr("__MACOSX/study copy/._gbs-manifest.json", b"")
    assert "already holds this study" in gbs("import", archive, "--results", results)


def test_a_file_in_place_of_the_results_is_refused(tmp_path):
    (tmp_path / "file").touch()
    assert "is not a folder" in gbs("import", ARCHIVE, "--results", tmp_path / "file/x", status=2)


def test_a_newer_local_snapshot_stops_the_import_before_it_begins(results):
    rewrite(snapshot_of(results), format_version=2)
    shutil.rmtree(results / NAME)
    before = state_of(results)
    assert "Upgrade gbs" in gbs("import", ARCHIVE, "--results", results, status=2)
    assert state_of(results) == before


def test_a_whole_snapshot_is_kept_and_a_damaged_one_replaced(results):
    kept, repaired = snapshot_of(results), snapshot_of(results, f"{NAME}/counts/thermal/onoff.zarr")
    rewrite(kept, versions={"numpy": "local"})
    truncate(repaired, "table")
    before = state_of(kept)
    assert "Added 1 snapshot of sums; 2 already" in gbs("import", ARCHIVE, "--results", results)
    assert state_of(kept) == before
    assert info(results)["damage"] == []


def test_a_checkpoint_is_taken_in_only_where_it_adds_samples(results, tmp_path):
    folder = unzipped(tmp_path / "unzipped")
    snapshot = snapshot_of(folder)
    for samples in (1024, 9216):
        checkpoint = snapshot.with_name(f"seed-1.samples-{samples}.checkpoint.zarr")
        rewrite(shutil.copytree(snapshot, checkpoint), samples=samples)
    gbs("import", zipped(folder, tmp_path / "more.zip"), "--results", results)
    found = info(results / snapshot.parent.relative_to(folder))["snapshots"]
    assert [(s["samples"], s["checkpoint"]) for s in found] == [(8192, False), (9216, True)]


def test_import_waits_for_the_lock_of_an_accumulator(results):
    snapshot = snapshot_of(results)
    shutil.rmtree(snapshot)
    lock, seen = try_lock(snapshot.parent / ".lock"), []

    def let_go_once_the_import_waits(message, **options):
        if message.startswith("Waiting"):
            seen.append(snapshot.exists())
            lock.release()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gbs_core.io.locks.say", let_go_once_the_import_waits)
        gbs("import", ARCHIVE, "--results", results)
    assert seen == [False]
    assert snapshot.exists()


def test_export_leaves_out_what_is_not_a_result(results, tmp_path):
    for name in ("logs/dask.log", ".snakemake/log", "orbits/.unfinished-1/.zattrs", "notes.pkl"):
        (results / NAME / name).parent.mkdir(exist_ok=True)
        (results / NAME / name).touch()
    archive = shutil.copy(ARCHIVE, tmp_path / "earlier.zip")
    with zipfile.ZipFile(archive, "a") as file:
        file.writestr("of-the-earlier-export", b"")
    assert "did not write them: notes.pkl." in gbs("export", results / NAME, archive)
    with zipfile.ZipFile(archive) as new, zipfile.ZipFile(ARCHIVE) as first:
        assert set(new.namelist()) == {n for n in first.namelist() if "timestamp" not in n}


def test_export_refuses_and_changes_nothing(results, tmp_path):
    study, archive = results / NAME, shutil.copy(ARCHIVE, tmp_path / "earlier.zip")
    (tmp_path / "thesis.zip").write_text("mine")

    def refusal(folder, target, status):
        before = state_of(tmp_path)
        said = gbs("export", folder, target, status=status)
        assert state_of(tmp_path) == before
        return said

    assert "is not a gbs archive" in refusal(study, tmp_path / "thesis.zip", 2)
    assert "is not a gbs archive" in refusal(study, results, 2)
    assert "There is no folder" in refusal(study, tmp_path / "nowhere" / "a.zip", 2)
    assert f"such as {study}" in refusal(results, archive, 2)
    assert "does not exist" in refusal(results / "misspelt", archive, 2)
    lock = try_lock(study / ".lock")
    assert "A run is working" in refusal(study, archive, 1)
    lock.release()
    truncate(snapshot_of(results), "table")
    assert "8192.zarr is damaged" in refusal(study, archive, 1)
    truncate(results / ORBITS, "stderr")
    assert "onoff.zarr is damaged" in refusal(study, archive, 1)
