"""The fit finds a known device, with honest errors, and says what it cannot find."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from gbs_core.data.moments import MeasuredMoments
from gbs_core.errors import InputError
from gbs_core.infer.fit import optimiser
from gbs_core.infer.fit.plan import FitPlan, plan_fit
from gbs_core.infer.fit.stepwise import fit_hypothesis
from gbs_core.infer.tests.chi_square import chi_square_test
from gbs_core.infer.tests.fit_allowance import FitAllowance, ShapeError
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import APD, PNR, ClickArray, OnOff, ResponseTable
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.hypotheses import light_of
from gbs_core.model.model import Model
from gbs_core.model.tables import Estimate, Table
from gbs_core.predict.moments.clicks import exact_moments
from gbs_core.predict.small_tables import approximate_table, exact_table
from tests.builders import measured, problem_of
from tests.infer.diagnosis.planted import NO_TRIPLES
from tests.infer.fit.known_devices import KnownDevice, assessed
from tests.reference import DETECTORS

PAIRS = ("means", "covariances")
SIMPLE = {"transmission_scale": 0.95, "thermalization": 0.15}
MATRIX = 0.8 * Device.haar(8, 4, 0.0, seed=7).transmission
GIVEN = Device(MATRIX, 0.8)


def without_noise(light, detector, shots=10**9):
    exact = exact_moments(light, detector, NO_TRIPLES)
    pairs = exact.covariances[np.triu_indices(light.modes, 1)]
    return MeasuredMoments(shots, exact.means, pairs, NO_TRIPLES, np.empty(0))


def fit_to(real, parameters, to=PAIRS, hypothesis="squeezed", shots=10**9):
    moments = without_noise(light_of(real), OnOff(), shots)
    problem = problem_of(GIVEN, OnOff(), FitPlan(tuple(parameters), to), moments)
    return fit_hypothesis(problem, hypothesis).concluded(None)


def notes(fit):
    return " ".join(fit.outcome.notes)


@pytest.mark.parametrize("name", ["pnr", "onoff", "click3", "apd"])
def test_each_kind_of_detector_gives_back_the_device_and_its_dark_counts(name):
    real = light_of(Device(MATRIX, 0.8, **SIMPLE))
    moments = without_noise(real, replace(DETECTORS[name], dark_counts=0.02))
    plan = FitPlan((*SIMPLE, "dark_counts"), PAIRS)
    fit = fit_hypothesis(problem_of(GIVEN, DETECTORS[name], plan, moments), "squeezed")
    found = {each.parameter: each.value for each in fit.values}
    assert found == pytest.approx(SIMPLE | {"dark_counts": 0.02}, abs=1e-5)
    assert fit.outcome.converged
    assert fit.outcome.coherence_ratio == pytest.approx(0.85 / np.tanh(0.8), abs=1e-4)


def test_the_default_fit_finds_imperfect_light_scales_and_phases():
    true = {
        "output_scales": np.linspace(0.9, 1.05, 12),
        "thermalization": 0.1,
        "indistinguishability": 0.9,
        "purity": 0.85,
        "squeezing_phase": np.array([0.3, -0.2, 0.1, -0.2]),
    }
    matrix, keys = 0.8 * Device.haar(12, 4, 0.0, seed=7).transmission, dict(true)
    real = Device(matrix, 0.8, transmission_scale=keys.pop("output_scales"), **keys)
    moments, shares = without_noise(light_of(real), OnOff(), 10**11), []
    problem = problem_of(Device(matrix, 0.8), OnOff(), plan_fit(PAIRS, 12, 4), moments)
    fit = fit_hypothesis(problem, "squeezed", shares.append)
    assert list(fit.arrays) == list(true)
    for name, values in fit.arrays.items():
        assert values == pytest.approx(true[name], abs=1e-4)
    assert (min(shares), sum(shares)) == (pytest.approx(0, abs=1e-3), pytest.approx(1))


def test_each_source_gets_its_own_squeezing():
    radii = [0.7, 0.9, 0.8, 0.85]
    assert fit_to(Device(MATRIX, radii), ["squeezing"]).values[0].value == pytest.approx(radii)


def test_a_state_without_sources_gets_its_scale():
    state = GaussianState.from_device(replace(GIVEN, efficiency=0.5))
    moments = without_noise(light_of(Device(MATRIX, 0.8, efficiency=0.5 * 0.9**2)), PNR())
    problem = problem_of(state, PNR(), plan_fit(PAIRS, 8, 0), moments)
    assert fit_hypothesis(problem, "squeezed").outcome.mean_scale == pytest.approx(0.9)


@pytest.mark.parametrize("to", ["means", "total"])
def test_value_and_error_are_those_of_the_closed_form_for_one_thermal_mode(to):
    shots, full = 400_000, 0.64 * np.sinh(1.0) ** 2
    counts = np.random.default_rng(0).geometric(1 / (1 + 0.81 * full), (shots, 1)) - 1
    mean, total = counts.mean(), Groups(((0,),))
    problem = problem_of(
        Device([[0.8]], 1.0),
        PNR(),
        FitPlan(("transmission_scale",), (to,)),
        MeasuredMoments.of_averages(shots, np.array([mean])),
        {"total": (total, total.count(counts.astype(np.uint8)))},
    )
    (found,) = fit_hypothesis(problem, "thermal").values
    scale = np.sqrt(mean / full)
    error = scale / 2 * np.sqrt((1 + 1 / mean) / shots)
    assert found.value == pytest.approx(scale, abs=0.1 * error)
    assert found.stderr == pytest.approx(error, rel=0.02)


def test_errors_match_the_scatter_and_p_values_are_even():
    # benchmarks/fit.py runs more trials, of more devices.
    case = KnownDevice(4, 3, 1.0, OnOff(), {"transmission_scale": 0.9}, PAIRS, 4000, "squashed")
    trials = [case.trial(seed) for seed in range(40)]
    pulls = np.array([case.pulls(fit)["transmission_scale"] for fit, _ in trials])
    assert 0.001 < stats.chi2.cdf(pulls @ pulls, len(pulls)) < 0.999
    for statistic in ("means", "covariances", "total", "halves"):
        assert stats.kstest([p[statistic] for _, p in trials], "uniform").pvalue > 0.001


def test_an_effect_outside_the_family_is_still_rejected_and_widens_the_errors():
    turned = {"squeezing_phase": [0.8, 0, 0, 0]}
    case = KnownDevice(6, 4, 0.7, PNR(), SIMPLE, ("total",), 20_000, unfitted=turned)
    problem = case.problem(case.draw(0))
    fit = fit_hypothesis(problem, "squeezed")
    p_values, findings = case.p_values(problem, fit), assessed(problem, fit)
    assert p_values["total"] > 0.001 > p_values["covariances"]
    assert [each.verdict for each in findings.verdicts] == ["rejected"]
    assert findings.fit_outcomes[0].widening > 1
    widened = fit.concluded(9.0)
    assert [e.stderr for e in widened.values] == pytest.approx([3 * e.stderr for e in fit.values])
    assert "not confidence intervals" in notes(widened)


def test_held_out_pairs_never_reach_the_values():
    moments = without_noise(light_of(Device(MATRIX, 0.8, **SIMPLE)), OnOff(), 10**6)
    problem = problem_of(GIVEN, OnOff(), FitPlan(tuple(SIMPLE), PAIRS), moments)
    is_held = problem.parts[1]["covariances"].is_used
    assert is_held.sum() == 28 // 5
    spoiled = replace(moments, covariances=moments.covariances + 0.01 * is_held)
    problems = problem, replace(problem, data=measured(spoiled))
    clean, other = (fit_hypothesis(each, "squeezed") for each in problems)
    assert other.arrays == clean.arrays
    gains = [[e for e in f.outcome.gains if e.statistic == "covariances"] for f in (clean, other)]
    assert [each.added for each in gains[0]] == [None, *SIMPLE]
    assert gains[0][0].held_out > 10 > 1e-3 > gains[0][-1].held_out
    assert gains[1][-1].held_out > 100 > 1e-3 > gains[1][-1].fitted
    verdicts = [
        assessed(*each).verdicts[0].verdict for each in zip(problems, (clean, other), strict=True)
    ]
    assert verdicts == ["consistent", "rejected"]


def test_each_hypothesis_gets_every_parameter_that_changes_its_light():
    names = ["transmission_scale", "thermalization", "indistinguishability", "squeezing_phase"]
    left_out = {
        hypothesis: set(names) - set(fit_to(GIVEN, names, hypothesis=hypothesis).arrays)
        for hypothesis in ("squeezed", "squashed", "thermal", "distinguishable")
    }
    assert left_out == {
        "squeezed": set(),
        "squashed": {"thermalization"},
        "thermal": {"thermalization", "squeezing_phase"},
        "distinguishable": {"indistinguishability"},
    }


def test_a_sound_fit_has_no_warning():
    fit = fit_to(Device(MATRIX, 0.8, **SIMPLE), SIMPLE)
    assert not any(word in notes(fit) for word in ("bound", "degenerate", "cannot", "converge"))


def test_a_value_at_a_bound_is_said_to_be():
    fit = fit_to(Device(MATRIX, 0.8, transmission_scale=0.9), SIMPLE)
    assert [(each.value, each.at_bound) for each in fit.values][1] == (0.0, True)
    assert "thermalization is at a bound" in notes(fit)


@pytest.mark.parametrize("scales", ["transmission_scale", "output_scales"])
def test_the_fitted_matrix_never_amplifies(scales):
    fit = fit_to(Device(MATRIX, 1.3), [scales])
    assert np.linalg.norm(fit.arrays[scales][:, None] * MATRIX, 2) == pytest.approx(1, abs=1e-3)
    Device(MATRIX, 0.8, transmission_scale=fit.values[0].value)
    assert "the matrix cannot amplify" in notes(fit)


def test_degenerate_parameters_are_named():
    fit = fit_to(Device(MATRIX, 0.75), ["transmission_scale", "squeezing"], ("means",), shots=10**6)
    assert "hardly distinguish transmission_scale from the mean of squeezing" in notes(fit)


def test_photon_means_cannot_determine_the_thermalization():
    moments = without_noise(light_of(Device(MATRIX, 0.8, **SIMPLE)), PNR())
    problem = problem_of(GIVEN, PNR(), FitPlan(tuple(SIMPLE), ("means",)), moments)
    fit = fit_hypothesis(problem, "squeezed").concluded(None)
    assert [each.undetermined for each in fit.values] == [False, True]
    assert "cannot determine thermalization" in notes(fit)


def test_a_fit_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(optimiser, "_MOST_ITERATIONS", 1)
    assert "did not converge" in notes(fit_to(Device(MATRIX, 0.8, **SIMPLE), SIMPLE))


def test_a_dead_output_gets_a_scale_of_zero_and_spoils_no_other():
    scales = 0.9 * (np.arange(8) != 3)
    real = Device(MATRIX, 0.8, transmission_scale=scales, thermalization=0.15)
    fit = fit_to(real, ["output_scales", "thermalization"])
    assert [*fit.values[0].value, fit.values[1].value] == pytest.approx([*scales, 0.15], abs=1e-5)
    assert "output_scales for output 3 is at a bound" in notes(fit)


@pytest.mark.parametrize(
    ("available", "sources", "choice", "message"),
    [
        ([], 4, {}, "nothing to fit to"),
        (["total"], 4, {"to": ["covariances"]}, "these data give only total"),
        (["total"], 4, {"parameters": ["loss"]}, "use any of transmission_scale"),
        (["total"], 4, {"parameters": ["purity", "purity"]}, "purity twice"),
        (["total"], 4, {"parameters": ["output_scales"]}, "Add mode_means or shots"),
        (["total"], 0, {"parameters": ["purity"]}, "belongs to sources"),
    ],
)
def test_a_bad_choice_is_refused(available, sources, choice, message):
    with pytest.raises(InputError, match=message):
        plan_fit(available, 8, sources, **choice)


def test_too_few_shots_are_refused():
    moments = without_noise(light_of(GIVEN), APD(0.1), shots=999)
    with pytest.raises(InputError, match="999 shots, and a fit needs 1,000"):
        problem_of(GIVEN, APD(0.1), plan_fit(PAIRS, 8, 4), moments)


def test_a_small_table_allows_for_the_scatter_that_the_fit_adds_to_its_shape():
    # Fitting the mean and variance of the clicks also moves their excess of even totals.
    case = KnownDevice(6, 4, 0.7, OnOff(), SIMPLE, ("total",), 20_000)
    total, model = case.groupings["total"], Model.of(case.given, OnOff())

    def table_of(values):
        return exact_table(model.with_values(values).light, OnOff(), total).values

    true = table_of({name: np.array([value]) for name, value in SIMPLE.items()})
    plan, rng, squares = FitPlan(tuple(SIMPLE), ("total",)), np.random.default_rng(0), []
    for counts in rng.multinomial(case.shots, true, 30):
        histograms = {"total": (total, Table((0,), counts))}
        problem = problem_of(case.given, OnOff(), plan, None, histograms)
        fit = fit_hypothesis(problem, "squeezed")
        (error,) = fit.shape_errors["total"]
        moved = (table_of(fit.arrays) - true) @ error.at(np.arange(7)[:, None])
        squares.append(case.shots * moved**2 / error.variance)
    assert error.variance > 0.5
    assert 0.001 < stats.chi2.cdf(sum(squares), len(squares)) < 0.999


def test_the_approximate_table_of_any_detector_is_exact_for_independent_thermal_outputs():
    light = light_of(Device(0.8 * np.eye(4), [0.3, 0.5, 0.7, 0.9]), "thermal")
    groups = Groups(((0, 2, 3), (1,)))
    exact = exact_table(light, OnOff(dark_counts=0.05), groups)
    found = approximate_table(light, ResponseTable(np.eye(2), dark_counts=0.05), groups)
    np.testing.assert_allclose(found.on(exact.window), exact.values, atol=1e-8)


def test_the_approximate_table_of_any_detector_changes_shape_as_the_exact_one_does():
    total, slopes = Groups((tuple(range(8)),)), []
    for detector in OnOff(), ResponseTable(np.eye(2)):
        before, after = (
            approximate_table(light_of(replace(GIVEN, thermalization=each)), detector, total).values
            for each in (0.15, 0.151)
        )
        moments = np.linalg.qr(before[:, None] ** 0.5 * np.vander(np.arange(9), 3))[0]
        change = (after - before) / before**0.5
        slopes.append(change - moments @ moments.T @ change)
    # The approximation misses the pairs that share an output, so it falls a little short.
    assert np.linalg.norm(slopes[1] - slopes[0]) < 0.3 * np.linalg.norm(slopes[0])


def test_a_small_table_without_an_allowance_for_its_shape_gets_a_notice():
    for squeezing, has_notice in (0.7, False), (2.0, True):
        true = {"transmission_scale": 0.95}
        case = KnownDevice(4, 4, squeezing, ClickArray(2), true, PAIRS, 2000, "thermal")
        fit = fit_hypothesis(case.problem(case.draw(0)), "thermal").concluded(None)
        assert ("p-values of total, halves" in notes(fit)) == has_notice


def test_a_shape_that_the_fit_leaves_uncertain_is_discounted_whatever_its_signs():
    shots, total, masses = 20_000, Groups((tuple(range(8)),)), stats.binom.pmf(range(9), 8, 0.5)
    parity = (-1.0) ** np.arange(9)  # It has no mean or variance under these masses.
    model = Estimate.exact(Table((0,), masses), np.zeros(9), masses > 0)
    counts = Table((0,), np.rint(masses * (shots + 10 * shots**0.5 * parity)).astype(np.int64))
    error = ShapeError([[clicks] for clicks in range(9)], parity.tolist(), variance=24.0)
    result = chi_square_test(model, counts, fit=FitAllowance.of(model, total, np.eye(2), [error]))
    assert result.p_value == pytest.approx(stats.chi2.sf(10**2 / 25, 8), abs=0.01)
