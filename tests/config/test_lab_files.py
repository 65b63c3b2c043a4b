"""Files as labs save them: each is read rightly, with a word on how, or refused with the cause."""

import shutil
import struct
import sys

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from gbs_core import InputError
from gbs_core.config.hints import study_hints
from gbs_core.config.parsing import parse_settings
from gbs_core.config.readings import readings
from gbs_core.config.study import load_study
from gbs_core.io.readers.arrays import read_histogram, read_matrix, read_vector
from gbs_core.io.readers.notes import Notes
from gbs_core.io.readers.shots import ShotTotals, iter_shots
from gbs_core.pipeline.invocation import _as_typed
from tests.reference import ROOT

FILES = ROOT / "tests" / "data" / "lab-files"
JOINT = [[900, 210, 12], [190, 38, 5], [14, 4, 0]]
WIDE = "device.modes=null device.interferometer=four-inputs-by-eight-outputs.txt"


def totals(path, notes=None):
    return read_histogram(path, 1, notes)


def joint(path, notes=None):
    return read_histogram(path, 2, notes)


@pytest.fixture
def file(tmp_path):
    """A file of the collection by its name, or a new one by its text."""
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)

    def find(given):
        if "\n" not in given:
            return tmp_path / given
        (tmp_path / "own.csv").write_text(given)
        return tmp_path / "own.csv"

    return find


@pytest.fixture
def load(file):
    path = file("study.yaml")
    path.write_text("device: {modes: 4, squeezing: 0.5}\ndetectors: {pnr: {kind: pnr}}\n")
    return lambda settings: load_study(path, parse_settings(settings.split()))


@pytest.mark.parametrize(
    ("reader", "given", "expected"),
    [
        (joint, "crosstab.csv", JOINT),
        (joint, "joint-rows.csv", JOINT),
        (joint, "left,1,3\n0,5,6\n1,7,8\n", [[0, 5, 0, 6], [0, 7, 0, 8]]),
        (joint, "a,b,0\n0,1,5\n1,0,7\n", [[0, 5], [7, 0]]),
        (totals, "labelled-bins.csv", [0, 0, 0, 3186, 2433, 1539, 702]),
        (totals, "n=1,n=2\n5,6\n", [0, 5, 6]),
        (totals, "Var1,Var2,Var3\n5,6,7\n", [5, 6, 7]),
        (totals, "clicks,count\n1,9\n0,5\n3,2\n", [5, 9, 0, 2]),
        (read_matrix, "saved-twice.csv", [[0.5, 0.1], [0.2, 0.4], [0.1, 0.3]]),
        (read_matrix, "# re0 re1 im0 im1\n0.1 0.2 0.3 0.4\n", [[0.1 + 0.3j, 0.2 + 0.4j]]),
        (
            read_matrix,
            "real-imag-columns.csv",
            [
                [0.5 + 0.1j, -0.2 + 0.4j],
                [0.3 - 0.3j, 0.5 + 0.1j],
                [0.1 + 0.4j, 0.2 - 0.3j],
                [0.2, -0.3 - 0.3j],
            ],
        ),
        (read_vector, "labelled-decimal-comma.csv", [0.05, 0.5, 1, 0.25]),
    ],
)
def test_labels_are_understood(file, reader, given, expected):
    notes = Notes()
    assert reader(file(given), notes).tolist() == expected
    assert notes.skipped
    assert notes.warnings == []


@pytest.mark.parametrize(
    ("reader", "given", "message"),
    [
        (read_matrix, "first-row-symbolic.csv", "line 1, column 1: 'I/2'"),
        (read_matrix, "I/2,I/2\n0.5,0.5\n", "'I/2'"),
        (read_matrix, "a,b,0\n0.5,0.5,0\n", "'a'"),
        (read_matrix, "unsaved-formulas.xlsx", "cell C1.*spreadsheet program and save"),
        (read_matrix, "re0,im0,re1\n0.1,0.2,0.3\n", "do not pair up"),
        (read_matrix, "abs,phase\n0.1,0.2\n", "phases"),
        (read_vector, "first-value-missing.csv", "line 2"),
        (read_vector, "t,I\nA,\nB,0.5\nC,1\n", "line 2"),
        (read_vector, "A 0,05\nB 0,5\n", "decimal mark or a separator"),
        (joint, "0,0,900\n0,1,210\n1,0,190\n1,1,38\n", "a grid of 4 x 3 bins, or rows"),
        (joint, "0,900,210\n1,190,38\n2,14,4\n", "data or the rows' numbers"),
        (totals, "0 clicks,5\n1 click,6\n2 or more,7\n", "do not each name one count"),
        (totals, "zero,5\none,6\nTotal,11\n", "'Total' seems to label a sum"),
        (read_vector, "A,0.5\nB,0.25\nTotal,0.75\n", "'Total' seems to label a sum"),
        (read_vector, "source,r\nA,about 1.25\nB,0.5\n", "line 2"),
        (totals, "bin;shots\n3 clicks;3 186\n4 clicks;702\n", "line 2.*thousands"),
        (joint, "count,right,left\n900,0,0\n210,1,0\n", "Put that column last"),
        (read_matrix, "0,25\n-0,5\n", "one number or two"),
        (totals, "1036000\n", "one number.*not a histogram"),
    ],
)
def test_what_is_not_understood_is_refused(file, reader, given, message):
    with pytest.raises(InputError, match=message):
        reader(file(given))


def test_an_abruptly_empty_first_bin_may_be_a_header(load, file):
    study = load("experiment.histograms.total=series-no-index.csv")
    assert study.experiment.histograms["total"].tolist() == [0, 512, 301, 120, 41, 9]
    assert "header that pandas writes or an empty first bin" in next(study_hints(study))
    totals(file("0\n3\n40\n300\n"), notes := Notes())
    assert notes.warnings == []


@pytest.mark.parametrize(
    ("given", "modes", "max_clicks", "clicks", "said"),
    [
        ("appended-shots.csv", 8, None, [4, 2, 1], "repeated headers"),
        ("few-modes-header.csv", 4, None, [6, 2, 2], "was taken as a shot"),
        ("boolean-shots.csv", 3, 1, [1, 1], ""),
        ("timestamped-shots.csv", 3, 1, [1, 2], "column 1 ('timestamp')"),
        ("a,b,time\n0,1,2024-01-05 12:00\n1,1,2024-01-05 12:01\n", 2, 1, [1, 2], "column 3"),
        ("r,t\n0,1\n1,1\n", 2, 1, [1, 2], "line 1"),
    ],
)
def test_only_shots_are_counted(file, given, modes, max_clicks, clicks, said):
    read = ShotTotals()
    (shots,) = iter_shots(file(given), modes=modes, max_clicks=max_clicks, totals=read)
    assert shots.sum(axis=1).tolist() == clicks
    assert (read.shots, read.clicks, read.is_complete) == (len(clicks), sum(clicks), True)
    assert said in " ".join([read.notes.line(), *read.notes.warnings])


def test_a_rounded_unitary_is_made_passive(load, file):
    study = load("device.modes=null device.interferometer=five-digit-unitary.csv")
    matrix = study.setup.device.transmission
    assert 1 - 1e-7 < np.linalg.norm(matrix, 2) <= 1
    assert_allclose(matrix, read_matrix(file("five-digit-unitary.csv")), rtol=2e-5)
    assert "taken as rounded" in readings(study)["device.interferometer"]


def test_a_gain_within_the_tolerance_is_kept_and_one_beyond_rounding_is_refused(load, file):
    unitary = load("seed=0").setup.device.transmission
    np.save(file("near.npy"), unitary * (1 + 9e-6))
    np.save(file("far.npy"), unitary * (1 + 2e-5))
    kept = load("device.interferometer=near.npy").setup.device.transmission
    assert_array_equal(kept, unitary * (1 + 9e-6))
    with pytest.raises(InputError, match="amplifies"):
        load("device.interferometer=far.npy")


@pytest.mark.parametrize("key", ["squeezing", "squeezing_db"])
def test_decibels_are_converted_once(load, key):
    study = load(f"device.{key}=decibels.csv")
    assert_allclose(10 * np.log10(np.exp(2 * study.setup.squeezing)), [1.5, 1.8, 2.1, 2.4])
    assert "dB, converted to r = 0.1727 to" in readings(study)[f"device.{key}"]


def test_a_unit_counts_only_where_it_is_stated_for_the_values(load, file):
    assert_allclose(load("device.squeezing_db=6").setup.squeezing, np.log(10) * 0.3)
    file("# r, converted from dB\n0.1\n0.2\n0.3\n0.4\n")
    study = load("device.squeezing=own.csv")
    assert study.setup.squeezing.tolist() == [0.1, 0.2, 0.3, 0.4]
    assert "mentions decibels" in next(study_hints(study))
    for header in "# squeezing in dB", "squeezingDB", "Squeezing_dB_":
        file(f"{header}\n6\n6\n6\n6\n")
        assert_allclose(load("device.squeezing=own.csv").setup.squeezing, np.log(10) * 0.3)
    file("efficiency (%)\n50\n25\n75\n100\n")
    assert load("device.efficiency=own.csv").setup.efficiency.tolist() == [0.5, 0.25, 0.75, 1]
    with pytest.raises(InputError, match="in dB, which this key does not take"):
        load("device.efficiency=decibels.csv")


@pytest.mark.parametrize("name", ["paired-squeezing.txt", "repeated-squeezing.txt"])
def test_two_mode_squeezing_may_be_listed_per_input(load, name):
    settings = f"{WIDE} device.sources=two-mode device.squeezing={name}"
    with pytest.raises(InputError, match=r"device\.layout.*4 outputs or 8 outputs"):
        load(settings)
    for choice in "device.layout=inputs-by-outputs", "device.modes=8":
        setup = load(f"{settings} {choice}").setup
        assert (setup.modes, setup.squeezing.tolist()) == (8, [0.8, 0.6])
    setup = load(f"{settings} device.layout=outputs-by-inputs").setup
    assert (setup.modes, len(setup.squeezing)) == (4, 4)


def test_opposite_pairs_suggest_two_mode_sources(load):
    study = load(settings := f"{WIDE} device.squeezing=paired-squeezing.txt")
    assert (study.setup.modes, len(study.setup.squeezing)) == (8, 4)
    assert "usually mean two-mode" in next(study_hints(study))
    assert list(study_hints(load(f"{settings} device.sources=single-mode"))) == []


def test_frequencies_times_shots_are_whole_numbers(load, file):
    scipy.io.savemat(file("run.mat"), {"Count": 1001, "p": np.array([500, 300, 201]) / 1001})
    given = "experiment.histograms.total=run.mat:p"
    experiment = load(f"{given} experiment.shots=run.mat:Count").experiment
    assert experiment.histograms["total"].tolist() == [500, 300, 201]
    assert experiment.parameters["shots"] == 1001
    for setting, message in [
        ("seed=0", r"set experiment\.shots"),
        ("experiment.shots=1000", "not a whole number"),
        ("experiment.shots=run.mat:p", "holds 3 values"),
    ]:
        with pytest.raises(InputError, match=message):
            load(f"{given} {setting}")
    assert "multiple of 10" in next(study_hints(load(f"{given} experiment.shots=10010")))


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def test_strings_and_their_workspace_in_a_matlab_file_are_passed_over(file):
    def array(matlab_class, *parts):
        return element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(parts))

    unnamed = array(9, element(5, struct.pack("<ii", 1, 8)), element(1, b""), element(2, bytes(8)))
    string = array(17, *(element(1, text) for text in (b"note", b"MCOS", b"string")), unnamed)
    path = file("device.mat")
    scipy.io.savemat(path, {"T": [[0.5, 0.25]]})
    saved = path.read_bytes()
    path.write_bytes(saved[:128] + string + saved[128:] + unnamed)
    assert read_matrix(path).tolist() == [[0.5, 0.25]]
    path.write_bytes(saved[:128] + string + unnamed)
    with pytest.raises(InputError, match="holds no variable of numbers"):
        read_matrix(path)


@pytest.mark.parametrize("name", ["2024.10", "2024_01_05", "007", "1e3"])
def test_names_keep_their_characters(tmp_path, monkeypatch, name):
    path = tmp_path / "study.yaml"
    np.save(tmp_path / "shots.npy", np.zeros((3, 2), int))
    path.write_text(
        f"name: {name}\ndevice: {{modes: 2, squeezing: 0.5}}\ngroups: {{{name}: 1}}\n"
        f"detectors: {{{name}: {{kind: pnr}}}}\n"
        f"experiment: {{detector: {name}, patterns: shots.npy}}\n"
    )
    for settings in [], [f"name={name}", f"experiment.detector={name}"]:
        study = load_study(path, parse_settings(settings))
        assert study.name == study.experiment.detector == name
        assert name in study.statistics
    with pytest.raises(InputError, match="lost characters"):
        _as_typed("name", float(name))
    monkeypatch.setattr(sys, "argv", ["snakemake", "--config", f'name="{name}"'])
    assert _as_typed("name", float(name)) == name


@pytest.mark.parametrize(
    "comment",
    [
        "source: calibration.db",
        "squeezing r rather than dB",
        "r (linear, instead of dB)",
        "by lab DB",
    ],
)
def test_a_comment_that_ends_in_db_converts_nothing(load, file, comment):
    file(f"# {comment}\n0.1\n0.2\n0.3\n0.4\n")
    for key in ("squeezing", "efficiency"):
        study = load(f"device.{key}=own.csv")
        assert study.setup.fields[key].tolist() == [0.1, 0.2, 0.3, 0.4]
        assert comment in readings(study)[f"device.{key}"]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Tre_1,Tre_2,Tim_1,Tim_2", "0.1,0.3,0.2,0.4"),
        ("ReT1,ImT1,ReT2,ImT2", "0.1,0.2,0.3,0.4"),
        ("# re0 im0 re1 im1", "0.1,0.2,0.3,0.4"),
        ("# re0,im0,re1,im1\n# measured today", "0.1,0.2,0.3,0.4"),
    ],
)
def test_parts_are_joined_however_they_are_named(file, header, row):
    notes = Notes()
    matrix = read_matrix(file(f"{header}\n{row}\n{row}\n"), notes)
    assert (matrix.tolist(), notes.warnings) == ([[0.1 + 0.2j, 0.3 + 0.4j]] * 2, [])


def test_a_title_that_names_both_parts_of_a_real_matrix_is_pointed_out(file):
    notes = Notes()
    read_matrix(file("# real imag\n0.1 0.2 0.3 0.4\n0.4 0.3 0.2 0.1\n"), notes)
    assert "names real and imaginary parts" in notes.warnings[0]


def test_a_sparse_list_of_joint_counts_is_not_taken_for_a_grid(file):
    rows = "0 0 93\n0 2 44\n0 10 3\n2 0 46\n2 2 17\n16 2 1\n"
    with pytest.raises(InputError, match="may be a grid of 6 x 3 bins, or rows"):
        joint(file(rows))
    assert joint(file(f"left right N\n{rows}"))[16, 2] == 1
