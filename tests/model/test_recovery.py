import numpy as np
import pytest
from scipy import integrate, stats

from gbs_core.model.detectors import APD, SNSPD

BELL = np.exp(-(np.linspace(-3, 3, 101) ** 2))
TWO_PULSES = [0, 2, 0, 0, 0, 1, 0]


def simulated_clicks(detector, photons, windows):
    """Send each photon at a random time, and let the detector click or miss it."""
    generator = np.random.default_rng(photons)
    shape = detector.pulse_shape or (1, 1)
    grid = np.linspace(0, 1, 6001)
    intensity = np.interp(grid, np.linspace(0, 1, len(shape)), shape)
    arrived = integrate.cumulative_trapezoid(intensity, initial=0)
    shares = np.sort(generator.random((photons, windows)), axis=0)
    relaxation_time = getattr(detector, "relaxation_time", 1e-12)
    last_click, clicks = np.full(windows, -np.inf), np.zeros(windows, dtype=int)
    for times in np.interp(shares, arrived / arrived[-1], grid):
        recovering = np.maximum(times - last_click - detector.dead_time, 0)
        is_seen = generator.random(windows) < -np.expm1(-recovering / relaxation_time)
        last_click[is_seen] = times[is_seen]
        clicks += is_seen
    return clicks


@pytest.mark.parametrize("photons", [3, 10, 40])
@pytest.mark.parametrize(
    "detector",
    [
        APD(0.15),
        APD(0.1, pulse_shape=BELL),
        SNSPD(0.05, 0.2),
        SNSPD(0.0, 0.3),
        SNSPD(0.1, 0.05, pulse_shape=TWO_PULSES),
    ],
    ids=["apd", "apd bell", "snspd", "no dead time", "snspd two pulses"],
)
def test_responses_match_simulated_arrival_times(detector, photons):
    windows = 400_000 // photons
    chances = detector.response(photons)[:, photons]
    counts = np.bincount(simulated_clicks(detector, photons, windows), minlength=len(chances))
    assert stats.binom.cdf(counts, windows, chances).min() > 1e-5
    assert stats.binom.sf(counts - 1, windows, chances).min() > 1e-5


def test_two_photons_in_a_ramp_match_the_time_integral():
    def both_seen(second, first):
        return 2 * (2 * first) * (2 * second) * -np.expm1(-(second - first - 0.2) / 0.3)

    expected, _ = integrate.dblquad(both_seen, 0, 0.8, lambda first: first + 0.2, 1)
    response = SNSPD(0.2, 0.3, pulse_shape=[0, 5]).response(2)
    assert response[2, 2] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("dead_time", [0.03, 0.25, 0.7])
def test_a_flat_pulse_shape_gives_the_closed_form(dead_time):
    flat = APD(dead_time, pulse_shape=[3, 3, 3]).response(90)
    np.testing.assert_allclose(flat, APD(dead_time).response(90), rtol=0, atol=1e-9)


def test_a_short_relaxation_acts_as_more_dead_time():
    np.testing.assert_array_equal(SNSPD(0.1, 0.0).response(8), APD(0.1).response(8))
    response = SNSPD(0.1, 1e-5).response(8)
    np.testing.assert_allclose(response, APD(0.1 + 1e-5).response(8), rtol=0, atol=1e-7)
    assert np.abs(response - APD(0.1).response(8)).max() > 1e-5
