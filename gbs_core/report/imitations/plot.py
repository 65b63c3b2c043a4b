"""The figure that sets the experiment beside every imitation."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle

from matplotlib.axes import Axes

from gbs_core.infer.records import Score
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import drawing
from gbs_core.report.drawing import Plot, Style
from gbs_core.report.filters import distinct
from gbs_core.report.imitations.rows import data_names, measure_in_words, score_rows
from gbs_core.report.results import Results

_MOST_DISTANCES = 4
_CAPTION = (
    "The experiment and each imitation against the model, with 99.9% bounds that allow for their "
    "numbers of shots. The grey line marks a perfect match. A lower cross-entropy is better."
)


def comparison_plots(results: Results, _scale: str) -> Iterator[Plot]:
    summary, rows = results.summary, score_rows(results.summary)
    if not rows:
        return
    tables = distinct(
        score.statistic for score in summary.comparison if score.measure == "distance"
    )
    left_out = tables[_MOST_DISTANCES:]
    rows = [r for r in rows if not (r[0].measure == "distance" and r[0].statistic in left_out)]
    models, measures = (
        distinct(r[0].model for r in rows),
        distinct(measure_in_words(r[0]) for r in rows),
    )
    names = data_names(summary)
    styles = dict(zip(summary.imitations, cycle(drawing.STYLES[:5] + drawing.STYLES[6:])))
    styles[EXPERIMENT] = Style("black", "o")
    figure = drawing.blank(
        0.55 + len(measures) * (0.42 + 0.09 * len(names)), drawing.COLUMN_INCHES * len(models)
    )
    grid = figure.subplots(len(measures), len(models), squeeze=False, sharex="row")
    for axes in grid.ravel():
        axes.set_visible(False)
    for row in rows:
        measure, model = measure_in_words(row[0]), row[0].model
        axes = grid[measures.index(measure), models.index(model)]
        _panel(axes, row, names, styles)
        title = drawing.label(measure[0].upper() + measure[1:], 32)
        axes.set_title(f"{title}, {model}" if len(models) > 1 else title)
    drawing.legend(figure)
    caption = f"{_CAPTION} The table has more groupings." if left_out else _CAPTION
    yield Plot("comparison", caption, figure)


def _panel(
    axes: Axes, scores: Sequence[Score], names: Sequence[str], styles: Mapping[str, Style]
) -> None:
    for score in scores:
        if score.value is not None and score.low is not None and score.high is not None:
            style, height = styles[score.data], -names.index(score.data)
            axes.hlines(height, score.low, score.high, colors=style.colour, linewidth=0.9)
            fill = style.colour if score.data == EXPERIMENT else "none"
            axes.plot(
                score.value,
                height,
                style.marker,
                color=style.colour,
                markerfacecolor=fill,
                label=drawing.label(score.data, 24),
            )
    if scores[0].measure != "cross-entropy":
        axes.axvline(scores[0].measure == "slope", color="0.6", linewidth=0.8, zorder=1)
    axes.set(visible=True, yticks=[], ylim=(0.3 - len(names), 0.7))
    axes.spines["left"].set_visible(False)
    drawing.plain_axis(axes, "x")
