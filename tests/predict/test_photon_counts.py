"""Exact tables of photon counts, against mpmath, closed forms and written-out internal modes."""

import math

import mpmath
import numpy as np
import pytest
from scipy import linalg, stats

from gbs_core import PNR, Device, GaussianState, OnOff, group_probabilities
from gbs_core.execution.methods import exact_counts
from gbs_core.model.binning import Groups, Orbits
from gbs_core.model.device import haar_columns
from gbs_core.model.hypotheses import light_of
from gbs_core.model.light import Light, real_form
from gbs_core.model.tables import Estimate, Table
from gbs_core.predict.exact_checks import exact_checks
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.photon_counts import PhotonCounts
from tests.imperfect import CUTOFF, DEVICES, click_table, written_out
from tests.reference import case_a, case_b


def exact(light, groups, detector=None):
    counts = PhotonCounts(Ensemble(light), detector or PNR(), Groups(tuple(map(tuple, groups))))
    table = counts.estimate()
    assert exact_checks(counts, table)[0].passed
    return table


def equal_sources(count, r, thermalization, efficiency, displacement, most):
    """P(total), in 120 digits, by multiplying the two quadratures' Laguerre series."""
    with mpmath.workdps(120):
        r, eta, d = mpmath.mpf(r), mpmath.mpf(efficiency), mpmath.mpc(displacement)
        n, m = mpmath.sinh(r) ** 2, (1 - mpmath.mpf(thermalization)) * mpmath.sinh(2 * r) / 2
        series, half = [], mpmath.mpf(count) / 2
        for v, c in ((n + m, d.real**2), (n - m, d.imag**2)):
            v, c = eta * v, eta * c * count
            b, rate = v / (1 + v), c / (1 + v) ** 2
            terms = [0, (1 + v) ** -half * mpmath.exp(-c / (1 + v))]
            for k in range(most):
                step = ((2 * k + half) * b + rate) * terms[-1] - (k + half - 1) * b**2 * terms[-2]
                terms.append(step / (k + 1))
            series.append(terms[1:])
        first, second = series
        return np.array(
            [float(mpmath.fdot(first[: k + 1], second[k::-1])) for k in range(most + 1)]
        )


# Outputs, sources, r, thermalization, efficiency, displacement.
HARD = {
    "case A": (400, 200, 0.3466, 0.1, 0.8, 0),
    "case B": (144, 50, 1.0, 0.1, 0.8, 0),
    "lossless": (20, 20, 0.9, 0, 1, 0),
    "nearly lossless": (20, 20, 0.9, 0, 1 - 1e-7, 0),
    "bright": (6, 6, 1.8, 0, 0.99, 0),
    "thermal": (30, 30, 1.3, 1, 0.9, 0),
    "dim": (8, 8, 1e-3, 0, 0.5, 0),
    "displaced along the squeezing": (3, 3, 1.0, 0, 1, 8j),
    "one displaced source": (1, 1, 1.5, 0, 1, 6j),
    "displaced": (12, 12, 0.5, 0.05, 0.9, 3 + 4j),
}


def hard_light(name):
    modes, inputs, r, thermalization, efficiency, displacement = HARD[name]
    keywords = {"thermalization": thermalization, "efficiency": efficiency}
    return light_of(Device.haar(modes, inputs, r, displacement=displacement, **keywords))


@pytest.mark.parametrize("name", HARD)
def test_totals_keep_six_digits_and_an_honest_error(name):
    table = exact(hard_light(name), [range(HARD[name][0])])
    truth = equal_sources(*HARD[name][1:], table.window.shape[0] - 1)
    likely = truth > 1e-11
    assert truth.sum() > 1 - 1e-12
    assert table.resolved[likely].all()
    np.testing.assert_allclose(table.probability[likely], truth[likely], rtol=1e-6)
    assert np.all(np.abs(table.probability - truth) <= table.stderr + 1e-300)


def totals_of_states(states, outputs, dark_counts, points=96):
    """P(total) of three-output xxpp states, by a DFT of their generating function in 30 digits."""
    with mpmath.workdps(30):
        circle = mpmath.unitroots(points)
        logs = [dark_counts * (root - 1) for root in circle]
        for mean, covariance in states:
            rows = np.flatnonzero(np.isin(np.arange(len(mean)) % 3, outputs))
            variances, axes = np.linalg.eigh((covariance - np.eye(len(mean)))[np.ix_(rows, rows)])
            for v, c in zip(variances / 2, (mean[rows] @ axes) ** 2 / 4, strict=True):
                for index, root in enumerate(circle if abs(v) + c > 1e-15 else []):
                    factor = 1 + (1 - root) * v
                    logs[index] -= mpmath.log(factor) / 2 + (1 - root) * c / factor
        values = list(map(mpmath.exp, logs))
        waves = ([circle[-n * k % points] for k in range(points)] for n in range(points))
        return np.array([float(mpmath.fdot(values, wave).real / points) for wave in waves])


@pytest.mark.slow
@pytest.mark.parametrize("name", [*DEVICES, "covariance"])
@pytest.mark.parametrize(
    ("hypothesis", "outputs", "dark"),
    [("squeezed", [0, 1, 2], 0.0), ("distinguishable", [0, 2], 0.01), ("squashed", [1], 0.0)],
)
def test_totals_of_every_kind_of_source_keep_six_digits(name, hypothesis, outputs, dark):
    if name == "covariance":
        ((mean, covariance),) = written_out(DEVICES["displaced"], hypothesis)
        rows = np.r_[:3, len(mean) // 2 : len(mean) // 2 + 3]
        states = [(mean[rows], covariance[np.ix_(rows, rows)])]
        given = {"ordering": "xxpp", "hbar": 2, "means": mean[rows]}
        light = GaussianState.from_covariance(states[0][1], **given).light
    else:
        states, light = written_out(DEVICES[name], hypothesis), light_of(DEVICES[name], hypothesis)
    truth = totals_of_states(states, outputs, dark * len(outputs))
    table, likely = exact(light, [outputs], PNR(dark_counts=dark)), np.flatnonzero(truth > 1e-11)
    assert table.resolved[likely].all()
    np.testing.assert_allclose(table.probability[likely], truth[likely], rtol=1e-6)


@pytest.mark.parametrize("name", ["lossless", "nearly lossless", "bright", "displaced", "dim"])
def test_joint_tables_have_an_honest_error_and_mark_what_rounding_hides(name):
    """Two unlike devices side by side are independent, but the method does not know that."""
    _, count, r, thermalization, efficiency, displacement = HARD[name]
    count, keywords = min(count, 4), {"thermalization": thermalization, "efficiency": efficiency}
    matrix = linalg.block_diag(haar_columns(count, count, 1), haar_columns(2, 2, 2))
    device = Device(matrix, [r] * count + [r / 2] * 2, displacement=displacement, **keywords)
    table = exact(light_of(device), [range(count), [count, count + 1]])
    sides = [
        equal_sources(own, squeezing, thermalization, efficiency, displacement, stop - 1)
        for own, squeezing, stop in zip((count, 2), (r, r / 2), table.window.stop, strict=True)
    ]
    truth = Table((0, 0), np.outer(*sides)).on(table.window)
    assert truth.sum() > 1 - 4e-12
    assert np.all(np.abs(table.probability - truth) <= table.stderr)
    assert table.resolved[truth > 1e-11].all()
    assert not table.resolved[(truth > 1e-100) & (truth < 1e-19)].any()
    resolved = table.resolved
    np.testing.assert_allclose(table.probability[resolved], truth[resolved], 0.01, 1e-100)


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize("hypothesis", ["squeezed", "thermal"])
def test_every_kind_of_source_with_dark_counts_per_output(name, hypothesis):
    detector, light = PNR(dark_counts=[0.02, 0.0, 0.1]), light_of(DEVICES[name], hypothesis)
    truth = click_table(name, detector, hypothesis)[:CUTOFF, :CUTOFF, :CUTOFF]
    first, second, third = np.indices(truth.shape)
    for groups, axes in (
        ([[2], [0], [1]], (third, first, second)),
        ([[0, 2], [1]], (first + third, second)),
        ([[1, 2]], (second + third,)),
    ):
        summed = np.zeros([axis.max() + 1 for axis in axes])
        np.add.at(summed, axes, truth)
        table = exact(light, groups, detector)
        wanted = Table((0,) * len(axes), summed).on(table.window)
        np.testing.assert_allclose(table.probability, wanted, atol=2e-9, rtol=0)


def test_four_groups_share_one_source_multinomially():
    shares = np.array([0.1, 0.4, 0.2, 0.3])
    table = exact(light_of(Device(shares[:, None] ** 0.5, 0.4, efficiency=0.9)), np.c_[:4])
    counts = np.moveaxis(np.indices(table.window.shape), 0, -1)
    totals = counts.sum(axis=-1)
    truth = equal_sources(1, 0.4, 0, 0.9, 0, totals.max())[totals]
    truth *= stats.multinomial.pmf(counts, np.maximum(totals, 1), shares) + (totals == 0)
    assert np.all(np.abs(table.probability - truth) <= table.stderr)


def test_a_matrix_that_is_not_passive():
    """Light from a covariance may split its moments in any way between matrix and inputs."""
    light = light_of(DEVICES["displaced"])
    amplified = Light(
        3 * light.transmission, light.photons / 9, light.coherence / 9, light.displacement / 3
    )
    assert np.linalg.norm(real_form(amplified.transmission), 2) > 2
    found, wanted = (exact(each, [[0], [1, 2]]).probability for each in (amplified, light))
    np.testing.assert_allclose(found, wanted, atol=1e-14)


def test_a_lossless_part_keeps_its_parity():
    matrix = linalg.block_diag(haar_columns(8, 8, 1), haar_columns(4, 4, 2))
    device = Device(matrix, 0.8, efficiency=[1.0] * 8 + [0.5] * 4)
    table = group_probabilities(device, PNR(), [range(8), range(8, 12)], samples=1024)
    assert (table.attrs["method"], table.attrs["samples"]) == ("exact", 0)
    odd = table.isel(group_0=slice(1, None, 2))
    assert odd.resolved.all()
    assert not odd.probability.any()
    pairs = table.probability.sum("group_1")[::2]
    wanted = stats.nbinom.pmf(range(len(pairs)), 4, 1 / math.cosh(0.8) ** 2)
    np.testing.assert_allclose(pairs, wanted, atol=1e-11)


def test_a_group_without_light():
    table = group_probabilities(Device(np.eye(2), [0.5, 0]), PNR(), [[0], [1]])
    assert table.probability.sel(group_0=0, group_1=0) == pytest.approx(1 / math.cosh(0.5))
    assert table.probability.sel(group_1=0).sum() == pytest.approx(1)


def test_the_cheaper_method_is_chosen():
    def is_exact(device, detector, blocks, samples):
        parts = np.array_split(range(device.modes), blocks or 1)
        statistic = Groups(tuple(tuple(part.tolist()) for part in parts)) if blocks else Orbits()
        return bool(exact_counts(Ensemble(light_of(device)), detector, statistic, samples))

    assert is_exact(case_a(), PNR(dark_counts=1e-3), 1, 1024)
    assert is_exact(case_b(), PNR(), 2, 1024)
    assert not is_exact(case_a(), PNR(), 3, 10**4)
    assert is_exact(case_a(), PNR(), 3, 10**8)
    assert not is_exact(case_b(), OnOff(), 1, 10**9)
    assert not is_exact(case_b(), PNR(), 0, 10**9)


def test_the_self_check_finds_a_shifted_table():
    counts = PhotonCounts(Ensemble(hard_light("lossless")), PNR(), Groups((tuple(range(20)),)))
    table = counts.estimate()
    shifted = Estimate.exact(Table((1,), table.probability), table.stderr, table.resolved)
    assert not exact_checks(counts, shifted)[0].passed
