import pickle

import numpy as np
import pytest
from scipy import stats

from gbs_core.errors import InputError
from gbs_core.model.binning import Orbits
from gbs_core.model.detectors import APD, PNR, OnOff
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.predict.shots import classical
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.streams import Stream
from tests.predict.phase_space import exact
from tests.predict.phase_space.runs import NOISY_DETECTORS
from tests.reference import DETECTORS, SMALL, small_device

STREAM = Stream(0, "patterns", "thermal")


def draw(light, detectors, start, stop):
    sampler = pickle.loads(pickle.dumps(PatternSampler.of(light)))
    blocks = sampler.draw([sampler.thresholds(d) for d in detectors], STREAM, start, stop)
    return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]


def assert_drawn_from(counts, probabilities, shots):
    common = probabilities * shots > 10
    observed = np.append(counts[common], shots - counts[common].sum())
    expected = shots * np.append(probabilities[common], max(1 - probabilities[common].sum(), 1e-12))
    assert stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), common.sum()) > 1e-4


@pytest.mark.parametrize("hypothesis", ["thermal", "squashed"])
def test_patterns_have_their_exact_probabilities(hypothesis):
    light, shots = light_of(small_device(), hypothesis), 200_000
    detectors = [*DETECTORS.values(), *NOISY_DETECTORS]
    photons = exact.photon_patterns(light, 20)
    drawn = draw(light, detectors, 0, shots)
    for detector, patterns in zip(detectors, drawn, strict=True):
        probabilities = exact.click_patterns(photons, detector)
        flat = np.ravel_multi_index(tuple(patterns.T), probabilities.shape)
        assert_drawn_from(
            np.bincount(flat, minlength=probabilities.size), probabilities.ravel(), shots
        )
    for name, patterns in zip(DETECTORS, drawn, strict=False):
        table = Orbits().count(patterns)
        printed = np.array(SMALL[hypothesis][name]["orbits_singles_by_doubles"])
        rows, columns = table.values.shape
        assert_drawn_from(table.values, printed[:rows, :columns], shots)


@pytest.mark.parametrize("hypothesis", ["thermal", "squashed"])
def test_orbits_of_a_block_diagonal_device(hypothesis):
    block, shots = light_of(small_device(), hypothesis), 30_000
    photons = exact.photon_patterns(block, 20)
    drawn = draw(exact.repeated(block, 35), DETECTORS.values(), 0, shots)
    for detector, patterns in zip(DETECTORS.values(), drawn, strict=True):
        table = Orbits().count(patterns)
        own = exact.binned(exact.click_patterns(photons, detector), Orbits())
        assert_drawn_from(table.values, exact.convolved(own, 35, table.window), shots)


def test_counts_past_255_are_kept():
    light = light_of(Device([[1.0]], 3.0), "thermal")
    (patterns,) = draw(light, [PNR()], 0, 20_000)
    mean = light.photons[0]
    geometric = stats.geom.pmf(np.arange(patterns.max() + 1) + 1, 1 / (1 + mean))
    assert patterns.max() > 600
    assert_drawn_from(np.bincount(patterns[:, 0]), geometric, 20_000)


def test_patterns_depend_on_neither_the_range_nor_the_other_detectors():
    light, detectors = light_of(small_device(), "thermal"), [APD(0.05), OnOff(dark_counts=0.1)]
    together = draw(light, detectors, 0, 3000)
    for detector, whole in zip(detectors, together, strict=True):
        assert len(whole) == 3000
        assert np.array_equal(draw(light, [detector], 700, 2500)[0], whole[700:2500])


def test_vacuum_gives_only_dark_counts():
    light = light_of(Device.haar(5, 2, 0.0), "thermal")
    quiet, noisy = draw(light, [PNR(), PNR(dark_counts=0.5)], 0, 4000)
    assert not quiet.any()
    assert_drawn_from(
        np.bincount(noisy.ravel(), minlength=20), stats.poisson.pmf(range(20), 0.5), 20_000
    )


def test_squeezed_light_is_refused():
    with pytest.raises(InputError, match="Only classical light"):
        PatternSampler.of(light_of(small_device()))


def test_kernels_match_slow_versions():
    generator = np.random.default_rng(0)
    amplitudes = generator.standard_normal((30, 2, 11), dtype=np.float32)
    amplitudes[:, :, [0, 4, 10]] = 0
    sums = np.zeros((3, 12, 10))
    vectors = (amplitudes**2).sum(axis=1).reshape(3, 10, 11).transpose(0, 2, 1).copy()
    classical._accumulate_intensities(sums, vectors)
    cumulative = sums[:, 1:].transpose(0, 2, 1).reshape(30, 11)
    np.testing.assert_allclose(cumulative, (amplitudes**2).sum(axis=1).cumsum(axis=1), rtol=1e-6)

    places, photons = classical._draw_photons(np.random.default_rng(1), sums)
    same = np.random.default_rng(1)
    totals = same.poisson(cumulative[:, -1])
    uniforms = same.random(totals.sum())
    slow = np.zeros((30, 11), dtype=np.int64)
    for shot, uniform in zip(np.repeat(np.arange(30), totals), uniforms, strict=True):
        slow[shot, np.searchsorted(cumulative[shot], uniform * cumulative[shot, -1])] += 1
    assert np.array_equal(np.sort(places), np.flatnonzero(slow))
    assert np.array_equal(photons, slow.flat[places])

    sampler = PatternSampler.of(light_of(Device(np.eye(11), 1.0), "thermal"))
    thresholds = sampler.thresholds(APD(np.linspace(0.1, 0.3, 11), dark_counts=0.4))
    chances, dark_chances = generator.random(len(places)), generator.random(slow.size)
    clicks = np.zeros(slow.size, np.uint8)
    classical._detect_dark(clicks, thresholds, dark_chances)
    classical._detect(clicks, thresholds, places, photons, chances)
    dark_chances[places] = chances
    own = thresholds[np.arange(slow.size) % 11, slow.ravel()]
    assert np.array_equal(clicks, (own <= dark_chances[:, None]).sum(axis=1))
