"""The counting noise of measured covariances and cumulants, as variances of one shot.

With v_i the variance of an output's clicks, every formula here has the form

    pair:    v_i v_j + (what the two outputs share)
    triple:  v_i v_j v_l + v_i |C_jl| + v_j |C_li| + v_l |C_ij| + (what all three share)

For weak light the shared part is the size of the term itself, and the variance is the rate of
coincidences. That is enough to weight terms, where the batches of shots give their real scatter.

Without batches, `ShotNoise` takes the shared parts from the model. They need moments up to the
sixth order, which are closed by regression within each output: with d = k - <k>,
d^2 = variance + slope d + a remainder. On-off clicks have no remainder, so their variances are
exact. Correlations between terms are those of normal variables, raised by as much as the total
photon number departs from a normal variable.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.infer.significance import stand_in_weights
from gbs_core.model.detectors import Detector, DetectorBank
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import (
    PhotonStatistics,
    output_distributions,
    output_photon_ceiling,
)
from gbs_core.predict.moments.clicks import ExactMoments

# The correlations between terms are worked out for a sample of so many.
_MOST_TERMS = 600
_MOST_WEIGHTS = 2_500_000


def pair_variances(variances: FloatArray, pairs: IntArray, shared: FloatArray) -> FloatArray:
    """The first formula, from the `variances` of all outputs."""
    return np.asarray(variances[pairs[:, 0]] * variances[pairs[:, 1]] + shared)


def triple_variances(
    variances: FloatArray, triples: IntArray, opposite: FloatArray, shared: FloatArray | float
) -> FloatArray:
    """The second formula. `opposite` holds, for each member, the covariance of the other two."""
    of_members = variances[triples]
    return np.asarray(of_members.prod(axis=1) + (of_members * abs(opposite)).sum(axis=1) + shared)


def opposite_pairs(triples: IntArray) -> tuple[IntArray, IntArray]:
    """For each member of each triple, the other two."""
    return np.roll(triples, 1, axis=1), np.roll(triples, 2, axis=1)


@dataclass(frozen=True, eq=False)
class ShotNoise:
    """Variances are of one shot: divide them by the number of shots."""

    model: ExactMoments
    slopes: FloatArray
    """Of each output: the third central moment over the second."""
    remainders: FloatArray
    """Of each output: the variance of d^2 that d does not explain."""
    third_moments: FloatArray
    third_variances: FloatArray
    """Of each output: the variance of its own third cumulant."""
    gains: dict[int, float]
    """By order: the variance of that cumulant of the total photons, over a normal variable's."""

    @classmethod
    def of(cls, light: Light, detector: Detector, model: ExactMoments) -> "ShotNoise":
        ceiling = max(output_photon_ceiling(light), 1)
        photons = output_distributions(light, ceiling)[:, :, None]
        chances = (DetectorBank(detector, light.modes).responses(ceiling) @ photons)[:, :, 0]
        offsets = np.arange(chances.shape[1]) - model.means[:, None]
        second, third, fourth, sixth = ((chances * offsets**n).sum(axis=1) for n in (2, 3, 4, 6))
        slopes = third / np.maximum(second, 1e-300)
        remainders = np.maximum(fourth - second**2 - slopes * third, 0.0)
        of_third = sixth - third**2 - 6 * second * fourth + 9 * second**3
        return cls(model, slopes, remainders, third, of_third, _gains(PhotonStatistics.of(light)))

    def pair_variances(self, first: IntArray, second: IntArray) -> FloatArray:
        """The variances of the covariances of these outputs."""
        shared = self._squares(first, second) - self.model.covariances[first, second] ** 2
        pairs = np.stack([first, second], axis=1)
        return np.maximum(pair_variances(self._variances, pairs, shared), 0.0)

    def triple_variances(self, triples: IntArray) -> FloatArray:
        """The variances of the cumulants of these triples."""
        # What the closure misses in one output is shared as far as all three are correlated.
        alone = np.arange(len(self.slopes)).repeat(3).reshape(-1, 3)
        missed = np.maximum(self.third_variances - self._closure(alone, self.third_moments), 0.0)
        shares = np.cbrt(missed) / np.maximum(self._variances, 1e-100)
        cycles = self.model.covariances[triples, np.roll(triples, 1, axis=1)] * shares[triples]
        total = self._closure(triples, self.model.cumulants) + cycles.prod(axis=1)
        return np.asarray(np.maximum(total, 0.0))

    def _closure(self, triples: IntArray, cumulants: FloatArray) -> FloatArray:
        """The variance of d_a d_b d_c - C_bc d_a - C_ca d_b - C_ab d_c."""
        covariances = self.model.covariances
        variances, slopes, (a, b, c) = self._variances, self.slopes, triples.T
        total = variances[triples].prod(axis=1) + slopes[triples].prod(axis=1) * cumulants
        cycle = covariances[a, b] * covariances[b, c] * covariances[c, a]
        shapes = np.sqrt(self.remainders[triples] / 2) / np.maximum(variances[triples], 1e-100)
        total += (6 + 8 * shapes.prod(axis=1)) * cycle - cumulants**2
        for (one, two, three), shape in zip(
            ((a, b, c), (b, c, a), (c, a, b)), shapes.T, strict=True
        ):
            opposite = covariances[two, three]
            through = 2 * shape**2 * covariances[one, two] * covariances[one, three]
            total += variances[one] * (self._squares(two, three) - opposite**2)
            total += slopes[two] * slopes[three] * through
            total -= 2 * opposite * (slopes[one] * cumulants + through)
        return np.asarray(total)

    def spectrum(self, terms: IntArray, variances: FloatArray, weights: FloatArray) -> FloatArray:
        """Stand-ins for the eigenvalues of the covariance of sqrt(weights) residuals / errors.

        They have the right largest value, sum and sum of squares. `terms` has rows of outputs.
        """
        count, order = terms.shape
        sample = np.random.default_rng(0).choice(count, min(count, _MOST_TERMS), replace=False)
        outputs, covariances = terms[sample].T, self.model.covariances
        normal = sum(
            math.prod(covariances[np.ix_(*pair)] for pair in zip(outputs, other, strict=True))
            for other in itertools.permutations(outputs)
        )
        errors = np.sqrt(np.maximum(variances[sample], 1e-100))
        between = np.clip(self.gains[order] * normal / np.outer(errors, errors), -1.0, 1.0)
        return _spectrum(between, sample, weights)

    @property
    def _variances(self) -> FloatArray:
        return np.diagonal(self.model.covariances)

    def _squares(self, first: IntArray, second: IntArray) -> FloatArray:
        """The covariance of d^2 in two outputs."""
        covariances = self.model.covariances[first, second]
        shared = covariances**2 / np.maximum(
            self._variances[first] * self._variances[second], 1e-300
        )
        linear = self.slopes[first] * self.slopes[second] * covariances
        return np.asarray(
            linear + np.sqrt(self.remainders[first] * self.remainders[second]) * shared
        )


def spectrum_of_means(covariances: FloatArray, paired: IntArray, weights: FloatArray) -> FloatArray:
    """As `ShotNoise.spectrum`, for the means of all outputs, from the covariances of some."""
    errors = np.sqrt(np.maximum(np.diagonal(covariances), 1e-100))
    return _spectrum(np.clip(covariances / np.outer(errors, errors), -1.0, 1.0), paired, weights)


def _spectrum(correlations: FloatArray, sample: IntArray, weights: FloatArray) -> FloatArray:
    """Stand-in eigenvalues, from the correlations within a random `sample` of the terms."""
    between, count = (
        correlations * np.sqrt(np.outer(weights[sample], weights[sample])),
        len(weights),
    )
    np.fill_diagonal(between, 0.0)
    thinning = (count - 1) / max(len(sample) - 1, 1)
    total = float(weights.sum())
    squares = weights @ weights + (between**2).sum() * thinning * count / len(sample)
    # The mean row sum bounds the largest eigenvalue from below, and is close if it stands out.
    largest = max(weights.max(), weights.mean() + between.sum() / len(sample) * thinning)
    return stand_in_weights(total, squares, largest, _MOST_WEIGHTS)


def _gains(total: PhotonStatistics) -> dict[int, float]:
    """`ShotNoise.gains`, from the factorial cumulants. Outputs do not share the first of them."""
    variances, coherent = total.variances, total.coherent_photons
    second, third, fourth, _, sixth = (
        math.factorial(order - 1)
        * float((variances / 2 + order * coherent) @ variances ** (order - 1))
        for order in range(2, 7)
    )
    second = max(second, 1e-50)
    kurtosis = fourth / second**2
    higher = sixth / second**3 + 9 * kurtosis + 9 * third**2 / second**3
    return {2: 1 + kurtosis / 2, 3: 1 + higher / 6}
