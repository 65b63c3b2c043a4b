"""A study's squeezing, as r, from whichever unit it is given in."""

import math

import numpy as np

from gbs_core.arrays import Array
from gbs_core.config.device_schema import DeviceConfig
from gbs_core.config.inputs import InputFiles
from gbs_core.errors import InputError
from gbs_core.model.sources import MAX_SQUEEZING

SQUEEZING_KEYS = ("squeezing", "squeezing_db", "mean_photons")
"""A device has exactly one of these."""
_DECIBELS_PER_R = 20 / math.log(10)


def given_squeezing(config: DeviceConfig, files: InputFiles) -> Array:
    """0 if it is to follow from `mean_photons`."""
    given = [name for name in SQUEEZING_KEYS if getattr(config, name) is not None]
    if len(given) != 1:
        actual = " and ".join(given) or "neither squeezing nor mean_photons"
        raise InputError(f"device: got {actual}; give exactly one of {', '.join(SQUEEZING_KEYS)}.")
    if config.mean_photons is not None:
        return np.zeros(())
    key = f"device.{given[0]}"
    is_decibels = config.squeezing_db is not None
    values, unit = files.quantity(key, getattr(config, given[0]), ("dB",), is_real=is_decibels)
    if np.iscomplexobj(values) and unit:
        raise InputError(f"{key}: got complex decibels; give the phases as device.squeezing_phase.")
    if np.iscomplexobj(values):
        files.tell(key, f"|r| = {_range(np.abs(values))}")
        return values
    if unit is None and not is_decibels:
        files.tell(key, f"r = {_range(values)}")
        return values
    if (strongest := np.abs(values).max(initial=0)) > MAX_SQUEEZING * _DECIBELS_PER_R:
        most = math.floor(MAX_SQUEEZING * _DECIBELS_PER_R)
        raise InputError(f"{key}: got {strongest:g} dB; use at most {most} dB.")
    squeezing = np.asarray(values / _DECIBELS_PER_R)
    files.tell(key, f"{_range(values)} dB, converted to r = {_range(squeezing)}")
    return squeezing


def of_paired_inputs(squeezing: Array) -> Array | None:
    """The r of two-mode sources, if the values could list each twice: as r, r or as -r, r."""
    if squeezing.ndim != 1 or not squeezing.size or squeezing.size % 2:
        return None
    first, second = squeezing[::2], squeezing[1::2]
    if np.array_equal(first, second):
        return second
    if np.array_equal(first, -second):
        return first if (first.real >= 0).all() else second
    return None


def _range(values: Array) -> str:
    ends = (f"{end(values):.4g}" for end in (np.min, np.max) if values.size)
    return " to ".join(dict.fromkeys(ends))
