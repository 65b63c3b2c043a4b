"""Figures of the rows of summary.json: sweeps, and the direct cross-check."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gbs_core.arrays import FloatArray
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import drawing
from gbs_core.report.drawing import HYPOTHESIS_STYLES, Plot, Style
from gbs_core.report.prediction_plots import MOST_OF_A_KIND, detector_styles
from gbs_core.report.result_sheets import sweep_rows
from gbs_core.report.results import Results
from gbs_core.report.selections import closest_rivals, in_order, simulated
from gbs_core.report.wording import (
    Row,
    binning_in_words,
    distinct,
    is_doubtful,
    where,
)


def sweep_plots(results: Results, _scale: str) -> Iterator[Plot]:
    every = [sweep_rows(results.summary, test) for test in ("bayes", "chi2")]
    for parameter in distinct(results.summary["sweeps"], "parameter")[:MOST_OF_A_KIND]:
        bayes, chi2 = (where(rows, parameter=parameter) for rows in every)
        yield from _measured_sweep(parameter, bayes, chi2)
        yield from _predicted_sweep(results, parameter, bayes, chi2)


def _measured_sweep(parameter: str, bayes: list[Row], chi2: list[Row]) -> Iterator[Plot]:
    chi2 = _fullest_test(where(chi2, data=EXPERIMENT))
    if not chi2:
        return
    model = in_order(distinct(chi2, "model"))[0]
    bayes = where(bayes, data=EXPERIMENT, statistic=chi2[0]["statistic"], model=model)
    figure = _sweep_figure(
        parameter,
        HYPOTHESIS_STYLES,
        (f"Measured data, {model} against each rival", _by(bayes, "alternative")),
        ("Measured data against each model", _by(chi2, "model")),
    )
    if figure:
        yield Plot(
            f"sweep-{parameter}-measured",
            f"The measured data against {parameter}. χ²/k is on {binning_in_words(chi2[0])}, and "
            f"is near 1 where a model fits.{_legend_notes(bayes + chi2)}",
            figure,
        )


def _predicted_sweep(
    results: Results, parameter: str, bayes: list[Row], chi2: list[Row]
) -> Iterator[Plot]:
    bayes, model = closest_rivals(bayes), results.hypotheses[0]
    chi2 = [row for row in where(simulated(chi2), model=model) if row["data"] != model]
    data = in_order(distinct(chi2, "data"))[-1] if chi2 else None
    chi2 = _fullest_test(where(chi2, data=data))
    swept = distinct(bayes + chi2, "detector")
    styles = detector_styles(results)
    if not styles.keys() & set(swept):
        styles = dict(zip(swept, drawing.STYLES, strict=False))
    figure = _sweep_figure(
        parameter,
        styles,
        (f"{model.capitalize()} against {results.hypotheses[-1]}", _by(bayes, "detector")),
        (f"{str(data).capitalize()} patterns against {model}", _by(chi2, "detector")),
    )
    if figure:
        uses = [f" ΔH is on {binning_in_words(row)}." for row in bayes[:1]]
        uses += [f" χ²/k is on {binning_in_words(row)}." for row in chi2[:1]]
        yield Plot(
            f"sweep-{parameter}",
            f"How well the tests tell the hypotheses apart, against {parameter}."
            f"{''.join(uses)}{_legend_notes(bayes + chi2)}",
            figure,
        )


def _fullest_test(chi2: Sequence[Row]) -> list[Row]:
    """The rows of the test that holds about the most events, on the fewest bins."""
    tests: dict[tuple[Any, Any], list[Row]] = {}
    for row in chi2:
        tests.setdefault((row["statistic"], row["doubles"]), []).append(row)

    def total(rows: Sequence[Row], key: str) -> int:
        return sum(row[key] for row in rows)

    most = max((total(rows, "events") for rows in tests.values()), default=0)
    full = (rows for rows in tests.values() if total(rows, "events") >= 0.99 * most)
    return min(full, key=lambda rows: total(rows, "bins"), default=[])


def _by(rows: Sequence[Row], key: str) -> dict[str, list[Row]]:
    return {name: where(rows, **{key: name}) for name in distinct(rows, key)}


def _legend_notes(rows: Sequence[Row]) -> str:
    errors = " The error bars of χ²/k are from counting alone."
    doubts = " A question mark is a point whose self-check failed."
    return errors * any("bins" in row for row in rows) + doubts * any(map(is_doubtful, rows))


def _column(rows: Sequence[Row], key: str) -> FloatArray:
    """NaN for None."""
    return np.array([row.get(key) for row in rows], dtype=np.float64)


_Lines = tuple[str, Mapping[str, Sequence[Row]]]


def _sweep_figure(
    parameter: str, styles: Mapping[str, Style], bayes: _Lines, chi2: _Lines
) -> Figure | None:
    panels = [
        (key, title, lines)
        for key, (title, lines) in (("delta_h", bayes), ("pearson_per_bin", chi2))
        if any(row[key] for name in lines.keys() & styles.keys() for row in lines[name])
    ]
    if not panels:
        return None
    figure, axes = drawing.panels(*[1.2] * len(panels))
    for own, (key, title, lines) in zip(axes, panels, strict=True):
        for name, style in styles.items():
            if name in lines:
                _sweep_line(own, lines[name], key, style, name)
        own.set(title=title, ylabel="ΔH" if key == "delta_h" else "χ²/k")
        (drawing.plain_axis if key == "delta_h" else drawing.log_axis)(own)
    axes[-1].set_xlabel(drawing.label(parameter))
    values = [row["value"] for rows in panels[0][2].values() for row in rows]
    if 0 < 50 * min(values) <= max(values):
        axes[-1].set_xscale("log")
        axes[-1].xaxis.minorticks_off()
    elif all(value == round(value) for value in values):
        drawing.whole_ticks(axes[-1])
    else:
        axes[-1].locator_params(axis="x", nbins=5)
    axes[-1].xaxis.set_major_formatter(drawing.tick_text)
    drawing.legend(figure)
    return figure


def _sweep_line(axes: Axes, rows: Sequence[Row], key: str, style: Style, name: str) -> None:
    x, y = _column(rows, "value"), _column(rows, key)
    error = _column(rows, "stderr")
    if key == "pearson_per_bin":
        # The scatter of a non-central chi-square with this mean.
        error = np.sqrt((4 * np.maximum(y, 1) - 2) / np.maximum(_column(rows, "bins"), 1))
    drawing.series(axes, x, y, error, style, drawing.label(name))
    for row in filter(is_doubtful, rows):
        if row[key]:
            axes.annotate("?", (row["value"], row[key]), (3, 2), textcoords="offset points")


def direct_plots(results: Results, _scale: str) -> Iterator[Plot]:
    rows, styles = results.summary["direct"], detector_styles(results)
    if not any(row["direct"] > 0 for name in styles for row in where(rows, detector=name)):
        return
    figure, (top, bottom) = drawing.panels(1.45, 1.0)
    for name, style in styles.items():
        own = where(rows, detector=name)
        clicks = _column(own, "singles") + 2 * _column(own, "doubles")
        drawing.series(bottom, clicks, _column(own, "z"), None, style, linestyle="none")
        if own := [row for row in where(own, doubles=0) if row["direct"] > 0]:
            x, direct, error, sampled = (
                _column(own, key) for key in ("singles", "direct", "direct_stderr", "phase_space")
            )
            drawing.series(top, x, np.where(sampled > 0, sampled, np.nan), None, style, marker="")
            drawing.series(top, x, direct, error, style, drawing.label(name), linestyle="none")
    drawing.log_axis(top)
    drawing.residual_axis(bottom, [_column(rows, "z")])
    drawing.whole_ticks(bottom)
    top.set(title="Orbits, 0 doubles", ylabel="Probability")
    bottom.set(title="All orbits", xlabel="Clicks n")
    drawing.legend(figure)
    yield Plot(
        "direct",
        f"{rows[0]['hypothesis'].capitalize()} light by the direct estimator (markers) and in "
        "phase space (lines), and their difference in standard errors.",
        figure,
    )
