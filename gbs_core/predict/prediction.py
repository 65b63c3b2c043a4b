"""The exact moments of a model's clicks, each computed at most once.

A model's light is a mixture of Gaussian states c with weights w_c. With d_c the offset of a state's
mean clicks from those of the mixture, the law of total cumulance gives

    covariance_ij = sum_c w_c (C_ij + d_i d_j)
    cumulant_ijl  = sum_c w_c (K_ijl + d_i C_jl + d_j C_li + d_l C_ij + d_i d_j d_l)
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import DetectorBank
from gbs_core.model.light import Component
from gbs_core.model.model import Model
from gbs_core.model.tables import Table
from gbs_core.predict.moments.clicks import exact_means, joint_cumulants, means_and_variances
from gbs_core.predict.small_tables import approximate_table, exact_table

_PAIRS_AT_ONCE = 1 << 20
_WIDEST_ROW = 2048
_TILE_WIDTH = 256


@dataclass(frozen=True, eq=False)
class Prediction:
    components: tuple[Component, ...]
    detectors: DetectorBank
    pairs: IntArray
    """The outputs i < j of each of its `covariances`: all pairs, or a random sample of them."""

    @classmethod
    def of(cls, model: Model, pairs: IntArray) -> "Prediction":
        return cls(model.components, model.detectors, pairs)

    @property
    def modes(self) -> int:
        return self.detectors.modes

    def scaled(self, scales: FloatArray) -> "Prediction":
        """The prediction with the amplitude of each output multiplied by its scale."""
        components = (Component(weight, light.scaled(scales)) for weight, light in self.components)
        return replace(self, components=tuple(components))

    def output_photons(self) -> FloatArray:
        """The mean photons of each output."""
        return np.asarray(sum(weight * light.output_photons() for weight, light in self.components))

    @cached_property
    def means(self) -> FloatArray:
        """The mean clicks of each output."""
        return np.asarray(self._weights @ self._component_means)

    @cached_property
    def variances(self) -> FloatArray:
        """The variance of the clicks in each output."""
        detector = self.detectors.detector
        within = [means_and_variances(light, detector)[1] for _, light in self.components]
        return np.asarray(self._weights @ (within + (self._component_means - self.means) ** 2))

    @cached_property
    def covariances(self) -> FloatArray:
        """The covariance of the clicks in each of its `pairs`."""
        return self.cumulants(self.pairs)

    def cumulants(self, subsets: IntArray) -> FloatArray:
        """The joint cumulant of the clicks in each row of two or three different outputs."""
        detector = self.detectors.detector
        if len(self.components) == 1:
            return joint_cumulants(self.components[0].light, detector, subsets)
        total = np.zeros(len(subsets))
        for (weight, light), means in zip(self.components, self._component_means, strict=True):
            offsets = (means - self.means)[subsets]
            values = joint_cumulants(light, detector, subsets) + offsets.prod(axis=1)
            if subsets.shape[1] == 3:
                for member in range(3):
                    others = np.delete(subsets, member, axis=1)
                    values += offsets[:, member] * joint_cumulants(light, detector, others)
            total += weight * values
        return total

    def group_moments(self, groups: Groups, *, is_exact: bool) -> tuple[FloatArray, FloatArray]:
        """The means and the covariance matrix of the groups' clicks.

        Unless it `is_exact`, a sample of pairs stands for all of them.
        """
        members = membership(groups, self.modes)
        if is_exact:
            parts = self._every_pair()
        else:
            factor = math.comb(self.modes, 2) / max(len(self.pairs), 1)
            parts = iter([(self.pairs, factor * self.covariances)])
        between = np.zeros((len(members), len(members)))
        for pairs, covariances in parts:
            between += (members[:, pairs[:, 0]] * covariances) @ members[:, pairs[:, 1]].T
        return members @ self.means, between + between.T + np.diag(members @ self.variances)

    def table(self, groups: Groups, *, is_exact: bool) -> Table:
        """The joint distribution of the groups' clicks; see `small_tables` for its limits."""
        method = exact_table if is_exact else approximate_table
        parts = []
        for weight, light in self.components:
            table = method(light, self.detectors.detector, groups)
            parts.append(Table(table.origin, weight * table.values))
        return sum(parts[1:], parts[0])

    @property
    def _weights(self) -> FloatArray:
        return np.array([weight for weight, _ in self.components])

    @cached_property
    def _component_means(self) -> FloatArray:
        detector = self.detectors.detector
        return np.array([exact_means(light, detector) for _, light in self.components])

    def _every_pair(self) -> Iterator[tuple[IntArray, FloatArray]]:
        """All pairs with their covariances, in parts that fit the memory."""
        modes = self.modes
        if len(self.pairs) == math.comb(modes, 2):
            yield self.pairs, self.covariances
            return
        # Whole rows of a very large device would each take a pass over its whole matrix.
        width = modes if modes <= _WIDEST_ROW else _TILE_WIDTH
        height = max(_PAIRS_AT_ONCE // width, 1)
        outputs = np.arange(modes)
        for row, column in itertools.product(range(0, modes, height), range(0, modes, width)):
            is_pair = outputs[row : row + height, None] < outputs[column : column + width]
            pairs = np.argwhere(is_pair) + np.array([row, column])
            yield pairs, self.cumulants(pairs)


def membership(groups: Groups, modes: int) -> FloatArray:
    """A matrix of groups by outputs, with 1 where the output is in the group."""
    return np.array([np.isin(np.arange(modes), group) for group in groups.outputs], dtype=float)
