import json

import numpy as np
import pytest
import xarray as xr

from gbs_core import InputError
from gbs_core.io import fingerprints, stores
from gbs_core.io.datasets import labelled, table_of
from gbs_core.model.tables import Window
from gbs_core.versions import FORMAT_VERSION


@pytest.fixture
def store(tmp_path):
    path = tmp_path / "table.zarr"
    counts = labelled(["a", "b"], Window((3, 0), (2, 2)), count=np.array([[0, 0], [0, 7]]))
    stores.write_store(path, counts, {"n": 7})
    return path


def test_xarray_reads_zero_counts_as_zeros(store):
    counts = xr.open_zarr(store)["count"]
    assert counts.dtype.kind == "i"
    assert counts.sel(a=4).values.tolist() == [0, 7]
    assert table_of(stores.read_store(store)["count"]).origin == (3, 0)


def test_the_loss_or_truncation_of_any_file_is_noticed(store):
    files = [path for path in store.rglob("*") if path.is_file()]
    assert len(files) == 12
    for file in files:
        whole = file.read_bytes()
        for spoil in (file.unlink, lambda f=file, w=whole: f.write_bytes(w[: len(w) // 2])):
            spoil()
            with pytest.raises(stores.DamagedStoreError):
                stores.read_store(store)
        file.write_bytes(whole)
    (store / "count/.DS_Store").touch()
    assert stores.read_store(store).attrs["n"] == 7


def test_a_change_to_the_metadata_that_xarray_reads_is_noticed(store):
    file = store / ".zmetadata"
    consolidated = json.loads(file.read_text())
    consolidated["metadata"]["count/.zarray"]["dtype"] = "<f8"
    file.write_text(json.dumps(consolidated))
    with pytest.raises(stores.DamagedStoreError):
        stores.verified_attributes(store)


def test_a_newer_format_is_refused(store):
    (store / ".zattrs").write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(InputError, match="Upgrade gbs"):
        stores.read_store(store)


def test_a_failed_write_leaves_the_old_store(store):
    with pytest.raises(TypeError), stores.writing_store(store, {"not JSON": object()}):
        pass
    assert list(store.parent.iterdir()) == [store]
    assert stores.read_store(store).attrs["n"] == 7


def test_a_huge_file_is_hashed_again_when_it_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(fingerprints, "_REMEMBERED_FROM_BYTES", 1)
    path = tmp_path / "shots.bin"
    for content in (b"first", b"second"):
        path.write_bytes(content)
        for _ in range(2):
            assert fingerprints.input_hash(path) == fingerprints.content_hash(path)
    assert len(list(tmp_path.glob("cache/gbs/hashes/*"))) == 2
