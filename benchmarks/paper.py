"""The figures of arXiv:2403.03184, and its Tables II and III beside the printed values.

`make paper` runs this after config/paper-a.yaml and config/paper-b.yaml.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gbs_core.report import drawing, wording
from gbs_core.report.drawing import HYPOTHESIS_STYLES, STYLES
from gbs_core.report.prediction_plots import Panel, orbit_panels, stacked
from gbs_core.report.results import Results
from gbs_core.report.sheets import Sheet, estimates, numbers, words
from gbs_core.report.wording import Row, where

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
PRINTED_AND_RATIO = (
    numbers("printed", "Printed", lambda value: wording.number(value, 2)),
    numbers("ratio", "Row", lambda value: wording.MISSING if value is None else f"{value:.2f}"),
)
CHI_SQUARE_COLUMNS = (
    words("detector"),
    words("patterns"),
    numbers("doubles", "Doubles", wording.whole),
    numbers("ours", "χ²/k"),
    *PRINTED_AND_RATIO,
)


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
        drawing.curves(axes, shown, HYPOTHESIS_STYLES, "linear", span)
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
    return stacked(panels, HYPOTHESIS_STYLES, "linear")


def beside(row: Row, key: str, printed: float) -> Row:
    ours = row[key]
    note = "Doubtful: a self-check failed." if wording.is_doubtful(row) else ""
    return {"ours": ours, "printed": printed, "ratio": ours and ours / printed, "note": note}


def orbit_row(results: Results, test: str, **wanted: Any) -> Row:
    found = where(results.summary[test], model="squeezed", statistic="orbits", **wanted)
    if not found:
        name = results.parameters["name"]
        sys.exit(f"{name} has no {test} result for {wanted}. Run config/{name}.yaml unchanged.")
    return found[0]


def chi_square_row(results: Results, detector: str, data: str, doubles: int, printed: float) -> Row:
    row = orbit_row(results, "chi2", detector=detector, data=data, doubles=doubles)
    names = {"detector": detector, "patterns": data, "doubles": doubles}
    found = names | beside(row, "pearson_per_bin", printed)
    drawn, wanted = results.classical_patterns(detector), 10**5 if detector == "snspd" else 10**7
    if drawn != wanted:
        note = f"From {drawn:,} patterns, and the paper drew {wanted:,}: χ²/k grows with them."
        found["note"] = f"{note} {found['note']}".strip()
    return found


def sheets(case_a: Results, case_b: Results) -> list[Sheet]:
    reference = json.loads(REFERENCE.read_bytes())
    table_2 = [
        chi_square_row(case_a, detector, data, doubles, printed)
        for data in ("thermal", "squashed")
        for detector, values in reference["paper_table_II"][data].items()
        for doubles, printed in enumerate(values)
    ]
    table_3 = []
    for detector, printed in reference["paper_table_III"]["printed"].items():
        row = orbit_row(case_b, "bayes", detector=detector, data="squeezed", alternative="squashed")
        names = {"detector": detector, "stderr": row["stderr"]}
        table_3.append(names | beside(row, "delta_h", printed))
    on_off = chi_square_row(case_b, "onoff", "squashed", 0, CASE_B_ON_OFF_CHI_SQUARE)
    against = "Classical patterns against the orbits of squeezed light."
    return [
        Sheet("table-II", "Table II: case A", against, CHI_SQUARE_COLUMNS, table_2),
        Sheet(
            "table-III",
            "Table III: case B",
            "Squeezed against squashed light, on orbits drawn from squeezed light.",
            (words("detector"), estimates("ours", "stderr", "ΔH"), *PRINTED_AND_RATIO),
            table_3,
        ),
        Sheet("case-b-on-off", "Case B, on-off detectors", against, CHI_SQUARE_COLUMNS, [on_off]),
    ]


def markdown(sheet: Sheet) -> str:
    (heading, *body), notes = sheet.shown()
    rule = ["---:" if column.is_number else "---" for column in sheet.columns]
    lines = (f"| {' | '.join(line)} |" for line in (heading, rule + ["---"] * bool(notes), *body))
    return "\n".join([f"### {sheet.title}", "", sheet.caption, "", *lines, "", *notes])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results"), metavar="DIR")
    results = parser.parse_args(arguments).results
    for name in ("paper-a", "paper-b"):
        if not (results / name / "summary.json").exists():
            parser.error(f"{results / name} has no results. Run config/{name}.yaml first.")
    case_a, case_b = Results(results / "paper-a"), Results(results / "paper-b")
    tables, folder = sheets(case_a, case_b), results / "paper"
    folder.mkdir(exist_ok=True)
    with drawing.house_style():
        for index, figure in enumerate((figure_1(case_a), figure_2(case_a), figure_3(case_b)), 1):
            drawing.save(figure, folder, f"figure-{index}", DPI)
    for sheet in tables:
        sheet.save(folder)
        print(markdown(sheet))
    print(f"Figures and tables: {folder}")


if __name__ == "__main__":
    main()
