"""The README's figure: measured data against squeezed light, before and after the fit.

gbs run config/jiuzhang1.yaml
python -m benchmarks figures readme-figure results/jiuzhang1 docs/images/jiuzhang-fit.png
"""

import argparse
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import drawing, rendering
from gbs_core.report.results import Results

MODELS = {"squeezed": "device as published", "squeezed-fitted": "device as fitted"}
DPI = 130


def draw_total_clicks(axes: Axes, results: Results) -> None:
    overlay = results.overlay(EXPERIMENT, results.leading_detectors[0], "total")
    if overlay is None:
        raise SystemExit("The study has no measured histogram of total clicks.")
    data = overlay.data
    axes.plot(data.counts, data.probability, "k.", markersize=3.5, label="measured", zorder=3)
    for model, label in MODELS.items():
        table, colour = overlay.models[model], drawing.hypothesis_styles()[model].colour
        axes.plot(table.counts, table.probability, color=colour, linewidth=1.5, label=label)
    axes.set(xlabel="Total clicks", ylabel="Probability", title=f"{overlay.shots:,} shots")
    axes.set_xlim(drawing.visible_span([data], "linear"))
    drawing.plain_axis(axes)


def draw_covariances(axes: Axes, results: Results, model: str) -> None:
    store, colour = results.moments[model], drawing.hypothesis_styles()[model].colour
    predicted, measured = store["covariances_predicted"], store["covariances_measured"]
    axes.plot(predicted, measured, ".", color=colour, markersize=3, markeredgewidth=0, alpha=0.6)
    axes.axline((0, 0), slope=1, color="0.2", linewidth=0.6)
    axes.set(xlabel="Predicted covariance", ylabel="Measured covariance")
    drawing.plain_axis(axes)
    drawing.plain_axis(axes, "x")


def before_and_after(results: Results) -> Figure:
    figure = drawing.blank(2.5, width=2.2 * drawing.COLUMN_INCHES)
    total, before, after = figure.subplots(1, 3)
    after.sharex(before)
    after.sharey(before)
    draw_total_clicks(total, results)
    for axes, model, when in zip((before, after), MODELS, ("before", "after"), strict=True):
        draw_covariances(axes, results, model)
        axes.set_title(f"Pairs of outputs, {when} the fit")
    drawing.legend(figure)
    return figure


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study_results", type=Path, help="the results of a study with a fit")
    parser.add_argument("image", type=Path, help="the file to write")
    arguments = parser.parse_args()
    with rendering.house_style():
        before_and_after(Results(arguments.study_results)).savefig(arguments.image, dpi=DPI)
