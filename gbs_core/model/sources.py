"""Checks of what describes a device's sources, each giving one value per source."""

import math
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from gbs_core.arguments import check_choice, complex_numbers, real_array
from gbs_core.arrays import Array, ComplexArray, FloatArray
from gbs_core.errors import InputError

Sources = Literal["single-mode", "two-mode"]

MAX_SQUEEZING = 5.0
MAX_DISPLACEMENT = 1000.0
MAX_SPECTRAL_MODES = 32
SQUEEZING_PER_DB = math.log(10) / 20
# Shares printed to six decimals add up to 1 this closely.
_WEIGHT_TOLERANCE = 2e-5


def source_count(inputs: int, sources: str) -> int:
    check_choice("sources", sources, get_args(Sources))
    if sources == "single-mode":
        return inputs
    if inputs % 2:
        raise InputError(
            f"inputs: got {inputs}, but two-mode sources feed pairs; use an even number."
        )
    return inputs // 2


def checked_squeezing(
    squeezing: ArrayLike | None, decibels: ArrayLike | None, phase: ArrayLike, count: int
) -> tuple[FloatArray, FloatArray]:
    """r and the phase, to which a complex squeezing r exp(i phase) adds its own."""
    if (squeezing is None) == (decibels is None):
        raise InputError("squeezing: give either squeezing (r) or squeezing_db, and not both.")
    phases = checked_range("squeezing_phase", phase, count, "source", -1e6, 1e6, " radians")
    if decibels is not None:
        most = MAX_SQUEEZING / SQUEEZING_PER_DB
        given = checked_range("squeezing_db", decibels, count, "source", -most, most)
        return SQUEEZING_PER_DB * given, phases
    values: Array = complex_numbers("squeezing", squeezing)
    if values.dtype.kind == "c":
        values = _one_for_each("squeezing", values, count, "source")
        values, phases = np.abs(values), phases + np.angle(values)
    limits, unit = (-MAX_SQUEEZING, MAX_SQUEEZING), ": r, which is dB / 8.686"
    return checked_range("squeezing", values, count, "source", *limits, unit), phases


def checked_displacement(values: ArrayLike, inputs: int) -> ComplexArray:
    array = _one_for_each("displacement", complex_numbers("displacement", values), inputs, "input")
    if (wrong := array[~(np.abs(array) <= MAX_DISPLACEMENT)]).size:
        raise InputError(
            f"displacement: got {wrong[0]:g}; give the amplitude <a>, of modulus "
            f"{MAX_DISPLACEMENT:g} at most."
        )
    return array.astype(np.complex128)


def checked_spectral_weights(
    weights: ArrayLike | None, purity: ArrayLike | None, count: int
) -> FloatArray:
    """(sources, spectral modes), without the last modes if no source uses them."""
    if weights is not None and purity is not None:
        raise InputError(
            "purity: it is an alternative to spectral_weights; give only one of the two."
        )
    if weights is None:
        given = 1.0 if purity is None else purity
        advice = "; for a lower purity, give three or more spectral_weights"
        gap = np.sqrt(2 * checked_range("purity", given, count, "source", 0.5, 1, advice) - 1)
        rows = np.stack([1 + gap, 1 - gap], axis=1) / 2
    else:
        rows = _weights_as_rows(real_array("spectral_weights", weights), count)
    return np.asarray(rows[:, : np.flatnonzero(rows.any(axis=0))[-1] + 1])


def _weights_as_rows(weights: FloatArray, count: int) -> FloatArray:
    rows = np.atleast_2d(weights)
    if rows.ndim != 2 or len(rows) not in (1, count) or not rows.size:
        raise InputError(
            f"spectral_weights: got shape {weights.shape} for {count} sources; give one list of "
            "shares, or a row of them for each source."
        )
    if (wrong := rows[~((rows >= 0) & (rows <= 1))]).size:
        raise InputError(f"spectral_weights: got {wrong[0]:g}; use shares from 0 to 1.")
    sums = rows.sum(axis=1)
    if abs(sums[worst := int(np.abs(sums - 1).argmax())] - 1) > _WEIGHT_TOLERANCE:
        whose = f"of source {worst} " if len(rows) > 1 else ""
        raise InputError(
            f"spectral_weights: the weights {whose}add up to {sums[worst]:.6g}, not 1. Give the "
            "share of the photons in each spectral mode, to six digits."
        )
    if rows.shape[1] > MAX_SPECTRAL_MODES:
        raise InputError(
            f"spectral_weights: got {rows.shape[1]} spectral modes; keep the {MAX_SPECTRAL_MODES} "
            "strongest at most."
        )
    return np.broadcast_to(rows / sums[:, None], (count, rows.shape[1])).copy()


def checked_range(
    key: str,
    values: ArrayLike,
    count: int,
    owner: str,
    lowest: float = 0.0,
    highest: float = 1.0,
    unit: str = "",
) -> FloatArray:
    """One real number for each owner, from one for all or one each."""
    array = _one_for_each(key, real_array(key, values), count, owner)
    outside = array[~((array >= lowest) & (array <= highest))]
    if outside.size:
        advice = f"use a number from {lowest:g} to {highest:g}{unit}"
        raise InputError(f"{key}: got {outside[0]:g}; {advice}.")
    return array


def _one_for_each(key: str, array: Array, count: int, owner: str) -> Array:
    if array.shape not in {(), (count,)}:
        actual = "a list of one value" if array.size == 1 else f"{array.size} values"
        owners = f"{count} {owner}" if count == 1 else f"{count} {owner}s"
        raise InputError(
            f"{key}: got {actual} for {owners}; give one number, or one for each {owner}."
        )
    return np.broadcast_to(array, (count,)).copy()
