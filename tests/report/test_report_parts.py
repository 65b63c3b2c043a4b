"""Numbers, tables, distances and the terminal's verdict, against answers worked by hand."""

import numpy as np
import pytest
from rich.cells import cell_len

from gbs_core.config.schema import SelectionConfig
from gbs_core.infer.distributions import Distribution, Overlay, conditioned, conditioning
from gbs_core.infer.records import BayesTest, ModelVerdict, Summary
from gbs_core.model.binning import Orbits
from gbs_core.model.tables import Table
from gbs_core.report import wording
from gbs_core.report.filters import closest_rivals
from gbs_core.report.symbols import MINUS, TIMES
from gbs_core.report.tables import ReportTable, latex_text, number, words
from gbs_core.report.terminal import verdict_lines


def exact(origin, values):
    values = np.array(values, dtype=float)
    return Distribution(origin, values, np.zeros_like(values))


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.012345, "0.0123"), (2774.0, "2,770"), (9999.0, f"1.00{TIMES}10⁴"), (-1.5, f"{MINUS}1.50")],
)
def test_numbers_keep_three_digits(value, text):
    assert wording.number(value) == text


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.0034203, 0.0000999, "0.00342 ± 0.00010"),
        (42.52913, 0.031, "42.529 ± 0.031"),
        (3.21e-9, 4e-10, f"(3.21 ± 0.40){TIMES}10⁻⁹"),
    ],
)
def test_a_value_is_rounded_with_its_error(value, error, text):
    assert wording.with_error(value, error) == text


def test_latex_escapes_commands_and_sets_exponents():
    assert latex_text(r"[a]\input{b}~^#") == (
        r"{[}a{]}\textbackslash{}input\{b\}\textasciitilde{}\textasciicircum{}\#"
    )
    assert latex_text(wording.number(2e-12, 1)) == r"2\ensuremath{\times}10\ensuremath{^{-12}}"


def test_csv_disarms_text_and_leaves_numbers():
    rows = [[*words(name=name), number("x", -0.1)] for name in ("=1+1", "@a", "+b", "a,b")]
    table = ReportTable("s", "", "", rows)
    assert table.csv() == "name,x\n'=1+1,-0.1\n'@a,-0.1\n'+b,-0.1\n\"a,b\",-0.1\n"


def test_the_distance_counts_what_lies_outside_the_table():
    data = Distribution.of_counts(Table((1,), np.array([30, 30, 20])), shots=100)
    distance = Overlay(data, {"m": exact((0,), [0.2, 0.4, 0.3])}).distance("m", "total").distance
    # Bins 0, 1 and 2, and the rest: 0.4 of the data against 0.1 of the model.
    assert distance == pytest.approx((0.2 + 0.1 + 0.0 + 0.3) / 2)


def test_residuals_and_noise_are_calibrated_on_the_true_model():
    generator = np.random.default_rng(0)
    model = exact((0,), generator.dirichlet(np.full(2000, 5.0)))
    counts = Table((0,), generator.multinomial(10**6, model.probability))
    overlay = Overlay(Distribution.of_counts(counts, 10**6), {"m": model})
    assert np.nanstd(overlay.residuals("m")) == pytest.approx(1, abs=0.07)
    found = overlay.distance("m", "total")
    assert found.distance == pytest.approx(found.distance_from_noise, rel=0.07)


@pytest.mark.parametrize(
    ("complete", "expected"),
    [(False, [[0, 0.1], [0.6, 0], [0.3, 0]]), (True, [[0, 0.125], [0.5, 0], [0.375, 0]])],
)
def test_models_are_conditioned_as_the_shots_were_selected(complete, expected):
    # The total clicks of these orbits are [[0, 2], [1, 3], [2, 4]].
    model = exact((0, 0), [[0.3, 0.05], [0.2, 0.2], [0.15, 0.1]])
    counts = Table((0, 0), np.array([[0, 20], [60, 5], [20, 0]]))
    selection, models = SelectionConfig(min=1, max=2, complete=complete), {"m": model}
    overlay = conditioned(counts, models, conditioning(counts, models, Orbits(), selection))
    assert overlay.shots == 100
    assert overlay.models["m"].probability == pytest.approx(np.array(expected))


def verdict(detector, data, model, **changes):
    row = {"detector": detector, "data": data, "model": model, "verdict": "rejected", "z": 1234.5}
    return ModelVerdict(**row | {"statistic": "orbits", "doubles": 1, "tests": 1} | changes)


def summary(detectors, verdicts=(), **changes):
    pair = {"model": "squeezed", "alternative": "squashed", "data": "squeezed"}
    pair |= {"statistic": "orbits", "delta_h": 0.0123, "stderr": 2e-5}
    simulated = [verdict(d, s, "squeezed") for d in detectors for s in ("thermal", "squashed")]
    fields = {
        "hypotheses": ["squeezed", "thermal", "squashed"],
        "verdicts": [*simulated, *verdicts],
        "bayes": [BayesTest.model_construct(**pair, detector=name) for name in detectors],
        "sweeps": [],
        "warnings": [],
        "matrix_layout": None,
    }
    return Summary.model_construct(**fields | changes)


@pytest.mark.parametrize(
    ("others", "rival"),
    [(["thermal", "squashed", "coherent"], "squashed"), (["thermal", "coherent"], "coherent")],
)
def test_squashed_light_stays_the_rival_beside_further_hypotheses(others, rival):
    names = {"detector": "a", "model": "squeezed", "data": "squeezed", "statistic": "orbits"}
    bayes = [BayesTest.model_construct(**names, alternative=other) for other in others]
    found = closest_rivals(summary([], hypotheses=["squeezed", *others]), bayes)
    assert [test.alternative for test in found] == [rival]


def test_the_terminal_verdict_is_short_and_fits_80_columns():
    detectors = [f"{index}" + "探" * 30 for index in range(6)]
    measured = [verdict(detectors[0], "experiment", "squeezed", statistic="g" * 60, doubles=None)]
    lines = list(verdict_lines(summary(detectors, measured, matrix_layout="inputs-by-outputs")))
    assert len(lines) <= 14
    assert max(map(cell_len, lines)) <= 80
    assert lines[1].startswith("Measured data")
    assert lines[-1] == "The matrix was read as inputs-by-outputs."


def test_the_terminal_ranks_the_models_on_measured_data():
    row = {"detector": "a", "data": "experiment", "statistic": "total", "stderr": 1e-3}
    row |= {"events_for_confidence": 346}
    bayes = [
        row | {"model": "squeezed", "alternative": "thermal", "delta_h": -0.02},
        row | {"model": "thermal", "alternative": "squeezed", "delta_h": 0.02},
    ]
    bayes = [BayesTest.model_construct(**each) for each in bayes]
    lines = verdict_lines(summary([], [verdict("a", "experiment", "squeezed")], bayes=bayes))
    assert "  Delta H by total favours thermal over squeezed: 0.020 +- 0.001" in lines


def test_the_terminal_shows_doubts_failed_controls_and_warnings():
    extra = [
        verdict("a", "experiment", "squeezed", checks_passed=False),
        verdict("a", "experiment", "thermal", verdict="not enough data", z=None, statistic=None),
        verdict("a", "thermal", "thermal", z=4.0),
    ]
    text = "\n".join(verdict_lines(summary(["a"], extra, warnings=["[red]Careful."])))
    assert "squeezed  rejected (doubtful)  z = 1,234" in text
    assert "thermal   not enough data" in text
    assert "Control failed: the thermal model rejects its own patterns, z = 4.0." in text
    assert "Warning: [red]Careful." in text
