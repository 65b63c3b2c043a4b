import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from gbs_core.errors import InputError
from gbs_core.io.readers import blocks, shots_text, shots_zarr
from gbs_core.io.readers.shots import check_shots, count_shots, iter_shots
from tests.reference import public_data

SHOTS = np.random.default_rng(2).poisson(0.8, (250, 8))


@pytest.fixture
def small_blocks(monkeypatch):
    """So that small files span many blocks."""
    for module in blocks, shots_text, shots_zarr:
        monkeypatch.setattr(module, "BLOCK_VALUES", 500)


def read(path, modes=8, max_clicks=None, record_format="auto"):
    found = list(iter_shots(path, modes=modes, max_clicks=max_clicks, record_format=record_format))
    assert all(block.flags.c_contiguous and block.dtype in ("uint8", "uint16") for block in found)
    return np.concatenate(found)


def sparse(kind):
    return lambda path, s: scipy.sparse.save_npz(path, scipy.sparse.coo_array(s).asformat(kind))


def text(**options):
    return lambda path, shots: np.savetxt(path, shots, **{"fmt": "%d", **options})


def frame(**options):
    return lambda path, shots: pd.DataFrame(shots).to_csv(path, **options)


def zarr_array(**options):
    return lambda path, shots: zarr.create_array(path, data=shots, **options)


def zarr_group(path, shots):
    data = xr.Dataset({"patterns": (("shot", "mode"), shots), "other": (("a", "b"), [[1]])})
    data.to_zarr(path, consolidated=False)


WRITERS = {
    "int.npy": np.save,
    "float.npy": lambda path, s: np.save(path, s.astype(">f4")),
    "fortran.npy": lambda path, s: np.save(path, np.asfortranarray(s)),
    "borealis.npy": lambda path, s: np.save(path, s[:, None, :]),
    "dense.npz": np.savez,
    "packed.npz": lambda path, s: np.savez_compressed(path, patterns=s, r=[1.0]),
    "fortran.npz": lambda path, s: np.savez_compressed(path, np.asfortranarray(s)),
    "csr.npz": sparse("csr"),
    "csc.npz": sparse("csc"),
    "coo.npz": sparse("coo"),
    "v3.zarr": zarr_array(chunks=(100, 3)),
    "v2.zarr": zarr_array(chunks=(7, 8), zarr_format=2),
    "shards.zarr": zarr_array(chunks=(20, 8), shards=(100, 8)),
    "group.zarr": zarr_group,
    "plain.csv": text(delimiter=","),
    "floats.txt": text(fmt="%.18e", header="a comment"),
    "digits.txt": text(delimiter="", newline="\r\n\r\n"),
    "titled.txt": text(delimiter="", header="Shots of the second run", comments=""),
    "trailing.csv": text(delimiter=",", newline=", \n"),
    "padded.dat": text(fmt="%3d"),
    "excel.csv": frame(sep=";", encoding="utf-16", index=False, header=list("abcdefgh")),
    "pandas.csv": frame(),
    "header.csv": frame(index=False),
    "index.tsv": frame(header=False, sep="\t"),
    "quoted.csv": frame(quoting=1),
    "lists.txt": lambda path, s: path.write_text("\n".join(map(str, s.tolist()))),
}


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_shots(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, SHOTS)
    assert_array_equal(read(path), SHOTS)
    assert count_shots(path, modes=8) in (250, 251)  # The estimate for text counts a header.
    for wrong in 7, 9:
        with pytest.raises(InputError, match=rf"{name}.* {wrong} modes"):
            check_shots(path, modes=wrong, max_clicks=None)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    ("name", "place"),
    [
        *[(name, "shot 200") for name in WRITERS if name.endswith(("npy", "npz", "zarr"))],
        ("plain.csv", "line 201"),
        ("pandas.csv", "line 202"),
        ("digits.txt", "line 401"),
    ],
)
def test_an_impossible_count_names_its_shot_and_mode(tmp_path, name, place):
    shots = np.minimum(SHOTS, 2)
    shots[200, 5] = 3
    WRITERS[name](tmp_path / name, shots)
    check_shots(tmp_path / name, modes=8, max_clicks=2)  # It reads the first block only.
    with pytest.raises(InputError, match=rf"{name}, {place}, mode 5.*: 3 clicks"):
        read(tmp_path / name, max_clicks=2)


@pytest.mark.parametrize("value", [-1, 0.5, np.nan, np.inf, 65536])
@pytest.mark.parametrize("name", ["int.npy", "csr.npz", "floats.txt"])
def test_a_value_that_is_no_count_is_refused(tmp_path, name, value):
    WRITERS[name](tmp_path / name, np.array([[0, 0], [0, value]]))
    with pytest.raises(InputError, match=f"mode 1.*: {value} is"):
        read(tmp_path / name, modes=2)


@pytest.mark.parametrize(("top", "dtype"), [(True, "uint8"), (255, "uint8"), (256, "uint16")])
def test_counts_take_the_smallest_type_that_holds_them(tmp_path, top, dtype):
    np.save(tmp_path / "s.npy", np.array([[False, top]]))
    shots = read(tmp_path / "s.npy", modes=2)
    assert (shots.tolist(), shots.dtype) == ([[0, top]], dtype)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("int.npy", "cut off in row 249"),
        ("fortran.npy", "cut off"),
        ("dense.npz", "cut off"),
        ("plain.csv", "line 250.*cut off"),
        ("digits.txt", "line 499.*cut off"),
    ],
)
def test_a_cut_off_file_is_refused(tmp_path, name, message):
    path = tmp_path / name
    WRITERS[name](path, SHOTS)
    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(InputError, match=message):
        read(path)


def test_appended_arrays_are_not_dropped(tmp_path):
    with (tmp_path / "s.npy").open("wb") as stream:
        np.save(stream, SHOTS)
        np.save(stream, SHOTS)
    with pytest.raises(InputError, match="one array per file"):
        read(tmp_path / "s.npy")


@pytest.mark.parametrize("name", ["int.npy", "csr.npz", "v2.zarr", "plain.csv", "excel.csv"])
def test_no_shots_is_an_error(tmp_path, name):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / name)
    WRITERS[name](tmp_path / name, SHOTS[:0])
    with pytest.raises(InputError, match="no shots"):
        read(tmp_path / name)


def test_a_first_shot_that_counts_up_is_kept(tmp_path):
    (tmp_path / "s.csv").write_text("0,1,2\n1,0,0\n2,0,12\n")
    assert read(tmp_path / "s.csv", modes=3).tolist() == [[0, 1, 2], [1, 0, 0], [2, 0, 12]]


@pytest.mark.parametrize(
    ("name", "chunk"), [("v3.zarr", "c/1/0"), ("v2.zarr", "3.0"), ("shards.zarr", "c/2/0")]
)
def test_a_lost_chunk_is_not_read_as_zeros(tmp_path, name, chunk):
    WRITERS[name](tmp_path / name, SHOTS + 1)
    (tmp_path / name / chunk).unlink()
    with pytest.raises(InputError, match=f"chunk {chunk} is missing"):
        check_shots(tmp_path / name, modes=8, max_clicks=None)


def test_dim_light_may_leave_chunks_unwritten(tmp_path):
    shots = np.zeros((100, 8), int)
    shots[42, 3] = 1
    zarr.create_array(tmp_path / "s.zarr", data=shots, chunks=(10, 8))
    assert_array_equal(read(tmp_path / "s.zarr"), shots)


@pytest.mark.parametrize(
    "codec", [{"filters": [{"id": "pickle"}]}, {"compressor": {"id": "pickle"}}]
)
def test_a_pickle_codec_is_never_run(tmp_path, codec):
    WRITERS["v2.zarr"](tmp_path / "s.zarr", SHOTS)
    metadata = tmp_path / "s.zarr/.zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | codec))
    with pytest.raises(InputError, match=r"stored with pickle|'pickle'"):
        read(tmp_path / "s.zarr")


def random_records(path, size):
    data = np.random.default_rng(3).bytes(40 * size)
    path.write_bytes(data)
    return [data[start : start + size] for start in range(0, len(data), size)]


def bits(record):
    return [int(bit) for byte in record for bit in f"{byte:08b}"]


@pytest.mark.usefixtures("small_blocks")
def test_jiuzhang1_records_follow_their_description(tmp_path):
    expected = [
        [record[at] for at in range(119, 15, -1) if at not in (22, 24, 25, 43)]
        for record in map(bits, random_records(tmp_path / "s.bin", 16))
        if not record[127]
    ]
    assert 0 < len(expected) < 40
    assert read(tmp_path / "s.bin", 100, 1, "jiuzhang1").tolist() == expected


@pytest.mark.usefixtures("small_blocks")
def test_jiuzhang2_records_follow_their_description(tmp_path):
    kept = [at for at in [*range(9, 81), *range(102, 177)] if at not in (17, 36, 60)]
    expected = []
    for record in random_records(tmp_path / "s.bin", 24):
        words = [int.from_bytes(record[at : at + 4], "little") for at in range(0, 24, 4)]
        digits = "".join(f"{word:032b}" for word in words)
        expected.append([int(digits[at - 1]) for at in reversed(kept)])
    assert read(tmp_path / "s.bin", 144, 1, "jiuzhang2").tolist() == expected


@pytest.mark.usefixtures("small_blocks")
def test_jiuzhang3_records_give_bits_or_clicks_a_detector(tmp_path):
    records = random_records(tmp_path / "s.bin", 144)
    assert read(tmp_path / "s.bin", 1152, 1, "jiuzhang3").tolist() == list(map(bits, records))
    clicks = [[byte.bit_count() for byte in record] for record in records]
    assert read(tmp_path / "s.bin", 144, 8, "jiuzhang3").tolist() == clicks


@pytest.mark.parametrize(
    ("modes", "record_format", "message"),
    [
        (100, "jiuzhang1", r"record 2 \(from 0\) has 8 of the 16 bytes"),
        (100, "jiuzhang2", "144 modes"),
        (100, "auto", "format to one of jiuzhang1"),
        (100, "jiuzhang4", "not a known format"),
    ],
)
def test_records_of_the_wrong_size_or_layout_are_refused(tmp_path, modes, record_format, message):
    (tmp_path / "s.bin").write_bytes(bytes(40))
    with pytest.raises(InputError, match=message):
        check_shots(tmp_path / "s.bin", modes=modes, max_clicks=1, record_format=record_format)
    assert count_shots(tmp_path / "s.bin", modes=modes, record_format=record_format) is None


@pytest.mark.parametrize("name", ["int.npy", "fortran.npy", "packed.npz", "csr.npz"])
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, name):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 10_000)
    shots = np.tile(SHOTS, (400, 1))
    WRITERS[name](tmp_path / name, shots)
    tracemalloc.start()
    try:
        count = sum(map(len, iter_shots(tmp_path / name, modes=8, max_clicks=None)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == len(shots)
    assert peak < shots.nbytes / 5


def test_published_jiuzhang_patterns_have_their_stated_clicks():
    shots = read(public_data("jiuzhang1") / "patterns_21_to_32_clicks.npy", 100, 1)
    assert (len(shots), shots.sum(axis=1).min(), shots.sum(axis=1).max()) == (400, 21, 32)
