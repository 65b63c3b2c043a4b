"""The parts of a fit's objective. Each is a sum of squared residuals, so costs add:

    objective(x) = sum over costs of |(measured - predicted(x)) / errors|^2.

A prior is one more measurement, of x itself. The errors depend neither on the hypothesis nor on x,
so all models are measured alike.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # It loads scipy.ndimage, which is slow to import, only on first use.
from scipy import special

from gbs_core.arrays import BoolArray, FloatArray, IntArray
from gbs_core.infer.fit.observables import Observable
from gbs_core.infer.tests.fit_allowance import orthonormal_powers
from gbs_core.model.binning import Groups
from gbs_core.model.parameters import Values
from gbs_core.model.tables import Table, first_and_second_powers
from gbs_core.predict.prediction import Prediction

HELD_OUT_SHARE = 0.2
_EVENTS_OF_A_SINGLE_BIN = 10


@dataclass(frozen=True, eq=False)
class Point:
    """One choice of the free values, and what the model then predicts."""

    vector: FloatArray
    values: Values
    scales: FloatArray
    """The transmission scale of each output, whether or not it is fitted."""
    prediction: Prediction


class Cost(ABC):
    @abstractmethod
    def residuals(self, point: Point) -> FloatArray:
        """Measured less predicted, in units of the errors."""

    def __add__(self, other: "Cost") -> "Cost":
        return _Sum(self, other)


@dataclass(frozen=True, eq=False)
class _Sum(Cost):
    first: Cost
    second: Cost

    def residuals(self, point: Point) -> FloatArray:
        return np.concatenate([self.first.residuals(point), self.second.residuals(point)])


@dataclass(frozen=True, eq=False)
class Prior(Cost):
    """Independent normal measurements of linear combinations of the free values."""

    centre: FloatArray
    weights: FloatArray
    """A row for each combination, divided by its standard deviation."""

    def residuals(self, point: Point) -> FloatArray:
        return np.asarray(self.weights @ (self.centre - point.vector))


class DataCost(Cost):
    @abstractmethod
    def split(self, generator: np.random.Generator) -> tuple[Self, Self]:
        """A part to fit, and the part that is held out."""

    def select(self, values: FloatArray) -> FloatArray:
        """From values for each residual of the unsplit cost, those for the residuals of this."""
        return values


@dataclass(frozen=True, eq=False)
class MomentCost(DataCost):
    observable: Observable
    outputs: IntArray
    """The outputs of each term, as rows."""
    measured: FloatArray
    errors: FloatArray
    is_used: BoolArray

    def residuals(self, point: Point) -> FloatArray:
        predicted = self.observable.predicted(point.prediction, self.outputs)
        return self.select((self.measured - predicted) / self.errors)

    def split(self, generator: np.random.Generator) -> tuple[Self, Self]:
        count = len(self.is_used)
        is_held = generator.permutation(count) < int(HELD_OUT_SHARE * count)
        return replace(self, is_used=~is_held), replace(self, is_used=is_held)

    def select(self, values: FloatArray) -> FloatArray:
        return values[..., self.is_used]


@dataclass(frozen=True, eq=False)
class HistogramCost(DataCost):
    groups: Groups
    counts: Table

    @property
    def shots(self) -> int:
        return int(self.counts.values.sum())

    def split(self, generator: np.random.Generator) -> tuple[Self, Self]:
        """Dealing its shots at random gives two independent histograms."""
        origin, values = self.counts.origin, self.counts.values
        held = generator.binomial(values, HELD_OUT_SHARE)
        return replace(self, counts=Table(origin, values - held)), replace(
            self, counts=Table(origin, held)
        )

    @abstractmethod
    def moment_directions(self) -> tuple[FloatArray, FloatArray]:
        """Two sets of orthonormal columns in the space of the residuals.

        The first are the directions without noise. In the second lies the noise of the groups'
        means and then of their covariances, each as far as it is independent of those before.
        """


@dataclass(frozen=True, eq=False)
class GroupMomentsCost(HistogramCost):
    """It compares the means and covariances of the groups, which are exact for every detector."""

    def residuals(self, point: Point) -> FloatArray:
        means, covariances = point.prediction.group_moments(self.groups, is_exact=True)
        centre, measured, whitening = self._measured
        offsets = means - centre
        products = (covariances + np.outer(offsets, offsets))[np.triu_indices(len(means))]
        return np.asarray(whitening @ (measured - np.concatenate([offsets, products])))

    def moment_directions(self) -> tuple[FloatArray, FloatArray]:
        identity = np.eye(len(self.whitening))
        return identity[:, :0], identity

    @property
    def whitening(self) -> FloatArray:
        """The matrix that gives the measured moments independent errors of 1."""
        return self._measured[2]

    @cached_property
    def _measured(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean clicks, the first two moments around them, and the `whitening`."""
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
class DevianceCost(HistogramCost):
    """It compares the exact table. Its squares add up to the deviance, -2 log likelihood."""

    def residuals(self, point: Point) -> FloatArray:
        table = point.prediction.table(self.groups, is_exact=True)
        single = table.on(self.counts.window)[self._is_single]
        expected = self.shots * np.maximum(np.append(single, 1 - single.sum()), 1e-14)
        deviances = 2 * np.maximum(special.kl_div(self._cells, expected), 0.0)
        return np.asarray(np.sign(self._cells - expected) * np.sqrt(deviances))

    def moment_directions(self) -> tuple[FloatArray, FloatArray]:
        bins = np.argwhere(self._is_single)
        powers = first_and_second_powers(bins - self._cells[:-1] @ bins / max(self.shots, 1))
        axes = orthonormal_powers(np.sqrt(self._cells), np.pad(powers, ((0, 1), (0, 0))))
        return axes[:, :1], axes[:, 1:]

    @cached_property
    def _is_single(self) -> BoolArray:
        """Bins are chosen by their neighbourhood, since their own counts would bias the choice."""
        smooth = scipy.ndimage.uniform_filter(self.counts.values.astype(float), 3, mode="constant")
        return np.asarray(smooth >= _EVENTS_OF_A_SINGLE_BIN)

    @cached_property
    def _cells(self) -> FloatArray:
        """The counts of the well filled bins, and last of all others together."""
        single = self.counts.values[self._is_single]
        return np.append(single, self.shots - single.sum()).astype(np.float64)
