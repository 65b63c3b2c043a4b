"""Figures of where the misfit lies, and of drift."""

from collections.abc import Iterator

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from gbs_core.data.pairs import subset_in_words, symmetric
from gbs_core.infer.records import Drift
from gbs_core.model.hypotheses import hypothesis_of
from gbs_core.report import drawing, ticks
from gbs_core.report.diagnosis.misfit import drift_in_words
from gbs_core.report.drawing import Plot, hypothesis_styles
from gbs_core.report.filters import by_rank
from gbs_core.report.results import Results
from gbs_core.report.wording import model_in_words, number


def diagnosis_plots(results: Results, _scale: str) -> Iterator[Plot]:
    ranked = (verdict.model for verdict in by_rank(results.summary))
    if model := next((name for name in ranked if name in results.moments), None):
        if "covariances_measured" in results.moments[model]:
            yield _pair_map(results, model)
        # A fit may match every rate, so the rates as given say more.
        yield _rates(results, hypothesis_of(model))
    if results.summary.drift:
        yield _blocks(results.summary.drift)


def _pair_map(results: Results, model: str) -> Plot:
    figure = drawing.blank(3.0)
    return Plot("pair-residuals", draw_pair_map(figure.subplots(), results, model), figure)


def draw_pair_map(axes: Axes, results: Results, model: str) -> str:
    """Returns the caption."""
    store, summary = results.moments[model], results.summary
    located = (
        e for e in summary.misfit_locations if (e.model, e.statistic) == (model, "covariances")
    )
    factor = next((location.factor for location in located), 1.0)
    residuals = store["covariances_measured"] - factor * store["covariances_predicted"]
    scores = (residuals / store["covariances_stderr"]).values
    is_subset = "paired_outputs" in store
    paired = store["paired_outputs"].values if is_subset else np.arange(store.sizes["output"])
    matrix = symmetric(scores, len(paired))
    np.fill_diagonal(matrix, np.nan)
    # A few large residuals must not bleach all the others.
    limit = max(4.0, float(np.quantile(np.abs(scores), 0.995)))
    image = axes.imshow(matrix, cmap="RdBu_r", norm=Normalize(-limit, limit), interpolation="none")
    named = [fault.outputs for fault in summary.faults if fault.kind == "crosstalk"]
    if named:
        axes.plot(
            *np.searchsorted(paired, named).T,
            "o",
            color="black",
            markerfacecolor="none",
            markersize=8,
        )
    axes.set(title=f"Pair residuals, {drawing.label(model)}", facecolor="0.8")
    axes.set(xlabel="Output", ylabel="Output")
    axes.locator_params(integer=True, nbins=5)
    if is_subset:
        places = np.unique(np.linspace(0, len(paired) - 1, 5).round().astype(int))
        for axis in axes.xaxis, axes.yaxis:
            axis.set_ticks(places, [str(output) for output in paired[places]])
    bar = axes.figure.colorbar(image, ax=axes, label="Residual / error", extend="both", shrink=0.8)
    bar.formatter = ticker.FuncFormatter(ticks.tick_text)
    scaled = f"{number(factor)} times " if factor != 1 else ""
    caption = (
        f"Each pair's measured covariance minus {scaled}that of {model_in_words(model)} light. "
        "Red means an excess. A row and column that stand out (a cross) point to one output, two "
        "crosses to a swap, and a single red point to crosstalk."
    )
    if is_subset:
        caption += f" It shows only {subset_in_words(len(paired), store.sizes['output'])}."
    if named:
        caption += " Likely crosstalk is circled."
    return caption


def _rates(results: Results, model: str) -> Plot:
    figure, (axes,) = drawing.panels(1.6)
    return Plot("output-rates", draw_rates(axes, results, model), figure)


def draw_rates(axes: Axes, results: Results, model: str) -> str:
    """Returns the caption."""
    store = results.moments[model]
    measured, predicted, stderr = (
        store[f"means_{column}"].values for column in ("measured", "predicted", "stderr")
    )
    predicted = np.where(predicted > 0, predicted, np.nan)
    points = (np.arange(len(measured)), measured / predicted, stderr / predicted)
    drawing.series(axes, *points, hypothesis_styles()[model], linestyle="none", markersize=2.6)
    axes.axhline(1, color="0.4", linewidth=0.6, zorder=1)
    axes.set(title=f"Mean clicks, {drawing.label(model)}", xlabel="Output")
    axes.set_ylabel("Measured / predicted")
    drawing.plain_axis(axes)
    drawing.whole_ticks(axes)
    return f"The mean clicks of each output, divided by those of {model} light as given."


def _blocks(drift: Drift) -> Plot:
    shots, clicks = np.array(drift.block_shots), np.array(drift.block_clicks)
    figure, (axes,) = drawing.panels(1.6)
    middles = (np.cumsum(shots) - shots / 2) / shots.sum()
    drawing.series(axes, middles, clicks, np.array(drift.block_stderr), drawing.Style("black", "o"))
    axes.axhline(float(np.average(clicks, weights=shots)), color="0.4", linewidth=0.6, zorder=1)
    axes.set(title="Blocks of consecutive shots", xlim=(0, 1))
    axes.set(xlabel="Fraction of the run", ylabel="Clicks per shot")
    drawing.plain_axis(axes)
    return Plot(
        "drift", f"The total clicks in the course of the run. {drift_in_words(drift)}", figure
    )
