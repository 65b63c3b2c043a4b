"""Tables and classical patterns of imperfect light, against its internal modes written out."""

import itertools
from functools import reduce

import numpy as np
import pytest
from scipy import linalg, signal, stats

import gbs_core as gbs
from gbs_core import APD, PNR, SNSPD, ClickArray, Device, OnOff, ResponseTable
from gbs_core.model.binning import Groups, Orbits
from gbs_core.model.hypotheses import light_of
from gbs_core.model.tables import Table
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.self_checks import all_checks, check_ensemble
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.streams import Stream
from tests.imperfect import DEVICES, click_table, written_out
from tests.predict.phase_space import exact
from tests.predict.phase_space.runs import MEASURED, estimates, everything
from tests.predict.phase_space.test_exact_answers import assert_matches
from tests.reference import DETECTORS

UNEVEN = [
    PNR(dark_counts=[0.3, 0, 0.1]),
    OnOff(dark_counts=[0, 0.3, 0.1]),
    APD([0.6, 0.05, 0.25], dark_counts=[0.1, 0.2, 0]),
    SNSPD([0.1, 0.4, 0.1], [0.5, 0, 0.05]),
    ResponseTable(MEASURED, dark_counts=[0, 0, 0.2]),
]
STATISTICS = [Orbits(), everything(3), Groups(((2,), (0, 1)))]


def assert_tables(name, hypothesis, detectors, statistics=STATISTICS, samples=16384):
    pairs = list(itertools.product(detectors, statistics))
    tables = estimates(Ensemble(light_of(DEVICES[name], hypothesis)), pairs, samples)
    for (detector, statistic), estimate in zip(pairs, tables, strict=True):
        assert_matches(estimate, exact.binned(click_table(name, detector, hypothesis), statistic))


@pytest.mark.parametrize("name", DEVICES)
def test_each_effect_on_every_detector(name):
    assert_tables(name, "squeezed", DETECTORS.values())


@pytest.mark.parametrize("hypothesis", ["squeezed", "thermal", "squashed", "distinguishable"])
def test_all_effects_on_detectors_that_differ_between_outputs(hypothesis):
    assert_tables("all", hypothesis, UNEVEN)


def test_the_fourier_grid_takes_uneven_detectors():
    assert_tables("all", "squeezed", UNEVEN[1:3], [Orbits(2, "full")], 4096)


def repeated(device, blocks):
    """So many copies of a device, side by side."""
    keys = ("squeezing_phase", "thermalization", "displacement", "indistinguishability")
    return Device(
        linalg.block_diag(*[device.transmission] * blocks),
        np.tile(device.squeezing, blocks),
        sources=device.sources,
        spectral_weights=np.tile(device.spectral_weights, (blocks, 1)),
        **{
            k: np.tile(getattr(device, k), blocks)
            for k in (*keys, "efficiency", "transmission_scale")
        },
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["all", "distinguishable"])
def test_a_block_diagonal_device_of_120_modes(name):
    ensemble = Ensemble(light_of(repeated(DEVICES[name], 40)))
    tiled = APD(UNEVEN[2].dead_time * 40, dark_counts=UNEVEN[2].dark_counts * 40)
    cases = [(OnOff(), OnOff(), Orbits()), (tiled, UNEVEN[2], None), (PNR(), PNR(), Orbits(8))]
    pairs = [(large, statistic or everything(120)) for large, _, statistic in cases]
    for (_, small, statistic), estimate in zip(
        cases, estimates(ensemble, pairs, 16384), strict=True
    ):
        block = exact.binned(click_table(name, small), statistic or everything(3))
        values = reduce(lambda a, b: signal.convolve(a, b, method="direct"), [block.values] * 40)
        assert_matches(estimate, Table(block.origin, values))


@pytest.mark.parametrize("hypothesis", ["thermal", "squashed"])
@pytest.mark.parametrize("name", ["displaced", "all", "all, single-mode"])
def test_classical_patterns(name, hypothesis):
    sampler, shots = PatternSampler.of(light_of(DEVICES[name], hypothesis)), 51_200
    detectors = [ClickArray(2), *UNEVEN]
    thresholds = list(map(sampler.thresholds, detectors))
    blocks = sampler.draw(thresholds, Stream(0, "patterns", hypothesis), 0, shots)
    for detector, own in zip(detectors, zip(*blocks, strict=True), strict=True):
        expected = shots * click_table(name, detector, hypothesis)
        seen = np.zeros(expected.shape)
        np.add.at(seen, tuple(np.concatenate(own).T), 1)
        kept = expected > 20
        pooled = [np.append(each[kept], shots - each[kept].sum()) for each in (seen, expected)]
        assert stats.chisquare(*(each[pooled[1] > 1] for each in pooled), sum_check=False)[1] > 1e-4


def test_coherent_light_alone_is_poissonian():
    device = Device([[0.6, 0.6], [0.6, -0.6]], 0, displacement=[1, 1], indistinguishability=0.5)
    found = gbs.group_probabilities(device, OnOff(), [[0], [1]], samples=1024).probability
    dark = np.exp(-0.36 * (2 + 2 * 0.5 * np.array([1, -1])))
    np.testing.assert_allclose(found, np.outer(*np.stack([dark, 1 - dark], axis=1)), rtol=1e-9)


@pytest.mark.parametrize("hypothesis", ["squeezed", "thermal"])
def test_a_covariance_with_means_gives_its_device_s_tables(hypothesis):
    ((means, covariance),) = written_out(DEVICES["displaced"])
    rows = np.r_[:3, len(means) // 2 + np.arange(3)]
    state = gbs.GaussianState.from_covariance(
        covariance[np.ix_(rows, rows)], ordering="xxpp", hbar=2, means=means[rows]
    )
    found = gbs.orbit_probabilities(state, APD(0.2), hypothesis=hypothesis, samples=16384)
    expected = exact.binned(click_table("displaced", APD(0.2), hypothesis), Orbits()).values[:4, :3]
    assert np.all(np.abs(found.probability - expected) < 4.5 * found.stderr)
    with pytest.raises(gbs.InputError, match="squashed light is defined by a device's sources"):
        gbs.group_probabilities(state, OnOff(), hypothesis="squashed")


@pytest.mark.parametrize("sources", ["single-mode", "two-mode"])
def test_lossless_imperfect_light_keeps_its_parity(sources):
    keys = {"indistinguishability": 0.7, "purity": 0.8, "squeezing_phase": 1.0}
    ensemble = Ensemble(light_of(Device.haar(40, 20, 0.5, sources=sources, **keys)))
    photons, orbits = estimates(ensemble, [(PNR(), everything(40)), (PNR(), Orbits())], 8192)
    assert not photons.probability[1::2].any()
    assert not orbits.probability[1::2].any()
    assert all(check.passed for check in all_checks(ensemble, PNR(), Orbits(), orbits, photons))


def test_displaced_lossless_light_is_right_or_fails_its_parity_check():
    ensemble = Ensemble(light_of(Device.haar(100, 60, 0.5, displacement=0.02j)))
    (photons,) = estimates(ensemble, [(PNR(), everything(100))], 8192)
    expected = ensemble.photons.distribution(photons.window.stop[0] - 1)
    failed = [c.name for c in check_ensemble(ensemble.photons, photons) if not c.passed]
    assert "photon parity" in failed or exact.worst_miss(photons, expected) < 4.5


def test_the_haar_average_holds_for_displaced_light_only():
    device = Device.haar(300, 150, 0.2, displacement=0.15j, efficiency=0.7)
    average = gbs.haar_average_orbits(device, ClickArray(2))
    sampled = gbs.orbit_probabilities(device, ClickArray(2), samples=4096)
    assert abs(average.probability - sampled.probability).sum() < 0.02
    for keys in ({"purity": 0.9}, {"indistinguishability": 0.9}):
        with pytest.raises(gbs.InputError, match="one internal mode"):
            gbs.haar_average_orbits(Device.haar(4, 2, 0.5, **keys), OnOff())
    with pytest.raises(gbs.InputError, match="equal detectors"):
        gbs.haar_average_orbits(DEVICES["phases"], UNEVEN[1])
