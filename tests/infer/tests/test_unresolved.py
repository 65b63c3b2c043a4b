"""A bin that is marked as unresolved may be wrong, with a small error. Nothing may rest on it."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from gbs_core.infer.distributions import Distribution, Overlay
from gbs_core.infer.tests.bayes import measured_delta_h
from gbs_core.infer.tests.chi_square import chi_square_test
from gbs_core.model.tables import Estimate, Table
from gbs_core.report import drawing

COUNTS, SHOTS, SAMPLES = np.arange(48), 10**8, 10**6
SMOOTH = stats.binom.pmf(COUNTS, 47, 0.4)
IS_MARKED = COUNTS < 12
# The true light has an even/odd structure at low counts, which the model's samples have missed.
TRUTH = SMOOTH + IS_MARKED * np.outer(SMOOTH[::2], [0.8, -0.8]).ravel()


def sampled(probability, seed):
    noise = np.random.default_rng(seed).normal(1, 1e-3, (64, len(probability)))
    return Estimate((0,), probability * noise, SAMPLES)


MODEL = replace(sampled(SMOOTH, 0), resolved=~IS_MARKED)
DATA = Table((0,), np.random.default_rng(1).multinomial(SHOTS, TRUTH))


def test_they_do_not_reject_a_true_model():
    assert chi_square_test(replace(MODEL, resolved=np.array(True)), DATA).z > 100
    result = chi_square_test(MODEL, DATA)
    assert result.verdict == "consistent"
    assert "does not resolve" in result.note


def test_their_sum_still_rejects_a_false_one():
    doubled = Table((0,), DATA.values * np.where(IS_MARKED, 2, 1))
    assert chi_square_test(MODEL, doubled).z > 100


def test_they_favour_no_hypothesis():
    misled, result = (
        measured_delta_h(model, sampled(TRUTH, 2), DATA)
        for model in (replace(MODEL, resolved=np.array(True)), MODEL)
    )
    assert misled.delta_h < -20 * misled.stderr
    assert abs(result.delta_h) < abs(misled.delta_h) / 20
    # They might have been right, so the error covers what they would add.
    assert result.stderr == pytest.approx(abs(misled.delta_h), rel=0.1)


def test_they_have_no_residual_and_count_as_one_bin_in_the_distance():
    overlay = Overlay(Distribution.of_counts(DATA, SHOTS), {"m": Distribution.of_estimate(MODEL)})
    residuals = overlay.residuals("m")
    assert np.isnan(residuals[IS_MARKED]).all()
    assert np.abs(residuals[12:32]).max() < 4
    found = overlay.distance("m", "total")
    assert found.distance == pytest.approx(found.distance_from_noise, rel=0.5)


def test_a_figure_gives_them_no_line_and_no_error_bar():
    axes, style = Figure().add_subplot(), drawing.Style("black", "o", "-")
    drawing.curves(axes, {"m": Distribution.of_estimate(MODEL)}, {"m": style}, "log", (0, 47))
    curve, marks = axes.lines
    np.testing.assert_array_equal(np.isnan(curve.get_ydata()), IS_MARKED)
    assert (marks.get_label(), marks.get_linestyle()) == (drawing.UNRESOLVED, "None")
    np.testing.assert_array_equal(marks.get_xdata(), COUNTS[IS_MARKED])
    bars = [segment[0, 0] for segment in axes.collections[0].get_segments() if len(segment)]
    np.testing.assert_array_equal(bars, COUNTS[~IS_MARKED])


def test_a_legend_names_them_once_and_keeps_the_users_entries():
    axes, names = Figure().add_subplot(), ["squeezed", "thermal"]
    axes.bar([0], [1], label="mine")
    curves = dict.fromkeys(names, Distribution.of_estimate(MODEL))
    drawing.curves(axes, curves, drawing.hypothesis_styles(), "log", (0, 47))
    assert drawing.legend_entries([axes])[1] == [*names, "mine", drawing.UNRESOLVED]


def test_a_marginal_is_unresolved_if_a_fault_has_marked_every_bin():
    probability, stderr = np.full((4, 5), 0.05), np.full((4, 5), 1e-4)
    probability[:, 4] = 0.0
    impossible = probability == 0
    spoilt = Distribution((0, 0), probability, stderr, None, impossible, samples=100_000)
    assert not spoilt.marginal(0).resolved.any()
    sound = Distribution((0, 0), probability, stderr, None, np.eye(4, 5, dtype=bool), 100_000)
    assert sound.marginal(0).resolved.all()
