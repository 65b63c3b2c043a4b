"""Tests of measured means, covariances and cumulants against a model's exact ones."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.validation.chi_square import REJECTION_LEVEL, Verdict
from gbs_core.validation.correlations.exact import Moments, checked_triples
from gbs_core.validation.correlations.rotation import rotation_z
from gbs_core.validation.significance import weighted_chi_square_z

MomentName = Literal["means", "covariances", "cumulants"]

FEWEST_SHOTS = 1000
# Terms that expect fewer events than this are far from normal, and so are weighted down.
_RARE_EVENTS = 50.0
_FEWEST_EVENTS = 200.0
# A term that is off by this many events counts, however few the model expects.
_GROSS_MISFIT = 1000.0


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


def compare_means(model: Moments, measured_means: ArrayLike, shots: int) -> MomentTest:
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
    weights = events / (events + _RARE_EVENTS)
    value = float(((shots * residuals @ directions) ** 2 / (events + _RARE_EVENTS)).sum())
    # The square of a Poisson residual has variance 2 + 1 / events, and a normal one's has 2.
    widening = math.sqrt((weights**2 @ (1 + 0.5 / events)) / (weights @ weights))
    z = weighted_chi_square_z(weights.sum() + (value - weights.sum()) / widening, weights)
    chi2 = float(np.mean((residuals / stderr) ** 2))
    return _judged("means", model.means, measured, stderr, expected, shots, chi2, z)


def compare_moments(model: Moments, sums: dict[str, Array], triples: IntArray) -> list[MomentTest]:
    """A test for each kind of moment that there is, from the added `moment_sums` of all shots."""
    modes = len(model.means)
    triples = checked_triples(triples, modes)
    if not sums["outputs"].shape[1] == modes or not (
        sums["triples"].shape[1] == len(triples) == len(model.cumulants)
    ):
        raise ValueError("The model and the sums must be of the same outputs and triples.")
    shots = int(sums["shots"].sum())
    # The last row is all the batches together.
    counts = np.append(sums["shots"], shots).astype(np.float64)
    means = _per_shot(sums["outputs"], counts)
    tests = [compare_means(model, means[-1], shots)]
    if modes < 2:
        return tests

    variances = np.diagonal(model.covariances)
    first, second = np.triu_indices(modes, 1)
    covariances = _per_shot(sums["pairs"], counts)
    for row, mean in zip(covariances, means, strict=True):
        row -= mean[first] * mean[second]
    a, b, c = triples.T
    cumulants = _per_shot(sums["triples"], counts) - means[:, a] * means[:, b] * means[:, c]
    triple_rates = variances[a] * variances[b] * variances[c] + np.abs(model.cumulants)
    for one, two, three in ((a, b, c), (b, c, a), (c, a, b)):
        cumulants -= means[:, one] * covariances[:, _pair_index(two, three, modes)]
        triple_rates += variances[one] * np.abs(model.covariances[two, three])
    # Fisher's k-statistics: the test needs every batch to be unbiased.
    sizes = np.maximum(counts, 3.0)[:, None]
    covariances *= sizes / (sizes - 1)
    cumulants *= sizes**2 / ((sizes - 1) * (sizes - 2))

    predicted = model.covariances[first, second]
    pair_rates = variances[first] * variances[second] + np.abs(predicted)
    tests.append(_compare_batches("covariances", predicted, covariances, pair_rates, shots))
    if len(triples):
        tests.append(_compare_batches("cumulants", model.cumulants, cumulants, triple_rates, shots))
    return tests


def _per_shot(sums: Array, counts: FloatArray) -> FloatArray:
    values = np.concatenate([sums, sums.sum(axis=0, keepdims=True)], dtype=np.float64)
    values /= np.maximum(counts, 1.0)[:, None]
    return values


def _pair_index(one: IntArray, other: IntArray, modes: int) -> IntArray:
    low, high = np.minimum(one, other), np.maximum(one, other)
    return np.asarray(low * (2 * modes - low - 1) // 2 + high - low - 1)


def _compare_batches(
    statistic: MomentName, predicted: FloatArray, values: FloatArray, rates: FloatArray, shots: int
) -> MomentTest:
    """`values` has a row per batch, then one for all shots.

    `rates` is about each term's variance in one shot, which for weak light is its chance of a
    coincidence. It only weights the terms: the errors come from the batches.
    """
    measured, batches, expected = values[-1].copy(), values[:-1], shots * rates
    variances = batches.var(axis=0, ddof=1) / len(batches)
    stderr = np.sqrt(np.maximum(variances, 1 / shots**2))
    weights = 1 / (expected + _RARE_EVENTS)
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
    elif (expected**2 / (1 + expected)).sum() < _FEWEST_EVENTS and not is_gross:
        lack = f"The model expects too few {kind} in {shots:,} shots."
    if lack:
        return MomentTest(
            statistic, *arrays, None, terms, shots, None, None, "not enough data", lack
        )
    rare = int(np.sum(expected < _RARE_EVENTS))
    note = f"{rare:,} of {terms:,} terms expect under {_RARE_EVENTS:g} {kind}." if rare else ""
    verdict: Verdict = "rejected" if is_rejected else "consistent"
    return MomentTest(statistic, *arrays, chi2, terms, shots, p_value, z, verdict, note)
