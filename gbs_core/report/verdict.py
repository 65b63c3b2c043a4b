"""The verdict in plain words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import wording
from gbs_core.report.result_sheets import distance_rows
from gbs_core.report.results import Results
from gbs_core.report.selections import (
    closest_rivals,
    failed_controls,
    favoured,
    in_order,
)
from gbs_core.report.wording import (
    Row,
    binning_in_words,
    counted,
    distinct,
    is_doubtful,
    listing,
    number,
    where,
)

_DOUBT = "This is doubtful: a self-check of the model's table failed."
_MOST_NAMED = 6


@dataclass(frozen=True)
class Finding:
    lead: str
    text: str


@dataclass(frozen=True)
class Opening:
    headline: str
    findings: list[Finding]
    remarks: list[str] = field(default_factory=list)


def opening(results: Results) -> Opening:
    summary = results.summary
    if verdicts := where(summary["verdicts"], data=EXPERIMENT):
        distances = distance_rows(results)
        findings = [_model_finding(results, verdict, distances) for verdict in verdicts]
        findings += _ranking(where(summary["bayes"], data=EXPERIMENT))
        return Opening(_headline(verdicts), findings, list(_remarks(results, verdicts)))
    model = results.hypotheses[0]
    imitations = [row for row in where(summary["verdicts"], model=model) if row["data"] != model]
    findings = [
        _imitation_finding(where(imitations, data=data))
        for data in in_order(distinct(imitations, "data"))
    ]
    findings += _forecast(closest_rivals(summary["bayes"]))
    lead = "The measured data allow no test." if results.experiment else "No measured data."
    if not imitations:
        return Opening(f"{lead} This study makes predictions only.", findings)
    rejected = len(where(imitations, verdict="rejected"))
    outcome = f"The tests tell simulated classical patterns from {model} light"
    if not rejected:
        outcome = f"The tests do not tell simulated classical patterns from {model} light."
    elif rejected == len(imitations):
        outcome += ", with every detector." if len(distinct(imitations, "detector")) > 1 else "."
    else:
        outcome += f" in {rejected} of {len(imitations)} cases."
    return Opening(f"{lead} {outcome}{_doubt(imitations)}", findings)


def warnings(results: Results) -> list[str]:
    controls = [
        f"A control failed: with {row['detector']}, the {row['model']} model rejects its own "
        f"patterns (z = {wording.score(row['z'])}). One control in a thousand fails by chance; if "
        "it stays with another seed, distrust this detector's results."
        for row in failed_controls(results.summary)
    ]
    return [*results.summary["warnings"], *controls]


def limits(results: Results) -> list[str]:
    """What the tests cannot show."""
    tested = distinct(results.summary["correlations"], "statistic")
    probe = "Orbits and total clicks hardly probe the interferometer: another matrix with the same "
    probe += "loss gives nearly the same ones. "
    if "covariances" in tested:
        probe += "Here the correlation tests probe it, but only through a few outputs at a time."
    else:
        probe += "Covariances between outputs do probe it. They need unselected shots, and were "
        probe += "not tested here."
    return [
        "Passing these tests is no proof of quantum advantage. They look at coarse statistics, "
        "which a classical algorithm may reproduce, and say nothing of imitations other than "
        "those tested.",
        probe,
        "A rejection applies to the model with the parameters given, which are taken as exact. "
        "It does not say which of them is wrong.",
    ]


def _doubt(verdicts: Sequence[Row]) -> str:
    return " A self-check failed, so this is doubtful." if any(map(is_doubtful, verdicts)) else ""


def _headline(verdicts: Sequence[Row]) -> str:
    rejected, consistent, untested = (
        listing(distinct(where(verdicts, verdict=verdict), "model"))
        for verdict in ("rejected", "consistent", "not enough data")
    )
    if not consistent and not untested and len(verdicts) > 1:
        return f"The data reject every model tested: {rejected} light.{_doubt(verdicts)}"
    clauses = [f"reject {rejected} light"] * bool(rejected)
    clauses += [f"are consistent with {consistent} light"] * bool(consistent)
    sentences = [f"The data {', and '.join(clauses)}."] * bool(clauses)
    sentences += [f"There is not enough data to test {untested} light."] * bool(untested)
    return " ".join(sentences) + _doubt(verdicts)


def _model_finding(results: Results, verdict: Row, distances: Sequence[Row]) -> Finding:
    model = verdict["model"]
    lead = f"{model.capitalize()} light: {wording.verdict_of(verdict)}."
    tests = results.summary["chi2"] + results.summary["correlations"]
    tests = where(tests, data=EXPERIMENT, model=model)
    if verdict["z"] is None:
        return Finding(lead, next((row["note"] for row in tests if row["note"]), ""))
    strongest = where(tests, statistic=verdict["statistic"], doubles=verdict["doubles"])[0]
    p = wording.p_value(verdict["p_value"])
    figures = f"z = {wording.score(verdict['z'])}, p {p if p[0] == '<' else f'= {p}'}"
    if "pearson_per_bin" in strongest:
        figures = f"χ²/k = {number(strongest['pearson_per_bin'])}, {figures}"
    test = f"{binning_in_words(verdict)} ({figures})"
    if verdict["tests"] == 1:
        sentences = [f"The one test is on {test}."]
    elif verdict["verdict"] == "rejected":
        failed = len(where(tests, verdict="rejected"))
        sentences = [f"It fails {failed} of {verdict['tests']} tests, most clearly on {test}."]
    else:
        sentences = [f"Of {verdict['tests']} tests, the worst fit is on {test}."]
    sentences += _clicks(results, model)
    if own := where(distances, model=model):
        # The coarsest statistic comes first, and noise inflates its distance least.
        sentences.append(
            f"The total variation distance on {binning_in_words(own[0])} is "
            f"{number(own[0]['distance'], 2)}, where noise alone would give about "
            f"{number(own[0]['distance_from_noise'], 1)}."
        )
    return Finding(lead, " ".join(sentences + [_DOUBT] * is_doubtful(verdict)))


def _clicks(results: Results, model: str) -> Iterator[str]:
    totals = results.measured_totals
    if totals is not None and model in totals.models:
        seen, predicted = totals.data.mean_and_spread(), totals.models[model].mean_and_spread()
        yield (
            f"It predicts {number(predicted['mean'], 4)} clicks a shot with a spread of "
            f"{number(predicted['spread'])}; the data have {number(seen['mean'], 4)} with a spread "
            f"of {number(seen['spread'])}."
        )
    elif model in results.moments:
        moments = results.moments[model]
        yield (
            f"It predicts {number(moments['means_predicted'].values.sum(), 4)} clicks a shot; "
            f"the data have {number(moments['means_measured'].values.sum(), 4)}."
        )


def _ranking(bayes: Sequence[Row]) -> Iterator[Finding]:
    """The model, if any, that beats every other on each statistic."""
    sentences = []
    for statistic in distinct(bayes, "statistic")[:_MOST_NAMED]:
        rows = where(bayes, statistic=statistic)
        outcome = "is undecided"
        if near := favoured(rows):
            doubt = ", doubtful" * any(map(is_doubtful, where(rows, model=near["model"])))
            value = wording.with_error(near["delta_h"], near["stderr"])
            outcome = (
                f"favours {near['model']} light (ΔH = {value} over {near['alternative']}{doubt})"
            )
        sentences.append(f"On {binning_in_words(rows[0])} it {outcome}.")
    if sentences:
        caveat = "It only ranks the models, and does not say that any fits."
        yield Finding("Bayesian test.", " ".join([*sentences, caveat]))


def _remarks(results: Results, verdicts: Sequence[Row]) -> Iterator[str]:
    assert results.experiment is not None
    if selection := results.experiment["selected_clicks"]:
        given = "that range" if selection["complete"] else "the total of each shot"
        yield f"Shots were selected by click number, so their tests take {given} as given."
    if all(row["verdict"] == "rejected" for row in verdicts):
        yield (
            "With many shots, even a small error in the squeezing, the loss or the detectors "
            "rejects a model. So judge the size of a misfit by the distances and moments, not by "
            "z. A sweep of a parameter shows whether a calibration explains it."
        )


def _imitation_finding(verdicts: Sequence[Row]) -> Finding:
    data, model = verdicts[0]["data"], verdicts[0]["model"]
    sentences = []
    if rejected := where(verdicts, verdict="rejected"):
        strongest = max(rejected, key=lambda row: row["z"])
        ends = (min(row["z"] for row in rejected), strongest["z"])
        sentences.append(
            f"They reject the {model} model with {_detectors(rejected)} "
            f"(z = {' to '.join(dict.fromkeys(map(wording.score, ends)))}), most clearly on "
            f"{binning_in_words(strongest)}."
        )
    if passed := where(verdicts, verdict="consistent"):
        sentences.append(f"They pass for {model} light with {_detectors(passed)}.")
    if untested := where(verdicts, verdict="not enough data"):
        sentences.append(f"There is not enough data with {_detectors(untested)}.")
    if doubtful := [row for row in verdicts if is_doubtful(row)]:
        sentences.append(f"This is doubtful with {_detectors(doubtful)}: a self-check failed.")
    return Finding(f"{data.capitalize()} patterns.", " ".join(sentences))


def _detectors(rows: Sequence[Row]) -> str:
    names = distinct(rows, "detector")
    return listing(names) if len(names) <= _MOST_NAMED else counted(len(names), "detector")


def _forecast(rivals: Sequence[Row]) -> Iterator[Finding]:
    rows = [row for row in rivals if row["events_for_confidence"]]
    if not rows:
        return
    rows.sort(key=lambda row: -abs(row["delta_h"]))
    needs = [
        f"{counted(row['events_for_confidence'], 'event')} with {row['detector']} "
        f"(ΔH = {number(row['delta_h'])}{', doubtful' * is_doubtful(row)})"
        for row in (rows[0], *rows[1:][-1:])
    ]
    yield Finding(
        "Bayesian test.",
        f"If the sources emit {rows[0]['model']} light, telling it from {rows[0]['alternative']} "
        f"light by {binning_in_words(rows[0])} at 99.9% confidence takes "
        f"{'between ' * (len(needs) > 1)}{' and '.join(needs)}. Only shots that fall in the "
        "tables count as events.",
    )
