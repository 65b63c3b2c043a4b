"""The tables of `make paper` pick the paper's rows from among all the others."""

import csv
from itertools import product
from types import SimpleNamespace

from gbs_core.infer.records import BayesTest, ChiSquareTest
from tests.reference import REFERENCE
from tests.report.paper_tables import markdown, paper_tables

DETECTORS = [*REFERENCE["paper_table_II"]["thermal"], "apd3", "apd4"]
HYPOTHESES = ("thermal", "squashed", "squeezed")


def results(patterns):
    """Twice the printed value in each row that the paper has, and 1 in the others."""
    chi2, bayes = [], []
    for detector, model, data in product(DETECTORS, HYPOTHESES, HYPOTHESES):
        names = {"detector": detector, "model": model, "data": data, "statistic": "orbits"}
        printed = REFERENCE["paper_table_II"].get(data, {}).get(detector, [])
        for doubles in range(3):
            is_printed = model == "squeezed" and doubles < len(printed)
            value = 2 * printed[doubles] if is_printed else 1
            chi2.append(
                ChiSquareTest.model_construct(**names, doubles=doubles, pearson_per_bin=value)
            )
        for alternative in HYPOTHESES:
            is_printed = (model, data, alternative) == ("squeezed", "squeezed", "squashed")
            value = (
                2 * REFERENCE["paper_table_III"]["printed"].get(detector, 0) if is_printed else 1
            )
            bayes.append(
                BayesTest.model_construct(
                    **names, alternative=alternative, delta_h=value, stderr=1e-4
                )
            )
    return SimpleNamespace(
        summary=SimpleNamespace(name="paper", chi2=chi2, bayes=bayes),
        classical_patterns=lambda _: patterns,
    )


def csv_rows(table):
    return csv.DictReader(table.csv().splitlines())


def test_each_printed_value_stands_beside_its_own_row():
    table_2, table_3, _ = paper_tables(results(10**7), results(10**7))
    assert [float(row["ratio"]) for row in csv_rows(table_2)] == [2] * 32
    assert [float(row["ratio"]) for row in csv_rows(table_3)] == [2] * 6
    assert "| onoff | 0.00700 ± 0.00010 | 0.0035 | 2.00 |" in markdown(table_3)
    # The paper drew fewer patterns for this detector.
    assert {row["detector"] for row in csv_rows(table_2) if row["note"]} == {"snspd"}
