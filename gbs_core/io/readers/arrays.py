"""Matrices, vectors and histograms from any supported file."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from gbs_core.arrays import Array, ComplexArray, FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.io.readers import binary, names
from gbs_core.io.readers.files import refuse_entries, split_selector
from gbs_core.io.readers.histograms import histogram_in
from gbs_core.io.readers.notes import Notes, quoted, shape_text
from gbs_core.io.readers.sheets import Content, read_delimited, read_workbook
from gbs_core.io.readers.tables import FileTable, table_in
from gbs_core.io.wording import counted

_FROM_PARTS = ", from named real and imaginary parts"


def read_matrix(path: Path, notes: Notes | None = None) -> ComplexArray:
    """A matrix with the rows and columns that the file has."""
    return np.array(_matrix(path, notes or Notes()), np.complex128, order="C")


def read_real_matrix(path: Path, notes: Notes | None = None) -> FloatArray:
    return _real(path, _matrix(path, notes or Notes()))


def read_real_array(path: Path, notes: Notes) -> FloatArray:
    """A matrix or a list, in the shape that the file has."""
    table = _read(path, "matrix", notes)
    _warn_of_order(table, notes)
    notes.facts.append(f"{shape_text(table.values.shape) or 1} values")
    return _real(path, table.values)


def read_vector(path: Path, notes: Notes | None = None) -> FloatArray:
    """Real values from one row or one column, as they are written."""
    return read_quantity(path, notes or Notes())[0]


def read_quantity(
    path: Path, notes: Notes, *, is_real: bool = True
) -> tuple[Array, names.Unit | None]:
    """The same, and the unit that the file states for them. They may be allowed to be complex."""
    if not is_real and (joined := _vector_from_parts(path, notes)) is not None:
        return joined
    table = _read(path, "vector", notes)
    values = table.values
    if values.squeeze().ndim > 1:
        raise InputError(f"{path} has shape {values.shape}. Give one row or one column of values.")
    _warn_of_order(table, notes)
    notes.facts.append(counted(values.size, "value"))
    # The caption nearest to the numbers speaks for them.
    labels = [*(table.row_labels or ()), *(table.column_labels or ())]
    captions = [split_selector(path)[1] or "", *table.titles, *labels]
    quantity_labels = table.column_labels if values.shape[-1:] == (1,) else table.row_labels
    nearest = quantity_labels or table.column_labels or captions[: 1 + len(table.titles)][-1:]
    units = {names.stated_unit(caption) for caption in nearest}
    if units == {None}:  # A title's dB or % may be about something else, such as the loss.
        units = set(map(names.stated_unit, table.titles)) - {None, "dB", "%"}
    unit = units.pop() if len(units) == 1 else None
    if unit is None and (mention := next(filter(names.mentions_decibels, captions), None)):
        notes.warnings.append(
            f"{quoted(mention)} mentions decibels, but the values were not converted. If they are "
            "decibels, give them the header `squeezing (dB)`."
        )
    is_complex = not is_real and values.imag.any()
    return values.ravel().astype(np.complex128) if is_complex else _real(path, values.ravel()), unit


def _vector_from_parts(path: Path, notes: Notes) -> tuple[ComplexArray, names.Unit | None] | None:
    """Two columns or rows that are named as real and imaginary parts, if the file is that."""
    matrix_notes = Notes()
    with suppress(InputError):
        table, values = _read(path, "matrix", Notes()), _matrix(path, matrix_notes)
        if 1 in values.shape and values.shape != table.values.shape:
            notes.facts.append(counted(values.size, "value") + _FROM_PARTS)
            notes.skipped += matrix_notes.skipped
            notes.warnings += matrix_notes.warnings
            captions = [*(table.column_labels or ()), *(table.row_labels or ()), *table.titles]
            return values.ravel(), next(filter(None, map(names.stated_unit, captions)), None)
    return None


def read_rows(path: Path, notes: Notes) -> FloatArray:
    """A real matrix, or one row. A single column counts as one row."""
    values = _read(path, "matrix", Notes()).values
    if values.squeeze().ndim > 1:
        return read_real_matrix(path, notes)
    return read_vector(path, notes)[None]


def read_histogram(
    path: Path, dimensions: int, notes: Notes | None = None, *, shots: int | None = None
) -> IntArray:
    """Numbers of shots, indexed by the counts in each of `dimensions` groups of outputs.

    If the number of `shots` is given, the file may hold frequencies.
    """
    notes = notes or Notes()
    table = _read(path, "counts" if dimensions == 1 else "joint counts", notes)
    table = table._replace(values=_real(path, table.values))
    return histogram_in(path, table, dimensions, shots, notes)


def _read(path: Path, content: Content, notes: Notes) -> FileTable:
    file, name = split_selector(path)
    match file.suffix.lower():
        case ".npy":
            table = FileTable(binary.read_npy(file))
        case ".npz":
            table = FileTable(binary.read_npz(file, name))
        case ".mat":
            table = FileTable(binary.read_mat(file, name))
        case ".mtx":
            table = FileTable(binary.read_matrix_market(file))
        case ".xlsx" | ".xlsm":
            table = table_in(read_workbook(file, name, notes), content, notes)
        case ".xls" | ".ods" | ".pkl" | ".pickle" | ".h5" | ".hdf5" | ".zarr" | ".gz" | ".zip":
            raise InputError(
                f"{file}: {file.suffix} files are not read. "
                "Save it as .npy, .npz, .mat, .mtx, .csv or .xlsx."
            )
        case _:
            table = table_in(read_delimited(file, content), content, notes)
    values = table.values
    if values.dtype.kind not in "biufc":
        raise InputError(f"{path} holds values of type {values.dtype}. Save plain numbers.")
    if values.size == 0:
        raise InputError(f"{path} holds no numbers.")
    refuse_entries(path, values, ~np.isfinite(values), "is not a finite number.")
    return table


def _matrix(path: Path, notes: Notes) -> Array:
    table = _read(path, "matrix", notes)
    values = table.values
    if values.ndim != 2:
        raise InputError(f"{path} has shape {values.shape}. A matrix needs two axes.")
    _warn_of_order(table, notes)
    values = _join_parts(path, values.T, names.with_plain_parts(table.row_labels or [])).T
    values = _join_parts(path, values, names.with_plain_parts(table.column_labels or []))
    kind = "complex" if values.imag.any() else "real"
    if kind == "real" and values.shape == table.values.shape:
        notes.warnings += [
            f"{quoted(title)} names real and imaginary parts, but every number was taken as one "
            "real entry. If they are parts, name the columns re0,im0,re1,im1 or the like."
            for title in filter(names.names_both_parts, table.titles)
        ]
    joined = _FROM_PARTS if values.shape != table.values.shape else ""
    notes.facts.append(f"{kind} {shape_text(values.shape)} matrix{joined}")
    return values


def _join_parts(path: Path, values: Array, labels: list[str]) -> Array:
    """Make one complex column of each pair with names such as `re0` and `im0`."""
    polar = [label for label in labels if names.POLAR.search(label)]
    if polar:
        raise InputError(
            f"{path}: {quoted(polar[0])} seems to hold phases, which are not read. "
            "Give complex numbers, or real and imaginary parts."
        )
    parts = {at: match for at, label in enumerate(labels) if (match := names.PART.search(label))}
    real, imag = ([at for at in parts if bool(parts[at][1]) == side] for side in (True, False))
    if not (real and imag):
        return values
    stems = [[names.PART.sub("", labels[at]) for at in side] for side in (real, imag)]
    if len(parts) < len(labels) or stems[0] != stems[1] or values.imag.any():
        raise InputError(
            f"{path}: the names {quoted(', '.join(labels))} do not pair up as real and imaginary "
            "parts. Name them re0, im0, re1, im1, ..., and delete any others."
        )
    return np.asarray(values.real[:, real] + 1j * values.real[:, imag])


def _warn_of_order(table: FileTable, notes: Notes) -> None:
    notes.warnings += names.order_warnings("rows", table.row_labels or [])
    notes.warnings += names.order_warnings("columns", table.column_labels or [])


def _real(path: Path, values: Array) -> FloatArray:
    refuse_entries(path, values, values.imag != 0, "is complex. This file takes real numbers.")
    return np.array(values.real, np.float64, order="C")
