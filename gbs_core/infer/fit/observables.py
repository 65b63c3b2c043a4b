"""The moments that a fit can compare with a model. Each is one entry of `OBSERVABLES`.

An observable has one number, a *term*, for each of some sets of outputs.
"""

from abc import ABC, abstractmethod

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import pair_places
from gbs_core.infer.moment_noise import opposite_pairs, pair_variances, triple_variances
from gbs_core.model.registry import Registry
from gbs_core.predict.prediction import Prediction

MEANS, COVARIANCES, CUMULANTS = "means", "covariances", "cumulants"


class Observable(ABC):
    @abstractmethod
    def outputs(self, moments: MeasuredMoments, pairs: IntArray) -> IntArray:
        """The outputs of each term, as rows. `pairs` are those whose covariances are predicted."""

    @abstractmethod
    def measured(self, moments: MeasuredMoments, outputs: IntArray) -> FloatArray:
        """The terms, from the moments of all shots or of one batch."""

    @abstractmethod
    def predicted(self, prediction: Prediction, outputs: IntArray) -> FloatArray:
        """The same terms, from a model."""

    def variances(
        self, moments: MeasuredMoments, outputs: IntArray, reference: Prediction
    ) -> FloatArray:
        """The variance of each term in one shot, by default from the scatter of the batches.

        `reference` is the device as given, with its outputs scaled to their measured rates.
        """
        batches = np.array([self.measured(batch, outputs) for batch in moments.batches])
        return np.asarray(batches.var(axis=0, ddof=1) * moments.shots / len(batches))


class _Means(Observable):
    def outputs(self, moments: MeasuredMoments, pairs: IntArray) -> IntArray:
        return np.arange(len(moments.means))[:, None]

    def measured(self, moments: MeasuredMoments, outputs: IntArray) -> FloatArray:
        return moments.means

    def predicted(self, prediction: Prediction, outputs: IntArray) -> FloatArray:
        return prediction.means

    def variances(
        self, moments: MeasuredMoments, outputs: IntArray, reference: Prediction
    ) -> FloatArray:
        return _fano_factors(reference) * moments.means


class _Covariances(Observable):
    def outputs(self, moments: MeasuredMoments, pairs: IntArray) -> IntArray:
        return pairs if len(moments.covariances) else pairs[:0]

    def measured(self, moments: MeasuredMoments, outputs: IntArray) -> FloatArray:
        return moments.covariances_of(outputs)

    def predicted(self, prediction: Prediction, outputs: IntArray) -> FloatArray:
        return prediction.covariances

    def variances(
        self, moments: MeasuredMoments, outputs: IntArray, reference: Prediction
    ) -> FloatArray:
        fano = _fano_factors(reference)
        # Binomial and thermal counts have the third moment (2 fano - 1) times their variance.
        shared = np.maximum((2 * fano - 1)[outputs].prod(axis=1) * reference.covariances, 0)
        return pair_variances(fano * moments.means, outputs, shared)


class _Cumulants(Observable):
    def outputs(self, moments: MeasuredMoments, pairs: IntArray) -> IntArray:
        return moments.triples if moments.batches else moments.triples[:0]

    def measured(self, moments: MeasuredMoments, outputs: IntArray) -> FloatArray:
        return moments.cumulants

    def predicted(self, prediction: Prediction, outputs: IntArray) -> FloatArray:
        return prediction.cumulants(outputs)

    def variances(
        self, moments: MeasuredMoments, outputs: IntArray, reference: Prediction
    ) -> FloatArray:
        opposite = moments.covariances[pair_places(*opposite_pairs(outputs), moments.paired)]
        return triple_variances(_fano_factors(reference) * moments.means, outputs, opposite, 0.0)


def _fano_factors(prediction: Prediction) -> FloatArray:
    """The variance of each output's clicks over their mean."""
    means = prediction.means
    return np.where(means > 1e-12, prediction.variances / np.maximum(means, 1e-12), 1.0)


OBSERVABLES = Registry[Observable](
    "to", {MEANS: _Means(), COVARIANCES: _Covariances(), CUMULANTS: _Cumulants()}
)


def added_observables() -> list[str]:
    """Those of extensions. They need shots, and are computed only if they are fitted."""
    return [name for name in OBSERVABLES if name not in (MEANS, COVARIANCES, CUMULANTS)]
