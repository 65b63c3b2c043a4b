"""Tests of measured means, covariances and cumulants against a model's exact ones.

With N shots, a term t of variance v_t in one shot expects E_t = N v_t events. The statistic is

    sum_t N^2 (measured_t - predicted_t)^2 / (E_t + RARE_EVENTS),

so that rare terms, which are far from normal, weigh less. Its distribution comes from

- the model's covariance matrix for the means, whose eigenvectors are then the terms (Hotelling);
- the scatter of the batches of shots for covariances and cumulants (`rotation`);
- the noise that the model implies, for published averages (`moment_noise`).
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import pairs_among, subset_in_words
from gbs_core.errors import InputError
from gbs_core.infer.misfit_sizes import slope_weights
from gbs_core.infer.moment_noise import (
    ShotNoise,
    opposite_pairs,
    pair_variances,
    spectrum_of_means,
    triple_variances,
)
from gbs_core.infer.rotation import rotation_z
from gbs_core.infer.significance import Verdict, p_value_of, verdict_of, weighted_chi_square_z
from gbs_core.model.detectors import Detector, DetectorBank
from gbs_core.model.light import Light
from gbs_core.predict.moments.clicks import ExactMoments, exact_moments, means_and_variances

MomentName = Literal["means", "covariances", "cumulants"]

FEWEST_SHOTS = 1000
RARE_EVENTS = 50.0
_EVENTS_FOR_A_TEST = 200.0
# A term that is off by this many events counts, however few the model expects.
_GROSS_MISFIT = 1000.0
_FIGURES = ("statistic", "chi2_per_term", "terms", "events", "p_value", "z", "verdict", "note")
_SIZES = ("misfit", "misfit_from_noise", "slope", "pearson_r")
_APPROXIMATE = "Without shots the errors come from the model, and the p-value is approximate."


@dataclass(frozen=True, eq=False)
class MomentTest:
    """The arrays run over outputs, over pairs in the order of np.triu_indices, or over triples."""

    statistic: MomentName
    predicted: FloatArray
    measured: FloatArray
    stderr: FloatArray
    events: int
    """The number of shots."""
    chi2_per_term: float | None
    """The squared residuals over their variances: about 1 if the model is right."""
    z: float | None
    """None if there are too few data for a test."""
    note: str = ""
    subset: IntArray | None = None
    """The outputs whose pairs or triples it has, unless it may have those of any."""

    @property
    def terms(self) -> int:
        return len(self.predicted)

    @property
    def p_value(self) -> float | None:
        return None if self.z is None else p_value_of(self.z)

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.z)

    @property
    def misfit(self) -> float | None:
        """The rms of the residuals over that of the measured values, alike for every model."""
        return self._relative(self.measured - self.predicted)

    @property
    def misfit_from_noise(self) -> float | None:
        return self._relative(self.stderr)

    @property
    def slope(self) -> float | None:
        """The slope of the measured values against the predicted ones."""
        if not self._varies(self.predicted):
            return None
        if not self._varies(self.measured):
            return 0.0
        return float(slope_weights(self.predicted) @ (self.measured - self.measured.mean()))

    @property
    def pearson_r(self) -> float | None:
        if not (self._varies(self.predicted) and self._varies(self.measured)):
            return None
        return float(np.corrcoef(self.predicted, self.measured)[0, 1])

    def figures(self) -> dict[str, Any]:
        """Its fields in summary.json."""
        return {name: getattr(self, name) for name in _FIGURES + _SIZES}

    def with_note(self, note: str) -> "MomentTest":
        """The test with one more sentence in its note."""
        return replace(self, note=f"{self.note} {note}".strip())

    def _relative(self, values: FloatArray) -> float | None:
        size = np.linalg.norm(self.measured)
        if not size or self.z is None:
            return None
        return float(np.linalg.norm(values) / size)

    def _varies(self, values: FloatArray) -> bool:
        """Whether the values differ by more than rounding."""
        return bool(values.std() > 1e-6 * self.stderr.mean())


def compare_measured(
    light: Light, detector: Detector, measured: MeasuredMoments
) -> list[MomentTest]:
    """Test each kind of moment that was measured, with or without batches. The means come first."""
    subset = measured.subset
    if subset is None:
        return _compare_all(light, detector, measured)[1]
    paired_detector = DetectorBank(detector, light.modes).marginal(subset).detector
    paired, tests = _compare_all(light.marginal(subset), paired_detector, measured.among_paired())
    means, variances = means_and_variances(light, detector)
    results = [_compare_many_means(means, variances, paired, measured)]
    note = f"Only among {subset_in_words(len(subset), light.modes)}."
    for test in tests[1:]:
        results.append(replace(test, note=note, subset=subset).with_note(test.note))
    return results


def _compare_all(
    light: Light, detector: Detector, measured: MeasuredMoments
) -> tuple[ExactMoments, list[MomentTest]]:
    model = exact_moments(light, detector, measured.triples)
    if measured.batches or not len(measured.covariances):
        return model, compare_batches(model, measured)
    return model, compare_averages(ShotNoise.of(light, detector, model), measured)


def compare_means(model: ExactMoments, measured_means: ArrayLike, shots: int) -> MomentTest:
    """Hotelling's test with the model's own covariance, for means over `shots` shots."""
    measured = _checked_means(measured_means, len(model.means), shots)
    expected = shots * np.diagonal(model.covariances)
    residuals, stderr = measured - model.means, _stderr(expected, shots)

    events, directions = np.linalg.eigh(shots * model.covariances)
    events = np.maximum(events, 1e-9)
    value = float(((shots * residuals @ directions) ** 2 / (events + RARE_EVENTS)).sum())
    z = _z_of_squares(value, events, events / (events + RARE_EVENTS))
    chi2 = float(np.mean((residuals / stderr) ** 2))
    return _if_testable(
        MomentTest("means", model.means, measured, stderr, shots, chi2, z), expected
    )


def _checked_means(measured_means: ArrayLike, modes: int, shots: int) -> FloatArray:
    measured = np.asarray(measured_means, dtype=np.float64)
    if measured.shape != (modes,):
        raise InputError(
            f"mode_means: got {measured.size} values for {modes} outputs; "
            "give one list, with a mean for each output."
        )
    wrong = np.flatnonzero(~(np.isfinite(measured) & (measured >= 0)))
    if len(wrong):
        raise InputError(
            f"mode_means: output {wrong[0]} has {measured[wrong[0]]:g}; "
            "give its mean number of clicks per shot, 0 or more."
        )
    if shots < 1:
        raise InputError(f"shots: got {shots}; give the number of shots that were averaged.")
    return measured


def _compare_many_means(
    means: FloatArray, variances: FloatArray, paired: ExactMoments, measured: MeasuredMoments
) -> MomentTest:
    """Hotelling's test needs every covariance, so these are tested in the way that pairs are."""
    shots, expected = measured.shots, measured.shots * variances
    residuals, stderr = measured.means - means, _stderr(expected, shots)
    weights = 1 / (expected + RARE_EVENTS)
    if measured.batches:
        rows = (np.array([batch.means for batch in measured.batches]) - means) * np.sqrt(weights)
        z = rotation_z(rows @ rows.T)
    else:
        events = np.maximum(expected, 1e-9)
        spectrum = spectrum_of_means(paired.covariances, measured.paired, events * weights)
        z = _z_of_squares(float(weights @ (shots * residuals) ** 2), events, spectrum)
    chi2 = float(np.mean((residuals / stderr) ** 2))
    test = _if_testable(
        MomentTest("means", means, measured.means, stderr, shots, chi2, z), expected
    )
    return test if measured.batches else test.with_note(_APPROXIMATE)


def compare_batches(model: ExactMoments, measured: MeasuredMoments) -> list[MomentTest]:
    """The errors of covariances and cumulants come from the scatter of the batches."""
    tests = [compare_means(model, measured.means, measured.shots)]
    variances = np.diagonal(model.covariances)
    if len(measured.covariances):
        pairs = pairs_among(np.arange(len(variances)))
        predicted = model.covariances[pairs[:, 0], pairs[:, 1]]
        rates = pair_variances(variances, pairs, np.abs(predicted))
        tests.append(_by_rotation("covariances", predicted, measured, rates))
    if len(measured.cumulants):
        opposite = model.covariances[opposite_pairs(measured.triples)]
        rates = triple_variances(variances, measured.triples, opposite, np.abs(model.cumulants))
        tests.append(_by_rotation("cumulants", model.cumulants, measured, rates))
    return tests


def _by_rotation(
    statistic: MomentName, predicted: FloatArray, moments: MeasuredMoments, rates: FloatArray
) -> MomentTest:
    """`rates` is about each term's variance in one shot. It only weights the terms."""
    measured, shots = getattr(moments, statistic), moments.shots
    batches = np.array([getattr(batch, statistic) for batch in moments.batches])
    variances = batches.var(axis=0, ddof=1) / len(batches)
    stderr = np.sqrt(np.maximum(variances, 1 / shots**2))
    expected = shots * rates
    weights = 1 / (expected + RARE_EVENTS)
    noise = max(weights @ variances, weights.max() / shots**2)
    chi2 = float(weights @ (measured - predicted) ** 2 / noise)
    residuals = (batches - predicted) * np.sqrt(weights)
    z = rotation_z(residuals @ residuals.T)
    return _if_testable(
        MomentTest(statistic, predicted, measured, stderr, shots, chi2, z), expected
    )


def compare_averages(noise: ShotNoise, measured: MeasuredMoments) -> list[MomentTest]:
    """The errors of covariances and cumulants come from the model."""
    model, pairs, triples = (
        noise.model,
        pairs_among(np.arange(len(measured.means))),
        measured.triples,
    )
    first, second = pairs.T
    tests = [compare_means(model, measured.means, measured.shots)]
    predicted, variances = model.covariances[first, second], noise.pair_variances(first, second)
    tests.append(_by_model_noise("covariances", predicted, measured, noise, pairs, variances))
    if len(triples):
        predicted, variances = model.cumulants, noise.triple_variances(triples)
        tests.append(_by_model_noise("cumulants", predicted, measured, noise, triples, variances))
    return tests


def _by_model_noise(
    statistic: MomentName,
    predicted: FloatArray,
    moments: MeasuredMoments,
    noise: ShotNoise,
    terms: IntArray,
    variances: FloatArray,
) -> MomentTest:
    measured, shots = getattr(moments, statistic), moments.shots
    expected = np.maximum(shots * variances, 1e-9)
    weights = expected / (expected + RARE_EVENTS)
    value = float(((shots * (measured - predicted)) ** 2 / (expected + RARE_EVENTS)).sum())
    z = _z_of_squares(value, expected, noise.spectrum(terms, variances, weights))
    chi2 = value / float(weights.sum())
    test = MomentTest(statistic, predicted, measured, _stderr(expected, shots), shots, chi2, z)
    return _if_testable(test, expected).with_note(_APPROXIMATE)


def _stderr(expected: FloatArray, shots: int) -> FloatArray:
    """No term is known to better than one event."""
    return np.asarray(np.sqrt(np.maximum(expected, 1.0)) / shots)


def _z_of_squares(value: float, events: FloatArray, spectrum: FloatArray) -> float:
    """The normal score of the statistic above, whose terms expect so many `events`."""
    weights = events / (events + RARE_EVENTS)
    # The square of a Poisson residual has variance 2 + 1 / events, and a normal one's has 2.
    widening = math.sqrt(1 + (weights**2 @ (0.5 / events)) / (spectrum @ spectrum))
    return weighted_chi_square_z(weights.sum() + (value - weights.sum()) / widening, spectrum)


def _if_testable(test: MomentTest, expected: FloatArray) -> MomentTest:
    """The test without its result if the data are too few, and with a note on any rare terms."""
    shots = test.events
    if shots < FEWEST_SHOTS:
        note = f"The test needs {FEWEST_SHOTS:,} shots or more."
        return replace(test, chi2_per_term=None, z=None, note=note)
    kind = "clicks" if test.statistic == "means" else "coincidences"
    largest_misfit = shots * np.abs(test.measured - test.predicted).max()
    is_gross = test.verdict == "rejected" and largest_misfit > _GROSS_MISFIT
    # An event tells something only if its term is likely to get another.
    if (expected**2 / (1 + expected)).sum() < _EVENTS_FOR_A_TEST and not is_gross:
        note = f"The model expects too few {kind} in {shots:,} shots."
        return replace(test, chi2_per_term=None, z=None, note=note)
    if rare := int(np.sum(expected < RARE_EVENTS)):
        return test.with_note(
            f"{rare:,} of {test.terms:,} terms expect under {RARE_EVENTS:g} {kind}."
        )
    return test
