"""Sampled tables against answers that need no sampling."""

import itertools

import numpy as np
import pytest
from thewalrus import quantum, reference, symplectic
from thewalrus.grouped_click_probabilities import grouped_click_probabilities

from gbs_core.model import photon_numbers
from gbs_core.model.binning import Groups, Orbits
from gbs_core.model.detectors import APD, PNR, ClickArray, OnOff, ResponseTable
from gbs_core.model.device import Device, haar_columns
from gbs_core.model.hypotheses import light_of
from gbs_core.model.light import Light
from gbs_core.model.tables import Table
from gbs_core.predict.haar_average import haar_average_table
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.self_checks import check_ensemble
from tests.predict.phase_space import exact
from tests.predict.phase_space.runs import (
    NOISY_DETECTORS,
    estimates,
    everything,
    simulate,
    split,
)
from tests.reference import DETECTORS, PAPER_HYPOTHESES, SMALL, public_data, small_device

SIGMAS = 4.5


def assert_matches(estimate, table, largest_error=0.01):
    values = table.on(estimate.window) if isinstance(table, Table) else table
    assert exact.worst_miss(estimate, values) < SIGMAS
    assert estimate.stderr.max() < largest_error


def assert_matches_patterns(light, detectors, statistics, samples=16384, points=24):
    photons = exact.photon_patterns(light, points)
    pairs = list(itertools.product(detectors, statistics))
    tables = estimates(Ensemble(light), pairs, samples)
    for (detector, statistic), estimate in zip(pairs, tables, strict=True):
        assert_matches(estimate, exact.binned(exact.click_patterns(photons, detector), statistic))


@pytest.mark.parametrize("hypothesis", PAPER_HYPOTHESES)
def test_small_device_orbits_match_the_reference(hypothesis):
    ensemble = Ensemble(light_of(small_device(), hypothesis))
    tables = estimates(ensemble, [(d, Orbits(None)) for d in DETECTORS.values()], 65536)
    for name, estimate in zip(DETECTORS, tables, strict=True):
        values = np.array(SMALL[hypothesis][name]["orbits_singles_by_doubles"])
        assert_matches(estimate, Table((0, 0), values), 1e-3)


@pytest.mark.parametrize("hypothesis", PAPER_HYPOTHESES)
def test_small_device_groups_match_photon_sums(hypothesis):
    statistics = [everything(3), Groups(((2,),)), Groups(((0, 2), (1,))), split(3, 3)]
    assert_matches_patterns(
        light_of(small_device(), hypothesis), DETECTORS.values(), statistics, 4096
    )


@pytest.mark.parametrize("hypothesis", PAPER_HYPOTHESES)
def test_dark_counts_and_measured_responses(hypothesis):
    statistics = [Orbits(None), everything(3), Groups(((0, 2), (1,)))]
    assert_matches_patterns(light_of(small_device(), hypothesis), NOISY_DETECTORS, statistics, 4096)


@pytest.mark.slow
@pytest.mark.parametrize("hypothesis", PAPER_HYPOTHESES)
def test_block_diagonal_device_of_120_modes(hypothesis):
    device = small_device()
    block = light_of(
        Device(0.6 * device.transmission, device.squeezing, thermalization=0.1), hypothesis
    )
    photons = exact.photon_patterns(block, 16)
    detectors = [*DETECTORS.values(), OnOff(dark_counts=0.01)]
    statistics = {Orbits(): Orbits(), Orbits(None): Orbits(), everything(120): everything(3)}
    pairs = list(itertools.product(detectors, statistics))
    tables = estimates(Ensemble(exact.repeated(block, 40)), pairs, 2048)
    for (detector, statistic), estimate in zip(pairs, tables, strict=True):
        own = exact.binned(exact.click_patterns(photons, detector), statistics[statistic])
        assert_matches(estimate, exact.convolved(own, 40, estimate.window))


def test_photon_patterns_match_the_hafnians_of_thewalrus():
    squeezing, matrix = np.array([0.7, -0.5, 0.4]), 0.85 * haar_columns(4, 3, seed=2)
    # thewalrus squeezes x for a positive r, which makes <a a> negative.
    squeezer = symplectic.squeezing(-squeezing)
    _, covariance = symplectic.passive_transformation(np.zeros(6), squeezer @ squeezer.T, matrix)
    vacuum = np.linalg.det(quantum.Qmat(covariance)).real ** -0.5
    light = light_of(Device(matrix, squeezing))
    estimate = simulate(light, PNR(), split(4, 4), samples=4096, seed=0)
    for pattern in itertools.product((0, 1), repeat=4):
        lit = np.flatnonzero(np.tile(pattern, 2))
        hafnian = reference.hafnian(quantum.Amat(covariance)[np.ix_(lit, lit)]) if lit.size else 1
        miss = abs(estimate.probability[pattern] - vacuum * np.real(hafnian))
        assert miss < SIGMAS * estimate.stderr[pattern] < 0.02


@pytest.mark.slow
def test_total_clicks_match_the_sampler_of_thewalrus():
    light = light_of(Device.haar(12, 12, 0.8, thermalization=0.1, efficiency=0.5))
    # As plain Python: compiling it takes longer than this run.
    theirs, spread = grouped_click_probabilities.py_func(
        light.photons, light.coherence, light.transmission, 3000, 100
    )
    estimate = simulate(light, OnOff(), everything(12), samples=16384, seed=0)
    misses = np.abs(estimate.probability - theirs) / np.hypot(estimate.stderr, spread / 10)
    assert misses[theirs > 1e-3].max() < SIGMAS


@pytest.mark.parametrize(("groups", "points"), [(1, 48), (2, 28), (3, 18), (4, 10)])
def test_grouped_photons_match_the_determinant_formula(groups, points):
    device = Device.haar(
        8, 4, [0.45, -0.3], sources="two-mode", efficiency=np.linspace(0.4, 0.9, 8), seed=groups
    )
    light, statistic = light_of(device), split(8, groups)
    values = exact.grouped_photons(light, statistic.outputs, points)
    estimate = simulate(light, PNR(), statistic, samples=8192, seed=0)
    assert_matches(estimate, Table((0,) * groups, values))


@pytest.mark.slow
def test_windows_that_start_above_zero_hold_the_joint_distribution():
    block = light_of(Device([[0.8], [0.6j]], 1.2, thermalization=0.2, efficiency=0.7))
    statistic = Groups((tuple(range(0, 600, 2)), tuple(range(1, 600, 2))))
    estimate = simulate(exact.repeated(block, 300), OnOff(), statistic, samples=4096, seed=0)
    own = Table((0, 0), exact.click_array_patterns(block, 1))
    assert min(estimate.origin) > 0
    assert estimate.probability.sum() == pytest.approx(1, abs=1e-6)
    assert_matches(estimate, exact.convolved(own, 300, estimate.window))


@pytest.mark.parametrize(
    "light",
    [
        light_of(Device([[1.0]], 0.5)),
        light_of(Device([[1j]], -0.5, efficiency=0.6)),
        light_of(Device(haar_columns(2, 2, 0), [0.5, 0.0])),
        light_of(Device(haar_columns(2, 2, 0), 0.5, sources="two-mode")),
        light_of(Device([[0.9, 0.0], [0.0, 0.0]], 0.5)),
        light_of(Device(0.9 * haar_columns(2, 2, 0), 0.5, thermalization=[0.0, 0.9])),
        Light(haar_columns(3, 3, 0)[:2], np.array([0.2, 0.2, 0.1]), np.array([0.45, -0.2, 0.0])),
    ],
    ids=["one mode", "one lossy", "one unlit", "two-mode", "one blocked", "mixed", "three kinds"],
)
def test_unusual_inputs(light):
    statistics = [Orbits(None), everything(light.modes), split(light.modes, light.modes)]
    assert_matches_patterns(light, [PNR(), OnOff(), APD(0.05)], statistics, points=40)


@pytest.mark.parametrize("hypothesis", PAPER_HYPOTHESES)
@pytest.mark.parametrize("arguments", [(0.0, 1.0), (0.5, 0.0)], ids=["unsqueezed", "all lost"])
def test_vacuum_never_clicks(hypothesis, arguments):
    light = light_of(Device.haar(4, 2, arguments[0], efficiency=arguments[1]), hypothesis)
    statistics = [Orbits(), Orbits(None, "full"), Orbits(2, "folded"), everything(4), split(4, 2)]
    pairs = list(itertools.product([PNR(), APD(0.05)], statistics))
    for estimate in estimates(Ensemble(light), pairs, 1024):
        assert estimate.probability.flat[0] == pytest.approx(1, abs=1e-12)
        assert not estimate.probability.ravel()[1:].any()


@pytest.mark.slow
@pytest.mark.parametrize("efficiency", [1.0, 0.97])
def test_low_loss_orbits_match_the_haar_average(efficiency):
    light = light_of(Device.haar(400, 200, 0.3466, efficiency=efficiency))
    # The bound is promised for 1e5 samples, and already holds for far fewer.
    tables = estimates(Ensemble(light), [(d, Orbits()) for d in DETECTORS.values()], 4096)
    for detector, estimate in zip(DETECTORS.values(), tables, strict=True):
        average = haar_average_table(light, detector, 2).on(estimate.window)
        assert np.abs(estimate.probability - average).sum() < 0.015


def test_lossless_photon_totals_are_never_odd():
    light = light_of(Device.haar(60, 30, 0.3466))
    pairs = [(PNR(), Orbits(None)), (PNR(), everything(60)), (PNR(), split(60, 2))]
    orbits, total, halves = (e.probability for e in estimates(Ensemble(light), pairs, 2048))
    assert not orbits[1::2].any()
    assert not total[1::2].any()
    assert not halves[np.indices(halves.shape).sum(axis=0) % 2 == 1].any()
    assert total.sum() == pytest.approx(1)


def nearly_lossless(last_squeezing, last_thermalization):
    squeezing = np.append(np.full(99, 0.3466), last_squeezing)
    thermalization = np.append(np.zeros(99), last_thermalization)
    device = Device.haar(100, 100, squeezing, thermalization=thermalization, efficiency=0.99)
    ensemble = Ensemble(light_of(device))
    (photons,) = estimates(ensemble, [(PNR(), everything(100))], 16384)
    values = ensemble.photons.distribution(photons.window.stop[0] - 1)
    failed = [c.name for c in check_ensemble(ensemble.photons, photons) if not c.passed]
    return exact.worst_miss(photons, values), failed


@pytest.mark.parametrize("squeezing", [0.0, 1e-9, 1e-3])
def test_a_very_weak_input_keeps_a_nearly_lossless_device_right(squeezing):
    miss, failed = nearly_lossless(squeezing, 0.0)
    assert miss < SIGMAS
    assert not failed


@pytest.mark.parametrize(
    ("squeezing", "thermalization"), [(0.3466, 1.0), (1e-3, 1.0), (0.3466, 0.66)]
)
def test_a_classical_input_in_a_nearly_lossless_device_is_right_or_warns(squeezing, thermalization):
    miss, failed = nearly_lossless(squeezing, thermalization)
    assert miss < SIGMAS or "photon parity" in failed


@pytest.mark.slow
@pytest.mark.parametrize("hypothesis", ["squeezed", "squashed"])
def test_a_thousand_photons_in_1152_modes(hypothesis):
    device = Device.haar(1152, 50, np.arcsinh(np.sqrt(1000 / 50 / 0.5)), efficiency=0.5)
    light = light_of(device, hypothesis)
    ensemble = Ensemble(light)
    pairs = [(PNR(), everything(1152)), (OnOff(), everything(1152)), (APD(0.05), Orbits())]
    with np.errstate(over="raise", invalid="raise"):
        photons, clicks, orbits = estimates(ensemble, pairs, 1024)
    values = ensemble.photons.distribution(photons.window.stop[0] - 1)
    assert values @ photons.window.counts(0) == pytest.approx(1000)
    assert_matches(photons, values)
    assert clicks.probability.sum() == pytest.approx(1, abs=1e-8)
    dark = (1 + photon_numbers.output_variances(light)).prod(axis=1) ** -0.5
    means = clicks.batches @ clicks.window.counts(0)
    assert abs(means.mean() - (1 - dark).sum()) < SIGMAS * means.std() / np.sqrt(len(means))
    assert np.isfinite(orbits.stderr).all()


def test_one_very_bright_output():
    light = light_of(Device([[0.8], [0.6]], 3.0, efficiency=0.5))
    estimate = simulate(light, ClickArray(3), split(2, 2), samples=2048, seed=0)
    assert_matches(estimate, exact.click_array_patterns(light, 3))


def test_a_response_table_acts_as_the_detector_it_tabulates():
    light, detector = light_of(small_device()), ClickArray(3)
    pairs = [(d, everything(3)) for d in (detector, ResponseTable(detector.response(60)))]
    modelled, tabulated = estimates(Ensemble(light), pairs, 1024)
    np.testing.assert_allclose(tabulated.probability, modelled.probability, atol=1e-13)


@pytest.mark.parametrize("hypothesis", ["squeezed", "squashed"])
def test_jiuzhang_total_clicks_match_the_published_curves(hypothesis):
    folder = public_data("jiuzhang1")
    squeezing = np.loadtxt(folder / "squeezing parameters.txt")
    device = Device(np.load(folder / "T_full.npy").T, squeezing, sources="two-mode")
    published, spread = np.load(folder / f"click_probs_{hypothesis}_0.npy")
    estimate = simulate(
        light_of(device, hypothesis), OnOff(), everything(100), samples=32768, seed=0
    )
    misses = np.abs(estimate.probability - published) / np.hypot(estimate.stderr, spread / 10)
    assert misses[published > 1e-4].max() < 5
