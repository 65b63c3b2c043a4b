"""Published averages of clicks, of their pairs and of their triples."""

import math
from itertools import pairwise

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.config.inputs import InputFiles
from gbs_core.config.schema import ExperimentConfig
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import pair_index, pairs_among
from gbs_core.data.sums import choose_triples
from gbs_core.errors import InputError, under
from gbs_core.io.readers.arrays import read_real_array
from gbs_core.io.readers.notes import Notes, shape_text
from gbs_core.io.wording import counted

MOMENT_KEYS = ("mode_means", "pair_means", "triple_means")

# For files that were saved with few digits.
_ROUNDING = 1e-3


def published_moments(
    config: ExperimentConfig,
    files: InputFiles,
    modes: int,
    max_clicks: int | None,
    shots: int,
    seed: int,
    paired: IntArray,
) -> MeasuredMoments | None:
    for lower, higher in pairwise(MOMENT_KEYS):
        if getattr(config, higher) and not getattr(config, lower):
            raise InputError(
                f"experiment.{higher}: its correlations need the lower moments of the same shots; "
                f"set experiment.{lower}."
            )
    if config.mode_means is None:
        return None
    means = _mode_means(config, config.mode_means, files, modes, max_clicks, shots)
    if config.pair_means is None:
        return MeasuredMoments.of_averages(shots, means, paired=paired)
    pairs = _pair_means(config.pair_means, files, means, max_clicks)
    first, second = pairs_among(paired).T
    tested = pairs[pair_index(first, second, modes)]
    if config.triple_means is None:
        return MeasuredMoments.of_averages(shots, means, tested, paired=paired)
    triples = paired[choose_triples(len(paired), config.triples, seed)]
    values = _triple_means(config.triple_means, files, means, pairs, max_clicks, triples)
    return MeasuredMoments.of_averages(shots, means, tested, triples, values, paired=paired)


def _mode_means(
    config: ExperimentConfig,
    written: str,
    files: InputFiles,
    modes: int,
    max_clicks: int | None,
    shots: int,
) -> FloatArray:
    key = "experiment.mode_means"
    means = files.fractions(key, written)
    if len(means) != modes:
        raise InputError(f"{key}: got {len(means)} values; give one for each of {modes} outputs.")
    wrong = np.flatnonzero((means < 0) | (means > (max_clicks or np.inf)))
    if wrong.size:
        raise InputError(
            f"{key}: got {means[wrong[0]]:g} for output {wrong[0]}, which the detector cannot "
            "give; use mean clicks per shot."
        )
    if not shots:
        raise InputError(f"{key}: their errors need the number of shots; set experiment.shots.")
    if config.selected_clicks is not None and not config.patterns:
        raise InputError(f"{key}: means of selected shots cannot be tested; remove the key.")
    files.tell(key, f"from {counted(shots, 'shot')}; mean clicks {means.sum():.6g}")
    return means


def _pair_means(
    written: str, files: InputFiles, means: FloatArray, max_clicks: int | None
) -> FloatArray:
    key, modes = "experiment.pair_means", len(means)
    path, (first, second) = files.find(key, written), np.triu_indices(modes, 1)
    with under(key):
        values, notes = read_real_array(path, files.notes[key]), files.notes[key]
        is_list = values.squeeze().ndim < 2 and values.size == len(first)
        if not is_list and (values.shape != (modes, modes) or modes < 2):
            raise InputError(
                f"{path} has shape {shape_text(values.shape)}. Give a {modes} x {modes} matrix, or "
                f"one list of the {len(first):,} entries i < j, row by row."
            )
        values = values.ravel() if is_list else _off_diagonal(values, notes)
        pairs = np.stack([first, second], axis=1)
        _check(values, pairs, means, means[pairs].min(axis=1), max_clicks, notes, is_list=is_list)
    files.tell(key, counted(len(values), "pair") + ", taken as i < j row by row" * is_list)
    return values


def _off_diagonal(matrix: FloatArray, notes: Notes) -> FloatArray:
    first, second = np.triu_indices(len(matrix), 1)
    upper, lower = matrix[first, second], matrix[second, first]
    notes.skipped.append("the diagonal")
    if not (upper.any() and lower.any()):
        return np.asarray(upper + lower)
    for at in np.flatnonzero(~np.isclose(upper, lower, rtol=1e-6, atol=0)):
        raise InputError(
            f"entry ({first[at]}, {second[at]}) is {upper[at]:g}, and its mirror image is "
            f"{lower[at]:g}. Give a symmetric matrix, or one triangle with zeros in the other."
        )
    return np.asarray(upper)


def _triple_means(
    written: str,
    files: InputFiles,
    means: FloatArray,
    pair_means: FloatArray,
    max_clicks: int | None,
    tested: IntArray,
) -> FloatArray:
    """Those of the `tested` triples."""
    key, modes = "experiment.triple_means", len(means)
    values, count = files.numbers(key, written), math.comb(modes, 3)
    with under(key):
        if len(values) != count:
            raise InputError(
                f"got {len(values):,} values; give one for each of the {count:,} triples "
                "i < j < l, in lexicographic order."
            )
        index = np.arange(modes)
        rising = index[:, None] < index
        triples = np.argwhere(rising[:, :, None] & rising)
        lower = pair_means[pair_index(triples, np.roll(triples, 1, axis=1), modes)].min(axis=1)
        _check(values, triples, means, lower, max_clicks, files.notes[key], is_list=True)
    files.tell(key, f"taken as i < j < l in lexicographic order; {len(tested):,} are tested")
    places = modes ** np.arange(2, -1, -1)
    return values[np.searchsorted(triples @ places, tested @ places)]


def _check(
    values: FloatArray,
    terms: IntArray,
    means: FloatArray,
    lower_moments: FloatArray,
    max_clicks: int | None,
    notes: Notes,
    *,
    is_list: bool,
) -> None:
    """`lower_moments` has, for each term, the least mean product of all but one of its outputs."""
    wanted = f"mean products <{' '.join(['k_i', 'k_j', 'k_l'][: terms.shape[1]])}> per shot"
    products = means[terms].prod(axis=1)
    # Matlab and Fortran list a triangle with the last index slowest.
    reordered = products[np.lexsort(terms.T)]
    misfit, other = (np.abs(values - each).sum() for each in (products, reordered))
    order = "the values fit the means much better if they are listed column by column"
    order *= bool(is_list and 2 * other < misfit)
    highest = max_clicks * lower_moments * (1 + _ROUNDING) if max_clicks else np.inf
    for at in np.flatnonzero((values < 0) | (values > highest)):
        raise InputError(
            f"got {values[at]:g} for outputs {', '.join(map(str, terms[at]))}, which their lower "
            f"moments do not allow; give {wanted}, not correlations or counts."
            + f" Here {order}."
            * bool(order)
        )
    if order:
        notes.warnings.append(
            f"{order}. They were read row by row; if that is wrong, reorder them."
        )
    elif values.sum() < products.sum() / 2:
        notes.warnings.append(
            f"the values are far below the products of the means. They were taken as {wanted}; "
            "if they are covariances or cumulants, convert them."
        )
