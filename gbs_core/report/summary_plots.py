"""Figures of the records of summary.json: sweeps, and the direct cross-check."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gbs_core.arrays import FloatArray
from gbs_core.infer.records import BayesTest, ChiSquareTest, SweepResult
from gbs_core.infer.verdicts import best_imitation
from gbs_core.iterables import grouped
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import drawing, ticks
from gbs_core.report.drawing import Plot, Style, hypothesis_styles
from gbs_core.report.filters import closest_rivals, distinct, doubtful, in_order, simulated, where
from gbs_core.report.prediction_plots import MOST_OF_A_KIND, detector_styles
from gbs_core.report.results import Results
from gbs_core.report.wording import binning_in_words

_Test = TypeVar("_Test", bound=BayesTest | ChiSquareTest)
_Panel = tuple[str, Mapping[str, FloatArray]]
"""A title, and lines by name: (points, 4) of x, y, its error, and whether a self-check failed."""


def sweep_plots(results: Results, _scale: str) -> Iterator[Plot]:
    for points in grouped(results.summary.sweeps, lambda point: point.parameter)[:MOST_OF_A_KIND]:
        yield from _measured_sweep(results, points)
        yield from _predicted_sweep(results, points)


def _measured_sweep(results: Results, points: Sequence[SweepResult]) -> Iterator[Plot]:
    chi2 = _fullest_test([t for point in points for t in where(point.chi2, data=EXPERIMENT)])
    if not chi2:
        return
    parameter, model = points[0].parameter, in_order(results.summary, (t.model for t in chi2))[0]
    bayes = [test for point in points for test in point.bayes]
    bayes = where(bayes, data=EXPERIMENT, statistic=chi2[0].statistic, model=model)
    figure = _sweep_figure(
        parameter,
        hypothesis_styles(),
        (
            f"Measured data, {model} against each rival",
            _lines(points, bayes, lambda t: t.alternative),
        ),
        ("Measured data against each model", _lines(points, chi2, lambda t: t.model)),
    )
    if figure:
        binning = binning_in_words(chi2[0].statistic, chi2[0].doubles)
        yield Plot(
            f"sweep-{parameter}-measured",
            f"The measured data against {parameter}. χ²/k is on {binning}, and "
            f"is near 1 where a model fits.{_legend_notes(bayes, chi2)}",
            figure,
        )


def _predicted_sweep(results: Results, points: Sequence[SweepResult]) -> Iterator[Plot]:
    summary, parameter, model = results.summary, points[0].parameter, results.summary.hypotheses[0]
    bayes = closest_rivals(summary, (test for point in points for test in point.bayes))
    chi2 = [
        t for p in points for t in where(simulated(summary, p.chi2), model=model) if t.data != model
    ]
    data = best_imitation(in_order(summary, (test.data for test in chi2))) if chi2 else ""
    chi2, rival = _fullest_test(where(chi2, data=data)), bayes[0].alternative if bayes else ""
    swept = distinct(test.detector for test in (*bayes, *chi2))
    styles = detector_styles(results)
    if not styles.keys() & set(swept):
        styles = dict(zip(swept, drawing.STYLES, strict=False))
    figure = _sweep_figure(
        parameter,
        styles,
        (f"{model.capitalize()} against {rival}", _lines(points, bayes, lambda t: t.detector)),
        (
            f"{data.capitalize()} patterns against {model}",
            _lines(points, chi2, lambda t: t.detector),
        ),
    )
    if figure:
        uses = [f" ΔH is on {binning_in_words(t.statistic)}." for t in bayes[:1]]
        uses += [f" χ²/k is on {binning_in_words(t.statistic, t.doubles)}." for t in chi2[:1]]
        yield Plot(
            f"sweep-{parameter}",
            f"How well the tests tell the hypotheses apart, against {parameter}."
            f"{''.join(uses)}{_legend_notes(bayes, chi2)}",
            figure,
        )


def _fullest_test(chi2: Sequence[ChiSquareTest]) -> list[ChiSquareTest]:
    """The results of the test that holds about the most events, on the fewest bins."""
    kinds = grouped(chi2, lambda test: (test.statistic, test.doubles))
    most = max((sum(test.events for test in tests) for tests in kinds), default=0)
    full = (tests for tests in kinds if sum(test.events for test in tests) >= 0.99 * most)
    return min(full, key=lambda tests: sum(test.bins for test in tests), default=[])


def _legend_notes(bayes: Sequence[BayesTest], chi2: Sequence[ChiSquareTest]) -> str:
    notes = ""
    if chi2:
        notes += " The error bars of χ²/k are from counting alone."
    if doubtful([*bayes, *chi2]):
        notes += " A question mark is a point whose self-check failed."
    return notes


def _lines(
    points: Sequence[SweepResult], tests: Sequence[_Test], name: Callable[[_Test], str]
) -> dict[str, FloatArray]:
    lines: dict[str, list[tuple[float | None, ...]]] = {}
    for point in points:
        point_tests = {*point.bayes, *point.chi2}
        for test in [test for test in distinct(tests) if test in point_tests]:
            marks = (point.value, *_value_and_error(test), not test.checks_passed)
            lines.setdefault(name(test), []).append(marks)
    return {key: np.array(line, dtype=np.float64) for key, line in lines.items()}


def _value_and_error(test: BayesTest | ChiSquareTest) -> tuple[float | None, float | None]:
    if isinstance(test, BayesTest):
        return test.delta_h, test.stderr
    # The scatter of a non-central chi-square with this mean.
    variance = (4 * max(test.pearson_per_bin or 0.0, 1) - 2) / max(test.bins, 1)
    return test.pearson_per_bin, np.sqrt(variance)


def _sweep_figure(
    parameter: str, styles: Mapping[str, Style], bayes: _Panel, chi2: _Panel
) -> Figure | None:
    panels = [
        (quantity, title, lines)
        for quantity, (title, lines) in (("ΔH", bayes), ("χ²/k", chi2))
        if any(np.nan_to_num(lines[name][:, 1]).any() for name in lines.keys() & styles.keys())
    ]
    if not panels:
        return None
    figure, axes = drawing.panels(*[1.2] * len(panels))
    for panel, (quantity, title, lines) in zip(axes, panels, strict=True):
        for name in [name for name in styles if name in lines]:
            _sweep_line(panel, lines[name], styles[name], name)
        panel.set(title=title, ylabel=quantity)
        (drawing.plain_axis if quantity == "ΔH" else drawing.log_axis)(panel)
    axes[-1].set_xlabel(drawing.label(parameter))
    values = [value for line in panels[0][2].values() for value in line[:, 0]]
    if 0 < 50 * min(values) <= max(values):
        axes[-1].set_xscale("log")
        axes[-1].xaxis.minorticks_off()
    elif all(value == round(value) for value in values):
        drawing.whole_ticks(axes[-1])
    else:
        axes[-1].locator_params(axis="x", nbins=5)
    axes[-1].xaxis.set_major_formatter(ticks.tick_text)
    drawing.legend(figure)
    return figure


def _sweep_line(axes: Axes, line: FloatArray, style: Style, name: str) -> None:
    x, y, error, is_doubtful = line.T
    drawing.series(axes, x, y, error, style, drawing.label(name))
    for point in line[(is_doubtful > 0) & (np.nan_to_num(y) != 0)]:
        axes.annotate("?", (point[0], point[1]), (3, 2), textcoords="offset points")


def direct_plots(results: Results, _scale: str) -> Iterator[Plot]:
    orbits, styles = results.summary.direct, detector_styles(results)
    if not any(orbit.direct > 0 and orbit.detector in styles for orbit in orbits):
        return
    figure, (top, bottom) = drawing.panels(1.45, 1.0)
    for name, style in styles.items():
        detector_orbits = [orbit for orbit in orbits if orbit.detector == name]
        clicks = np.array([orbit.singles + 2 * orbit.doubles for orbit in detector_orbits])
        drawing.series(
            bottom, clicks, np.array([o.z for o in detector_orbits]), None, style, linestyle="none"
        )
        if detector_orbits := [
            orbit for orbit in detector_orbits if orbit.doubles == 0 and orbit.direct > 0
        ]:
            points = [
                (o.singles, o.direct, o.direct_stderr, o.phase_space) for o in detector_orbits
            ]
            x, direct, error, sampled = np.array(points).T
            is_drawn = (sampled > 0) & [o.phase_space_resolved for o in detector_orbits]
            drawing.series(top, x, np.where(is_drawn, sampled, np.nan), None, style, marker="")
            resolved = np.array([o.direct_resolved for o in detector_orbits])
            shown = x[resolved], direct[resolved], error[resolved]
            drawing.series(top, *shown, style, drawing.label(name), linestyle="none")
            drawing.unresolved(top, x[~resolved], direct[~resolved], style)
    drawing.log_axis(top)
    drawing.residual_axis(bottom, [np.array([orbit.z for orbit in orbits])])
    drawing.whole_ticks(bottom)
    top.set(title="Orbits, 0 doubles", ylabel="Probability")
    bottom.set(title="All orbits", xlabel="Clicks n")
    drawing.legend(figure)
    yield Plot(
        "direct",
        f"{orbits[0].hypothesis.capitalize()} light by the direct estimator (markers) and in "
        "phase space (lines), and their difference in standard errors.",
        figure,
    )
