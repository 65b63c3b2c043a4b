"""Tables II and III of arXiv:2403.03184 from a study's results, beside the printed values."""

import sys
from collections.abc import Sequence
from typing import TypeVar

from gbs_core.infer.records import Outcome
from gbs_core.report import wording
from gbs_core.report.filters import where
from gbs_core.report.result_tables import DOUBTFUL
from gbs_core.report.results import Results
from gbs_core.report.tables import Cell, ReportTable, estimate, footnote, number, whole, words
from tests.reference import REFERENCE

# The paper gives this in its text, to one digit.
CASE_B_ON_OFF_CHI_SQUARE = 9e2

Test = TypeVar("Test", bound=Outcome)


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
    table_2 = [
        chi_square_row(case_a, detector, data, doubles, printed)
        for data in ("thermal", "squashed")
        for detector, values in REFERENCE["paper_table_II"][data].items()
        for doubles, printed in enumerate(values)
    ]
    table_3 = []
    bayes = [test for test in case_b.summary.bayes if test.alternative == "squashed"]
    for detector, printed in REFERENCE["paper_table_III"]["printed"].items():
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
