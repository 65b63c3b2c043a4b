"""How fast, and in how much memory, shots of 144 modes are read from binary files.

    python -m benchmarks speed shots --shots 5e7

Files are written one at a time to the temporary folder, 144 bytes a shot at most. Each is read in
a fresh process, so the peak memory is the reader's, imports included. A file that fits in the
system's cache is read from there; the last column compares with reading its bytes and no more.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from gbs_core.arrays import Array
from gbs_core.io.readers.shots import iter_shots
from gbs_core.io.readers.shots_raw import RECORD_BYTES

MODES = 144
BATCH = 50_000


def batches(shots: int, width: int, values: int) -> Iterator[Array]:
    batch = np.random.default_rng(0).integers(values, size=(BATCH, width), dtype=np.uint8)
    return (batch[: shots - start] for start in range(0, shots, BATCH))


def write_npy(stream: IO[bytes], shots: int, fortran_order: bool = False) -> None:
    header = {"descr": "|u1", "fortran_order": fortran_order, "shape": (shots, MODES)}
    np.lib.format.write_array_header_1_0(stream, header)
    for batch in batches(shots, MODES, 2):
        stream.write(batch.tobytes())


def write(path: Path, shots: int) -> None:
    if path.suffix == ".zarr":
        import zarr

        array = zarr.create_array(path, shape=(shots, MODES), chunks=(BATCH, MODES), dtype="u1")
        for at, batch in enumerate(batches(shots, MODES, 2)):
            array[at * BATCH : at * BATCH + len(batch)] = batch
    elif path.suffix == ".npz":
        with (
            ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open("patterns.npy", "w", force_zip64=True) as member,
        ):
            write_npy(member, shots)
    elif path.suffix == ".npy":
        with path.open("wb") as stream:
            write_npy(stream, shots, fortran_order=path.stem == "fortran")
    else:
        with path.open("wb") as stream:
            for batch in batches(shots, RECORD_BYTES[path.stem], 256):
                stream.write(batch.tobytes())


def read(path: Path) -> tuple[int, float, float, float]:
    """Shots, seconds, peak resident megabytes, and the seconds that the bare bytes take."""
    record_format = path.stem if path.suffix == ".bin" else "auto"
    start = time.perf_counter()
    shots = sum(map(len, iter_shots(path, modes=MODES, max_clicks=8, record_format=record_format)))
    middle = time.perf_counter()
    for file in filter(Path.is_file, [path, *path.rglob("*")]):
        with file.open("rb") as stream:
            while stream.read(1 << 21):
                pass
    bare = time.perf_counter() - middle
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    return shots, middle - start, peak, bare


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--shots", type=float, default=2e6, help="shots a file (default: 2e6)")
    shots = int(parser.parse_args().shots)
    names = ["rows.npy", "fortran.npy", "compressed.npz", "array.zarr"]
    print(f"{shots:,} shots of {MODES} modes. Target: 1e6 shots/s or more, in under 1000 MB.")
    print(f"{'file':<16}{'shots/s':>10}{'peak MB':>10}{'time / bare read':>18}")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in [*names, "jiuzhang2.bin", "jiuzhang3.bin"]:
            with tempfile.TemporaryDirectory() as folder:
                pool.apply(write, (Path(folder) / name, shots))
                found, seconds, peak, bare = pool.apply(read, (Path(folder) / name,))
            if found != shots:
                sys.exit(f"{name}: read {found} of {shots} shots")
            print(f"{name:<16}{shots / seconds:>10.2g}{peak:>10.0f}{seconds / bare:>18.1f}")
