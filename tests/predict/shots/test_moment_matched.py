"""The moment-matched sampler against exact moments and totals."""

import numpy as np
import pytest

from gbs_core import APD, PNR, Device, OnOff
from gbs_core.model.hypotheses import light_of
from gbs_core.model.photon_numbers import PhotonStatistics
from gbs_core.predict.moments.clicks import exact_moments
from gbs_core.predict.shots import moment_matched
from gbs_core.predict.shots.imitations import imitation_sampler

SHOTS = 200_000
DEVICE = Device.haar(16, 16, 0.8, efficiency=0.5)
IMPERFECT = Device.haar(
    12, 8, 0.9, efficiency=0.5, sources="two-mode", indistinguishability=0.8, displacement=0.3j
)


def draw(device, detector, start=0, stop=SHOTS):
    sampler, stream = imitation_sampler("moment-matched", light_of(device), detector, seed=3)
    return sampler.gather(stream, start, stop).clicks


@pytest.mark.parametrize(
    ("device", "detector"),
    [(DEVICE, PNR()), (IMPERFECT, OnOff(dark_counts=0.02)), (DEVICE, APD(dead_time=0.1))],
)
def test_means_and_covariances_are_the_lights(device, detector):
    shots = draw(device, detector)
    exact = exact_moments(light_of(device), detector, np.empty((0, 3), int))
    pairs = np.triu_indices(device.modes, 1)
    assert shots.mean(axis=0) == pytest.approx(exact.means, rel=0.02)
    slope = np.polyfit(exact.covariances[pairs], np.cov(shots.T)[pairs], 1)[0]
    assert slope == pytest.approx(1, abs=0.03)


def test_the_totals_have_nearly_the_right_shape():
    """Any rates can be given two moments, so only this shows that they start from the light's."""
    exact = PhotonStatistics.of(light_of(DEVICE)).distribution(99)
    seen = np.bincount(draw(DEVICE, PNR()).sum(axis=1, dtype=int), minlength=100) / SHOTS
    assert np.abs(seen - exact).sum() / 2 < 0.02


def test_blocks_dark_outputs_and_ranges(monkeypatch):
    monkeypatch.setattr(moment_matched, "LARGEST_BLOCK", 3)
    device = Device.haar(6, 6, 0.7, efficiency=[0.5, 0, 0.6, 0.4, 1e-3, 0.5])
    light = light_of(device)
    sampler, stream = imitation_sampler("moment-matched", light, PNR(), seed=3)
    shots = sampler.gather(stream, 0, SHOTS).clicks
    assert "2 blocks" in sampler.remarks()[0]
    assert not shots[:, 1].any()
    assert shots.mean(axis=0) == pytest.approx(light.output_photons(), rel=0.02, abs=2e-4)
    assert np.array_equal(draw(device, PNR(), 1000, 3000), shots[1000:3000])
