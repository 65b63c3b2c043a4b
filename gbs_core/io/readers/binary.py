"""Whole arrays from NumPy, Matlab and Matrix Market files."""

import io
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from gbs_core.arrays import Array
from gbs_core.io.readers import npy
from gbs_core.io.readers.files import choose, reading
from gbs_core.io.readers.text import read_text

_MATLAB_NUMBERS = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_npy(file: Path) -> Array:
    with reading(file, "a NumPy array"), npy.open_npy(file) as array:
        return array.whole()


def read_npz(file: Path, name: str | None) -> Array:
    with reading(file, "a NumPy archive"), ZipFile(file) as archive:
        if name is None and npy.is_sparse(archive):
            return _dense(load_sparse(file))
        return npy.read_member(archive, choose(file, npy.member_names(archive), name))


def load_sparse(file: Path) -> Any:
    from scipy import sparse

    matrix = sparse.load_npz(file)  # It refuses pickles.
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def read_matrix_market(file: Path) -> Array:
    from scipy.io import mmread

    lines = [line.strip() for line in read_text(file).split("\n") if line.strip()]
    with reading(file, "Matrix Market"):
        for line in lines:
            if not line.startswith("%"):
                for word in line.split():
                    float(word)  # SciPy would stop at the comma of 0,8 and read 0.
        return _dense(mmread(io.BytesIO("\n".join([*lines, ""]).encode())))


def read_mat(file: Path, name: str | None) -> Array:
    from scipy.io import matlab

    with reading(file, "a Matlab file"), file.open("rb") as stream:
        version = matlab.matfile_version(stream)[0]
        if version == 2:
            return _read_hdf5_mat(file, name)
        # SciPy cannot list a file that holds objects such as strings, so each variable is taken
        # alone. Objects have no name there, nor has the workspace in which Matlab keeps them.
        parts = matlab.varmats_from_mat(stream) if version == 1 else [("all", stream)]
        numeric = {
            variable: part
            for label, part in parts
            if label not in ("", "None")
            for variable, _, kind in matlab.whosmat(part)
            if kind in _MATLAB_NUMBERS
        }
        name = choose(file, list(numeric), name, "variable")
        return _dense(matlab.loadmat(numeric[name], variable_names=[name])[name])


def _read_hdf5_mat(file: Path, name: str | None) -> Array:
    import h5py

    def is_numeric(item: Any) -> bool:
        kind = item.attrs.get("MATLAB_class", b"double")
        return (
            isinstance(item, h5py.Dataset)
            and (kind.decode() if isinstance(kind, bytes) else kind) in _MATLAB_NUMBERS
            and not item.attrs.get("MATLAB_empty", 0)
        )

    with h5py.File(file, "r") as store:
        names = [key for key, item in store.items() if is_numeric(item)]
        values = np.asarray(store[choose(file, names, name, "full variable")])
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    return values.T  # Matlab stores columns first, so HDF5 shows the axes reversed.


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
