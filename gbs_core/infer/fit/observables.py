"""The measured quantities that a fit compares with its predictions.

Each gives residuals in units of their counting errors. The errors do not depend on the hypothesis
or on the fitted values, so all models are measured alike.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy  # It loads scipy.ndimage, which is slow to import, only on first use.
from scipy import special

from gbs_core.arrays import BoolArray, FloatArray, IntArray
from gbs_core.model.binning import Groups
from gbs_core.model.tables import Table, first_and_second_powers
from gbs_core.predict.moments.clicks import joint_cumulants
from gbs_core.predict.prediction import Prediction
from gbs_core.predict.small_tables import exact_table

HELD_OUT_SHARE = 0.2
FEWEST_IN_A_BIN = 10


class Observable(ABC):
    name: str

    @abstractmethod
    def residuals(self, prediction: Prediction) -> FloatArray:
        """Measured less predicted."""

    @abstractmethod
    def split(self, generator: np.random.Generator) -> tuple["Observable", "Observable"]:
        """A part to fit, and the part that is held out."""


@dataclass(frozen=True, eq=False)
class Terms(Observable):
    """Moments of single outputs, pairs or triples."""

    name: Literal["means", "covariances", "cumulants"]
    outputs: IntArray
    """(terms, order). Pairs are those of the predictions."""
    measured: FloatArray
    errors: FloatArray
    used: BoolArray

    def residuals(self, prediction: Prediction) -> FloatArray:
        if self.name == "means":
            predicted = prediction.means_and_variances[0]
        elif self.name == "covariances":
            predicted = prediction.covariances
        else:
            predicted = joint_cumulants(prediction.light, prediction.detector, self.outputs)
        return np.asarray(((self.measured - predicted) / self.errors)[self.used])

    def split(self, generator: np.random.Generator) -> tuple["Terms", "Terms"]:
        held = generator.permutation(len(self.used)) < int(HELD_OUT_SHARE * len(self.used))
        return replace(self, used=~held), replace(self, used=held)


@dataclass(frozen=True, eq=False)
class Histogram(Observable):
    name: str
    groups: Groups
    counts: Table

    @property
    def shots(self) -> int:
        return int(self.counts.values.sum())

    def split(self, generator: np.random.Generator) -> tuple["Histogram", "Histogram"]:
        """Dealing its shots at random gives two independent histograms."""
        held = generator.binomial(self.counts.values, HELD_OUT_SHARE)
        parts = (Table(self.counts.origin, each) for each in (self.counts.values - held, held))
        first, second = (replace(self, counts=each) for each in parts)
        return first, second

    @abstractmethod
    def moment_directions(self) -> tuple[FloatArray, FloatArray]:
        """Orthonormal columns in the space of the residuals.

        The first are the directions without noise. In the second lies the noise of the groups'
        means and then of their covariances, each as far as it is independent of those before.
        """


@dataclass(frozen=True, eq=False)
class GroupMoments(Histogram):
    """By the means and covariances of its groups, which are exact for every detector."""

    def residuals(self, prediction: Prediction) -> FloatArray:
        means, covariances = prediction.group_moments(self.groups, is_exact=True)
        centre, measured, whitening = self._measured
        offsets = means - centre
        products = (covariances + np.outer(offsets, offsets))[np.triu_indices(len(means))]
        return np.asarray(whitening @ (measured - np.concatenate([offsets, products])))

    def moment_directions(self) -> tuple[FloatArray, FloatArray]:
        identity = np.eye(len(self._measured[2]))
        return identity[:, :0], identity

    @property
    def whitening(self) -> FloatArray:
        return self._measured[2]

    @cached_property
    def _measured(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        values, shots = self.counts.values, max(self.shots, 1)
        bins, shares = np.argwhere(values) + self.counts.origin, values[values > 0] / shots
        centre = shares @ bins
        powers = first_and_second_powers(bins - centre)
        measured = shares @ powers
        # One event more in each keeps a moment that never varied from being taken as exact.
        scatter = (powers - measured).T * shares @ (powers - measured)
        covariance = (scatter + np.eye(len(measured)) / shots) / shots
        return centre, measured, np.linalg.inv(np.linalg.cholesky(covariance))


@dataclass(frozen=True, eq=False)
class PhotonHistogram(Histogram):
    """By its exact table. The squared residuals add up to the deviance: it maximises likelihood."""

    def residuals(self, prediction: Prediction) -> FloatArray:
        table = exact_table(prediction.light, prediction.detector, self.groups)
        own = table.on(self.counts.window)[self._is_alone]
        expected = self.shots * np.maximum(np.append(own, 1 - own.sum()), 1e-14)
        deviances = 2 * np.maximum(special.kl_div(self._cells, expected), 0.0)
        return np.asarray(np.sign(self._cells - expected) * np.sqrt(deviances))

    def moment_directions(self) -> tuple[FloatArray, FloatArray]:
        bins = np.argwhere(self._is_alone)
        powers = first_and_second_powers(bins - self._cells[:-1] @ bins / max(self.shots, 1))
        columns = np.column_stack([np.ones(len(bins) + 1), np.pad(powers, ((0, 1), (0, 0)))])
        axes, triangle = np.linalg.qr(np.sqrt(self._cells)[:, None] * columns)
        axes = axes * np.where(np.diagonal(triangle) < 0, -1.0, 1.0)
        return axes[:, :1], axes[:, 1:]

    @cached_property
    def _is_alone(self) -> BoolArray:
        """Bins are chosen by their neighbourhood, since their own counts would bias the choice."""
        smooth = scipy.ndimage.uniform_filter(self.counts.values.astype(float), 3, mode="constant")
        return np.asarray(smooth >= FEWEST_IN_A_BIN)

    @cached_property
    def _cells(self) -> FloatArray:
        """The counts of the well filled bins, and last of all others together."""
        own = self.counts.values[self._is_alone]
        return np.append(own, self.shots - own.sum()).astype(np.float64)
