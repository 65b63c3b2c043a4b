"""Figures of the device and of what each hypothesis predicts."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from gbs_core.config.groupings import ORBITS
from gbs_core.infer.distributions import Distribution
from gbs_core.report import drawing, ticks
from gbs_core.report.drawing import STYLES, Plot, Style, hypothesis_styles
from gbs_core.report.results import Results
from gbs_core.report.wording import counted

MOST_OF_A_KIND = 6
ERROR_BARS = (
    "Error bars are one standard error, and often smaller than the markers. Pale marks off the "
    "curves are unresolved bins, whose values cannot be trusted."
)
SUMMED_ERRORS = "Each curve sums over the other groups, and the models' errors are upper bounds."

_MOST_PIXELS = 200
_DOUBLES_SHOWN = 3

Panel = tuple[str, Mapping[str, Distribution]]
"""A title, and curves by name."""


def stacked(
    panels: Sequence[Panel], styles: Mapping[str, Style], scale: str, x_label: str = "Clicks n"
) -> Figure:
    figure, axes = drawing.panels(*[1.6 if len(panels) == 1 else 1.1] * len(panels))
    span = drawing.visible_span(
        [distribution for _, shown in panels for distribution in shown.values()], scale
    )
    for panel, (title, shown) in zip(axes, panels, strict=True):
        drawing.curves(panel, shown, styles, scale, span)
        panel.set(title=title, ylabel="Probability")
    axes[-1].set_xlabel(x_label)
    drawing.legend(figure)
    return figure


def likeliest_doubles(tables: Sequence[Distribution]) -> list[int]:
    masses: dict[int, float] = {}
    for table in tables:
        column = table.marginal(1)
        for doubles, mass in zip(column.counts.tolist(), column.probability, strict=True):
            masses[doubles] = masses.get(doubles, 0.0) + mass
    order = sorted(masses, key=lambda doubles: -masses[doubles])[:_DOUBLES_SHOWN]
    return sorted([doubles for doubles in order if masses[doubles] > 0] or order[:1])


def orbit_panels(tables: Mapping[str, Distribution], prefix: str = "") -> list[Panel]:
    """A panel for each number of doubles, without the curves that are zero there."""
    panels: list[Panel] = []
    for doubles in likeliest_doubles(list(tables.values())):
        columns = {name: table.with_doubles(doubles) for name, table in tables.items()}
        shown = {name: column for name, column in columns.items() if column.probability.any()}
        panels.append((prefix + counted(doubles, "double"), shown or columns))
    return panels


def detector_styles(results: Results) -> dict[str, Style]:
    """The style of each detector, for as many detectors as one figure can hold."""
    shown = [n for n in results.summary.detectors if n in results.leading_detectors[: len(STYLES)]]
    return dict(zip(shown, STYLES, strict=False))


def device_plots(results: Results, scale: str) -> Iterator[Plot]:
    photons = {name: results.photon_distribution(name) for name in results.summary.hypotheses}
    yield Plot(
        "device-photons",
        "The exact distribution of the photons in all outputs, after loss. Orbits and total "
        "clicks mostly probe this.",
        stacked([("", photons)], hypothesis_styles(), scale, "Photons in all outputs"),
    )
    matrix = "The interferometer's intensity transmission"
    if "squeezing" not in results.device:
        matrix = "How the independent modes of the given state spread over the outputs"
    yield Plot(
        "device-transmission",
        f"{matrix}, averaged over blocks if it is large, and the mean photons of each output after "
        "all loss.",
        _transmission(results),
    )


def _transmission(results: Results) -> Figure:
    arrays = {name: array.values for name, array in results.device.items()}
    real, imag = arrays["transmission_real"], arrays["transmission_imag"]
    outputs, inputs = real.shape
    rows, columns = (np.arange(0, size, -(-size // _MOST_PIXELS)) for size in real.shape)
    blocks = zip(np.split(real, rows[1:]), np.split(imag, rows[1:]), strict=True)
    power = np.array([(one**2 + other**2).mean(axis=0) for one, other in blocks])
    power = np.add.reduceat(power, columns, axis=1) / np.diff(columns, append=inputs)
    figure, (top, bottom) = drawing.panels(1.0, 0.6)
    extent = (-0.5, outputs - 0.5, -0.5, inputs - 0.5)
    image = top.imshow(
        power.T, cmap="cividis", vmin=0, origin="lower", aspect="auto", extent=extent
    )
    image.set_interpolation("none")
    figure.colorbar(image, ax=top, label="|T|²", format=ticks.tick_text, aspect=12)
    top.set_ylabel("Input")
    top.locator_params(axis="y", integer=True, nbins=4, min_n_ticks=1)
    edges = np.arange(outputs + 1) - 0.5
    bottom.stairs(arrays["mean_photons"], edges, color=STYLES[0].colour, baseline=None)
    bottom.set_ylim(0, 1.15 * arrays["mean_photons"].max() or 1)
    bottom.set(xlabel="Output", ylabel="Photons", xlim=extent[:2])
    drawing.plain_axis(bottom)
    drawing.whole_ticks(bottom)
    return figure


def response_plots(results: Results, _scale: str) -> Iterator[Plot]:
    figure, axes = drawing.panels(0.9, 0.9, 0.9)
    titles = ("P(1 click)", "P(2 clicks)", "P(m clicks)")
    for name, style in detector_styles(results).items():
        response = results.response(name)
        for panel, values in zip(
            axes, (response[1], response[2], response.diagonal()), strict=True
        ):
            drawing.series(panel, np.arange(len(values)), values, None, style, drawing.label(name))
    for panel, title in zip(axes, titles, strict=True):
        panel.set(ylabel=title, ylim=(-0.07, 1.07), yticks=[0, 0.5, 1])
    axes[-1].set_xlabel("Photons m")
    drawing.legend(figure)
    caption = (
        "The probability that m photons give one click, two clicks, or m clicks. It is the mean "
        "over the outputs if their detectors differ."
    )
    yield Plot("detector-responses", caption, figure)


def orbit_plots(results: Results, scale: str) -> Iterator[Plot]:
    if ORBITS not in results.summary.statistics:
        return
    styles, model = detector_styles(results), results.summary.hypotheses[0]
    # On-off detectors put every event in one panel, where they would dwarf the others.
    resolving = [name for name in styles if not results.summary.detectors[name].is_on_off]
    if len(tables := results.by_detector(model, resolving if len(resolving) > 1 else styles)) > 1:
        yield Plot(
            "orbits-by-detector",
            f"Orbit probabilities of {model} light, by detector. {ERROR_BARS}",
            stacked(orbit_panels(tables), styles, scale),
        )
    for detector in results.leading_detectors[:MOST_OF_A_KIND]:
        if not (tables := results.by_hypothesis(detector)):
            continue
        yield Plot(
            f"orbits-by-hypothesis-{detector}",
            f"Orbit probabilities with {detector}, by hypothesis.",
            stacked(
                orbit_panels(tables, f"{drawing.label(detector, 28)}, "), hypothesis_styles(), scale
            ),
        )


def group_title(grouping: str, axis: int, axes: int) -> str:
    title = drawing.label(grouping, 18)
    return f"{title}, group {axis}" if axes > 1 else title


def group_plots(results: Results, scale: str) -> Iterator[Plot]:
    """Plots of the predicted groupings that no figure of measured data shows already."""
    pairs = [
        (detector, grouping)
        for detector in results.leading_detectors
        for grouping in results.groupings
        if detector != results.leading_detectors[0]
        or grouping not in results.measured
        or grouping in results.summary.conditioning
    ]
    for detector, grouping in pairs[:MOST_OF_A_KIND]:
        if not (tables := results.by_hypothesis(detector, grouping)):
            continue
        statistic = results.summary.statistics[grouping]
        axes, quantity = len(statistic.axes), statistic.quantity.capitalize()
        panels: list[Panel] = [
            (
                f"{drawing.label(detector, 16)}, {group_title(grouping, axis, axes)}",
                {name: table.marginal(axis) for name, table in tables.items()},
            )
            for axis in range(axes)
        ]
        yield Plot(
            f"groups-{detector}-{grouping}",
            f"{quantity} in the grouping “{grouping}” with {detector}, by hypothesis. "
            + (SUMMED_ERRORS if axes > 1 else ERROR_BARS),
            stacked(panels, hypothesis_styles(), scale, quantity),
        )
