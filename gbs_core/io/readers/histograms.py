"""Histograms: a grid of bins, or a list with the counts and the shots of each bin."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.io.readers import names
from gbs_core.io.readers.files import refuse_entries
from gbs_core.io.readers.notes import Notes, quoted, shape_text
from gbs_core.io.readers.tables import FileTable

# Far above any device's; they bound the histogram that labels can ask for.
_MAX_COUNT = 100_000
_MAX_BINS = 10**8
# In shots. Frequencies that were rounded further no longer tell the counts.
_ROUNDING = 0.05


def histogram_in(
    path: Path, table: FileTable, dimensions: int, shots: int | None, notes: Notes
) -> IntArray:
    values = table.values
    refuse_entries(path, values, (values < 0) | (values > 2**53), "is not a valid number of shots.")
    if values.size == 1 and table.row_labels is None:
        raise InputError(
            f"{path} holds one number, {values.item():.12g}, which is not a histogram. Name the "
            "array of bins; a number of shots belongs under experiment.shots."
        )
    if _is_list(path, values, table, dimensions):
        grid = _from_list(path, values, table)
        notes.facts.append(f"{shape_text(grid.shape)} bins, listed in {len(values)} rows")
    else:
        grid = _from_grid(path, values, table, dimensions, notes)
        notes.facts.append(f"{shape_text(grid.shape)} bins")
    if not grid.any():
        raise InputError(f"{path} holds no shots: every bin is 0.")
    return whole_shots(path, grid, shots, notes)


def _is_list(path: Path, values: FloatArray, table: FileTable, dimensions: int) -> bool:
    """Whether each row is one bin: a count for each group, and then the shots."""
    if values.ndim != 2 or values.shape[1] != dimensions + 1:
        return False
    counts, header = values[:, :-1], table.column_labels
    if (counts != np.floor(counts)).any():
        return False
    is_named = header is not None and names.counts_in(header) is None
    if header and is_named and names.FREQUENCY.fullmatch(header[-1]):
        return True
    # Of two columns, a first one called `count` holds the clicks.
    first = r"shots|events|freq\w*"
    if dimensions > 1:
        first += "|counts?"
    for name in (header or [])[:-1]:
        if re.fullmatch(first, name, re.IGNORECASE):
            raise InputError(
                f"{path}: {quoted(name)} seems to hold the shots. Put that column last."
            )
    if dimensions == 1:
        has_rows = len(values) > 2 or (len(values) == 2 and header is not None)
        return has_rows and bool((np.diff(counts[:, 0]) > 0).all())
    if dimensions > 2:
        return True
    # Counts repeat, and lie close together or are sorted, which numbers of shots hardly do.
    levels = [np.unique(column) for column in counts.T]
    are_close = all(np.ptp(axis_levels) < 2 * len(axis_levels) for axis_levels in levels)
    keys = (counts.tolist(), counts[:, ::-1].tolist(), (-values[:, -1]).tolist())
    is_sorted = len(values) > 3 and values[:, -1].all() and any(key == sorted(key) for key in keys)
    repeats = [len(axis_levels) < len(counts) for axis_levels in levels]
    are_counts = len(np.unique(counts, axis=0)) == len(counts) and all(repeats)
    are_counts = are_counts and bool(are_close or is_sorted)
    if are_counts and not is_named and not table.corner:
        raise InputError(
            f"{path} may be a grid of {shape_text(values.shape)} bins, or rows of two counts and "
            "their shots. Save it as text, with the header `left,right,shots` for rows, or "
            "`left,0,1,2` and a first column of counts for a grid."
        )
    return are_counts and is_named


def _from_list(path: Path, values: FloatArray, table: FileTable) -> FloatArray:
    counts = values[:, :-1]
    if counts.shape[1] == 1:
        _refuse_numbering(path, counts[:, 0].tolist(), (table.column_labels or [""])[0])
    grid = _empty_grid(path, counts, ())
    grid[tuple(counts.astype(np.int64).T)] = values[:, -1]
    return grid


def _from_grid(
    path: Path, values: FloatArray, table: FileTable, dimensions: int, notes: Notes
) -> FloatArray:
    if dimensions not in (values.ndim, max(1, values.squeeze().ndim)):
        raise InputError(
            f"{path} has shape {values.shape}, but the histogram of {dimensions} group(s) needs "
            "one axis per group, or a row per bin: its count(s), in rising order, and its shots."
        )
    counted = [0, 1] if dimensions > 1 else [int(values.ndim == 2 and values.shape[1] > 1)]
    for axis in counted:
        labels = (table.row_labels, table.column_labels)[axis]
        counts = _counts(path, labels, table.corner, notes) if labels else None
        if counts is not None:
            slices = np.moveaxis(values, axis, 0)
            grid = _empty_grid(path, np.array(counts, float)[:, None], slices.shape[1:])
            grid[counts] = slices
            values = np.moveaxis(grid, 0, axis)
    return values if values.ndim == dimensions else np.atleast_1d(values.squeeze())


def _counts(path: Path, labels: list[str], name: str, notes: Notes) -> list[int] | None:
    """The counts that label an axis; None if its bins are to be taken in order."""
    counts, shown = names.counts_in(labels), quoted(", ".join(labels))
    if counts is None:
        if any(re.search("[0-9]", label) for label in labels):
            raise InputError(
                f"{path}: the labels {shown} do not each name one count. Label the bins 0, 1, 2, "
                "..., with no ranges."
            )
    elif counts != list(range(1, len(counts) + 1)) or re.search(r"=|[0-9] ?[a-z]", labels[0]):
        return counts
    elif labels[0][0].isdecimal():
        _refuse_numbering(path, counts, name)
        return counts
    if not all(map(names.AUTOMATIC.fullmatch, labels)):
        notes.warnings.append(
            f"the labels {shown} were treated as names only, and their bins as 0, 1, 2, ... "
            "clicks. If that is wrong, label each bin with its count."
        )
    return None


def _refuse_numbering(path: Path, counts: Sequence[float], name: str) -> None:
    is_named = not (names.UNNAMED.fullmatch(name) or names.NUMBERING.fullmatch(name))
    if list(counts) == list(range(1, len(counts) + 1)) and (name.isdecimal() or not is_named):
        raise InputError(
            f"{path}: the labels 1, 2, 3, ... may be counts or just row numbers. Start the "
            "histogram at count 0."
        )


def _empty_grid(path: Path, counts: Array, rest: tuple[int, ...]) -> FloatArray:
    """A histogram of zeros, with room for the bin that each row of `counts` names."""
    shape = (*(int(most) + 1 for most in counts.max(axis=0)), *rest)
    is_huge = counts.max() > _MAX_COUNT or math.prod(shape) > _MAX_BINS
    if is_huge or len(np.unique(counts, axis=0)) < len(counts):
        raise InputError(
            f"{path}: the counts that label the bins repeat or are too large. "
            "List each bin once, with its count(s) before its shots."
        )
    return np.zeros(shape)


def whole_shots(
    source: Path | str,
    grid: FloatArray,
    shots: int | None,
    notes: Notes,
    key: str = "experiment.shots",
) -> IntArray:
    """The counts of a histogram that holds either counts, or frequencies of `shots` shots."""
    fractional = grid != np.floor(grid)
    if shots is None:
        advice = f"Give whole counts, not probabilities; or set {key} for frequencies."
        refuse_entries(source, grid, fractional, f"is not a valid number of shots. {advice}")
    elif fractional.any() or grid.sum() == 1:
        if abs(grid.sum() - 1) * shots > 0.5:
            raise InputError(
                f"{source} holds neither whole numbers of shots nor frequencies: its bins add up "
                f"to {grid.sum():.12g}, not 1. Give every bin, with all its digits."
            )
        whole = np.rint(grid * shots)
        refuse_entries(
            source,
            grid,
            np.abs(grid * shots - whole) > _ROUNDING,
            f"times {shots:,} shots is not a whole number. Check {key}, and save the "
            "frequencies with all their digits.",
        )
        grid = whole
        notes.facts.append(f"frequencies, multiplied by {key}")
        if (factor := np.gcd.reduce(whole.astype(np.int64), axis=None)) > 1:
            notes.warnings.append(
                f"every bin is a multiple of {factor:,} shots. Check that {key} is "
                "not too large, and that the frequencies were not rounded."
            )
    return np.array(grid, np.int64, order="C")
