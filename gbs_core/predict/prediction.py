"""The exact moments of one model, each computed at most once."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.data.pairs import MAX_CORRELATED_MODES
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import Detector
from gbs_core.model.light import Light
from gbs_core.predict.moments.clicks import joint_cumulants, means_and_variances

_PAIRS_AT_ONCE = 1 << 20
_TILE_WIDTH = 256


@dataclass(frozen=True, eq=False)
class Prediction:
    light: Light
    detector: Detector
    pairs: IntArray
    """(n, 2): all pairs i < j, or a random sample of them."""

    @cached_property
    def means_and_variances(self) -> tuple[FloatArray, FloatArray]:
        return means_and_variances(self.light, self.detector)

    @cached_property
    def covariances(self) -> FloatArray:
        return joint_cumulants(self.light, self.detector, self.pairs)

    @property
    def has_all_pairs(self) -> bool:
        return len(self.pairs) == math.comb(self.light.modes, 2)

    def group_moments(self, groups: Groups, *, is_exact: bool) -> tuple[FloatArray, FloatArray]:
        """The means and the covariance matrix of their clicks.

        Unless it `is_exact`, a sample of pairs stands for all of them.
        """
        members, (means, variances) = membership(groups, self.light.modes), self.means_and_variances
        between = np.zeros((len(members), len(members)))
        for pairs, values in self._every_pair() if is_exact else [self._scaled_sample()]:
            between += (members[:, pairs[:, 0]] * values) @ members[:, pairs[:, 1]].T
        return members @ means, between + between.T + np.diag(members @ variances)

    def _scaled_sample(self) -> tuple[IntArray, FloatArray]:
        factor = math.comb(self.light.modes, 2) / max(len(self.pairs), 1)
        return self.pairs, factor * self.covariances

    def _every_pair(self) -> Iterator[tuple[IntArray, FloatArray]]:
        if self.has_all_pairs:
            yield self.pairs, self.covariances
            return
        outputs = np.arange(modes := self.light.modes)
        # Whole rows of a very large device would each take a pass over its whole matrix.
        width = modes if modes <= MAX_CORRELATED_MODES else _TILE_WIDTH
        step = max(_PAIRS_AT_ONCE // width, 1)
        for row, column in itertools.product(range(0, modes, step), range(0, modes, width)):
            pairs = np.argwhere(outputs[row : row + step, None] < outputs[column : column + width])
            pairs += row, column
            yield pairs, joint_cumulants(self.light, self.detector, pairs)


def membership(groups: Groups, modes: int) -> FloatArray:
    """(groups, outputs): 1 where the output is in the group."""
    return np.array([np.isin(np.arange(modes), group) for group in groups.outputs], dtype=float)


def choose_pairs(modes: int, most: int, generator: np.random.Generator) -> IntArray:
    """In the order of np.triu_indices, without ever listing all of them."""
    count, rows = math.comb(modes, 2), np.arange(modes)
    ranks = np.sort(generator.choice(count, min(most, count), replace=False))
    starts = rows * (2 * modes - rows - 1) // 2
    first = np.searchsorted(starts, ranks, side="right") - 1
    return np.stack([first, ranks - starts[first] + first + 1], axis=1)
