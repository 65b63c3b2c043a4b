"""A stand-in for a sample's total intensity, whose distribution is known in closed form."""

from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import Array, FloatArray
from gbs_core.jit import in_place_kernel
from gbs_core.predict.phase_space.intensities import NARROW, QUANTUM, WIDE, Normals


@dataclass(frozen=True, eq=False)
class TotalIntensity:
    """s = offset + sum_k (quadratic_k w_k^2 + linear_k w_k), for standard normals w.

    It adds up each input's Re(alpha beta), times the share of its light that is not lost. Tilting
    by a rate multiplies the density of the normals by exp(-rate * s), and they stay independent.
    """

    quadratic: FloatArray
    linear: FloatArray
    offset: float

    @classmethod
    def of(cls, normals: Normals) -> "TotalIntensity":
        light, kinds = normals.light, normals.kinds
        kept = (np.abs(light.transmission) ** 2).sum(axis=0)
        transmitted, means = kept[normals.inputs], light.displacement[normals.inputs]
        shifts = np.select([kinds == WIDE, kinds == NARROW], [means.real, means.imag], 0.0)
        quadratic = np.where(kinds == QUANTUM, -transmitted, transmitted) * normals.scales**2
        offset = float(kept @ np.abs(light.displacement) ** 2)
        return cls(quadratic, 2 * transmitted * normals.scales * shifts, offset)

    def __call__(self, normals: Array) -> FloatArray:
        values = self.offset + weighted_squares(normals, self.quadratic)
        return values + self.linear @ normals if self.linear.any() else values

    def tilted(self, rate: complex) -> tuple[Array, Array]:
        """The variance and the mean of each normal."""
        variances = 1 / (1 + 2 * rate * self.quadratic)
        return variances, -rate * self.linear * variances

    def log_norm(self, rate: complex) -> Array:
        """log <exp(-rate * s)>."""
        variances, means = self.tilted(rate)
        return np.asarray((np.log(variances) + means**2 / variances).sum() / 2 - rate * self.offset)

    def mean(self, rate: float = 0.0) -> float:
        variances, means = self.tilted(rate)
        return float(self.offset + self.quadratic @ (variances + means**2) + self.linear @ means)

    def spread(self, rate: float = 0.0) -> float:
        """The standard deviation."""
        variances, _ = self.tilted(rate)
        variance_terms = 2 * (self.quadratic * variances) ** 2 + self.linear**2 * variances**3
        return float(np.sqrt(variance_terms.sum()))


def weighted_squares(normals: Array, weights: FloatArray) -> FloatArray:
    totals = np.zeros(normals.shape[1])
    _add_weighted_squares(totals, normals, weights)
    return totals


@in_place_kernel
def _add_weighted_squares(totals: FloatArray, normals: Array, weights: FloatArray) -> None:
    for index in range(len(normals)):
        row, weight = normals[index], weights[index]
        for sample in range(len(row)):
            totals[sample] += weight * np.float64(row[sample]) ** 2
