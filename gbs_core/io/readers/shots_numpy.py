"""Shots from .npy and .npz files. They are read, not mapped: mapped pages stay resident."""

import shutil
import tempfile
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np

from gbs_core.errors import InputError
from gbs_core.io.readers import npy
from gbs_core.io.readers.binary import load_sparse
from gbs_core.io.readers.blocks import Block, Blocks, shots_in, spans
from gbs_core.io.readers.files import choose


def count_npy(file: Path, modes: int) -> int:
    with npy.open_npy(file) as array:
        return _shots(array, modes)


def count_npz(file: Path, name: str | None, modes: int) -> int:
    with ZipFile(file) as archive:
        if name is None and npy.is_sparse(archive):
            return _sparse_shots(archive, modes)
        with npy.open_member(archive, _member(file, archive, name)) as array:
            return _shots(array, modes)


def npy_blocks(file: Path, modes: int) -> Blocks:
    with npy.open_npy(file) as array:
        if array.fortran_order:
            yield from _by_columns(array, array.stream, array.start, modes)
        else:
            yield from _by_rows(array, modes)


def npz_blocks(file: Path, name: str | None, modes: int) -> Blocks:
    with ZipFile(file) as archive:
        if name is None and npy.is_sparse(archive):
            yield from _sparse_blocks(file, archive, modes)
            return
        with npy.open_member(archive, _member(file, archive, name)) as array:
            if not array.fortran_order:
                yield from _by_rows(array, modes)
                return
            _shots(array, modes)
            with tempfile.TemporaryFile() as unpacked:  # An archive's member cannot seek cheaply.
                shutil.copyfileobj(array.stream, unpacked)
                yield from _by_columns(array, unpacked, 0, modes)


def _member(file: Path, archive: ZipFile, name: str | None) -> str:
    names = npy.member_names(archive)
    return choose(file, names, name or ("patterns" if "patterns" in names else None))


def _shots(array: npy.NpyStream, modes: int) -> int:
    return shots_in(array.source, array.shape, array.dtype, modes)


def _by_rows(array: npy.NpyStream, modes: int) -> Blocks:
    for span in spans(_shots(array, modes), modes):
        yield Block(array.take(len(span) * modes).reshape(-1, modes), span)


def _by_columns(array: npy.NpyStream, stream: IO[bytes], start: int, modes: int) -> Blocks:
    shots, size = _shots(array, modes), array.dtype.itemsize
    for span in spans(shots, modes):
        columns = np.empty((modes, len(span)), array.dtype)
        for mode in range(modes):
            stream.seek(start + (mode * shots + span.start) * size)
            columns[mode] = np.frombuffer(stream.read(len(span) * size), array.dtype, len(span))
        yield Block(columns.T, span)


def _sparse_shots(archive: ZipFile, modes: int) -> int:
    with npy.open_member(archive, "data") as data:
        shape = npy.read_member(archive, "shape").tolist()
        return shots_in(str(archive.filename), shape, data.dtype, modes)


def _sparse_blocks(file: Path, archive: ZipFile, modes: int) -> Blocks:
    from scipy.sparse import csr_array

    shots = _sparse_shots(archive, modes)
    if npy.read_member(archive, "format").item() not in ("csr", b"csr"):
        # Only CSR keeps the entries of a shot together. Repeated entries add up, so widen them.
        matrix = load_sparse(file).astype(np.float64).tocsr()
        for span in spans(shots, modes):
            yield Block(matrix[span.start : span.stop].toarray(), span)
        return
    with (
        npy.open_member(archive, "indptr") as pointers,
        npy.open_member(archive, "indices") as indices,
        npy.open_member(archive, "data") as data,
    ):
        wide = np.int32 if data.dtype.itemsize < 4 and data.dtype.kind != "f" else np.float64
        start = int(pointers.take(1)[0])
        for span in spans(shots, modes):
            ends = np.concatenate([[0], pointers.take(len(span)).astype(np.int64) - start])
            if (np.diff(ends) < 0).any() or (span.start == 0 and start != 0):
                raise InputError(f"{file} is damaged: its row pointers are out of order.")
            entries = int(ends[-1])
            rows = csr_array(
                (data.take(entries).astype(wide), indices.take(entries), ends), (len(span), modes)
            )
            rows.check_format(full_check=True)
            start += entries
            yield Block(rows.toarray(), span)
