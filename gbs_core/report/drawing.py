"""The look of every figure: one journal column wide, with marks that need no colour."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import cycle
from typing import Any, Literal

import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gbs_core.arrays import Array
from gbs_core.infer.distributions import Distribution
from gbs_core.model.hypotheses import HYPOTHESES, fitted_name
from gbs_core.report.rendering import FONT
from gbs_core.report.ticks import OneNotation, tick_text

COLUMN_INCHES = 3.4
LINEAR_RESIDUALS = 50
"""Up to here a residual axis is linear: with fewer decades a logarithmic one would pass for it."""
UNRESOLVED = "unresolved"

_MOST_MARKERS = 45
_LEGEND_CHARACTERS = 54


@dataclass(frozen=True)
class Style:
    colour: str
    marker: str
    dashes: Any = "-"


# The colours of Okabe and Ito, with a grey for their yellow.
STYLES = (
    Style("#0072B2", "o"),
    Style("#D55E00", "x", "--"),
    Style("#009E73", "s", "-."),
    Style("#CC79A7", "^", ":"),
    Style("#E69F00", "D"),
    Style("#000000", "+", "--"),
    Style("#56B4E9", "v", "-."),
    Style("#777777", "*", ":"),
)


def hypothesis_styles() -> dict[str, Style]:
    """The style of each hypothesis.

    Styles follow the order of registration, so that each looks the same in every study.
    """
    given = dict(zip(HYPOTHESES, cycle(STYLES)))
    others = (STYLES[index] for index in (4, 7, 6, 5, 0, 1, 2, 3))  # Black, like the data, is late.
    return given | dict(zip(map(fitted_name, HYPOTHESES), cycle(others)))


@dataclass(frozen=True)
class Plot:
    name: str
    """The name of the plot's files, before odd characters are replaced."""
    caption: str
    figure: Figure


def panels(*heights: float, share_x: bool = True) -> tuple[Figure, list[Axes]]:
    """A column of panels, each about so many inches high."""
    figure = blank(sum(heights) + 0.65)
    grid = figure.subplots(len(heights), sharex=share_x, height_ratios=heights, squeeze=False)
    return figure, list(grid[:, 0])


def blank(height: float, width: float = COLUMN_INCHES) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def label(text: str, longest: int = 42) -> str:
    """A user's text, cut in the middle if long, with its code for each glyph the font lacks."""
    text = "".join(c if ord(c) in _glyphs() else f"[{ord(c):X}]" for c in text)
    half = (longest - 1) // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[-half:]}"


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(FONT)).get_charmap())


def legend_entries(panels: Sequence[Axes]) -> tuple[list[Artist], list[str]]:
    """What is labelled, with each label once. A user's axes may hold more than lines."""
    lines: dict[tuple[str, Any], Artist] = {
        (name, handle.get_marker() if isinstance(handle, Line2D) else None): handle
        for axes in panels
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    for key in [key for key in lines if key[0] == UNRESOLVED]:  # Last, and for every colour.
        del lines[key]
        lines[key] = Line2D([], [], linestyle="none", marker=key[1], color="0.6")
    return list(lines.values()), [name for name, _ in lines]


def legend(figure: Figure) -> None:
    """Above the panels, where it covers no data."""
    lines, entries = legend_entries(figure.axes)
    if not entries:
        return
    width = _LEGEND_CHARACTERS * figure.get_figwidth() / COLUMN_INCHES
    if sum(len(name) + 6 for name in entries) <= width + 4:
        rows = 1
    else:
        rows = math.ceil(len(entries) / max(width // (max(map(len, entries)) + 7), 1))
    figure.set_figheight(figure.get_figheight() + 0.14 * (rows - 1))
    columns = math.ceil(len(entries) / rows)
    figure.legend(lines, entries, loc="outside upper center", ncols=columns)


def series(
    axes: Axes, x: Array, y: Array, error: Array | None, style: Style, name: str = "", **line: Any
) -> None:
    """Open markers with error bars, joined by a line unless `linestyle` says otherwise."""
    line = {"linestyle": style.dashes, "marker": style.marker, "markerfacecolor": "none"} | line
    axes.plot(x, y, color=style.colour, label=name, **line)
    if error is not None and np.any(error):
        order = line.get("zorder", 2)
        axes.vlines(x, y - error, y + error, colors=style.colour, linewidth=0.7, zorder=order)


def unresolved(axes: Axes, x: Array, y: Array, style: Style) -> None:
    """Values that are not data: pale, joined by no line, and without an error bar to trust."""
    if np.isfinite(y).any():
        axes.plot(x, y, "1", color=style.colour, alpha=0.4, label=UNRESOLVED, zorder=1.5)


def curves(
    axes: Axes,
    distributions: Mapping[str, Distribution],
    styles: Mapping[str, Style],
    scale: str,
    span: tuple[int, int],
) -> None:
    """Distributions over one axis, between two counts."""
    # An odd step marks both even and odd counts, which differ for pure states.
    step = math.ceil((span[1] - span[0] + 1) / _MOST_MARKERS) | 1
    for name, distribution in distributions.items():
        shown = (distribution.counts >= span[0]) & (distribution.counts <= span[1])
        x, y, error = (
            distribution.counts[shown],
            distribution.probability[shown],
            distribution.stderr[shown],
        )
        y = np.where(y > 0, y, np.nan) if scale == "log" else y
        resolved = distribution.resolved[shown]
        series(
            axes, x, np.where(resolved, y, np.nan), error, styles[name], label(name), markevery=step
        )
        unresolved(axes, x[~resolved], y[~resolved], styles[name])
    peak = max(float(distribution.probability.max()) for distribution in distributions.values())
    if scale == "log" and peak > 0:
        axes.set_yscale("log")
        axes.set_ylim(max(axes.get_ylim()[0], 1e-7 * peak), 2 * peak)
        log_axis(axes)
    else:
        plain_axis(axes)
    whole_ticks(axes)


def visible_span(distributions: Sequence[Distribution], scale: str) -> tuple[int, int]:
    """The counts between which some distribution rises from the axis."""
    ends: list[int] = []
    for distribution in distributions:
        floor = (1e-6 if scale == "log" else 2e-3) * distribution.probability.max()
        counts = distribution.counts[
            distribution.probability > np.maximum(floor, 2 * distribution.stderr)
        ]
        ends += [*counts[:1], *counts[-1:]]
    if not ends:
        ends = [end for distribution in distributions for end in distribution.counts[[0, -1]]]
    return max(int(min(ends)) - 1, 0), int(max(ends)) + 1


def whole_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(
        ticker.MaxNLocator(7, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )


def plain_axis(axes: Axes, which: Literal["x", "y"] = "y") -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
    axis.set_major_formatter(OneNotation())


def log_axis(axes: Axes) -> None:
    axes.set_yscale("log", nonpositive="clip")
    low, high = axes.get_ylim()
    if high < 5 * low:
        plain_axis(axes)
    else:
        steps = (1, 2, 5) if high < 50 * low else (1,)
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=6))
        axes.yaxis.set_major_formatter(tick_text)
    axes.yaxis.set_minor_locator(ticker.NullLocator())


def residual_axis(axes: Axes, residuals: Sequence[Array]) -> None:
    """Linear near 0 and logarithmic beyond, so that a good fit shows beside a very bad one."""
    largest = max(float(np.nanmax(np.abs(values), initial=4.0)) for values in residuals)
    axes.axhspan(-2, 2, color="0.9", linewidth=0, zorder=0)
    axes.set_ylabel("Residual / error")
    if largest < LINEAR_RESIDUALS:
        axes.set_ylim(-1.15 * largest, 1.15 * largest)
        plain_axis(axes)
        return
    axes.set_yscale("symlog", linthresh=3, linscale=0.7)
    axes.set_ylim(-2 * largest, 2 * largest)
    axes.set_yticks(signed_decades(2 * largest))
    axes.yaxis.set_major_formatter(tick_text)
    axes.yaxis.set_minor_locator(ticker.NullLocator())


def signed_decades(largest: float) -> list[float]:
    top = int(math.log10(largest))
    decades = [10.0**power for power in range(top, 0, -math.ceil(top / 3))] if top > 0 else []
    return sorted([0.0, *decades, *(-decade for decade in decades)])
