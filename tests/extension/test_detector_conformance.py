"""Every method must follow from a detector's response: of each kind, and of subclasses."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from scipy import stats

import gbs_core as gbs
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import DETECTORS, Detector
from gbs_core.model.hypotheses import light_of
from gbs_core.predict.moments.clicks import exact_moments
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.streams import Stream
from tests.walrus import photon_probabilities

DEVICE = gbs.Device.haar(2, 2, [0.3, 0.2], thermalization=0.2, efficiency=0.8, seed=1)
CUTOFF = 12


class MissesHalf:
    def _photon_response(self, max_photons):
        counts = np.arange(max_photons + 1)
        return super()._photon_response(max_photons) @ stats.binom.pmf(counts[:, None], counts, 0.5)


def missing_half(kind):
    return dataclass(frozen=True)(type(f"Lossy{kind.__name__}", (MissesHalf, kind), {}))


@dataclass(frozen=True)
class Noisy(Detector):
    """Clicks in the dark, and can click twice for one photon."""

    max_clicks = 2

    def _photon_response(self, max_photons):
        silent = 0.9 * 0.3 ** np.arange(max_photons + 1)
        return np.array([silent, 0.8 * (1 - silent), 0.2 * (1 - silent)])


ARGUMENTS = {
    "pnr": (),
    "on-off": (),
    "click": (3,),
    "apd": (0.3,),
    "snspd": (0.3, 0.2),
    "table": ([[1, 0.2, 0.04, 0], [0, 0.8, 0.36, 0.3], [0, 0, 0.6, 0.7]],),
}
CASES = {name: DETECTORS[name](*given) for name, given in ARGUMENTS.items()}
CASES |= {
    f"lossy {name}": missing_half(DETECTORS[name])(*given) for name, given in ARGUMENTS.items()
}
CASES |= {"noisy": Noisy(), "lossy pnr in noise": missing_half(gbs.PNR)(dark_counts=0.05)}
each_detector = pytest.mark.parametrize("detector", CASES.values(), ids=CASES)


@cache
def photons(hypothesis):
    covariance = np.eye(4) + 2 * light_of(DEVICE, hypothesis).normal_xxpp_covariance()
    return photon_probabilities(covariance, CUTOFF)


def clicks(detector, hypothesis="squeezed"):
    response = detector.response(CUTOFF - 1)
    return np.pad(response @ photons(hypothesis) @ response.T, (0, 2))


def test_every_kind_is_here():
    assert list(ARGUMENTS) == list(DETECTORS)


@each_detector
def test_exact_probabilities_and_moments(detector):
    exact, state = clicks(detector), gbs.GaussianState.from_device(DEVICE)
    for pattern in ((0, 0), (1, 0), (1, 1), (0, 2), (2, 1)):
        found = gbs.pattern_probability(state, detector, pattern).probability
        assert found == pytest.approx(exact[pattern], rel=1e-5)
    counts = np.arange(len(exact))
    means = [counts @ exact.sum(axis=1), counts @ exact.sum(axis=0)]
    moments = exact_moments(light_of(DEVICE), detector, np.empty((0, 3), dtype=int))
    np.testing.assert_allclose(moments.means, means, rtol=1e-5)
    assert moments.covariances[0, 1] == pytest.approx(
        counts @ exact @ counts - np.prod(means), rel=1e-4
    )


@each_detector
def test_sampled_tables_and_classical_patterns(detector):
    exact = clicks(detector)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The response table ends")
        joint = gbs.group_probabilities(DEVICE, detector, [[0], [1]], samples=20_000)
        orbits = gbs.orbit_probabilities(DEVICE, detector, samples=20_000)
    joint = joint.reindex(group_0=range(3), group_1=range(3), fill_value=0)
    assert np.all(abs(joint.probability - exact[:3, :3]) <= 5 * joint.stderr + 1e-7)
    orbit = orbits.sel(singles=1, doubles=1)
    assert abs(orbit.probability - exact[1, 2] - exact[2, 1]) <= 5 * orbit.stderr + 1e-7

    sampler, shots = PatternSampler.of(light_of(DEVICE, "thermal")), 20_480
    blocks = sampler.draw(
        [sampler.thresholds(detector)], Stream(0, "patterns", "thermal"), 0, shots
    )
    counts = Groups(((0,), (1,))).count(np.concatenate([block for (block,) in blocks])).values
    expected = shots * clicks(detector, "thermal")[: counts.shape[0], : counts.shape[1]]
    assert np.all(abs(counts - expected) <= 5 * np.sqrt(expected) + 1)


def test_a_detector_that_misses_half_its_photons_on_thermal_light():
    state = gbs.GaussianState.from_device(gbs.Device([[1]], 0.8), "thermal")
    found = gbs.pattern_probability(state, CASES["lossy on-off"], [0])
    assert found.probability == pytest.approx(1 / (1 + np.sinh(0.8) ** 2 / 2), rel=1e-10)


def test_a_faulty_subclass_is_refused():
    @dataclass(frozen=True)
    class Leaky(gbs.PNR):
        def _photon_response(self, max_photons):
            return 0.9 * np.eye(max_photons + 1)

    class Hidden(gbs.PNR):
        def __init__(self, share):
            super().__init__()
            self.share = share

    with pytest.raises(gbs.InputError, match="sum to 1"):
        Leaky().response(3)
    with pytest.raises(gbs.InputError, match="make it a field"):
        Hidden(0.5).response(3)
