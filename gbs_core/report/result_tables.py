"""The tables of tests and checks."""

from collections.abc import Iterator

from gbs_core.infer.fit.fitted_tests import MATCHED_NOTE
from gbs_core.infer.records import (
    BayesTest,
    ChiSquareTest,
    CorrelationTest,
    Outcome,
    Significance,
    Summary,
)
from gbs_core.iterables import grouped
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import wording
from gbs_core.report.filters import doubtful, in_order, of_imitations, one_way, simulated, where
from gbs_core.report.results import Results
from gbs_core.report.tables import Cell, ReportTable, estimate, footnote, number, whole, words
from gbs_core.report.wording import rough

DOUBTFUL = "Doubtful: a self-check failed."

_PAPER_DOUBLES = (0, 1, 2)
_CHI_SQUARE_CAPTION = (
    "χ²/k is Pearson's statistic per bin, over bins with more than 10 events; it is near 1 if the "
    "model is right and exact. z and p also allow for the model's sampling error."
)
_BAYES_CAPTION = (
    "ΔH is the mean over events of ln(model / alternative), so a positive value favours the "
    "model. Its error includes both counting noise and the models' sampling error."
)


def _binning(test: Significance) -> Cell:
    values = {"statistic": test.statistic, "doubles": test.doubles}
    return Cell("Statistic", wording.binning(test), values)


def _significance(test: Significance) -> list[Cell]:
    verdict = {"verdict": test.verdict, "checks_passed": test.checks_passed}
    return [
        number("z", test.z, "z", wording.score),
        number("p_value", test.p_value, "p", wording.p_value),
        Cell("Verdict", wording.flagged(test.verdict, test), verdict),
    ]


def _held_out(results: Results, test: Outcome) -> list[Cell]:
    """A column only in a study with a fit."""
    if not results.summary.fit_outcomes:
        return []
    text = {None: "", True: "yes", False: "no"}[test.held_out]
    return [Cell("Held out", text, {"held_out": test.held_out})]


def _measured(results: Results, test: Outcome, row: list[Cell]) -> list[Cell]:
    return [*row[:-1], *_held_out(results, test), row[-1]]


def _chi_square(test: ChiSquareTest) -> list[Cell]:
    return [
        *(*words(model=test.model), _binning(test)),
        number("pearson_per_bin", test.pearson_per_bin, "χ²/k"),
        *(whole("bins", test.bins, "Bins k"), whole("events", test.events)),
        *(*_significance(test), footnote(test.note)),
    ]


def _bayes(test: BayesTest) -> list[Cell]:
    favours = "not enough data"
    if test.delta_h is not None:
        name = test.model if test.delta_h > 0 else test.alternative
        favours = wording.flagged(name if test.events_for_confidence else "undecided", test)
    return [
        *words(statistic=test.statistic, model=test.model, alternative=test.alternative),
        estimate("ΔH", delta_h=test.delta_h, stderr=test.stderr),
        whole("events", test.events),
        whole("events_for_confidence", test.events_for_confidence, "Events for 99.9%"),
        *(Cell("Favours", favours, {"checks_passed": test.checks_passed}), footnote(test.note)),
    ]


def verdict_tables(results: Results) -> Iterator[ReportTable]:
    rows = []
    for verdict in sorted(results.summary.verdicts, key=lambda verdict: verdict.data != EXPERIMENT):
        names = words(detector=verdict.detector, data=verdict.data, model=verdict.model)
        rows.append(
            [*names, _binning(verdict), whole("tests", verdict.tests), *_significance(verdict)]
        )
    caption = (
        "The strongest test of each model on each data set. p is multiplied by the number of "
        "tests, and a model is rejected where it is below 0.001."
    )
    yield ReportTable("verdicts", "Every verdict", caption, rows)


def misfit_tables(results: Results) -> Iterator[ReportTable]:
    summary, rows = results.summary, []
    for source, side in summary.total_clicks.items():
        mean = estimate("Mean", mean=side.mean, mean_stderr=side.mean_stderr)
        spread = estimate("Spread", spread=side.spread, spread_stderr=side.spread_stderr)
        rows.append([*words(source="measured" if source == EXPERIMENT else source), mean, spread])
    caption = "The spread is the standard deviation. The models' errors are upper bounds."
    yield ReportTable("total-clicks", "Total clicks per shot", caption, rows)
    rows = []
    for distance in summary.distances:
        tests = where(
            summary.chi2, data=EXPERIMENT, statistic=distance.statistic, model=distance.model
        )
        notes = []
        if distance.statistic in summary.conditioning:
            notes.append("The models are conditioned on the selection by click number.")
        if doubtful(tests):
            notes.append(DOUBTFUL)
        row = [
            *words(statistic=distance.statistic, model=distance.model),
            whole("shots", distance.shots),
        ]
        row.append(number("distance", distance.distance))
        row.append(number("distance_from_noise", distance.distance_from_noise, "From noise", rough))
        rows.append([*row, footnote(" ".join(notes))])
    yield ReportTable(
        "distances",
        "Total variation distance between data and model",
        "The fraction of shots that would have to change bin for the two to agree. Next to it is "
        "roughly the distance that counting and sampling noise would give if the model were "
        "right.",
        rows,
    )


def chi_square_tables(results: Results) -> Iterator[ReportTable]:
    tests = results.summary.chi2
    measured = [_measured(results, t, _chi_square(t)) for t in where(tests, data=EXPERIMENT)]
    yield ReportTable("chi-square-measured", "Measured data", _CHI_SQUARE_CAPTION, measured)
    yield _orbit_overview(results.summary)
    yield ReportTable(
        "chi-square-simulated",
        "Classical patterns against every model",
        f"{_CHI_SQUARE_CAPTION} Testing a classical model against its own patterns is a control, "
        "which should pass.",
        [
            [*words(detector=t.detector), *words("Patterns", data=t.data), *_chi_square(t)]
            for t in simulated(results.summary, tests)
        ],
    )
    rows = [
        words("Imitation", data=t.data) + _chi_square(t)
        for t in of_imitations(results.summary, tests)
    ]
    yield ReportTable("chi-square-imitations", "Imitations", _CHI_SQUARE_CAPTION, rows)


def _orbit_overview(summary: Summary) -> ReportTable:
    """The table of tests on orbits, in the form of the paper's Table II."""
    model, rows = summary.hypotheses[0], []
    tests = [
        t
        for t in where(simulated(summary, summary.chi2), model=model)
        if t.doubles in _PAPER_DOUBLES
    ]
    for detector_tests in grouped(tests, lambda test: test.detector):
        values = {(test.data, test.doubles): test.pearson_per_bin for test in detector_tests}
        cells = [
            number(f"{data}_doubles_{n}", values.get((data, n)), f"{data.capitalize()}, {n}")
            for data in in_order(summary, (test.data for test in tests))
            for n in _PAPER_DOUBLES
            if any(test.doubles == n for test in tests)
        ]
        notes = [footnote(DOUBTFUL if doubtful(detector_tests) else "")] if doubtful(tests) else []
        rows.append(words(detector=detector_tests[0].detector) + cells + notes)
    return ReportTable(
        "chi-square-orbits",
        f"χ²/k of classical patterns against the {model} model",
        "Orbits, by the light that gave the patterns and the number of doubles. The values grow "
        "with the number of patterns, so they do not rank detectors.",
        rows,
    )


def bayes_tables(results: Results) -> Iterator[ReportTable]:
    tests = one_way(results.summary, results.summary.bayes)
    measured = [_measured(results, t, _bayes(t)) for t in where(tests, data=EXPERIMENT)]
    yield ReportTable("bayes-measured", "Measured data", _BAYES_CAPTION, measured)
    rows = [
        words("Imitation", data=t.data) + _bayes(t) for t in of_imitations(results.summary, tests)
    ]
    yield ReportTable("bayes-imitations", "Imitations", _BAYES_CAPTION, rows)
    for name, role, drawn in (
        ("bayes-predicted", "model", [t for t in tests if t.data == t.model]),
        ("bayes-predicted-reverse", "alternative", [t for t in tests if t.data == t.alternative]),
    ):
        title = f"Predicted, for events drawn from the {role}"
        rows = [words(detector=test.detector) + _bayes(test) for test in drawn]
        yield ReportTable(name, title, _BAYES_CAPTION, rows)


def _correlation(test: CorrelationTest) -> list[Cell]:
    row = words(model=test.model, statistic=test.statistic)
    row.append(number("misfit", test.misfit, show=wording.percent))
    row += [number("slope", test.slope), number("pearson_r", test.pearson_r, "r")]
    row.append(number("chi2_per_term", test.chi2_per_term, "χ² per term"))
    row += [whole("terms", test.terms), whole("events", test.events, "Shots")]
    z, p, _ = _significance(test)
    shown = "matched by the fit" if test.note == MATCHED_NOTE else test.verdict
    return [*row, z, p, Cell("Verdict", shown, {"verdict": test.verdict}), footnote(test.note)]


def correlation_tables(results: Results) -> Iterator[ReportTable]:
    tests = results.summary.correlations
    rows = [_measured(results, t, _correlation(t)) for t in where(tests, data=EXPERIMENT)]
    caption = (
        "The misfit is the rms residual divided by the rms measured value. The slope and "
        "Pearson's r compare measured with predicted values. χ² per term is near 1 if the model "
        "is right. z and p allow for correlated terms."
    )
    yield ReportTable("correlations", "Measured moments against the exact ones", caption, rows)
    rows = [
        words("Imitation", data=t.data) + _correlation(t)
        for t in of_imitations(results.summary, tests)
    ]
    yield ReportTable("correlations-imitations", "The imitations' moments", caption, rows)


def sweep_tables(results: Results) -> Iterator[ReportTable]:
    summary = results.summary
    chi2 = [(p, test, _chi_square(test)) for p in summary.sweeps for test in p.chi2]
    bayes = [(p, test, _bayes(test)) for p in summary.sweeps for test in one_way(summary, p.bayes)]
    for name, title, caption, entries in (
        ("sweep-chi-square", "Chi-square", _CHI_SQUARE_CAPTION, chi2),
        ("sweep-bayes", "ΔH", _BAYES_CAPTION, bayes),
    ):
        rows = []
        for point, test, cells in sorted(entries, key=lambda entry: entry[1].data != EXPERIMENT):
            row = words(parameter=point.parameter)
            row.append(number("value", point.value, show="{:g}".format))
            rows.append([*row, *words(detector=test.detector, data=test.data), *cells])
        yield ReportTable(name, f"{title} at each point", caption, rows)


def check_tables(results: Results) -> Iterator[ReportTable]:
    rows = []
    for same in grouped(results.summary.checks, lambda check: check.name):
        passed = sum(check.passed for check in same)
        outcomes = whole("passed", passed), whole("failed", len(same) - passed)
        rows.append([*words("Check", name=same[0].name), *outcomes])
    caption = "How often each check passed and failed, over all tables of probabilities."
    yield ReportTable("self-checks", "Outcomes", caption, rows)
    rows = [
        words(hypothesis=check.hypothesis, detector=check.detector, statistic=check.statistic)
        + words("Check", name=check.name)
        + words("Finding", detail=check.detail)
        for check in results.summary.checks
        if not check.passed
    ]
    yield ReportTable(
        "failed-checks", "Failed checks", "What each check found, and how to fix it.", rows
    )


def direct_tables(results: Results) -> Iterator[ReportTable]:
    rows = []
    for orbit in results.summary.direct:
        row = [*words(detector=orbit.detector), whole("singles", orbit.singles)]
        row += [whole("doubles", orbit.doubles), whole("patterns", orbit.patterns)]
        row.append(estimate("Direct", direct=orbit.direct, direct_stderr=orbit.direct_stderr))
        sampled = {"phase_space": orbit.phase_space, "phase_space_stderr": orbit.phase_space_stderr}
        row += [estimate("Phase space", **sampled), number("z", orbit.z, "z", wording.score)]
        marks = orbit.model_dump(include={"direct_resolved", "phase_space_resolved"})
        names = [key.removesuffix("_resolved") for key, resolved in marks.items() if not resolved]
        rows.append([*row, Cell("Unresolved", ", ".join(names).replace("_", " "), marks)])
    caption = (
        "The direct estimator averages exact probabilities of patterns in the orbit. z is the "
        "difference in standard errors."
    )
    yield ReportTable("direct", "Orbit probabilities by both methods", caption, rows)
