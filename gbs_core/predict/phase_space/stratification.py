"""Stratified radii for blocks of normal variables.

A sample's total intensity depends mostly on the lengths of its two vectors of normals, and the
total intensity drives most of the variance. So within each batch those lengths follow a Sobol
sequence under nested scrambling (Owen, Ann. Statist. 25, 1541). Every sample keeps its exact
distribution, so nothing is biased; batches are scrambled independently, so their scatter is the
true error; and the sequence extends, so more samples never change earlier ones.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import interpolate, special

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.jit import in_place_kernel, inline

BATCHES = 256
"""Sample i belongs to batch i mod BATCHES."""

_BITS = 24
_WIDEST_SCORE = 8.5


def chi_square_quantiles(degrees: int, uniforms: FloatArray) -> FloatArray:
    scores = np.clip(special.ndtri(uniforms), -_WIDEST_SCORE, _WIDEST_SCORE)
    return np.asarray(np.exp(_log_quantile_spline(degrees)(scores)))


@lru_cache(maxsize=16)
def _log_quantile_spline(degrees: int) -> Any:
    """Twenty times faster than inverting the gamma function for each sample, to about 1e-12."""
    scores = np.linspace(-_WIDEST_SCORE, _WIDEST_SCORE, 4001)
    tails = special.ndtr(-np.abs(scores))
    halves = np.where(
        scores < 0,
        special.gammaincinv(degrees / 2, tails),
        special.gammainccinv(degrees / 2, tails),
    )
    return interpolate.CubicSpline(scores, np.log(2 * halves))


def stratified_uniforms(key: np.uint64, first_sample: int, jitter: FloatArray) -> FloatArray:
    """(2, samples) uniforms; `jitter`, of that shape, supplies the digits below the scrambling."""
    digits = np.empty(jitter.shape, np.int64)
    _fill_scrambled_sobol(digits, key, first_sample)
    return (digits + jitter) / (1 << _BITS)


@in_place_kernel
def _fill_scrambled_sobol(digits: IntArray, key: np.uint64, first_sample: int) -> None:
    for column in range(digits.shape[1]):
        index, batch = divmod(first_sample + column, BATCHES)
        for axis in range(2):
            point, direction = 0, 1 << (_BITS - 1)
            for bit in range(_BITS):
                point ^= direction * ((index >> bit) & 1)
                direction = (direction >> 1) ^ (direction * axis)
            tree = _mix(key + np.uint64(2 * batch + axis))
            flips = 0
            for depth in range(_BITS):
                # Each digit is flipped or not by a hash of the digits above it.
                node = (point | 1 << _BITS) >> (_BITS - depth)
                flips = 2 * flips + int(np.int64(_mix(tree ^ np.uint64(node)) >> np.uint64(63)))
            digits[axis, column] = point ^ flips


@inline
def _mix(value: np.uint64) -> np.uint64:
    """The SplitMix64 hash (Steele, Lea and Flood, 2014)."""
    value = value * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))
