"""The tests, verdicts, ranking and diagnosis of some models on some data.

The workflow and the library both call `assess`. It reads no file, and changes no argument.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from gbs_core.data.data_set import Data
from gbs_core.infer import records
from gbs_core.infer.candidates import PATTERNS, Candidate, MomentResults
from gbs_core.infer.diagnosis.drift import find_drift
from gbs_core.infer.diagnosis.misfit import credible_faults
from gbs_core.infer.diagnosis.nonclassicality import shot_noise_witnesses, squeezed_photons
from gbs_core.infer.findings import Findings
from gbs_core.infer.fit.fitted_tests import concluded
from gbs_core.infer.fit.plan import is_held_out
from gbs_core.infer.moment_comparison import moment_results, moment_tests
from gbs_core.infer.ranking import ranked
from gbs_core.infer.scores.scoreboard import Scoreboard
from gbs_core.infer.table_comparison import pattern_tests
from gbs_core.infer.table_findings import TableFindings
from gbs_core.infer.verdicts import verdicts
from gbs_core.predict.shots.imitations import IDEAL

_Test = TypeVar("_Test", bound=records.Outcome)


def assess(
    models: Sequence[Candidate],
    data: Sequence[Data],
    *,
    events: int | None = None,
    check_stop: Callable[[], None] = lambda: None,
) -> Findings:
    """Set every data set against the models that have its detector. At most one is `measured`.

    With `events`, Delta H is also predicted for that many. `check_stop` may raise to stop.
    """
    findings, scoreboard = Findings(), Scoreboard(_scored_models(models, data))
    TableFindings(findings, scoreboard, events).add_all(models, data, check_stop)
    for data_set in data:
        rivals = [candidate for candidate in models if candidate.detector == data_set.detector]
        moments = _add_moment_tests(findings, scoreboard, rivals, data_set)
        if data_set.kept is not None:
            _add_pattern_tests(findings, rivals, data_set)
        if data_set.is_measured:
            _add_diagnosis(findings, rivals, data_set, moments)
    scoreboard.add_patterns(models, [data_set for data_set in data if data_set.kept is not None])

    measured = next((data_set for data_set in data if data_set.is_measured), None)
    findings.comparison = scoreboard.scores(measured)
    if measured is not None:
        _mark_held_out(findings, models, measured)
    tests: list[records.FitTest] = [*findings.chi2, *findings.correlations]
    measured_name = None if measured is None else measured.name
    findings.verdicts = ranked(
        verdicts(tests), tests, findings.distances, findings.total_clicks, measured_name
    )
    if measured is not None:
        _add_fits(findings, models, measured)
    return findings


def assess_tables(
    models: Sequence[Candidate],
    data: Sequence[Data],
    *,
    events: int | None = None,
    check_stop: Callable[[], None] = lambda: None,
) -> Findings:
    """The first part of `assess` alone: the tests of the tables, without verdicts."""
    findings = Findings()
    TableFindings(findings, Scoreboard([]), events).add_all(models, data, check_stop)
    return findings


def _scored_models(models: Sequence[Candidate], data: Sequence[Data]) -> list[str]:
    """Imitations are scored against the light that they imitate, as given and as fitted."""
    if not any(data_set.role == "imitation" for data_set in data):
        return []
    ideal = [candidate.name for candidate in models if candidate.model.hypothesis == IDEAL]
    return list(dict.fromkeys(ideal))


def _add_moment_tests(
    findings: Findings, scoreboard: Scoreboard, rivals: Sequence[Candidate], data: Data
) -> dict[str, MomentResults]:
    """Returns the results by model."""
    if data.moments is None:
        return {}
    results = {}
    for rival in rivals:
        if data.name in rival.moments:
            result = rival.moments[data.name]
        else:
            result = moment_results(rival.model, data, moment_tests(rival.model, data, rival.fit))
        findings.correlations += result.tests
        findings.remarks += result.warnings
        scoreboard.add_moments(rival.model, data.moments, result)
        results[rival.name] = result
    return results


def _add_pattern_tests(findings: Findings, rivals: Sequence[Candidate], data: Data) -> None:
    assert data.kept is not None
    if not len(data.kept.patterns):
        whose = "" if data.is_measured else f" of {data.name}"
        findings.remarks.append(
            f"No shot{whose} has few enough clicks for the test by exact patterns. Raise "
            "experiment.exact.max_clicks, or choose a few experiment.exact.outputs."
        )
    findings.bayes += pattern_tests(rivals, data)
    for rival in rivals:
        if data.is_measured and rival.pattern_totals is not None:
            findings.checks += rival.check_records(PATTERNS, rival.pattern_totals)


def _add_diagnosis(
    findings: Findings,
    rivals: Sequence[Candidate],
    measured: Data,
    results: Mapping[str, MomentResults],
) -> None:
    for rival in rivals:
        light = rival.model.light
        findings.squeezed_photons.append(
            records.SqueezedPhotons(
                model=rival.name, at_least=squeezed_photons(light), mean_photons=light.mean_photons
            )
        )
    if rivals[0].model.detectors.detector.counts_photons:
        findings.witnesses = shot_noise_witnesses(measured)
    moments = measured.moments
    if moments is None:
        return
    diagnoses = {model: result.diagnosis for model, result in results.items()}
    for model, diagnosis in diagnoses.items():
        if diagnosis.location is not None:
            findings.misfit_locations.append(
                records.LocatedMisfit(model=model, **dict(diagnosis.location))
            )
    tests = [test for result in results.values() for test in result.tests]
    fitted = [rival.name for rival in rivals if rival.model.is_fitted]
    findings.faults = credible_faults(diagnoses, tests, fitted)
    findings.drift = find_drift(moments)
    if moments.subset is not None:
        paired = moments.subset.tolist() if len(moments.covariances) else []
        findings.pair_subset = records.PairSubset(outputs=len(moments.means), paired=paired)


def _mark_held_out(findings: Findings, models: Sequence[Candidate], measured: Data) -> None:
    """Every test of a fitted model says whether its fit saw none of what is tested."""
    targets = {candidate.name: candidate.fit.outcome.to for candidate in models if candidate.fit}
    statistics = {name: counts.statistic for name, counts in measured.tables.items()}

    def marked(test: _Test) -> _Test:
        names = [test.model]
        if isinstance(test, records.BayesTest):
            names.append(test.alternative)
        if not any(name in targets for name in names):
            return test
        fitted_to = [target for name in names for target in targets.get(name, ())]
        held_out = test.data != measured.name or is_held_out(
            test.statistic or "", fitted_to, statistics, models[0].model.modes
        )
        return test.model_copy(update={"held_out": held_out})

    findings.chi2 = [marked(test) for test in findings.chi2]
    findings.bayes = [marked(test) for test in findings.bayes]
    findings.correlations = [marked(test) for test in findings.correlations]
    findings.comparison = [marked(score) for score in findings.comparison]


def _add_fits(findings: Findings, models: Sequence[Candidate], measured: Data) -> None:
    tests: list[records.ChiSquareTest | records.CorrelationTest]
    tests = [*findings.chi2, *findings.correlations]
    verdict_by_key = {(verdict.model, verdict.data): verdict for verdict in findings.verdicts}
    for candidate in models:
        if candidate.fit is None or candidate.detector != measured.detector:
            continue
        key = candidate.name, measured.name
        its_tests = [test for test in tests if (test.model, test.data) == key]
        fit = concluded(candidate.fit, verdict_by_key.get(key), its_tests)
        findings.fit += fit.values
        findings.fit_outcomes.append(fit.outcome)
