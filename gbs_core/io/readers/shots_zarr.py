"""Shots from a Zarr array, or from a group that holds one."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from gbs_core.arrays import Array
from gbs_core.errors import InputError
from gbs_core.io.readers.blocks import BLOCK_VALUES, Block, Blocks, shots_in, spans
from gbs_core.io.readers.files import choose

_MAX_READ_BYTES = 1 << 27
_IMPLAUSIBLE = 1e-9
_SAMPLED_SHOTS = 10_000


def count_zarr(folder: Path, name: str | None, modes: int) -> int:
    array = _open(folder, name)
    return shots_in(str(folder), array.shape, array.dtype, modes)


def zarr_blocks(folder: Path, name: str | None, modes: int) -> Blocks:
    array = _open(folder, name)
    shots = shots_in(str(folder), array.shape, array.dtype, modes)
    _refuse_lost_chunks(folder, array)
    # Read whole chunks where they fit, so that none is unpacked twice.
    step = array.chunks[0] * max(1, BLOCK_VALUES // (array.chunks[0] * modes))
    step = min(step, max(1, _MAX_READ_BYTES // (modes * array.dtype.itemsize)))
    for start in range(0, shots, step):
        counts = array[start : start + step].reshape(-1, modes)
        for span in spans(len(counts), modes):
            places = range(start + span.start, start + span.stop)
            yield Block(counts[span.start : span.stop], places)


def _open(folder: Path, name: str | None) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About stray files, and codecs outside the standard.
        node: Any = zarr.open(zarr.storage.LocalStore(folder, read_only=True), mode="r")
        if isinstance(node, zarr.Group):
            arrays = {key: item for key, item in node.members(None) if isinstance(item, zarr.Array)}
            if name is None and "patterns" in arrays:
                name = "patterns"
            tables = [key for key, array in arrays.items() if array.ndim > 1 or key == name]
            node = arrays[choose(folder, sorted(tables), name)]
        elif name is not None:
            raise InputError(f"{folder} is a single array. Leave out ':{name}'.")
        metadata = node.metadata.to_dict()
    # Zarr refuses this itself, but only as a side effect of how it infers data types.
    codecs = [metadata.get(key) for key in ("codecs", "filters", "compressor")]
    if "pickle" in json.dumps(codecs, default=repr).lower():
        raise InputError(
            f"{folder} is stored with pickle, which is never loaded because it can run code. "
            "Save a plain array of integers."
        )
    return node


def _refuse_lost_chunks(folder: Path, array: Any) -> None:
    """Zarr writes no chunk that holds only the fill value, and reads a lost one as the same.

    A gap is believed only if the stored shots are empty so often that it could be chance.
    """
    chunk = array.shards or array.chunks
    grid = [math.ceil(size / step) for size, step in zip(array.shape, chunk, strict=True)]
    for strip in np.ndindex(*grid[1:]):
        keys = [array.metadata.encode_chunk_key((row, *strip)) for row in range(grid[0])]
        stored = np.array([(folder / array.path / key).is_file() for key in keys], bool)
        if stored.all():
            continue
        lengths = np.minimum(chunk[0], array.shape[0] - chunk[0] * np.arange(grid[0]))
        if stored.any() and not array.fill_value:
            chance = _share_of_empty_shots(array, chunk, np.flatnonzero(stored), strip)
            if chance ** lengths[~stored].max() > _IMPLAUSIBLE:
                continue
        row = int(stored.argmin())
        raise InputError(
            f"{folder}: chunk {keys[row]} is missing, so shots {row * chunk[0]} to "
            f"{row * chunk[0] + lengths[row] - 1} would read as {array.fill_value}. Copy the store "
            "again or, if those shots are truly empty, write it with write_empty_chunks=True."
        )


def _share_of_empty_shots(
    array: Any, chunk: tuple[int, ...], rows: Array, strip: tuple[int, ...]
) -> float:
    """Among some stored chunks of one strip of modes, counting one empty shot more than seen."""
    columns = [slice(at * n, (at + 1) * n) for at, n in zip(strip, chunk[1:], strict=True)]
    length = min(chunk[0], _SAMPLED_SHOTS)
    starts = rows[: min(100, _SAMPLED_SHOTS // length)] * chunk[0]
    sample = np.concatenate([array[(slice(at, at + length), *columns)] for at in starts.tolist()])
    empty = int(np.count_nonzero(~sample.reshape(len(sample), -1).any(axis=1)))
    return (empty + 1) / (len(sample) + 1)
