"""From the arguments that several functions share to checked light, statistics and data."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from gbs_core.arguments import real_array, refusal, whole_number, whole_numbers
from gbs_core.arrays import Array, FloatArray
from gbs_core.errors import InputError, under
from gbs_core.io.readers.blocks import Block, checked, shots_in, spans
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import Detector
from gbs_core.model.detectors.base import check_detector
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.model import Model

LARGEST = 2**62
TOTAL = "total"

_MOST_BINS = 10**8


def checked_model(
    device: Device | GaussianState,
    detector: Detector,
    hypothesis: str = "squeezed",
    key: str = "device",
) -> Model:
    if not isinstance(device, Device | GaussianState):
        advice = "give a Device, from Device(transmission, squeezing), or a GaussianState"
        raise refusal(key, device, advice)
    check_detector(detector)
    return Model.of(device, detector, hypothesis)


def checked_seed(seed: object) -> int:
    return whole_number("seed", seed, 0, 2**63 - 1)


def checked_triple_count(triples: object) -> int:
    return whole_number("triples", triples, 0, 100_000)


def most_doubles(value: int | Literal["all"]) -> int | None:
    if isinstance(value, str):
        if value != "all":
            raise refusal("max_doubles", value, 'use a whole number, or "all"')
        return None
    return whole_number("max_doubles", value, 0, LARGEST)


def checked_groups(groups: object, modes: int, key: str = "groups") -> Groups:
    """None stands for all outputs in one group."""

    def members(collection: object) -> list[object]:
        # Text and dictionaries can be iterated too, but give letters and keys.
        is_one_value = isinstance(collection, str | bytes) or getattr(collection, "ndim", 1) == 0
        if is_one_value or isinstance(collection, Mapping) or not isinstance(collection, Iterable):
            raise refusal(key, groups, "give lists of outputs, as in [[0, 1], [2]]")
        return list(collection)

    lists = [range(modes)] if groups is None else members(groups)
    outputs = ([whole_number(key, o, 0) for o in members(group)] for group in lists)
    statistic = Groups(tuple(tuple(sorted(group)) for group in outputs))
    with under(key):
        statistic.check(modes)
    return statistic


def shot_array(key: str, patterns: object) -> Array:
    """The shots as an array. An array is not copied, since shots may fill the memory."""
    if isinstance(patterns, xr.DataArray) and set(patterns.dims) == {"shot", "output"}:
        patterns = patterns.transpose("shot", "output")
    is_array = isinstance(patterns, np.ndarray | xr.DataArray | pd.DataFrame)
    if is_array and not np.ma.is_masked(patterns):
        array = np.asarray(patterns)
        if array.dtype.kind in "biuf":
            return array
    return real_array(key, patterns, booleans=True)


def shot_blocks(patterns: object, modes: int, detector: Detector) -> Iterator[Array]:
    """Checked as the shots in a file are."""
    array = shot_array("patterns", patterns)
    with under("patterns"):
        shots = shots_in("the array", array.shape, array.dtype, modes)
    if not shots:
        raise InputError("patterns: got no shots; give an array of shots by outputs.")
    for span in spans(shots, modes):
        block = Block(array[span.start : span.stop].reshape(-1, modes), span)
        with under("patterns"):
            counts = checked("the array", block, detector.max_clicks)
        yield counts


def histogram_array(key: str, histogram: Any) -> FloatArray:
    """The histogram as an array whose bins start from 0.

    The labels of a pandas or xarray object say where its entries belong.
    """
    values = real_array(key, histogram)
    if isinstance(histogram, xr.DataArray):
        labels = np.ix_(*(whole_numbers(f"{key} labels", histogram[d]) for d in histogram.dims))
    elif isinstance(histogram, pd.DataFrame):
        labels = np.ix_(*(whole_numbers(f"{key} labels", axis) for axis in histogram.axes))
    elif isinstance(histogram, pd.Series):
        levels = map(histogram.index.get_level_values, range(histogram.index.nlevels))
        labels = tuple(whole_numbers(f"{key} labels", level) for level in levels)
    else:
        return values
    shape = [int(axis_labels.max(initial=0)) + 1 for axis_labels in labels]
    if np.prod(shape, dtype=float) > _MOST_BINS:
        raise InputError(f"{key}: its labels reach {max(shape) - 1:,}; label it by click numbers.")
    places = np.ravel_multi_index(labels, shape).ravel() if labels else np.zeros(1, int)
    if len(np.unique(places)) < len(places):
        raise InputError(f"{key}: a label occurs twice; give each bin once.")
    dense = np.zeros(shape)
    dense.flat[places] = values.ravel()
    return dense
