"""How the tests of a study treat its fitted models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import special

from gbs_core.infer.fit.result import Fit
from gbs_core.infer.records import (
    BayesTest,
    ChiSquareTest,
    CorrelationTest,
    ModelVerdict,
    Outcome,
)
from gbs_core.infer.tests.chi_square import REJECTION_LEVEL
from gbs_core.infer.tests.moments import MomentTest
from gbs_core.infer.tests.tables import Comparison
from gbs_core.model.hypotheses import fitted_name, is_fitted
from gbs_core.model.registry import EXPERIMENT

_Test = TypeVar("_Test", bound=Outcome)

MATCHED_NOTE = "The fit matches these by construction, so nothing is left to test."


def allowing_for_fit(test: MomentTest, fit: Fit) -> MomentTest:
    if test.z is None:
        return test
    if test.statistic not in fit.scores:
        note = "The p-value does not allow for the errors of the fitted values."
        return replace(test, note=f"{test.note} {note}".strip())
    if (z := fit.scores[test.statistic]) is None:
        return replace(test, p_value=None, z=None, verdict="not enough data", note=MATCHED_NOTE)
    p_value = float(special.ndtr(-z))
    is_rejected = p_value < REJECTION_LEVEL
    return replace(test, p_value=p_value, z=z, verdict="rejected" if is_rejected else "consistent")


def with_fits(comparison: Comparison, fits: Mapping[str, Fit]) -> Comparison:
    """Its chi-square tests then allow for the fits, which are given by model."""
    name = comparison.name
    covariances = {
        model: np.array(fit.table_covariances[name])
        for model, fit in fits.items()
        if name in fit.table_covariances
    }
    shape_errors = {model: fit.shape_errors.get(name, ()) for model, fit in fits.items()}
    return replace(comparison, fit_covariances=covariances, shape_errors=shape_errors)


def marked(tests: Sequence[_Test], saw: Callable[[str], bool]) -> list[_Test]:
    """With `held_out` wherever a fitted model is tested. `saw` takes the name of a statistic."""

    def mark(test: _Test) -> _Test:
        rival = test.alternative if isinstance(test, BayesTest) else ""
        if not (is_fitted(test.model) or is_fitted(rival)):
            return test
        held_out = test.data != EXPERIMENT or not saw(test.statistic or "")
        return test.model_copy(update={"held_out": held_out})

    return list(map(mark, tests))


def concluded(
    fit: Fit, verdicts: Sequence[ModelVerdict], tests: Sequence[ChiSquareTest | CorrelationTest]
) -> Fit:
    """With errors that are widened by its worst test, if the measured data reject it."""

    def rejects(test: ModelVerdict | ChiSquareTest | CorrelationTest) -> bool:
        own = fitted_name(fit.outcome.model), EXPERIMENT, "rejected"
        return (test.model, test.data, test.verdict) == own

    def per_term(test: ChiSquareTest | CorrelationTest) -> float:
        value = test.pearson_per_bin if isinstance(test, ChiSquareTest) else test.chi2_per_term
        # One bin of tiny probability can make Pearson's statistic far larger than the evidence.
        return min(value or 1.0, 1 + (test.z or 0.0) ** 2)

    is_rejected = any(map(rejects, verdicts))
    return fit.concluded(max(map(per_term, filter(rejects, tests))) if is_rejected else None)
