"""The verdict in plain words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gbs_core.infer.records import BayesTest, ChiSquareTest, ModelVerdict
from gbs_core.model.hypotheses import is_fitted
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import filters, wording
from gbs_core.report.diagnosis.fitted_device import FittedDevice
from gbs_core.report.diagnosis.misfit import closest_in_words
from gbs_core.report.diagnosis.overview import overview
from gbs_core.report.filters import distinct, doubtful, where, with_verdict
from gbs_core.report.imitations.verdict import imitation_findings
from gbs_core.report.results import Results
from gbs_core.report.wording import (
    Finding,
    binning_in_words,
    counted,
    listing,
    model_in_words,
    number,
    percent,
)

_DOUBT = "This is doubtful: a self-check of the model's table failed."
_MOST_NAMED = 6


@dataclass(frozen=True)
class Conclusion:
    headline: str
    findings: list[Finding]
    remarks: Sequence[str] = ()
    models: Sequence[Finding] = ()
    """The details, which follow the first screen."""


def conclusion(results: Results) -> Conclusion:
    summary = results.summary
    if verdicts := where(summary.verdicts, data=EXPERIMENT):
        models = [_model_finding(results, verdict) for verdict in filters.by_rank(summary)]
        models += _ranking(where(summary.bayes, data=EXPERIMENT))
        device = FittedDevice.of(summary)
        closest = (device and device.headline()) or closest_in_words(summary)
        headline = f"{closest} {_headline(verdicts)}".strip()
        return Conclusion(headline, overview(summary), list(_remarks(results, verdicts)), models)
    model = summary.hypotheses[0]
    imitations = [
        e for e in filters.simulated(summary, summary.verdicts) if e.model == model != e.data
    ]
    findings = [
        _imitation_finding(where(imitations, data=data))
        for data in filters.in_order(summary, (verdict.data for verdict in imitations))
    ]
    findings += imitation_findings(summary)
    findings += _forecast(filters.closest_rivals(summary, summary.bayes))
    lead = "The measured data allow no test." if results.experiment else "No measured data."
    if not imitations:
        work = "tests imitations" if summary.imitations else "makes predictions"
        return Conclusion(f"{lead} This study {work} only.", findings)
    rejected = len(with_verdict(imitations, "rejected"))
    outcome = f"The tests tell simulated classical patterns from {model} light"
    if not rejected:
        outcome = f"The tests do not tell simulated classical patterns from {model} light."
    elif rejected == len(imitations):
        outcome += ", with every detector." if len({v.detector for v in imitations}) > 1 else "."
    else:
        outcome += f" in {rejected} of {len(imitations)} cases."
    return Conclusion(f"{lead} {outcome}{_doubt(imitations)}", findings)


def warnings(results: Results) -> list[str]:
    controls = [
        f"A control failed: with {verdict.detector}, the {verdict.model} model rejects its own "
        f"patterns (z = {wording.score(verdict.z)}). One control in a thousand fails by chance; "
        "if it also fails with another seed, distrust this detector's results."
        for verdict in filters.failed_controls(results.summary)
    ]
    return [*results.summary.warnings, *controls]


def limits(results: Results) -> list[str]:
    """What the tests cannot show."""
    tested = distinct(
        test.statistic for test in where(results.summary.correlations, data=EXPERIMENT)
    )
    probe = "Orbits and total clicks hardly probe the interferometer: another matrix with the same "
    probe += "loss gives nearly the same ones. "
    if "covariances" in tested:
        probe += "Here the correlation tests probe it, but only through a few outputs at a time."
    else:
        probe += "Covariances between outputs do probe it. They need unselected shots, and were "
        probe += "not tested here."
    return [
        "Passing these tests does not prove quantum advantage. They look at coarse statistics, "
        "which a classical algorithm may reproduce, and say nothing about imitations other than "
        "those tested.",
        probe,
        "A rejection applies to the model as it stands: what is not fitted is taken as exact. A "
        "fault that is named here is a likely cause, but other causes can look the same.",
    ]


def _doubt(verdicts: Sequence[ModelVerdict]) -> str:
    return " A self-check failed, so this is doubtful." if doubtful(verdicts) else ""


def _headline(verdicts: Sequence[ModelVerdict]) -> str:
    rejected, consistent, untested = (
        listing(
            [
                model_in_words(model_verdict.model)
                for model_verdict in verdicts
                if model_verdict.verdict == verdict
            ]
        )
        for verdict in ("rejected", "consistent", "not enough data")
    )
    if (
        rejected
        and not untested
        and any(is_fitted(model_verdict.model) for model_verdict in verdicts)
    ):
        if consistent:
            return f"The data are consistent only with {consistent} light.{_doubt(verdicts)}"
        return f"The data still reject every model tested.{_doubt(verdicts)}"
    if not consistent and not untested and len(verdicts) > 1:
        return f"The data reject every model tested: {rejected} light.{_doubt(verdicts)}"
    clauses, sentences = [], []
    if rejected:
        clauses.append(f"reject {rejected} light")
    if consistent:
        clauses.append(f"are consistent with {consistent} light")
    if clauses:
        sentences.append(f"The data {', and '.join(clauses)}.")
    if untested:
        sentences.append(f"There is not enough data to test {untested} light.")
    return " ".join(sentences) + _doubt(verdicts)


def _model_finding(results: Results, verdict: ModelVerdict) -> Finding:
    model = verdict.model
    lead = (
        f"{model_in_words(model).capitalize()} light: {wording.flagged(verdict.verdict, verdict)}."
    )
    summary = results.summary
    tests = where([*summary.chi2, *summary.correlations], data=EXPERIMENT, model=model)
    if verdict.z is None:
        return Finding(lead, next((test.note for test in tests if test.note), ""))
    named = where(tests, statistic=verdict.statistic or "")
    strongest = next(test for test in named if test.doubles == verdict.doubles)
    p = wording.p_value(verdict.p_value)
    figures = f"z = {wording.score(verdict.z)}, p {p if p[0] == '<' else f'= {p}'}"
    if isinstance(strongest, ChiSquareTest):
        figures = f"χ²/k = {number(strongest.pearson_per_bin)}, {figures}"
    test = f"{binning_in_words(verdict.statistic, verdict.doubles)} ({figures})"
    if verdict.tests == 1:
        sentences = [f"The one test is on {test}."]
    elif verdict.verdict == "rejected":
        failed = len(with_verdict(tests, "rejected"))
        sentences = [f"It fails {failed} of {verdict.tests} tests, most clearly on {test}."]
    else:
        sentences = [f"Of {verdict.tests} tests, the worst fit is on {test}."]
    if verdict.misfit is not None:
        size = f"{percent(verdict.misfit)} in {binning_in_words(verdict.misfit_statistic)}"
        noise = f"noise alone would give about {percent(verdict.misfit_from_noise)}"
        sentences.insert(0, f"Its misfit is {size}, where {noise}.")
    sentences += _clicks(results, model)
    if not verdict.checks_passed:
        sentences.append(_DOUBT)
    return Finding(lead, " ".join(sentences))


def _clicks(results: Results, model: str) -> Iterator[str]:
    if predicted := results.summary.total_clicks.get(model):
        seen = results.summary.total_clicks[EXPERIMENT]
        yield (
            f"It predicts {number(predicted.mean, 4)} clicks per shot with a spread of "
            f"{number(predicted.spread)}; the data have {number(seen.mean, 4)} with a spread "
            f"of {number(seen.spread)}."
        )
    elif model in results.moments:
        moments = results.moments[model]
        yield (
            f"It predicts {number(moments['means_predicted'].values.sum(), 4)} clicks per shot; "
            f"the data have {number(moments['means_measured'].values.sum(), 4)}."
        )


def _ranking(bayes: Sequence[BayesTest]) -> Iterator[Finding]:
    """The model, if any, that beats every other on each statistic."""
    sentences = []
    for statistic in distinct(test.statistic for test in bayes)[:_MOST_NAMED]:
        tests = where(bayes, statistic=statistic)
        outcome = "is undecided"
        if near := filters.favoured(tests):
            doubt = ", doubtful" if doubtful(where(tests, model=near.model)) else ""
            value = wording.with_error(near.delta_h, near.stderr)
            model, rival = model_in_words(near.model), model_in_words(near.alternative)
            outcome = f"favours {model} light (ΔH = {value} over {rival}{doubt})"
        sentences.append(f"On {binning_in_words(statistic)} it {outcome}.")
    if sentences:
        caveat = "It only ranks the models, and does not say that any fits."
        yield Finding("Bayesian test.", " ".join([*sentences, caveat]))


def _remarks(results: Results, verdicts: Sequence[ModelVerdict]) -> Iterator[str]:
    assert results.experiment is not None
    if selection := results.experiment["selected_clicks"]:
        given = "that range" if selection["complete"] else "the total of each shot"
        yield f"Shots were selected by click number, so their tests are conditioned on {given}."
    if (
        all(verdict.verdict == "rejected" for verdict in verdicts)
        and not results.summary.fit_outcomes
    ):
        yield (
            "With many shots, even a small error in the squeezing, the loss or the detectors "
            "rejects a model, and may change which is closest. With “fit: true”, the study "
            "shows whether a calibration explains the misfit."
        )


def _imitation_finding(verdicts: Sequence[ModelVerdict]) -> Finding:
    data, model = verdicts[0].data, verdicts[0].model
    sentences = []
    if rejected := with_verdict(verdicts, "rejected"):
        strongest = filters.strongest(rejected)
        ends = (min(verdict.z or 0.0 for verdict in rejected), strongest.z)
        sentences.append(
            f"They reject the {model} model with {_detectors(rejected)} "
            f"(z = {' to '.join(dict.fromkeys(map(wording.score, ends)))}), most clearly on "
            f"{binning_in_words(strongest.statistic, strongest.doubles)}."
        )
    if passed := with_verdict(verdicts, "consistent"):
        sentences.append(f"They pass for {model} light with {_detectors(passed)}.")
    if untested := with_verdict(verdicts, "not enough data"):
        sentences.append(f"There is not enough data with {_detectors(untested)}.")
    if unsure := doubtful(verdicts):
        sentences.append(f"This is doubtful with {_detectors(unsure)}: a self-check failed.")
    return Finding(f"{data.capitalize()} patterns.", " ".join(sentences))


def _detectors(tests: Sequence[ModelVerdict]) -> str:
    names = distinct(test.detector for test in tests)
    return listing(names) if len(names) <= _MOST_NAMED else counted(len(names), "detector")


def _forecast(rivals: Sequence[BayesTest]) -> Iterator[Finding]:
    tests = [test for test in rivals if test.events_for_confidence]
    if not tests:
        return
    tests.sort(key=lambda test: -abs(test.delta_h or 0.0))
    needs = [
        f"{counted(test.events_for_confidence or 0, 'event')} with {test.detector} "
        f"(ΔH = {number(test.delta_h)}{'' if test.checks_passed else ', doubtful'})"
        for test in (tests[0], *tests[1:][-1:])
    ]
    yield Finding(
        "Bayesian test.",
        f"If the sources emit {tests[0].model} light, telling it from {tests[0].alternative} "
        f"light by {binning_in_words(tests[0].statistic)} at 99.9% confidence takes "
        f"{'between ' if len(needs) > 1 else ''}{' and '.join(needs)}. Only shots that fall in the "
        "tables count as events.",
    )
