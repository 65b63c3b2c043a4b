"""Exact shots against pattern probabilities that are found without them."""

from dataclasses import replace

import numpy as np
import pytest
import thewalrus
from scipy import special, stats

from gbs_core import APD, PNR, SNSPD, ClickArray, Device, OnOff, ResponseTable
from gbs_core.errors import InputError
from gbs_core.model.decompositions import light_with_moments
from gbs_core.model.hypotheses import light_of
from gbs_core.model.photon_numbers import PhotonStatistics
from gbs_core.predict.shots import loop_hafnian
from gbs_core.predict.shots.exact import ExactSampler
from gbs_core.predict.streams import Stream
from tests import imperfect
from tests.shortcuts import exact_shots

STREAM = Stream(0, "shots", "squeezed")
DETECTORS = {
    "pnr": PNR(dark_counts=[0, 0.2, 0.05]),
    "on-off": OnOff(dark_counts=0.02),
    "click": ClickArray(3),
    "apd": APD(dead_time=[0.1, 0.3, 0.45]),
    "snspd": SNSPD(dead_time=0.25, relaxation_time=0.1),
    "table": ResponseTable([[0.9, 0.3, 0.1], [0.1, 0.6, 0.2], [0, 0.1, 0.7]]),
}


def p_value(shots, table):
    """Pearson's test, with the rare patterns pooled."""
    inside = (shots < table.shape).all(axis=1)
    counts = np.bincount(np.ravel_multi_index(shots[inside].T, table.shape), minlength=table.size)
    expected = table.ravel() * len(shots)
    assert not counts[expected < 1e-6].any()
    common = expected > 10
    common[np.flatnonzero(common)[expected[common].argmin()]] = False
    observed, expected = (
        np.append(v[common], len(shots) - v[common].sum()) for v in (counts, expected)
    )
    return stats.chisquare(observed, expected).pvalue


@pytest.mark.parametrize("hypothesis", ["squeezed", "distinguishable", "squashed"])
@pytest.mark.parametrize("name", imperfect.DEVICES)
def test_photons_of_imperfect_light(name, hypothesis):
    shots = exact_shots(light_of(imperfect.DEVICES[name], hypothesis), PNR(), 100_000)
    assert p_value(shots, imperfect.photon_table(name, hypothesis)) > 1e-4


@pytest.mark.parametrize("kind", DETECTORS)
@pytest.mark.parametrize("name", ["all", "lossless"])
def test_every_detector(name, kind):
    """The device with all imperfections is also displaced and partly distinguishable."""
    shots = exact_shots(light_of(imperfect.named(name)), DETECTORS[kind], 100_000, seed=1)
    assert p_value(shots, imperfect.click_table(name, DETECTORS[kind])) > 1e-4


BRIGHT = {
    "lossless": Device.haar(6, 6, 0.7),
    "amplified": Device.haar(16, 16, 0.8, efficiency=np.linspace(0.3, 0.7, 16)),
    "displaced": Device.haar(5, 4, 0.5, displacement=[2, 1j, -1.5, 0], efficiency=0.9),
    "private": Device.haar(8, 6, 0.9, efficiency=0.6, sources="two-mode", indistinguishability=0.8),
    "one source": Device.haar(30, 2, 1.8, efficiency=0.7, sources="two-mode", displacement=[2, 1j]),
}


@pytest.mark.parametrize("name", BRIGHT)
def test_totals_of_bright_light(name):
    light = light_of(BRIGHT[name])
    shots = exact_shots(light, PNR(), 20_000)
    if name == "lossless":
        assert not (shots.sum(axis=1) % 2).any()
    for outputs in (np.arange(light.modes), np.arange(0, light.modes, 2), [1]):
        table = PhotonStatistics.of(light.marginal(outputs)).distribution(1000)
        assert p_value(shots[:, outputs].sum(axis=1, keepdims=True, dtype=int), table) > 1e-4


def test_light_from_moments_whose_matrix_is_not_passive():
    light = light_of(imperfect.DEVICES["displaced"])
    matrix = light.transmission
    found = light_with_moments(
        matrix * light.photons @ matrix.conj().T,
        matrix * light.coherence @ matrix.T,
        matrix @ light.displacement,
    )
    assert np.linalg.norm(found.transmission, 2) > 1.01
    assert p_value(exact_shots(found, PNR(), 100_000), imperfect.photon_table("displaced")) > 1e-4


@pytest.mark.parametrize("pattern", [[1] * 9, [3, 1, 4, 1, 2], [7], [2, 2, 1, 1, 1, 1, 2]])
def test_the_polynomial_is_a_loop_hafnian(pattern):
    lit, total, rng = len(pattern), sum(pattern), np.random.default_rng(0)
    pairs = rng.normal(size=(lit + 1, 2 * lit + 2)).view(complex)
    pairs, loops = pairs + pairs.T, rng.normal(size=2 * lit).view(complex)
    modes, photons = np.full(lit + 1, lit), np.zeros(lit + 1, int)
    for mode, count in enumerate(pattern):
        loop_hafnian.add_mode(modes, photons, mode, mode, count)
    starts = np.zeros((lit + 1, total + 3), int)
    terms = np.empty(3 * loop_hafnian.count_terms(starts, photons, lit, total)[0], complex)
    scratch = np.empty(lit + 1, complex), np.empty((lit * total, 4), int)
    first = loop_hafnian.loop_polynomial(pairs, loops, modes, photons, lit, starts, terms, *scratch)
    rows, z = np.repeat(np.arange(lit), pattern), 0.7 - 0.4j
    matrix = pairs[np.ix_(rows, rows)]
    np.fill_diagonal(matrix, (loops + z * pairs[lit, :lit])[rows])
    expected = thewalrus.reference.hafnian(matrix, loop=True) / special.factorial(pattern).prod()
    assert np.polyval(terms[first : first + total + 1][::-1], z) == pytest.approx(expected, 1e-11)


@pytest.mark.parametrize("cap", [None, 2])
@pytest.mark.parametrize("hypothesis", ["squeezed", "distinguishable", "thermal"])
def test_any_range_of_shots_is_the_same(hypothesis, cap):
    light = light_of(imperfect.DEVICES["all, single-mode"], hypothesis)
    sampler = ExactSampler(light, DETECTORS["apd"], cap)
    whole = sampler.gather(STREAM, 0, 2500)
    pieces = [sampler.gather(STREAM, *ends) for ends in [(0, 7), (7, 1030), (1030, 2500)]]
    assert np.array_equal(whole.clicks, np.concatenate([piece.clicks for piece in pieces]))
    assert whole.left_out == sum(piece.left_out for piece in pieces)


def test_a_cap_conditions_the_shots_and_counts_what_it_left_out():
    sampler = ExactSampler(light_of(imperfect.DEVICES["all"]), PNR(), max_photons=2)
    table = imperfect.photon_table("all")
    table = table * (np.indices(table.shape).sum(axis=0) <= 2)
    shots, left_out = sampler.gather(STREAM, 0, 50_000)
    assert sampler.kept_share == pytest.approx(table.sum())
    assert p_value(shots, table / table.sum()) > 1e-4
    assert stats.binomtest(len(shots), len(shots) + left_out, table.sum()).pvalue > 1e-4


def test_a_bright_device_is_refused_unless_it_is_capped():
    light = light_of(Device.haar(400, 200, 0.3466, efficiency=0.8))
    with pytest.raises(InputError, match=r"too bright.*cap"):
        exact_shots(light, PNR(), 1000)
    ExactSampler(light, PNR(), max_photons=20).check(10**9)
    assert "leaves out all but 0." in ExactSampler(light, PNR(), max_photons=5).remarks()[0]
    with pytest.raises(InputError, match="Raise the cap"):
        ExactSampler(light_of(Device.haar(50, 50, 1.5)), PNR(), max_photons=4)


def test_cancellation_stops_the_run():
    with pytest.raises(InputError, match="double precision"):
        exact_shots(light_of(Device.haar(3, 3, 1.6)), PNR(), 30_000)


def test_unphysical_light_is_refused_and_darkness_is_not():
    light = light_of(Device.haar(3, 3, 0.5))
    with pytest.raises(InputError, match="uncertainty"):
        exact_shots(replace(light, coherence=1.2 * light.coherence), PNR(), 10)
    assert not exact_shots(light_of(Device.haar(3, 3, 0.0)), PNR(), 10).any()
