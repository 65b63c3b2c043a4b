"""How the tests treat a fitted model on the data that it was fitted to."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbs_core.infer.fit.result import Fit
from gbs_core.infer.records import ChiSquareTest, CorrelationTest, ModelVerdict
from gbs_core.infer.tests.fit_allowance import FitAllowance
from gbs_core.infer.tests.moments import MomentTest
from gbs_core.model.binning import Statistic
from gbs_core.model.tables import Estimate

MATCHED_NOTE = "The fit matches these by construction, so nothing is left to test."


def allowing_for_fit(test: MomentTest, fit: Fit) -> MomentTest:
    if test.z is None:
        return test
    if test.statistic not in fit.scores:
        return test.with_note("The p-value does not allow for the errors of the fitted values.")
    z = fit.scores[test.statistic]
    if z is None:
        return replace(test, z=None, note=MATCHED_NOTE)
    return replace(test, z=z)


def table_allowance(
    fit: Fit, name: str, statistic: Statistic, estimate: Estimate
) -> FitAllowance | None:
    if name not in fit.table_covariances:
        return None
    covariance = np.array(fit.table_covariances[name])
    return FitAllowance.of(estimate, statistic, covariance, fit.shape_errors.get(name, ()))


def concluded(
    fit: Fit, verdict: ModelVerdict | None, tests: Sequence[ChiSquareTest | CorrelationTest]
) -> Fit:
    """The fit, with its errors widened by the worst of its `tests` if it is rejected."""
    if verdict is None or verdict.verdict != "rejected":
        return fit.concluded(None)
    misfits = []
    for test in tests:
        if test.verdict == "rejected":
            chi2 = test.pearson_per_bin if isinstance(test, ChiSquareTest) else test.chi2_per_term
            # One bin of tiny probability can make Pearson's statistic far larger than the evidence.
            misfits.append(min(chi2 or 1.0, 1 + (test.z or 0.0) ** 2))
    return fit.concluded(max(misfits))
