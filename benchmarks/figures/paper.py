"""The figures of arXiv:2403.03184, and its Tables II and III beside the printed values.

    python -m benchmarks figures paper [--results DIR]

`make paper` runs this after config/paper-a.yaml and config/paper-b.yaml.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from gbs_core.report import drawing, rendering
from gbs_core.report.drawing import STYLES, hypothesis_styles
from gbs_core.report.prediction_plots import Panel, orbit_panels, stacked
from gbs_core.report.results import Results
from tests.report.paper_tables import markdown, paper_tables

DPI = 300

FIGURE_1_DETECTORS = {
    "pnr": "PNR",
    "apd": "APD",
    "snspd": "SNSPD",
    "click2": "click, K = 2",
    "click3": "click, K = 3",
}


def figure_1(case_a: Results) -> Figure:
    tables = case_a.by_detector("squeezed", FIGURE_1_DETECTORS)
    named = {FIGURE_1_DETECTORS[detector]: table for detector, table in tables.items()}
    return stacked(orbit_panels(named), dict(zip(named, STYLES, strict=False)), "linear")


def by_hypothesis(results: Results, detector: str, doubles: int, title: str) -> Panel:
    tables = results.by_hypothesis(detector)
    return title, {name: table.with_doubles(doubles) for name, table in tables.items()}


def figure_2(case_a: Results) -> Figure:
    panels = [
        by_hypothesis(case_a, "onoff", 0, "(a) On-off"),
        by_hypothesis(case_a, "apd", 0, "(b) APD, 0 doubles"),
        by_hypothesis(case_a, "apd", 1, "(c) APD, 1 double"),
        by_hypothesis(case_a, "apd", 2, "(d) APD, 2 doubles"),
    ]
    figure = drawing.blank(3.8, width=2 * drawing.COLUMN_INCHES)
    grid = figure.subplots(2, 2, sharex=True)
    span = drawing.visible_span([each for _, shown in panels for each in shown.values()], "linear")
    for axes, (title, shown) in zip(grid.flat, panels, strict=True):
        drawing.curves(axes, shown, hypothesis_styles(), "linear", span)
        axes.set(title=title, ylabel="Probability")
    for axes in grid[-1]:
        axes.set_xlabel("Clicks n")
    drawing.legend(figure)
    return figure


def figure_3(case_b: Results) -> Figure:
    panels = [
        by_hypothesis(case_b, "onoff", 0, "(a) On-off"),
        by_hypothesis(case_b, "apd4", 0, "(b) APD with dead time 0.25, 0 doubles"),
    ]
    return stacked(panels, hypothesis_styles(), "linear")


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--results", type=Path, default=Path("results"), metavar="DIR")
    results = parser.parse_args().results
    for name in ("paper-a", "paper-b"):
        if not (results / name / "summary.json").exists():
            parser.error(f"{results / name} has no results. Run config/{name}.yaml first.")
    case_a, case_b = Results(results / "paper-a"), Results(results / "paper-b")
    tables, folder = paper_tables(case_a, case_b), results / "paper"
    folder.mkdir(exist_ok=True)
    with rendering.house_style():
        for index, figure in enumerate((figure_1(case_a), figure_2(case_a), figure_3(case_b)), 1):
            for extension, content in rendering.render(figure, DPI).items():
                (folder / f"figure-{index}.{extension}").write_bytes(content)
    for table in tables:
        table.save(folder)
        print(markdown(table))
    print(f"Figures and tables: {folder}")
