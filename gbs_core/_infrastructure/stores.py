"""Zarr stores that plain xarray opens. Each appears whole or not at all, and has a checksum."""

import json
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc

from gbs_core._arrays import Array
from gbs_core._errors import InputError, RunError
from gbs_core._infrastructure.fingerprints import content_hash, fingerprint
from gbs_core._methods.tables import Table, Window
from gbs_core._version import __version__

FORMAT_VERSION = 1
UNFINISHED_PREFIX = ".unfinished-"

Variable = tuple[Sequence[str], Array]
"""The names of the axes, and the values."""

_COMPRESSOR = Blosc(cname="lz4", shuffle=Blosc.SHUFFLE)
_CHUNK_BYTES = 2**26


class DamagedStoreError(RunError):
    """A store is not as it was written."""


@dataclass(frozen=True, eq=False)
class Store:
    attributes: dict[str, Any]
    arrays: dict[str, Array]
    axes: dict[str, tuple[str, ...]]

    def table(self, name: str) -> Table:
        """An array with the counts that its coordinates hold."""
        counted = [axis for axis in self.axes[name] if axis in self.arrays]
        return Table(tuple(int(self.arrays[axis][0]) for axis in counted), self.arrays[name])


@cache
def package_versions() -> dict[str, str]:
    names = ("numpy", "scipy", "numba", "zarr", "dask", "snakemake")
    return {"gbs-core": __version__} | {name: metadata.version(name) for name in names}


def coordinates(axes: Sequence[str], window: Window) -> dict[str, Variable]:
    return {axis: ([axis], window.counts(index)) for index, axis in enumerate(axes)}


def write_store(
    path: Path, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
) -> None:
    with writing_store(path, attributes) as group:
        for name, (axes, values) in variables.items():
            add_array(group, name, axes, values.shape, values.dtype)[...] = values


@contextmanager
def writing_store(path: Path, attributes: Mapping[str, Any]) -> Iterator[zarr.Group]:
    """A group to fill with `add_array`, for data that memory cannot hold."""
    with replacing(path) as draft:
        group = zarr.open_group(draft, mode="w-", zarr_format=2)
        yield group
        stamped = {"format_version": FORMAT_VERSION, "versions": package_versions(), **attributes}
        group.attrs.put(stamped | {"checksum": _checksum(draft, stamped)})
        zarr.consolidate_metadata(draft, zarr_format=2)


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


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A free name beside `path`. What is written there takes the place of `path` at the end."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _unfinished_name(path)
    try:
        yield draft
        if path.is_dir():
            remove(path)
        draft.replace(path)
    finally:
        remove(draft)


def remove(path: Path) -> None:
    """Remove a file or folder, if it is there, without ever leaving half of it under its name."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path.rename(_unfinished_name(path)), ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as draft:
        text = json.dumps(content, indent=1, allow_nan=False, ensure_ascii=False)
        draft.write_text(text + "\n", encoding="utf-8")


def verified_attributes(path: Path) -> dict[str, Any]:
    """The attributes of a store, after checking every byte of it."""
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
        raise DamagedStoreError(
            f"{path} is damaged or incomplete. Run its study again to compute it anew."
        )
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
    is_numeric = np.dtype(description["dtype"]).kind in "iufc"
    if description.get("filters") or codec != "blosc" or not is_numeric:
        raise DamagedStoreError(f"{store} was not written by gbs. Remove it.")


def check_format(attributes: Mapping[str, Any], path: Path | str) -> None:
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attributes['format_version']}, and gbs {__version__} "
            f"reads up to {FORMAT_VERSION}. Upgrade gbs."
        )


def read_store(path: Path) -> Store:
    attributes = verified_attributes(path)
    arrays: dict[str, Array] = {}
    axes: dict[str, tuple[str, ...]] = {}
    for description in sorted(path.glob("*/.zarray")):
        check_codecs(json.loads(description.read_bytes()), path)
        name = description.parent.name
        array = zarr.open_array(description.parent, mode="r", zarr_format=2)
        arrays[name] = np.asarray(array[...])
        axes[name] = tuple(array.attrs["_ARRAY_DIMENSIONS"])  # type: ignore[arg-type]
    return Store(attributes, arrays, axes)


def _checksum(path: Path, attributes: Mapping[str, Any]) -> str:
    # File managers leave hidden files of their own.
    files = (f for f in path.glob("*/*") if f.name[0] != "." or f.name in (".zarray", ".zattrs"))
    hashes = {file.relative_to(path).as_posix(): content_hash(file) for file in files}
    return fingerprint([attributes, hashes])


def _unfinished_name(path: Path) -> Path:
    return path.with_name(f"{UNFINISHED_PREFIX}{uuid.uuid4().hex}")
