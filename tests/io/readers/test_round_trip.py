"""A random table, saved in a random style, reads back the same or is refused."""

from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

from gbs_core.errors import InputError
from gbs_core.io.readers.arrays import read_histogram, read_matrix, read_vector
from gbs_core.io.readers.notes import Notes
from gbs_core.io.readers.shots import ShotTotals, iter_shots

TABLES = 400


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def matrix(rng):
    values = rng.uniform(-0.7, 0.7, (*rng.integers(1, 8, 2), 2)).round(4)
    values *= rng.random((*values.shape[:2], 1)) < 0.8
    return pick(rng, values @ [1, 1j], values[..., 0])


def vector(rng):
    return rng.uniform(0, 2, (rng.integers(2, 9), 1)).round(3) * pick(rng, 1, -1)


def histogram(rng, groups):
    counts = rng.poisson(rng.uniform(0.3, 4), (groups, rng.integers(300, 5000)))
    bins = np.zeros(counts.max(axis=1) + 1, int)
    np.add.at(bins, tuple(counts), 1)
    return bins.reshape(len(bins), -1)


def shots(rng):
    return rng.poisson(rng.uniform(0.1, 1), (rng.integers(3, 20), rng.integers(2, 10)))


def as_pandas(rng, path, values):
    frame = pd.DataFrame(values)
    if rng.random() < 0.3:
        frame.columns = [f"m{at}" for at in frame.columns]
    if rng.random() < 0.2:
        frame.to_csv(path)
        frame = pd.read_csv(path)
    marks = pick(rng, {}, {"sep": "\t"}, {"sep": ";", "decimal": ","})
    has_header = "Unnamed: 0" in frame or rng.random() < 0.7
    frame.to_csv(path, index=rng.random() < 0.5, header=has_header, **marks)
    return path


def as_matlab(rng, path, values):
    if rng.random() < 0.2:
        scipy.io.savemat(path.with_suffix(".mat"), {"T": values, "note": "text"})
        return path.with_suffix(".mat")
    rows = [[f"{value:.15g}".replace("j", "i") for value in row] for row in values]
    names = [[f"Var{at + 1}" for at in range(values.shape[1])]] * (rng.random() < 0.4)
    path.write_text("".join(f"{line}\n" for line in map(pick(rng, ",", "\t").join, names + rows)))
    return path


def as_excel(rng, path, values):
    rows = (values.astype(str) if values.dtype.kind == "c" else values).tolist()
    rows = [[f"out {at}" for at in range(values.shape[1])]] * (rng.random() < 0.5) + rows
    rows = pick(rng, [], [["Measured on Monday"]], [["Measured on Monday"], []]) + rows
    if rng.random() < 0.6:
        lines = (";".join(map(str, row)).replace(".", ",") + "\r\n" for row in rows)
        path.write_bytes("".join(lines).encode(pick(rng, "utf-8-sig", "utf-16")))
        return path
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path.with_suffix(".xlsx"))
    return path.with_suffix(".xlsx")


def as_numpy(rng, path, values):
    np.savetxt(path, values, delimiter=pick(rng, " ", ","), header=pick(rng, "", "from the lab"))
    return path


def as_counted(rng, path, values):
    """As pandas tallies shots: only the bins that occur."""
    groups = 1 if values.shape[1] == 1 else 2
    events = np.repeat(np.argwhere(values), values[values > 0], axis=0)[:, :groups]
    frame = pd.DataFrame(events, columns=["left", "right"][:groups])
    tallies = [frame.value_counts(), frame.groupby(list(frame)).size()]
    if groups == 2:
        tallies.append(pd.crosstab(frame.left, frame.right))
    tally = pick(rng, *tallies, tallies[0].reset_index())
    tally.to_csv(path)
    return path


def read_shots(path, notes, modes):
    blocks = iter_shots(path, modes=modes, max_clicks=None, totals=ShotTotals(notes=notes))
    return np.concatenate(list(blocks))


KINDS = {
    "matrix": (matrix, read_matrix),
    "vector": (vector, read_vector),
    "totals": (partial(histogram, groups=1), lambda path, notes: read_histogram(path, 1, notes)),
    "joint": (partial(histogram, groups=2), lambda path, notes: read_histogram(path, 2, notes)),
    "shots": (shots, read_shots),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_table_reads_back_the_same_or_is_refused(tmp_path, kind):
    rng, (draw, reader), same = np.random.default_rng(0), KINDS[kind], 0
    styles = [as_pandas, as_matlab, as_excel, as_numpy] + [as_counted] * (
        kind in ("totals", "joint")
    )
    for _ in range(TABLES):
        values, notes = draw(rng), Notes()
        path = pick(rng, *styles)(rng, tmp_path / "table.csv", values)
        try:
            found = reader(path, notes, *values.shape[1:] * (kind == "shots"))
        except InputError:
            continue
        if np.array_equal(found.reshape(len(found), -1), values):
            same += 1
        else:  # Labels that could be data are kept, and the reader says so.
            said = " ".join([*notes.facts, *notes.warnings])
            assert "leading 0 taken as" in said or "taken as a shot" in said, path.read_bytes()
    assert same > 0.7 * TABLES
