"""Tilted samples and control variates: unbiased, and right far into the tails."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from gbs_core.model.binning import Orbits
from gbs_core.model.detectors import APD, PNR, OnOff
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.tables import Table
from gbs_core.predict.phase_space.controls import controlled
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.self_checks import checked_and_marked
from gbs_core.predict.streams import Stream
from tests.imperfect import DEVICES
from tests.predict.phase_space import exact
from tests.predict.phase_space.runs import estimates, everything
from tests.reference import case_a, case_b, small_device

LIGHTS = {
    **{name: light_of(device) for name, device in DEVICES.items()},
    "mirrored": light_of(small_device()),
    "thermal": light_of(small_device(), "thermal"),
    "float32": light_of(case_b()),
}


def marked(ensemble, detector, statistic, samples, seed=0):
    pairs = [(PNR(), everything(ensemble.light.modes)), (detector, statistic)]
    photons, table = estimates(ensemble, pairs, samples, seed)
    return checked_and_marked(ensemble, detector, statistic, table, photons)[0]


@pytest.mark.parametrize("name", LIGHTS)
def test_weights_average_to_one_and_controls_to_zero(name):
    sampler = dataclasses.replace(Ensemble(LIGHTS[name]).sampler, stratified=False)
    values = []
    for chunk in sampler.draw(Stream(0, "ensemble", "squeezed"), range(32)):
        weights = np.exp(chunk.log_weights).sum(axis=0)
        assert weights.max() <= 1 / sampler.tilts.shares.max() + 1e-12
        # The mixture's components are dealt out evenly, so only whole chunks are independent.
        values.append([weights.mean() - 1, *chunk.controls.mean(axis=1)])
    assert (np.abs(np.mean(values, axis=0)) <= 5 * stats.sem(values) + 1e-12).all()


@pytest.mark.slow
@pytest.mark.parametrize("device", [case_a(), case_b()], ids=["case A", "case B"])
def test_totals_of_the_papers_cases_are_right_down_to_1e_11(device):
    ensemble, dark = Ensemble(light_of(device)), 1e-4
    # With dark counts, the outputs' polynomials are multiplied out, as for any other detector.
    table = marked(ensemble, PNR(dark_counts=dark), everything(device.modes), 16384)
    truth = ensemble.photons.with_poisson(dark * device.modes).distribution(table.window.stop[0])
    assert truth[-1] < 1e-11
    bins = truth[:-1] > 1e-11
    misses = np.abs(table.probability - truth[:-1])[bins]
    assert table.resolved[bins].all()
    assert (misses / truth[:-1][bins]).max() < 0.1
    assert (misses / table.stderr[bins]).max() < 5


def test_rare_click_totals_of_a_block_diagonal_device_are_right_or_marked():
    block = light_of(Device([[0.8], [0.6j]], 0.6, thermalization=0.1, efficiency=0.5))
    table = marked(Ensemble(exact.repeated(block, 60)), OnOff(), everything(120), 16384)
    own = exact.binned(exact.click_array_patterns(block, 1), everything(2))
    truth = exact.convolved(own, 60, table.window)
    assert table.resolved[truth > 1e-9].all()
    assert (np.abs(table.probability - truth) / table.stderr)[table.resolved].max() < 5
    assert not table.resolved[truth < 1e-15].any()


def test_orbits_that_lie_wholly_in_the_dim_tail_are_right():
    block = light_of(Device([[0.8], [0.6j]], 1.0, efficiency=0.6), "squashed")
    table = marked(Ensemble(exact.repeated(block, 80)), APD(0.05), Orbits(), 16384)
    patterns = exact.click_patterns(exact.photon_patterns(block, 64, 0.7)[:20, :20], APD(0.05))
    truth = exact.convolved(exact.binned(patterns, Orbits()), 80, table.window)
    assert truth.sum() < 1e-3
    assert truth[table.resolved].sum() > 0.9 * truth.sum()
    assert (np.abs(table.probability - truth) / table.stderr)[table.resolved].max() < 5


def test_regression_on_controls_removes_their_noise_and_adds_no_bias():
    generator = np.random.default_rng(0)
    # Skewed noise, on which coefficients fitted to the same batches would be biased.
    controls = generator.exponential(size=(4000, 32, 1)) - 1
    values = 3 * controls + controls**2 - 1
    means = [
        controlled(Table((0,), table), Table((0,), known)).values.mean()
        for table, known in zip(values, controls, strict=True)
    ]
    assert abs(np.mean(means)) < 4 * stats.sem(means)
    assert np.std(means) < 0.5 * values.mean(axis=1).std()
