"""Figures of data over the models, with residuals."""

import math
from collections.abc import Iterator, Mapping
from operator import methodcaller
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure

from gbs_core.arrays import Array, IntArray
from gbs_core.infer.distributions import Overlay
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import drawing, ticks
from gbs_core.report.drawing import Plot, Style, hypothesis_styles
from gbs_core.report.filters import distinct, in_order, simulated, where
from gbs_core.report.prediction_plots import MOST_OF_A_KIND, group_title, likeliest_doubles
from gbs_core.report.results import Results
from gbs_core.report.wording import MOMENTS, counted

_MAPS_IN_A_ROW = 3
_DATA = Style("#000000", "o", "none")
_CONDITIONED = (
    " The shots were selected by click number, and the models are conditioned on the same "
    "selection. Totals whose predicted probability is unresolved are left out."
)
_SPREAD_TERMS = 200
_WORST_TERMS = 20


def measured_plots(results: Results, scale: str) -> Iterator[Plot]:
    left_out = [name for name in results.measured if name in results.groupings][MOST_OF_A_KIND:]
    for statistic in results.measured:
        if statistic not in left_out:
            yield from _views(results, EXPERIMENT, results.leading_detectors[0], statistic, scale)


def imitation_plots(results: Results, scale: str) -> Iterator[Plot]:
    """One view of each kind of classical patterns: the tables hold the rest."""
    tests = simulated(results.summary, results.summary.chi2)
    for data in in_order(results.summary, (test.data for test in tests)):
        first = where(tests, data=data)[0]
        if plot := next(_views(results, data, first.detector, first.statistic, scale), None):
            yield Plot(plot.name, f"{plot.caption} The detector is {first.detector}.", plot.figure)


def _views(
    results: Results, data: str, detector: str, statistic: str, scale: str
) -> Iterator[Plot]:
    if not (overlay := results.overlay(data, detector, statistic)):
        return
    source, name = f"{data} patterns", f"{data}-patterns-{detector}-{statistic}"
    shots = f"{overlay.shots:,} simulated {source}"
    if data == EXPERIMENT:
        source, name = "measured", f"measured-{statistic}"
        shots = counted(overlay.shots, "measured shot")
    ending = f".{_CONDITIONED}" if overlay.is_conditioned else "."
    if results.summary.statistics[statistic].is_tested_by_doubles:
        for doubles in likeliest_doubles(list(overlay.models.values())):
            view = overlay.map(methodcaller("with_doubles", doubles))
            title = counted(doubles, "double")
            yield Plot(
                f"{name}-{doubles}",
                f"{shots} compared with the models, in orbits with {title}{ending}",
                _over_models(view, source, f"Orbits, {title}", "Clicks n", scale),
            )
        return
    axes, quantity = len(overlay.data.origin), results.summary.statistics[statistic].quantity
    summed = ", summed over the other groups; the models' errors are upper bounds"
    for axis in range(axes):
        view = overlay.map(methodcaller("marginal", axis))
        title = group_title(statistic, axis, axes)
        place = f"the grouping “{statistic}”"
        if axes > 1:
            place = f"group {axis} of {place}{summed}"
        yield Plot(
            f"{name}-{axis}" if axes > 1 else name,
            f"{shots} compared with the models, in {place}{ending}",
            _over_models(view, source, title, quantity.capitalize(), scale),
        )
    joint = overlay.map(lambda distribution: distribution.marginal(0, 1)) if axes > 1 else None
    if joint and (figure := _residual_maps(joint, quantity)):
        yield Plot(
            f"{name}-joint",
            f"Residuals of the joint {quantity} in groups 0 and 1 of "
            f"“{statistic}”{summed if axes > 2 else ''}. Red means more shots than predicted. "
            f"Grey means too few shots to tell, or an unresolved bin{ending}",
            figure,
        )


def _over_models(overlay: Overlay, source: str, title: str, x_label: str, scale: str) -> Figure:
    figure, (top, bottom) = drawing.panels(1.45, 1.0)
    draw_over_models(top, bottom, overlay, source, scale)
    top.set(title=title, ylabel="Probability")
    bottom.set_xlabel(x_label)
    drawing.legend(figure)
    return figure


def draw_over_models(
    top: Axes, bottom: Axes | None, overlay: Overlay, source: str, scale: str
) -> None:
    data, counts = overlay.data, overlay.window.counts(0)
    span = drawing.visible_span([data, *overlay.models.values()], scale)
    residuals = {name: overlay.residuals(name) for name in overlay.models}
    tested = counts[np.isfinite(list(residuals.values())).any(axis=0)]
    span = min([span[0], *tested[:1]]), max([span[1], *tested[-1:]])
    shown = (data.counts >= span[0]) & (data.counts <= span[1]) & (data.probability > 0)
    points = (data.counts[shown], data.probability[shown], data.stderr[shown])
    drawing.series(top, *points, _DATA, source, markerfacecolor="black", markersize=1.8, zorder=3)
    drawing.curves(top, overlay.models, hypothesis_styles(), scale, span)
    if bottom is None:
        return
    for name, values in residuals.items():
        size = 3.0 if len(tested) < 50 else 2.0
        drawing.series(bottom, counts, values, None, hypothesis_styles()[name], markersize=size)
    drawing.residual_axis(bottom, list(residuals.values()))


def _residual_maps(overlay: Overlay, quantity: str) -> Figure | None:
    residuals = {name: overlay.residuals(name) for name in overlay.models}
    tested = np.argwhere(np.isfinite(list(residuals.values())).any(axis=0))
    if not len(tested):
        return None
    largest = max(float(np.nanmax(np.abs(values), initial=4.0)) for values in residuals.values())
    is_wide = largest >= drawing.LINEAR_RESIDUALS
    largest = max(largest, 100.0) if is_wide else largest
    norm = SymLogNorm(3, 0.7, -largest, largest) if is_wide else Normalize(-largest, largest)
    rows = math.ceil(len(residuals) / _MAPS_IN_A_ROW)
    columns = math.ceil(len(residuals) / rows)
    figure = drawing.blank(1.0 + rows * (0.2 + min(2.8 / columns, 1.8)))
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    axes = grid.ravel()[: len(residuals)]
    for spare in grid.ravel()[len(residuals) :]:
        spare.set_axis_off()
    start, stop = np.array(overlay.window.origin) - 0.5, np.array(overlay.window.stop) - 0.5
    low, high = start + tested.min(axis=0), start + tested.max(axis=0) + 1
    for panel, (name, values) in zip(axes, residuals.items(), strict=True):
        image = panel.imshow(
            values.T,
            cmap="RdBu_r",
            norm=norm,
            origin="lower",
            aspect="auto",
            interpolation="none",
            extent=(start[0], stop[0], start[1], stop[1]),
        )
        panel.set_title(name, {"fontsize": "small"} if rows > 1 else None)
        panel.set(facecolor="0.8", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        panel.locator_params(integer=True, nbins=4, min_n_ticks=1)
    for first in grid[:, 0]:
        first.set_ylabel(f"{quantity.capitalize()} in group 1")
    grid[-1, (columns - 1) // 2].set_xlabel(f"{quantity.capitalize()} in group 0")
    bar = figure.colorbar(image, ax=grid, location="bottom", label="Residual / error", aspect=30)
    if is_wide:
        bar.set_ticks(drawing.signed_decades(largest))
        bar.minorticks_off()
    bar.formatter = ticker.FuncFormatter(ticks.tick_text)
    return figure


def correlation_plots(results: Results, _scale: str) -> Iterator[Plot]:
    for moment in distinct(
        test.statistic for test in where(results.summary.correlations, data=EXPERIMENT)
    ):
        figure, (top, bottom) = drawing.panels(1.6, 1.0)
        shown, terms = draw_moments(top, bottom, results.moments, moment)
        drawing.legend(figure)
        caption = f"The {MOMENTS[moment]}. If a model is right, its points lie on the line."
        if shown < terms:
            caption += (
                f" Of {terms:,} terms, each model shows {_SPREAD_TERMS} from across the "
                f"range, and its {_WORST_TERMS} worst."
            )
        yield Plot(f"correlations-{moment}", caption, figure)


def draw_moments(
    top: Axes, bottom: Axes | None, stores: Mapping[str, xr.Dataset], moment: str
) -> tuple[int, int]:
    """Returns how many terms of a model are shown, and how many it has."""
    all_residuals: list[Array] = []
    for name, store in stores.items():
        predicted, measured, stderr = (
            store[f"{moment}_{column}"].values for column in ("predicted", "measured", "stderr")
        )
        residuals = (measured - predicted) / np.where(stderr > 0, stderr, np.nan)
        shown = _representative(measured, residuals)
        x, style = predicted[shown], hypothesis_styles()[name]
        marks: dict[str, Any] = {"linestyle": "none", "markersize": 2.6, "markeredgewidth": 0.5}
        marks["zorder"] = 3 - 0.1 * len(all_residuals)
        drawing.series(top, x, measured[shown], stderr[shown], style, name, **marks)
        if bottom:
            drawing.series(bottom, x, residuals[shown], None, style, **marks)
        all_residuals.append(residuals)
    middle = float(np.mean(top.get_xlim()))
    top.axline((middle, middle), slope=1, color="0.4", linewidth=0.6, zorder=1)
    top.set(title=MOMENTS[moment].capitalize(), ylabel="Measured")
    drawing.plain_axis(top)
    if bottom:
        drawing.residual_axis(bottom, all_residuals)
        bottom.set_xlabel("Predicted")
        drawing.plain_axis(bottom, "x")
    return len(shown), len(measured)


def _representative(values: Array, residuals: Array) -> IntArray:
    ranks = np.linspace(0, len(values) - 1, min(len(values), _SPREAD_TERMS)).round().astype(int)
    worst = np.argsort(np.nan_to_num(np.abs(residuals)))[-_WORST_TERMS:]
    return np.union1d(np.argsort(values)[ranks], worst)
