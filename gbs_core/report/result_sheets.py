"""The tables of tests and checks."""

from collections.abc import Iterator, Sequence
from typing import Any

from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import wording
from gbs_core.report.results import Results
from gbs_core.report.selections import in_order, one_way, simulated
from gbs_core.report.sheets import Column, Sheet, estimates, numbers, words
from gbs_core.report.wording import Row, distinct, where

_PAPER_DOUBLES = (0, 1, 2)
_DOUBTFUL = "Doubtful: a self-check failed."

_BINNING = Column(("statistic", "doubles"), "Statistic", wording.binning)
_SIGNIFICANCE = (
    numbers("z", "z", wording.score),
    numbers("p_value", "p", wording.p_value),
    Column(("verdict", "checks_passed"), "Verdict", wording.verdict_of),
)
_CHI_SQUARE = (
    words("model"),
    _BINNING,
    numbers("pearson_per_bin", "χ²/k"),
    numbers("bins", "Bins k", wording.whole),
    numbers("events", "Events", wording.whole),
    *_SIGNIFICANCE,
)
_CHI_SQUARE_CAPTION = (
    "χ²/k is Pearson's statistic a bin, over bins with more than 10 events; it is near 1 if the "
    "model is right and exact. z and p also allow for the model's sampling error."
)


def favoured(row: Row) -> str:
    if row["delta_h"] is None:
        return "not enough data"
    name = row["model"] if row["delta_h"] > 0 else row["alternative"]
    name = name if row["events_for_confidence"] else "undecided"
    return f"{name} (doubtful)" if wording.is_doubtful(row) else str(name)


_BAYES = (
    words("statistic"),
    words("model"),
    words("alternative"),
    estimates("delta_h", "stderr", "ΔH"),
    numbers("events", "Events", wording.whole),
    numbers("events_for_confidence", "Events for 99.9%", wording.whole),
    Column(("checks_passed",), "Favours", favoured),
)
_BAYES_CAPTION = (
    "ΔH is the mean over events of ln(model / alternative), so a positive value favours the "
    "model. Its error covers the events and the ensembles."
)


def verdict_sheets(results: Results) -> Iterator[Sheet]:
    rows = sorted(results.summary["verdicts"], key=lambda row: row["data"] != EXPERIMENT)
    yield Sheet(
        "verdicts",
        "Every verdict",
        "The strongest test of each model on each data set. p is multiplied by the number of "
        "tests, and a model is rejected where it is below 0.001.",
        (
            *(words("detector"), words("data"), words("model"), _BINNING),
            *(numbers("tests", "Tests", wording.whole), *_SIGNIFICANCE),
        ),
        rows,
    )


def distance_rows(results: Results) -> list[Row]:
    rows = []
    for statistic, overlay in results.measured.items():
        for model in overlay.models:
            names = {"statistic": statistic, "model": model}
            tests = where(results.summary["chi2"], data=EXPERIMENT, **names)
            notes = ["Given the selection by click number."] * overlay.is_conditioned
            notes += [_DOUBTFUL] * any(map(wording.is_doubtful, tests))
            distance, noise = overlay.distance(model)
            figures = {"shots": overlay.shots, "distance": distance, "distance_from_noise": noise}
            rows.append(names | figures | {"note": " ".join(notes)})
    return rows


def misfit_sheets(results: Results) -> Iterator[Sheet]:
    if totals := results.measured_totals:
        sides = {"measured": totals.data, **totals.models}
        yield Sheet(
            "total-clicks",
            "Total clicks of a shot",
            "The spread is the standard deviation. The models' errors are upper bounds.",
            (
                words("source"),
                estimates("mean", "mean_stderr", "Mean"),
                estimates("spread", "spread_stderr", "Spread"),
            ),
            [{"source": name} | side.mean_and_spread() for name, side in sides.items()],
        )
    yield Sheet(
        "distances",
        "Total variation distance between data and model",
        "The share of shots that would have to change bin for the two to agree. Beside it is "
        "about what counting and sampling noise would give if the model were right.",
        (
            *(words("statistic"), words("model"), numbers("shots", "Shots", wording.whole)),
            numbers("distance", "Distance"),
            numbers("distance_from_noise", "From noise", lambda value: wording.number(value, 2)),
        ),
        distance_rows(results),
    )


def chi_square_sheets(results: Results) -> Iterator[Sheet]:
    rows = results.summary["chi2"]
    measured = where(rows, data=EXPERIMENT)
    yield Sheet("chi-square-measured", "Measured data", _CHI_SQUARE_CAPTION, _CHI_SQUARE, measured)
    yield _orbit_overview(simulated(rows), results.hypotheses[0])
    yield Sheet(
        "chi-square-simulated",
        "Classical patterns against every model",
        f"{_CHI_SQUARE_CAPTION} A classical model against its own patterns is a control.",
        (words("detector"), words("data", "Patterns"), *_CHI_SQUARE),
        simulated(rows),
    )


def _orbit_overview(rows: Sequence[Row], model: str) -> Sheet:
    """In the form of the paper's Table II."""
    rows = [
        r for r in where(rows, model=model, statistic="orbits") if r["doubles"] in _PAPER_DOUBLES
    ]
    lines: dict[str, Row] = {}
    for row in rows:
        line = lines.setdefault(row["detector"], {"detector": row["detector"]})
        line[f"{row['data']}_doubles_{row['doubles']}"] = row["pearson_per_bin"]
        if wording.is_doubtful(row):
            line["note"] = _DOUBTFUL
    columns = [
        numbers(f"{data}_doubles_{doubles}", f"{data.capitalize()}, {doubles}")
        for data in in_order(distinct(rows, "data"))
        for doubles in sorted(distinct(rows, "doubles"))
    ]
    return Sheet(
        "chi-square-orbits",
        f"χ²/k of classical patterns against the {model} model",
        "Orbits, by the light that gave the patterns and the number of doubles. The values grow "
        "with the number of patterns, so they do not rank detectors.",
        (words("detector"), *columns),
        list(lines.values()),
    )


def bayes_sheets(results: Results) -> Iterator[Sheet]:
    rows = one_way(results.summary["bayes"])
    measured = where(rows, data=EXPERIMENT)
    yield Sheet("bayes-measured", "Measured data", _BAYES_CAPTION, _BAYES, measured)
    for name, role in (("bayes-predicted", "model"), ("bayes-predicted-reverse", "alternative")):
        yield Sheet(
            name,
            f"Predicted, for events drawn from the {role}",
            _BAYES_CAPTION,
            (words("detector"), *_BAYES),
            [row for row in rows if row["data"] == row[role]],
        )


def correlation_sheets(results: Results) -> Iterator[Sheet]:
    yield Sheet(
        "correlations",
        "Measured moments against the exact ones",
        "χ² a term is near 1 if the model is right. z and p allow for correlations between terms.",
        (
            *(words("model"), words("statistic"), numbers("chi2_per_term", "χ² a term")),
            *(numbers("terms", "Terms", wording.whole), numbers("events", "Shots", wording.whole)),
            *_SIGNIFICANCE[:2],
            words("verdict"),
        ),
        results.summary["correlations"],
    )


def sweep_rows(summary: dict[str, Any], test: str) -> list[Row]:
    return [
        {"parameter": point["parameter"], "value": point["value"]} | row
        for point in summary["sweeps"]
        for row in (one_way(point[test]) if test == "bayes" else point[test])
    ]


def sweep_sheets(results: Results) -> Iterator[Sheet]:
    place = (
        *(words("parameter"), numbers("value", "Value", "{:g}".format)),
        *(words("detector"), words("data")),
    )
    for name, title, caption, columns, test in (
        ("sweep-chi-square", "Chi-square", _CHI_SQUARE_CAPTION, _CHI_SQUARE, "chi2"),
        ("sweep-bayes", "ΔH", _BAYES_CAPTION, _BAYES, "bayes"),
    ):
        rows = sorted(sweep_rows(results.summary, test), key=lambda r: r["data"] != EXPERIMENT)
        yield Sheet(name, f"{title} at each point", caption, (*place, *columns), rows)


def check_sheets(results: Results) -> Iterator[Sheet]:
    checks = results.summary["checks"]
    yield Sheet(
        "self-checks",
        "Outcomes",
        "How often each check passed and failed, over all tables of probabilities.",
        (
            words("name", "Check"),
            *(numbers(key, key.capitalize(), wording.whole) for key in ("passed", "failed")),
        ),
        [
            {"name": name}
            | {"passed": len(where(checks, name=name, passed=True))}
            | {"failed": len(where(checks, name=name, passed=False))}
            for name in distinct(checks, "name")
        ],
    )
    yield Sheet(
        "failed-checks",
        "Failed checks",
        "What each found, and what to do.",
        [
            *map(words, ("hypothesis", "detector", "statistic")),
            words("name", "Check"),
            words("detail", "Finding"),
        ],
        where(checks, passed=False),
    )


def direct_sheets(results: Results) -> Iterator[Sheet]:
    yield Sheet(
        "direct",
        "Orbit probabilities by both methods",
        "The direct estimator averages exact probabilities of patterns in the orbit. z is the "
        "difference in standard errors.",
        (
            words("detector"),
            *(
                numbers(k, k.capitalize(), wording.whole)
                for k in ("singles", "doubles", "patterns")
            ),
            estimates("direct", "direct_stderr", "Direct"),
            estimates("phase_space", "phase_space_stderr", "Phase space"),
            numbers("z", "z", wording.score),
        ),
        results.summary["direct"],
    )
