"""Which pairs are measured: all those among the *paired* outputs.

On all but the largest devices every output is paired. Otherwise a seeded random subset is, and to
the tests of pairs and triples it is a smaller device with the other outputs ignored.
"""

import math

import numpy as np

from gbs_core.arrays import IntArray

MAX_CORRELATED_MODES = 2048
"""The most outputs that are paired."""

_PAIRED_ON_LARGER_DEVICES = 1024


def choose_paired(modes: int, seed: int, count: int | None = None) -> IntArray:
    """In rising order: `count` outputs drawn evenly, or all if there are no more."""
    count = count or (modes if modes <= MAX_CORRELATED_MODES else _PAIRED_ON_LARGER_DEVICES)
    if count >= modes:
        return np.arange(modes)
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(modes, 2, 2, 2, 2)))
    return np.sort(generator.choice(modes, count, replace=False))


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
