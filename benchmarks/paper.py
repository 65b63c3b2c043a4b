"""The figures of arXiv:2403.03184, and its Tables II and III beside the printed values.

`make paper` runs this after config/paper-a.yaml and config/paper-b.yaml.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from matplotlib.figure import Figure

from gbs_core.infer.records import Outcome
from gbs_core.report import drawing, rendering, wording
from gbs_core.report.drawing import STYLES, hypothesis_styles
from gbs_core.report.filters import where
from gbs_core.report.prediction_plots import Panel, orbit_panels, stacked
from gbs_core.report.result_tables import DOUBTFUL
from gbs_core.report.results import Results
from gbs_core.report.tables import Cell, ReportTable, estimate, footnote, number, whole, words

REFERENCE = Path(__file__).parent.parent / "tests" / "data" / "reference.json"
# The paper gives this in its text, to one digit.
CASE_B_ON_OFF_CHI_SQUARE = 9e2
DPI = 300

FIGURE_1_DETECTORS = {
    "pnr": "PNR",
    "apd": "APD",
    "snspd": "SNSPD",
    "click2": "click, K = 2",
    "click3": "click, K = 3",
}

Test = TypeVar("Test", bound=Outcome)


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


def beside(test: Outcome, ours: float | None, printed: float, note: str = "") -> list[Cell]:
    ratio = ours and ours / printed
    return [
        number("printed", printed, show=wording.rough),
        number("ratio", ratio, show=lambda _: wording.MISSING if ratio is None else f"{ratio:.2f}"),
        footnote(note if test.checks_passed else f"{note} {DOUBTFUL}".strip()),
    ]


def on_orbits(name: str, tests: Sequence[Test], detector: str, data: str) -> Test:
    found = where(tests, model="squeezed", statistic="orbits", detector=detector, data=data)
    if not found:
        sys.exit(f"{name} lacks {data} with {detector}. Run config/{name}.yaml unchanged.")
    return found[0]


def chi_square_row(
    results: Results, detector: str, data: str, doubles: int, printed: float
) -> list[Cell]:
    tests = [test for test in results.summary.chi2 if test.doubles == doubles]
    test = on_orbits(results.summary.name, tests, detector, data)
    drawn, wanted = results.classical_patterns(detector), 10**5 if detector == "snspd" else 10**7
    note = f"From {drawn:,} patterns, and the paper drew {wanted:,}: χ²/k grows with them."
    return [
        *words(detector=detector, patterns=data),
        whole("doubles", doubles),
        number("ours", test.pearson_per_bin, "χ²/k"),
        *beside(test, test.pearson_per_bin, printed, note if drawn != wanted else ""),
    ]


def paper_tables(case_a: Results, case_b: Results) -> list[ReportTable]:
    reference = json.loads(REFERENCE.read_bytes())
    table_2 = [
        chi_square_row(case_a, detector, data, doubles, printed)
        for data in ("thermal", "squashed")
        for detector, values in reference["paper_table_II"][data].items()
        for doubles, printed in enumerate(values)
    ]
    table_3 = []
    bayes = [test for test in case_b.summary.bayes if test.alternative == "squashed"]
    for detector, printed in reference["paper_table_III"]["printed"].items():
        test = on_orbits(case_b.summary.name, bayes, detector, "squeezed")
        ours = estimate("ΔH", ours=test.delta_h, stderr=test.stderr)
        table_3.append([*words(detector=detector), ours, *beside(test, test.delta_h, printed)])
    on_off = chi_square_row(case_b, "onoff", "squashed", 0, CASE_B_ON_OFF_CHI_SQUARE)
    against = "Classical patterns against the orbits of squeezed light."
    return [
        ReportTable("table-II", "Table II: case A", against, table_2),
        ReportTable(
            "table-III",
            "Table III: case B",
            "Squeezed against squashed light, on orbits drawn from squeezed light.",
            table_3,
        ),
        ReportTable("case-b-on-off", "Case B, on-off detectors", against, [on_off]),
    ]


def markdown(table: ReportTable) -> str:
    (heading, *body), notes = table.shown()
    rule = ["---:" if cell.is_number else "---" for cell in table.rows[0][: len(heading)]]
    lines = (f"| {' | '.join(line)} |" for line in (heading, rule, *body))
    return "\n".join([f"### {table.title}", "", table.caption, "", *lines, "", *notes])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results"), metavar="DIR")
    results = parser.parse_args(arguments).results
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


if __name__ == "__main__":
    main()
