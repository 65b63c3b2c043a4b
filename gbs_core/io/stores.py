"""Zarr stores that plain xarray opens. Each appears whole or not at all, and has a checksum."""

import copy
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numcodecs import Blosc

from gbs_core._version import __version__
from gbs_core.errors import InputError, RunError
from gbs_core.io.files import TIMESTAMP, is_litter, remove, replacing, set_aside
from gbs_core.io.fingerprints import content_hash, fingerprint
from gbs_core.io.terminal import say
from gbs_core.versions import FORMAT_VERSION

LOST_HIDDEN_FILES = (
    "has lost its hidden files (.zattrs, .zarray and others); to keep them, copy with `cp -a` or "
    "`rsync -a`, or use gbs export"
)

_STORE_FILE = re.compile(r"\.z(attrs|group|metadata)|\w+/(\.zarray|\.zattrs|[0-9]+(\.[0-9]+)*)")
_COMPRESSOR = Blosc(cname="lz4", shuffle=Blosc.SHUFFLE)
_CHUNK_BYTES = 2**26
_VERIFIED: dict[Path, tuple[int, dict[str, Any]]] = {}


class DamagedStoreError(RunError):
    """A store is not as it was written."""


@cache
def package_versions() -> dict[str, str]:
    names = ("numpy", "scipy", "numba", "zarr", "dask", "snakemake")
    return {"gbs-core": __version__} | {name: metadata.version(name) for name in names}


def write_store(path: Path, dataset: xr.Dataset, attributes: Mapping[str, Any]) -> None:
    with writing_store(path, attributes) as group:
        for name, array in dataset.variables.items():
            axes = list(map(str, array.dims))
            add_array(group, str(name), axes, array.shape, array.dtype)[...] = array.values


@contextmanager
def writing_store(path: Path, attributes: Mapping[str, Any]) -> Iterator[zarr.Group]:
    """A group to fill with `add_array`, for data that memory cannot hold."""
    with replacing(path) as draft:
        group = zarr.open_group(draft, mode="w-", zarr_format=2)
        yield group
        stamped = {"format_version": FORMAT_VERSION, "versions": package_versions(), **attributes}
        group.attrs.put(stamped | {"checksum": _checksum(draft, stamped)})
        zarr.consolidate_metadata(draft, zarr_format=2)
        discard_store(path)
    _VERIFIED[path] = _file_states(path), json.loads((path / ".zattrs").read_bytes())


def add_array(
    group: zarr.Group,
    name: str,
    axes: Sequence[str],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    chunk_rows: int | None = None,
) -> Any:
    row_bytes = max(1, int(np.prod(shape[1:])) * dtype.itemsize)
    chunks = (min(shape[0], chunk_rows or _CHUNK_BYTES // row_bytes), *shape[1:])
    return group.create_array(
        name,
        shape=shape,
        dtype=dtype,
        chunks=tuple(max(size, 1) for size in chunks),
        compressors=_COMPRESSOR,
        # xarray reads a fill value as missing, so counts have none; a lost float chunk is NaN.
        fill_value=np.nan if dtype.kind == "f" else None,
        attributes={"_ARRAY_DIMENSIONS": list(axes)},
        config={"write_empty_chunks": True},
    )


def discard_store(path: Path) -> None:
    """Remove a store if it is as gbs wrote it. Damage may be an edit, so that is set aside."""
    if has_lost_hidden_files(path) and holds_only_store_files(path):
        _say_once(f"This copy of the results {LOST_HIDDEN_FILES}. The stores will be recomputed.")
    elif os.path.lexists(path) and not (digest(path) and holds_only_store_files(path)):
        set_aside(path, "was damaged or edited")
    remove(path)


def is_store_file(parts: Sequence[str]) -> bool:
    return _STORE_FILE.fullmatch("/".join(parts)) is not None


def holds_only_store_files(path: Path) -> bool:
    files = (file for file in path.rglob("*") if not file.is_dir() and not is_litter(file.name))
    return all(is_store_file(file.relative_to(path).parts) for file in files)


def has_lost_hidden_files(path: Path) -> bool:
    return (
        any(path.glob("*/[0-9]*"))
        and not any(path.rglob(".z*"))
        and not (path / "zarr.json").exists()
    )


def fault_of(path: Path) -> str:
    """What is wrong with a store that is not whole, in words that follow its path."""
    return LOST_HIDDEN_FILES if has_lost_hidden_files(path) else "is damaged or incomplete"


@cache
def _say_once(message: str) -> None:
    say(message, stderr=True)


def verified_attributes(path: Path) -> dict[str, Any]:
    """The attributes of a store. Every byte is checked, once for as long as no file changes."""
    states = _file_states(path)
    if path not in _VERIFIED or _VERIFIED[path][0] != states:
        _VERIFIED[path] = states, _verify(path)
    check_format(_VERIFIED[path][1], path)
    return copy.deepcopy(_VERIFIED[path][1])


def _file_states(path: Path) -> int:
    """Programs can put back a file's modification time, but not its change time."""
    states = set()
    for folder, _, names in os.walk(path):
        for name in set(names) - {TIMESTAMP}:
            with suppress(OSError):
                status = os.stat(f"{folder}/{name}")  # noqa: PTH116
                states.add((folder, name, status.st_ino, status.st_size, status.st_ctime_ns))
    return hash(frozenset(states))


def _verify(path: Path) -> dict[str, Any]:
    try:
        attributes: dict[str, Any] = json.loads((path / ".zattrs").read_bytes())
        check_format(attributes, path)
        content = {key: value for key, value in attributes.items() if key != "checksum"}
        # xarray reads the consolidated copy of the metadata, and gbs the files themselves.
        consolidated = json.loads((path / ".zmetadata").read_bytes())["metadata"]
        is_whole = attributes["checksum"] == _checksum(path, content)
        is_whole &= consolidated == metadata_files(path)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        is_whole = False
    if not is_whole:
        raise DamagedStoreError(f"{path} {fault_of(path)}. Run its study again to recompute it.")
    return attributes


def metadata_files(path: Path) -> dict[str, Any]:
    """The contents of a store's metadata files, by their paths within it."""
    files = (
        f for name in (".zattrs", ".zgroup", "*/.zarray", "*/.zattrs") for f in path.glob(name)
    )
    return {file.relative_to(path).as_posix(): json.loads(file.read_bytes()) for file in files}


def check_codecs(description: Mapping[str, Any], store: Path) -> None:
    """A store from someone else could name a codec that unpickles."""
    codec = (description.get("compressor") or {}).get("id")
    is_numeric = np.dtype(description["dtype"]).kind in "biufc"
    if description.get("filters") or codec != "blosc" or not is_numeric:
        raise DamagedStoreError(f"{store} was not written by gbs. Remove it.")


def check_format(attributes: Mapping[str, Any], path: Path | str) -> None:
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attributes['format_version']}, and gbs {__version__} "
            f"reads up to {FORMAT_VERSION}. Upgrade gbs."
        )


def read_store(path: Path) -> xr.Dataset:
    """Check a store, and load it into memory."""
    verified_attributes(path)
    for description in path.glob("*/.zarray"):
        check_codecs(json.loads(description.read_bytes()), path)
    return xr.load_dataset(path, engine="zarr", zarr_format=2, decode_cf=False)


def digest(path: Path) -> str | None:
    """Stands for the contents of a file or a store; None if it is missing or damaged."""
    try:
        is_store = path.suffix == ".zarr"
        return str(verified_attributes(path)["checksum"]) if is_store else content_hash(path)
    except (OSError, DamagedStoreError):
        return None


def _checksum(path: Path, attributes: Mapping[str, Any]) -> str:
    # File managers leave hidden files of their own.
    files = (f for f in path.glob("*/*") if f.name[0] != "." or f.name in (".zarray", ".zattrs"))
    hashes = {file.relative_to(path).as_posix(): content_hash(file) for file in files}
    return fingerprint([attributes, hashes])
