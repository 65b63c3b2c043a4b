"""Which pairs are measured: all those among the *paired* outputs.

On all but the largest devices every output is paired. Otherwise a seeded random subset is, and to
the tests of pairs and triples it is a smaller device with the other outputs ignored.
"""

import math

import numpy as np

from gbs_core.arrays import FloatArray, IntArray

MAX_CORRELATED_MODES = 2048
"""The most outputs that are paired."""

_PAIRED_ON_LARGER_DEVICES = 1024


def choose_paired(modes: int, seed: int, count: int | None = None) -> IntArray:
    """Draw `count` outputs evenly, or take all if there are no more. They are in rising order."""
    count = count or (modes if modes <= MAX_CORRELATED_MODES else _PAIRED_ON_LARGER_DEVICES)
    if count >= modes:
        return np.arange(modes)
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(modes, 2, 2, 2, 2)))
    return np.sort(generator.choice(modes, count, replace=False))


def choose_pairs(modes: int, most: int, generator: np.random.Generator) -> IntArray:
    """At most so many pairs, in the order of np.triu_indices, without ever listing all of them."""
    count, rows = math.comb(modes, 2), np.arange(modes)
    ranks = np.sort(generator.choice(count, min(most, count), replace=False))
    starts = rows * (2 * modes - rows - 1) // 2
    first = np.searchsorted(starts, ranks, side="right") - 1
    return np.stack([first, ranks - starts[first] + first + 1], axis=1)


def symmetric(pairs: FloatArray, modes: int) -> FloatArray:
    """The matrix of values in the order of np.triu_indices, with zeros on its diagonal."""
    matrix = np.zeros((modes, modes))
    matrix[np.triu_indices(modes, 1)] = pairs
    return matrix + matrix.T


def pairs_among(outputs: IntArray) -> IntArray:
    """(pairs, 2), in the order of np.triu_indices."""
    return outputs[np.stack(np.triu_indices(len(outputs), 1), axis=1)]


def pair_index(one: IntArray, other: IntArray, modes: int) -> IntArray:
    """The place of each pair in the order of np.triu_indices."""
    low, high = np.minimum(one, other), np.maximum(one, other)
    return np.asarray(low * (2 * modes - low - 1) // 2 + high - low - 1)


def pair_places(one: IntArray, other: IntArray, paired: IntArray) -> IntArray:
    """The place of each pair in `pairs_among(paired)`."""
    return pair_index(np.searchsorted(paired, one), np.searchsorted(paired, other), len(paired))


def subset_in_words(paired: int, modes: int) -> str:
    share = 100 * math.comb(paired, 2) / math.comb(modes, 2)
    return f"a random {paired:,} of the {modes:,} outputs ({share:.2g}% of all pairs)"
