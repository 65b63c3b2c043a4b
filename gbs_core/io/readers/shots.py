"""Measured shots from any supported file, streamed in blocks."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gbs_core.arrays import Array
from gbs_core.errors import InputError
from gbs_core.io.readers import shots_numpy, shots_raw, shots_text
from gbs_core.io.readers.blocks import Blocks, block_shots, checked
from gbs_core.io.readers.files import reading, split_selector
from gbs_core.io.readers.notes import Notes

LAYOUTS = ("auto", *shots_raw.RECORD_BYTES)


class _Source(NamedTuple):
    kind: str
    size: Callable[[], int]
    blocks: Callable[[], Blocks]


@dataclass
class ShotTotals:
    """The totals of the part of a shot file that has been read."""

    shots: int = 0
    clicks: int = 0
    is_complete: bool = False
    notes: Notes = field(default_factory=Notes)


def iter_shots(
    path: Path,
    *,
    modes: int,
    max_clicks: int | None,
    record_format: str = "auto",
    totals: ShotTotals | None = None,
) -> Generator[Array, None, None]:
    """C-contiguous blocks of shots by modes: uint8, or uint16 if a count in it exceeds 255.

    `max_clicks` is the most that one detector can give, and None if there is no such limit.
    """
    file, name = split_selector(path)
    totals = totals or ShotTotals()
    source = _source(file, name, modes, max_clicks, record_format, totals.notes)
    with reading(file, source.kind), closing(source.blocks()) as blocks:
        for block in blocks:
            if len(block.counts):
                counts = checked(str(path), block, max_clicks)
                totals.shots += len(counts)
                totals.clicks += int(counts.sum(axis=1, dtype=np.uint32).sum(dtype=np.uint64))
                yield counts
    if not totals.shots:
        raise InputError(f"{path} holds no shots.")
    totals.is_complete = True


def check_shots(
    path: Path, *, modes: int, max_clicks: int | None, record_format: str = "auto"
) -> ShotTotals:
    """Check the header, the size and the first shots, so that a wrong file fails before a run."""
    totals = ShotTotals()
    blocks = iter_shots(
        path, modes=modes, max_clicks=max_clicks, record_format=record_format, totals=totals
    )
    with closing(blocks):
        for _ in blocks:
            if totals.shots > block_shots(modes):
                break
    return totals


def count_shots(path: Path, *, modes: int, record_format: str = "auto") -> int | None:
    """The number of shots, for a progress bar; None if the file does not tell.

    It is an estimate for text, and includes the records that Jiuzhang 1.0 marks as bad.
    """
    file, name = split_selector(path)
    try:
        source = _source(file, name, modes, None, record_format, Notes())
        with reading(file, source.kind):
            return source.size()
    except InputError:  # Reading the shots reports it.
        return None


def _source(
    file: Path,
    name: str | None,
    modes: int,
    max_clicks: int | None,
    record_format: str,
    notes: Notes,
) -> _Source:
    suffix = file.suffix.lower()
    if record_format not in LAYOUTS:
        raise InputError(
            f"{record_format!r} is not a known format of shots. Use one of {', '.join(LAYOUTS)}."
        )
    if record_format != "auto":
        if suffix in (".npy", ".npz", ".zarr", ".csv", ".tsv", ".txt", ".zip", ".gz"):
            raise InputError(
                f"{file} is a {suffix} file, not raw {record_format} records. "
                "Use format: auto, or name the .bin file."
            )
        return _Source(
            f"{record_format} records",
            lambda: shots_raw.count_records(file, record_format, modes),
            lambda: shots_raw.raw_blocks(file, record_format, modes),
        )
    if suffix == ".npy":
        return _Source(
            "a NumPy array",
            lambda: shots_numpy.count_npy(file, modes),
            lambda: shots_numpy.npy_blocks(file, modes),
        )
    if suffix == ".npz":
        return _Source(
            "a NumPy archive",
            lambda: shots_numpy.count_npz(file, name, modes),
            lambda: shots_numpy.npz_blocks(file, name, modes),
        )
    if suffix == ".zarr" or any((file / n).exists() for n in ("zarr.json", ".zarray", ".zgroup")):
        from gbs_core.io.readers import shots_zarr

        return _Source(
            "a Zarr store",
            lambda: shots_zarr.count_zarr(file, name, modes),
            lambda: shots_zarr.zarr_blocks(file, name, modes),
        )
    if suffix == ".bin":
        raise InputError(
            f"{file}: the layout of raw records cannot be detected. Set the experiment's format "
            f"to one of {', '.join(LAYOUTS[1:])}."
        )
    if suffix in (".mat", ".mtx", ".xlsx", ".xls", ".h5", ".hdf5", ".pkl", ".gz", ".zip"):
        raise InputError(
            f"{file}: shots are not read from {suffix} files. Use .npy, .npz, .csv or Zarr."
        )
    return _Source(
        "text",
        lambda: shots_text.estimate_lines(file),
        lambda: shots_text.text_blocks(file, modes, max_clicks, notes),
    )
