"""Devices on which only some outputs are paired."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from gbs_core.data import sums as sums_module
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import choose_paired, pairs_among
from gbs_core.data.sums import ShotSums, choose_triples
from gbs_core.infer.diagnosis.drift import find_drift
from gbs_core.infer.diagnosis.misfit import diagnose
from gbs_core.infer.tests.moments import compare_measured
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import PNR, DetectorBank, OnOff
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.light import Component
from gbs_core.predict import prediction
from gbs_core.predict.moments.clicks import exact_moments, joint_cumulants
from gbs_core.predict.shots.hypothesis import sampler_of
from gbs_core.predict.streams import Stream

LIGHT = light_of(Device.haar(32, 6, 1.3, efficiency=0.6), "squashed")
PAIRED = choose_paired(32, 0, 10)
UNPAIRED = np.setdiff1d(np.arange(32), PAIRED)


def draw(shots, seed=0):
    return sampler_of(LIGHT, OnOff()).gather(Stream(seed, "shots", "squashed"), 0, shots).clicks


def measure(shots, paired=PAIRED, triples=40):
    sums = ShotSums(shots.shape[1], paired[choose_triples(len(paired), triples, 0)], paired)
    sums.add(shots)
    return MeasuredMoments.of_sums(sums.arrays(), sums.triples, paired)


def test_all_outputs_are_paired_up_to_the_limit_and_a_seeded_subset_beyond():
    assert np.array_equal(choose_paired(2048, 5), np.arange(2048))
    first, again, other = (choose_paired(8176, seed) for seed in (0, 0, 1))
    assert len(set(first)) == 1024
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("mean", [0.5, 200])
def test_the_moments_of_a_subset_are_those_of_numpy(mean):
    shots = np.random.default_rng(0).poisson(mean, (3001, 32)).astype(np.uint16)
    found, matrix = measure(shots), np.cov(shots.T)
    offsets = shots - shots.mean(axis=0)
    cumulants = offsets[:, found.triples].prod(axis=2).sum(axis=0) * 3001 / 3000 / 2999
    assert found.means == pytest.approx(shots.mean(axis=0))
    assert found.variances == pytest.approx(np.diagonal(matrix))
    assert found.with_total == pytest.approx(matrix.sum(axis=1))
    assert found.covariances == pytest.approx(matrix[tuple(pairs_among(PAIRED).T)], abs=1e-8)
    assert found.cumulants == pytest.approx(cumulants, abs=1e-6)


@pytest.mark.parametrize("detector", [OnOff(), PNR()])
def test_a_few_outputs_of_a_large_matrix_have_the_moments_of_their_marginal(detector):
    light = light_of(Device.haar(700, 100, 1.0, indistinguishability=0.9, displacement=0.3))
    paired = choose_paired(700, 0, 5)
    wanted = exact_moments(light.marginal(paired), detector, np.empty((0, 3), int)).covariances
    found = joint_cumulants(light, detector, pairs_among(paired))
    assert found == pytest.approx(wanted[np.triu_indices(5, 1)], rel=1e-9)


@pytest.mark.slow
def test_p_values_on_a_subset_are_uniform(monkeypatch):
    monkeypatch.setattr(sums_module, "_MOST_BATCHES", 10)  # As on the largest devices.
    p_values = []
    for seed, shots in enumerate(np.split(draw(150 * 2048), 150)):
        measured = measure(shots, choose_paired(32, seed, 10))
        published = replace(measured, batches=(), covariances=np.empty(0), cumulants=np.empty(0))
        tests = [t for m in (measured, published) for t in compare_measured(LIGHT, OnOff(), m)]
        p_values.append([test.p_value for test in tests])
    assert np.shape(p_values) == (150, 4)
    for own in np.transpose(p_values):
        assert stats.kstest(own, "uniform").pvalue > 0.001
        assert stats.binomtest(int((own < 0.05).sum()), len(own), 0.05).pvalue > 0.001


def test_faults_are_named_by_the_outputs_of_the_whole_device():
    shots, generator = draw(60_000), np.random.default_rng(0)
    dead, (one, other) = UNPAIRED[-1], PAIRED[[3, 8]]
    shots[:, dead] = 0
    shots[:, other] |= shots[:, one] & (generator.random(len(shots)) < 0.2)
    means, pairs, _ = tests = compare_measured(LIGHT, OnOff(), measure(shots))
    assert (means.terms, means.verdict, pairs.terms) == (32, "rejected", 45)
    assert "a random 10 of the 32 outputs (9.1% of all pairs)" in pairs.note
    found = diagnose(tests, LIGHT, OnOff())
    named = {fault.kind: fault.outputs for fault in found.faults}
    assert named == {"dead": [dead], "crosstalk": [one, other]}
    assert next(e.members for e in found.location.carriers if e.kind == "pair") == [one, other]


def test_drift_of_an_output_that_is_not_paired_shows_as_with_all_pairs():
    shots = draw(40_000)
    shots[30_000::3, UNPAIRED[0]] = 0
    some, every = (find_drift(measure(shots, paired)) for paired in (PAIRED, np.arange(32)))
    assert some.outputs == every.outputs == [UNPAIRED[0]]
    assert some.z == pytest.approx(every.z)


def test_the_variance_of_the_total_on_a_very_large_device_has_every_pair(monkeypatch):
    for name, value in ("_WIDEST_ROW", 8), ("_TILE_WIDTH", 5), ("_PAIRS_AT_ONCE", 35):
        monkeypatch.setattr(prediction, name, value)
    model = prediction.Prediction(
        (Component(1.0, LIGHT),), DetectorBank(OnOff(), 32), pairs_among(PAIRED)
    )
    found = model.group_moments(Groups((tuple(range(32)),)), is_exact=True)[1]
    wanted = exact_moments(LIGHT, OnOff(), np.empty((0, 3), int)).covariances.sum()
    assert found.item() == pytest.approx(wanted, rel=1e-12)


def test_a_swap_among_many_paired_outputs_is_named():
    light = light_of(Device.haar(130, 8, 2.2, efficiency=0.6), "squashed")
    shots = sampler_of(light, OnOff()).gather(Stream(0, "shots", "squashed"), 0, 20_000).clicks
    paired = choose_paired(130, 0, 110)
    both = paired[[20, 90]]
    shots[:, both] = shots[:, both[::-1]]
    faults = diagnose(
        compare_measured(light, OnOff(), measure(shots, paired)), light, OnOff()
    ).faults
    assert [(each.kind, each.outputs) for each in faults] == [("swapped", both.tolist())]


def test_a_swap_among_many_outputs_is_named_from_a_few_strong_terms():
    """Each output of a shallow circuit shares light with only its neighbours."""
    generator, matrix = np.random.default_rng(0), np.eye(120, dtype=complex)
    for layer in range(3):
        for first in range(layer % 2, 119, 2):
            splitter = stats.unitary_group.rvs(2, random_state=generator)
            matrix[first : first + 2] = splitter @ matrix[first : first + 2]
    light = light_of(Device(matrix[:, ::2], 1.2, efficiency=0.6), "squashed")
    clean = sampler_of(light, OnOff()).gather(Stream(0, "shots", "squashed"), 0, 100_000).clicks

    def named(both, kinds_of_moment):
        shots = clean.copy()
        shots[:, both] = shots[:, both[::-1]]
        tests = compare_measured(light, OnOff(), measure(shots, np.arange(120)))
        faults = diagnose(tests[:kinds_of_moment], light, OnOff()).faults
        return [(each.kind, each.outputs) for each in faults]

    assert named([], 2) == []
    assert named([20, 90], 2) == [("swapped", [20, 90])]
    extremes = sorted(np.argsort(clean.mean(axis=0))[[0, -1]].tolist())
    assert named(extremes, 1) == [("swapped", extremes)]
