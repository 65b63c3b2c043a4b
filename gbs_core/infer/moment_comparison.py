"""The tests of one model on the moments of one set of data, and what their residuals suggest."""

from gbs_core.data.data_set import Data
from gbs_core.infer.candidates import MomentResults
from gbs_core.infer.diagnosis.misfit import diagnose
from gbs_core.infer.fit.fitted_tests import allowing_for_fit
from gbs_core.infer.fit.result import Fit
from gbs_core.infer.records import CorrelationTest
from gbs_core.infer.tests.moments import MomentTest, compare_measured
from gbs_core.model.model import Model


def moment_tests(model: Model, data: Data, fit: Fit | None = None) -> list[MomentTest]:
    """The tests allow for the fit only on the measured data, since no fit saw any others."""
    assert data.moments is not None
    tests = compare_measured(model.light, model.detectors.detector, data.moments)
    if fit is None or not data.is_measured:
        return tests
    return [allowing_for_fit(test, fit) for test in tests]


def moment_records(model: Model, data: Data, tests: list[MomentTest]) -> list[CorrelationTest]:
    labels = {"detector": data.detector, "model": model.name, "data": data.name}
    return [CorrelationTest.model_validate(labels | test.figures()) for test in tests]


def moment_results(model: Model, data: Data, tests: list[MomentTest]) -> MomentResults:
    has_sources = model.setup.source_count > 0
    return MomentResults(
        tests=moment_records(model, data, tests),
        predicted={test.statistic: test.predicted for test in tests},
        diagnosis=diagnose(tests, model.light, model.detectors.detector, has_sources=has_sources),
    )
