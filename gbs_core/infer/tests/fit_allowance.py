"""What a fit does to the residuals of a table.

A fit moves a table mainly through the means and covariances of its groups' clicks. In those few
directions the residuals are smaller than counting noise if the fit followed them, and larger if it
took its values from elsewhere. On a small device it also changes the finer shape of a table, such
as the excess of even totals, and the errors of its values then add to the noise there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.infer.tests.cells import Cells
from gbs_core.model.binning import Statistic
from gbs_core.model.tables import Estimate, first_and_second_powers

_NEGLIGIBLE = 1e-9
# The directions are approximate, so none is taken to be wholly without noise.
_LEAST_VARIANCE = 0.03


@dataclass(frozen=True)
class ShapeError:
    """One way in which the errors of fitted values move a table, beyond its first two moments."""

    clicks: list[list[int]]
    """(bins, groups)"""
    changes: list[float]
    """Of the logarithm of each bin's probability, with a mean square of 1 over shots."""
    variance: float
    """Over that of counting noise."""

    def at(self, clicks: IntArray) -> FloatArray:
        known = dict(zip(map(tuple, self.clicks), self.changes, strict=True))
        return np.array([known.get(tuple(row), 0.0) for row in clicks.tolist()])


@dataclass(frozen=True, eq=False)
class FitAllowance:
    bins: IntArray
    """(bins, axes)"""
    directions: FloatArray
    """(bins, directions): changes of probability, each of one standard deviation of one shot."""
    variances: FloatArray
    """Of the residual along each direction, over that of counting noise."""

    @classmethod
    def of(
        cls,
        model: Estimate,
        statistic: Statistic,
        covariance: FloatArray,
        shape_errors: Sequence[ShapeError] = (),
    ) -> "FitAllowance":
        """`covariance` is of the residual means and covariances, made orthonormal in that order."""
        is_kept = model.probability > _NEGLIGIBLE
        bins, masses = np.argwhere(is_kept) + model.origin, model.probability[is_kept]
        clicks = bins
        if statistic.is_tested_by_doubles:
            clicks = statistic.total_clicks(model.window)[is_kept][:, None]
        mean_clicks = masses @ clicks / max(masses.sum(), _NEGLIGIBLE)
        roots = np.sqrt(masses)
        moment_axes = orthonormal_powers(roots, first_and_second_powers(clicks - mean_clicks))[
            :, 1:
        ]
        count = moment_axes.shape[1]
        variances, rotation = np.linalg.eigh(covariance[:count, :count])
        # A table that counts only some of the shots sees only that share of the effect.
        coverage = min(masses.sum(), 1.0)
        directions = roots[:, None] * moment_axes @ rotation * np.sqrt(coverage)
        for error in shape_errors:
            directions = np.column_stack([directions, masses * error.at(clicks)])
            variances = np.append(variances, 1 + error.variance)
        return cls(bins, directions, np.maximum(variances, _LEAST_VARIANCE))

    def with_doubles(self, doubles: int) -> "FitAllowance":
        is_kept = self.bins[:, 1] == doubles
        return replace(self, bins=self.bins[is_kept, :1], directions=self.directions[is_kept])

    def in_cells(self, cells: Cells) -> tuple[FloatArray, FloatArray]:
        """The directions as rows, and their variances."""
        places = tuple((self.bins - cells.window.origin).T)
        sums = np.zeros((cells.count + 1, len(self.variances)))
        np.add.at(sums, cells.labels.reshape(cells.window.shape)[places], self.directions)
        return sums[:-1].T, self.variances


def discounted(rows: FloatArray, axes: FloatArray, spreads: FloatArray) -> FloatArray:
    """The rows, with their part along each of the orthonormal `axes` divided by its spread.

    A direction that the fit leaves very uncertain would otherwise drown all the others.
    """
    return np.asarray(rows - (rows @ axes.T) * (1 - 1 / spreads) @ axes)


def orthonormal_powers(roots: FloatArray, powers: FloatArray) -> FloatArray:
    """The Gram-Schmidt basis of the columns 1 and `powers`, with each bin weighted by its root."""
    axes, triangle = np.linalg.qr(np.column_stack([roots, roots[:, None] * powers]))
    return np.asarray(axes * np.where(np.diagonal(triangle) < 0, -1.0, 1.0))
