"""Tests of measured means, covariances and cumulants against a model's exact ones."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import subset_in_words
from gbs_core.errors import InputError
from gbs_core.infer.moment_noise import ShotNoise, spectrum_of_means
from gbs_core.infer.rotation import rotation_z
from gbs_core.infer.significance import weighted_chi_square_z
from gbs_core.infer.tests.chi_square import REJECTION_LEVEL, Verdict
from gbs_core.model.detectors import Detector
from gbs_core.model.light import Light
from gbs_core.predict.moments.clicks import (
    ExactMoments,
    exact_moments,
    means_and_variances,
)

MomentName = Literal["means", "covariances", "cumulants"]

FEWEST_SHOTS = 1000
# Terms that expect fewer events than this are far from normal, and so are weighted down.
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
    chi2_per_term: float | None
    """The squared residuals over their variances: about 1 if the model is right."""
    terms: int
    events: int
    """The number of shots."""
    p_value: float | None
    z: float | None
    verdict: Verdict
    note: str
    subset: IntArray | None = None
    """The outputs whose pairs or triples it has, unless it may have those of any."""

    @property
    def misfit(self) -> float | None:
        """The rms of the residuals over that of the measured values, alike for every model."""
        return self._relative(self.measured - self.predicted)

    @property
    def misfit_from_noise(self) -> float | None:
        return self._relative(self.stderr)

    @property
    def slope(self) -> float | None:
        """Of measured against predicted, by least squares with an intercept."""
        x, y = self._centred(self.predicted), self._centred(self.measured)
        return float(x @ y / (x @ x)) if x.any() else None

    @property
    def pearson_r(self) -> float | None:
        x, y = self._centred(self.predicted), self._centred(self.measured)
        return float(x @ y / math.sqrt((x @ x) * (y @ y))) if x.any() and y.any() else None

    def figures(self) -> dict[str, Any]:
        """Its fields in summary.json."""
        return {name: getattr(self, name) for name in _FIGURES + _SIZES}

    def _relative(self, values: FloatArray) -> float | None:
        size = np.linalg.norm(self.measured)
        return float(np.linalg.norm(values) / size) if size and self.z is not None else None

    def _centred(self, values: FloatArray) -> FloatArray:
        """Zeros where the values differ by rounding alone."""
        return np.asarray((values - values.mean()) * (values.std() > 1e-6 * self.stderr.mean()))


def compare_means(model: ExactMoments, measured_means: ArrayLike, shots: int) -> MomentTest:
    """Hotelling's test with the model's own covariance, for means over `shots` shots."""
    measured = np.asarray(measured_means, dtype=np.float64)
    if measured.shape != model.means.shape:
        raise InputError(
            f"mode_means: got {measured.size} values for {len(model.means)} outputs; "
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
    expected = shots * np.diagonal(model.covariances)
    stderr = np.sqrt(np.maximum(expected, 1.0)) / shots
    residuals = measured - model.means

    events, directions = np.linalg.eigh(shots * model.covariances)
    events = np.maximum(events, 1e-9)
    weights = events / (events + RARE_EVENTS)
    value = float(((shots * residuals @ directions) ** 2 / (events + RARE_EVENTS)).sum())
    z = _z_of_squares(value, events, weights)
    chi2 = float(np.mean((residuals / stderr) ** 2))
    return _judged("means", model.means, measured, stderr, expected, shots, chi2, z)


def compare_measured(
    light: Light, detector: Detector, measured: MeasuredMoments
) -> list[MomentTest]:
    """A test for each kind of moment that was measured, with or without batches."""
    if (subset := measured.subset) is None:
        return _compare_all(light, detector, measured)[1]
    own = light.marginal(subset), detector.marginal(subset), measured.among_paired()
    model, (_, *higher) = _compare_all(*own)
    note = f"Only among {subset_in_words(len(subset), light.modes)}."
    return [
        _compare_many_means(*means_and_variances(light, detector), model, measured),
        *(replace(each, note=f"{note} {each.note}".strip(), subset=subset) for each in higher),
    ]


def _compare_all(
    light: Light, detector: Detector, measured: MeasuredMoments
) -> tuple[ExactMoments, list[MomentTest]]:
    model = exact_moments(light, detector, measured.triples)
    if measured.batches or not len(measured.covariances):
        return model, compare_batches(model, measured)
    return model, compare_averages(ShotNoise.of(light, detector, model), measured)


def _compare_many_means(
    means: FloatArray, variances: FloatArray, paired: ExactMoments, measured: MeasuredMoments
) -> MomentTest:
    """Hotelling's test needs every covariance, so these are tested in the way that pairs are."""
    shots, expected = measured.shots, measured.shots * variances
    stderr, residuals = np.sqrt(np.maximum(expected, 1.0)) / shots, measured.means - means
    weights = 1 / (expected + RARE_EVENTS)
    if measured.batches:
        rows = (np.array([each.means for each in measured.batches]) - means) * np.sqrt(weights)
        z = rotation_z(rows @ rows.T)
    else:
        events = np.maximum(expected, 1e-9)
        spectrum = spectrum_of_means(paired.covariances, measured.paired, events * weights)
        z = _z_of_squares(float(weights @ (shots * residuals) ** 2), events, spectrum)
    chi2 = float(np.mean((residuals / stderr) ** 2))
    found = _judged("means", means, measured.means, stderr, expected, shots, chi2, z)
    return (
        found if measured.batches else replace(found, note=f"{found.note} {_APPROXIMATE}".strip())
    )


def compare_batches(model: ExactMoments, measured: MeasuredMoments) -> list[MomentTest]:
    """The errors of covariances and cumulants come from the scatter of the batches."""
    tests = [compare_means(model, measured.means, measured.shots)]
    variances = np.diagonal(model.covariances)
    if len(measured.covariances):
        first, second = np.triu_indices(len(variances), 1)
        predicted = model.covariances[first, second]
        rates = variances[first] * variances[second] + np.abs(predicted)
        tests.append(_by_rotation("covariances", predicted, measured, rates))
    if len(measured.cumulants):
        a, b, c = measured.triples.T
        rates = variances[a] * variances[b] * variances[c] + np.abs(model.cumulants)
        for one, two, three in ((a, b, c), (b, c, a), (c, a, b)):
            rates += variances[one] * np.abs(model.covariances[two, three])
        tests.append(_by_rotation("cumulants", model.cumulants, measured, rates))
    return tests


def compare_averages(noise: ShotNoise, measured: MeasuredMoments) -> list[MomentTest]:
    """The errors of covariances and cumulants come from the model."""
    model, (first, second) = noise.model, np.triu_indices(len(measured.means), 1)

    def test(
        statistic: MomentName, predicted: FloatArray, terms: IntArray, variances: FloatArray
    ) -> MomentTest:
        values, shots = getattr(measured, statistic), measured.shots
        events = np.maximum(shots * variances, 1e-9)
        weights = events / (events + RARE_EVENTS)
        squares = (shots * (values - predicted)) ** 2 / (events + RARE_EVENTS)
        z = _z_of_squares(squares.sum(), events, noise.spectrum(terms, variances, weights))
        stderr, chi2 = (
            np.sqrt(np.maximum(events, 1.0)) / shots,
            float(squares.sum() / weights.sum()),
        )
        found = _judged(statistic, predicted, values, stderr, events, shots, chi2, z)
        return replace(found, note=f"{found.note} {_APPROXIMATE}".strip())

    pairs, pair_variances = np.stack([first, second], axis=1), noise.pair_variances(first, second)
    tests = [
        compare_means(model, measured.means, measured.shots),
        test("covariances", model.covariances[first, second], pairs, pair_variances),
    ]
    if len(triples := measured.triples):
        tests.append(test("cumulants", model.cumulants, triples, noise.triple_variances(triples)))
    return tests


def _z_of_squares(value: float, events: FloatArray, spectrum: FloatArray) -> float:
    """Of a sum of weighted squared residuals, each of which expects so many `events`."""
    weights = events / (events + RARE_EVENTS)
    # The square of a Poisson residual has variance 2 + 1 / events, and a normal one's has 2.
    widening = math.sqrt(1 + (weights**2 @ (0.5 / events)) / (spectrum @ spectrum))
    return weighted_chi_square_z(weights.sum() + (value - weights.sum()) / widening, spectrum)


def _by_rotation(
    statistic: MomentName, predicted: FloatArray, moments: MeasuredMoments, rates: FloatArray
) -> MomentTest:
    """`rates` is about each term's variance in one shot: for weak light, its coincidence rate.

    It only weights the terms: the errors come from the batches.
    """
    measured, shots, expected = getattr(moments, statistic), moments.shots, moments.shots * rates
    batches = np.array([getattr(batch, statistic) for batch in moments.batches])
    variances = batches.var(axis=0, ddof=1) / len(batches)
    stderr = np.sqrt(np.maximum(variances, 1 / shots**2))
    weights = 1 / (expected + RARE_EVENTS)
    noise = max(weights @ variances, weights.max() / shots**2)
    chi2 = float(weights @ (measured - predicted) ** 2 / noise)
    residuals = (batches - predicted) * np.sqrt(weights)
    z = rotation_z(residuals @ residuals.T)
    return _judged(statistic, predicted, measured, stderr, expected, shots, chi2, z)


def _judged(
    statistic: MomentName,
    predicted: FloatArray,
    measured: FloatArray,
    stderr: FloatArray,
    expected: FloatArray,
    shots: int,
    chi2: float,
    z: float,
) -> MomentTest:
    arrays, terms = (predicted, measured, stderr), len(predicted)
    p_value = float(special.ndtr(-z))
    is_rejected = p_value < REJECTION_LEVEL
    is_gross = is_rejected and shots * np.abs(measured - predicted).max() > _GROSS_MISFIT
    kind = "clicks" if statistic == "means" else "coincidences"
    lack = ""
    if shots < FEWEST_SHOTS:
        lack = f"The test needs {FEWEST_SHOTS:,} shots or more."
    # An event tells something only if its term is likely to get another.
    elif (expected**2 / (1 + expected)).sum() < _EVENTS_FOR_A_TEST and not is_gross:
        lack = f"The model expects too few {kind} in {shots:,} shots."
    if lack:
        return MomentTest(
            statistic, *arrays, None, terms, shots, None, None, "not enough data", lack
        )
    rare = int(np.sum(expected < RARE_EVENTS))
    note = f"{rare:,} of {terms:,} terms expect under {RARE_EVENTS:g} {kind}." if rare else ""
    verdict: Verdict = "rejected" if is_rejected else "consistent"
    return MomentTest(statistic, *arrays, chi2, terms, shots, p_value, z, verdict, note)
