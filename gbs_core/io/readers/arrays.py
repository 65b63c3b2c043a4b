"""Matrices, vectors and histograms from any supported file."""

import re
from pathlib import Path

import numpy as np

from gbs_core.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.io.readers import binary
from gbs_core.io.readers.files import split_selector
from gbs_core.io.readers.sheets import Content, Table, read_delimited, read_workbook

__all__ = ["read_histogram", "read_matrix", "read_real_matrix", "read_vector", "split_selector"]

_MAX_COUNT = 100_000  # Far above any device's; it bounds the histogram that labels can ask for.


def read_matrix(path: Path) -> ComplexArray:
    """A matrix with the rows and columns that the file has."""
    return np.array(_matrix(path), np.complex128, order="C")


def read_real_matrix(path: Path) -> FloatArray:
    return _real(path, _matrix(path))


def read_vector(path: Path) -> FloatArray:
    """Real values from one row or one column."""
    values = _read(path, "vector").values
    if values.squeeze().ndim > 1:
        raise InputError(f"{path} has shape {values.shape}. Give one row or one column of values.")
    return _real(path, values.ravel())


def read_histogram(path: Path, dimensions: int) -> IntArray:
    """Numbers of shots, indexed by the counts in each of `dimensions` groups of outputs."""
    table = _read(path, "counts" if dimensions == 1 else "joint counts")
    values = _real(path, table.values)
    wrong = (values < 0) | (values != np.floor(values)) | (values > 2**53)
    _refuse(path, values, wrong, "is no number of shots. Give whole counts, not probabilities.")
    if not values.any():
        raise InputError(f"{path} holds no shots: every bin is 0.")
    shots = values.astype(np.int64)
    if dimensions == 1 and shots.ndim == 2 and shots.shape[1] == 2 and _are_pairs(shots, table):
        return _spread(path, shots[:, 1], shots[:, 0], 0, named=table.first_column_named)
    if shots.size == dimensions == 1 and table.row_labels is None:
        return shots.reshape(1)
    if dimensions not in (shots.ndim, max(1, shots.squeeze().ndim)):
        pairs = " Give one row or column, or rows of a count and its frequency, in rising order."
        raise InputError(
            f"{path} has shape {shots.shape}, but the histogram of {dimensions} group(s) needs "
            f"one axis per group.{pairs if dimensions == 1 else ''}"
        )
    counted = [0, 1] if dimensions > 1 else [int(shots.ndim == 2 and shots.shape[1] > 1)]
    for axis in counted:
        labels = (table.row_labels, table.column_labels)[axis]
        if labels and all(re.fullmatch(r"[0-9]+(\.0*)?", label) for label in labels):
            counts = np.array([float(label) for label in labels])
            shots = _spread(path, shots, counts, axis, named=table.first_column_named)
    return shots if shots.ndim == dimensions else np.atleast_1d(shots.squeeze())


def _are_pairs(shots: IntArray, table: Table) -> bool:
    """Whether two columns can only be counts and their frequencies."""
    enough_rows = len(shots) > 2 or (len(shots) == 2 and table.column_labels is not None)
    return enough_rows and bool((np.diff(shots[:, 0]) > 0).all())


def _spread(path: Path, shots: IntArray, counts: Array, axis: int, *, named: bool) -> IntArray:
    """Move each slice along an axis to the index of its count."""
    if not named and np.array_equal(counts, np.arange(1, len(counts) + 1)):
        raise InputError(
            f"{path}: the labels 1, 2, 3, ... may be counts or mere numbering. "
            "Start the histogram at count 0."
        )
    if len(set(counts)) < len(counts) or counts.max() > _MAX_COUNT:
        raise InputError(
            f"{path}: the counts that label the bins repeat or exceed {_MAX_COUNT}. "
            "List each count once, before its frequency."
        )
    shots = np.moveaxis(shots, axis, 0)
    spread = np.zeros((int(counts.max()) + 1, *shots.shape[1:]), np.int64)
    spread[counts.astype(np.int64)] = shots
    return np.ascontiguousarray(np.moveaxis(spread, 0, axis))


def _read(path: Path, content: Content) -> Table:
    file, name = split_selector(path)
    match file.suffix.lower():
        case ".npy":
            table = Table(binary.read_npy(file))
        case ".npz":
            table = Table(binary.read_npz(file, name))
        case ".mat":
            table = Table(binary.read_mat(file, name))
        case ".mtx":
            table = Table(binary.read_matrix_market(file))
        case ".xlsx" | ".xlsm":
            table = read_workbook(file, name, content)
        case ".xls" | ".ods" | ".pkl" | ".pickle" | ".h5" | ".hdf5" | ".zarr" | ".gz" | ".zip":
            raise InputError(
                f"{file}: {file.suffix} files are not read. "
                "Save it as .npy, .npz, .mat, .mtx, .csv or .xlsx."
            )
        case _:
            table = read_delimited(file, content)
    values = table.values
    if values.dtype.kind not in "biufc":
        raise InputError(f"{path} holds values of type {values.dtype}. Save plain numbers.")
    if values.size == 0:
        raise InputError(f"{path} holds no numbers.")
    _refuse(path, values, ~np.isfinite(values), "is not a finite number.")
    return table


def _matrix(path: Path) -> Array:
    values = _read(path, "matrix").values
    if values.ndim != 2:
        raise InputError(f"{path} has shape {values.shape}. A matrix needs two axes.")
    return values


def _real(path: Path, values: Array) -> FloatArray:
    _refuse(path, values, values.imag != 0, "is complex. This file takes real numbers.")
    return np.array(values.real, np.float64, order="C")


def _refuse(path: Path, values: Array, wrong: BoolArray, problem: str) -> None:
    if wrong.any():
        index = [int(at) for at in np.unravel_index(wrong.argmax(), wrong.shape)]
        raise InputError(f"{path}, entry {index} (from 0): {values[tuple(index)]} {problem}")
