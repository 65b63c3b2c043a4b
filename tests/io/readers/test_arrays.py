import re
from pathlib import Path
from zipfile import ZipFile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from gbs_core.errors import InputError
from gbs_core.io.readers.arrays import (
    read_histogram,
    read_matrix,
    read_real_matrix,
    read_vector,
    split_selector,
)
from tests.reference import public_data

MATRIX = np.random.default_rng(1).normal(size=(3, 4, 2)) @ [1, 1j] / 4


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="my table.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def save_mat73(path, matrix):
    with h5py.File(path, "w", userblock_size=512) as store:
        pairs = np.rec.fromarrays([matrix.T.real, matrix.T.imag], names="real,imag")
        store.create_dataset("T", data=pairs).attrs["MATLAB_class"] = np.bytes_("double")
        store.create_dataset("note", data=[[104]]).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


WRITERS = {
    "c.npy": np.save,
    "fortran.npy": lambda path, m: np.save(path, np.asfortranarray(m).astype(">c16")),
    "t.npz": np.savez_compressed,
    "sparse.npz": lambda path, m: scipy.sparse.save_npz(path, scipy.sparse.csr_array(m)),
    "v5.mat": lambda path, m: scipy.io.savemat(path, {"T": m, "note": "text"}),
    "v73.mat": save_mat73,
    "dense.mtx": scipy.io.mmwrite,
    "sparse.mtx": lambda path, m: scipy.io.mmwrite(path, scipy.sparse.coo_array(m)),
    "t.txt": np.savetxt,
    "t.csv": lambda path, m: np.savetxt(path, m, delimiter=","),
    "list.txt": lambda path, m: path.write_text(str(m.tolist())),
    "pandas.csv": lambda path, m: pd.DataFrame(m).to_csv(path),
    "header.csv": lambda path, m: pd.DataFrame(m).to_csv(path, index=False),
    "index.tsv": lambda path, m: pd.DataFrame(m).to_csv(path, header=False, sep="\t"),
    "t.xlsx": lambda path, m: save_workbook(path, T=m.astype(str).tolist()),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_matrix_as_stored(tmp_path, name):
    WRITERS[name](tmp_path / name, MATRIX)
    assert_array_equal(read_matrix(tmp_path / name), MATRIX)


@pytest.mark.parametrize("name", [name for name in WRITERS if not re.search("sv|txt", name)])
def test_a_cut_off_file_is_named(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, MATRIX)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=name):
        read_matrix(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,-0.25\r\n0,1e-3\r\n",
        "sep=;\n0,5;-0,25\n0;1,0E-03\n",
        "Matrix für run 3;\n;\na;b\n0,5;-0,25\n\n0;0,001\n;\n",
        '"0,5","-0,25"\n"0","0,001"',
        "# comment\n  0,5   -0,25\n  0   0,001 # note\n",
        "0.5\t-0.25\t\n0\t1D-3\t\n",
        ",x,y\nin 1,0.5,-0.25\nin 2,0,.001\n",
        ",,\n,0.5,-0.25\n,0,0.001\n",
        "{{0.5, -0.25},\n {0, 1.*^-3}}",
        "[0.5 -0.25; 0 0.001];",
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_numbers(saved, text, encoding):
    assert_array_equal(read_real_matrix(saved(text, encoding)), [[0.5, -0.25], [0, 0.001]])


@pytest.mark.parametrize(
    "text",
    [
        "1+2i,0.5-1i",
        "(1+2j) (0.5-1j)",
        "1.0 + 2.0i   0.5 - 1.0i",
        "1 + 2*I, 0.5 - I",
        "1 + 2 I\t0.5 - 1. I",
        "1+2i;0,5-i",
        "1.0 + 2.0im,0.5 - 1.0im",
    ],
)
def test_complex_spellings_agree(saved, text):
    assert_array_equal(read_matrix(saved(text)), [[1 + 2j, 0.5 - 1j]])


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2\n0.25\n",
        "1.5, 2, 0.25",
        "r\n1,5\n\n2\n0,25\n",
        "1,5;2;0,25",
        "Squeezing of run 3\n1.5\n2\n0.25",
        ",0\n0,1.5\n1,2.0\n2,0.25\n",
        "source,r\n1,1.5\n2,2\n3,0.25\n",
        "[1.5, 2,\n 0.25]",
    ],
)
def test_a_vector_is_a_row_or_a_column(saved, text):
    assert_array_equal(read_vector(saved(text)), [1.5, 2, 0.25])


@pytest.mark.parametrize(
    "text",
    [
        "0\n0\n70\n0\n9\n1\n",
        "0\r\r\n0\r\r\n70\r\r\n0\r\r\n9\r\r\n1\r\r\n",
        "0 0 7.0e1 0 9 1",
        "2,70\n4,9\n5,1\n",
        "clicks;shots\n0;0\n1;0\n2;70\n3;0\n4;9\n5;1\n",
        ",count\n2,70\n5,1\n4,9\n",
        "0,1,2,3,4,5\n0,0,70,0,9,1\n",
    ],
)
def test_a_histogram_is_indexed_by_counts(saved, text):
    histogram = read_histogram(saved(text), 1)
    assert histogram.tolist() == [0, 0, 70, 0, 9, 1]
    assert histogram.dtype == np.int64


def test_labels_place_the_bins_of_a_joint_histogram(saved):
    assert read_histogram(saved(",0,1\n2,5,6\n"), 2).tolist() == [[0, 0], [0, 0], [5, 6]]
    assert read_histogram(saved("2,70\n4,9\n5,1\n"), 2).tolist() == [[2, 70], [4, 9], [5, 1]]


@pytest.mark.parametrize("rows", [[[0, 1], [1, 0]], [[1, 2, 3], [2, 5, 6], [3, 8, 9]]])
def test_data_that_resembles_labels_is_kept(saved, rows):
    text = "\n".join(",".join(map(str, row)) for row in rows)
    assert read_real_matrix(saved(text)).tolist() == rows


def totals(path):
    return read_histogram(path, 1)


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_matrix, "0.1,0.2\n0.3\n0.5,0.6", "line 2: 1 value"),
        (read_matrix, "0.1,0.2\n0.3,nan", "line 2, column 2: nan"),
        (read_matrix, "abc,0.2\n0.3,0.4", "line 1, column 1"),
        (read_matrix, "0.1\t\t0.2\n0.3\t\t0.4", "column 2: the cell is empty"),
        (read_matrix, "0.1,(0.2)", "column 2"),
        (read_matrix, "a,b,c\n0.1,0.2,\n", "'c' is empty"),
        (read_matrix, "0,1\n0.5,0.5\n0.1,0.2", "line 1.*data or"),
        (read_matrix, "a,b\n", "no numbers"),
        (read_matrix, "", "no numbers"),
        (read_real_matrix, "0.1,1+2i", "complex"),
        (read_vector, "0,8", "one number or two"),
        (read_vector, "0.1,0.2\n0.3,0.4", "one row or one column"),
        *[
            (read_vector, f"{first}\n0.5\n0.6", "line 1")
            for first in ["O.5", "n/a", "#N/A", '""', "about 1.5", "1.2.3"]
        ],
        (totals, "0.25\n0.75", "not probabilities"),
        (totals, "5\n-1", r"entry \[1, 0\]"),
        (totals, "5\n1.000\n7", "line 2.*thousands"),
        (totals, "5\n6\n\n7", "line 3.*blank row"),
        (totals, "0,5\n1,7", "shape"),
        (totals, '"","x"\n"1",5\n"2",7\n"3",2', "row numbers"),
        (totals, "0\n0", "no shots"),
        (lambda path: read_histogram(path, 2), "0,1,2\n3,4,5", "data or"),
    ],
)
def test_a_bad_or_ambiguous_table_names_the_file_and_place(saved, reader, text, message):
    with pytest.raises(InputError, match=rf"my table\.csv.*{message}"):
        reader(saved(text))


def test_matrix_market_with_decimal_commas_is_refused(saved):
    with pytest.raises(InputError, match="0,8"):
        read_matrix(saved("%%MatrixMarket matrix array real general\n1 1\n0,8\n", name="t.mtx"))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a b.npz", np.savez),
        ("a b.mat", lambda path, **arrays: scipy.io.savemat(path, arrays)),
        ("a b.xlsx", save_workbook),
    ],
)
def test_an_array_is_chosen_by_name(tmp_path, name, write):
    write(tmp_path / name, T=[[0.5, 0.1]], r=[[1.5, 2.5]])
    assert split_selector(tmp_path / f"{name}:r") == (tmp_path / name, "r")
    assert read_vector(tmp_path / f"{name}:r").tolist() == [1.5, 2.5]
    for selector in "", ":x":
        with pytest.raises(InputError, match="one of T, r"):
            read_vector(tmp_path / f"{name}{selector}")


def test_a_colon_elsewhere_is_part_of_the_path():
    assert split_selector(Path("run 12:30/T.npy")) == (Path("run 12:30/T.npy"), None)


def test_a_sheet_may_declare_a_wrong_size_and_follow_a_sheet_of_notes(tmp_path):
    save_workbook(tmp_path / "a.xlsx", notes=[["Read me"]], T=[["Title"], [], [0.5, 0], [0, 0.25]])
    with ZipFile(tmp_path / "a.xlsx") as old, ZipFile(tmp_path / "b.xlsx", "w") as new:
        assert b'ref="A1:B4"' in old.read("xl/worksheets/sheet3.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'ref="A1:B4"', b'ref="A1"'))
    assert read_real_matrix(tmp_path / "b.xlsx").tolist() == [[0.5, 0], [0, 0.25]]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.array([[{}]]), "pickled"),
        (np.array([["a"]]), "plain numbers"),
        (np.array([[0, np.inf]]), r"entry \[0, 1\]"),
        (np.ones((2, 2, 2)), "two axes"),
    ],
)
def test_an_array_that_is_no_matrix_is_refused(tmp_path, values, message):
    np.save(tmp_path / "t.npy", values)
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path / "t.npy")


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "mtx", "xlsx", "csv"])
def test_a_missing_file_is_named(tmp_path, suffix):
    with pytest.raises(InputError, match=f"absent.{suffix} does not exist"):
        read_matrix(tmp_path / f"absent.{suffix}")


def test_jiuzhang_sheets_hold_the_same_matrix_as_its_array():
    folder = public_data("jiuzhang1")
    real, imag = (read_real_matrix(folder / f"matrix_{part}.xlsx") for part in ("re", "im"))
    assert_array_equal(real + 1j * imag, np.load(folder / "T_full.npy"))
    assert read_vector(folder / "squeezing parameters.txt").shape == (25,)


@pytest.mark.parametrize(
    ("experiment", "shots", "mean"),
    [("jiuzhang1", 51_392_341, 42.5291), ("borealis16", 84_096_000, 5.7920)],
)
def test_published_histograms_give_the_published_totals(experiment, shots, mean):
    folder = public_data(experiment)
    total = read_histogram(folder / "total_counts.csv", 1)
    assert total.sum() == read_histogram(folder / "halves_counts.npy", 2).sum() == shots
    assert total @ np.arange(len(total)) / shots == pytest.approx(mean, abs=5e-5)
