import dataclasses

import numpy as np
import pytest
from scipy.linalg import block_diag

from gbs_core.model.binning import Groups, Orbits
from gbs_core.model.detectors import APD, PNR, ClickArray, OnOff, ResponseTable
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.tables import Estimate, Table, Window
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.simulate import estimate_from_sums
from gbs_core.predict.self_checks import (
    check_ensemble,
    check_groups,
    check_mixing,
    check_response,
    check_table,
    checked_and_marked,
)
from gbs_core.predict.streams import Stream
from tests.predict.phase_space import exact
from tests.predict.phase_space.runs import estimates, everything, split
from tests.reference import PAPER_HYPOTHESES, case_a, case_b, public_data, small_device
from tests.shortcuts import sum_samples


def failed(checks):
    return {check.name: check.detail for check in checks if not check.passed}


def photons_of(ensemble, samples, sampler=None):
    pair = (PNR(), everything(ensemble.light.modes))
    return estimates(ensemble, [pair], samples, sampler=sampler)[0]


def jiuzhang():
    folder = public_data("jiuzhang1")
    squeezing = np.loadtxt(folder / "squeezing parameters.txt")
    return Device(np.load(folder / "T_full.npy").T, squeezing, sources="two-mode")


@pytest.mark.parametrize("hypothesis", PAPER_HYPOTHESES)
@pytest.mark.parametrize(
    ("make_device", "orbit_detectors"),
    [
        (small_device, [PNR(), APD(0.05)]),
        (case_a, [PNR(), APD(0.05)]),
        (case_b, [ClickArray(2)]),
        (jiuzhang, []),
        (lambda: Device.haar(4, 2, 0.0), [PNR()]),
    ],
    ids=["small", "case A", "case B", "Jiuzhang", "vacuum"],
)
def test_healthy_runs_pass(make_device, orbit_detectors, hypothesis):
    device = make_device()
    ensemble, modes = Ensemble(light_of(device, hypothesis)), device.modes
    pairs = [(OnOff(), statistic) for statistic in (Orbits(), everything(modes), split(modes, 2))]
    pairs += [(detector, Orbits()) for detector in orbit_detectors]
    assert check_mixing(ensemble.light).passed
    for samples in (1024, 4096):
        photons, *tables = estimates(ensemble, [(PNR(), everything(modes)), *pairs], samples)
        assert not failed(check_ensemble(ensemble.photons, photons))
        for (detector, statistic), table in zip(pairs, tables, strict=True):
            assert not failed(check_table(table, statistic, detector, modes))
            assert not failed(check_groups(ensemble, statistic, table))


@pytest.mark.slow
def test_a_million_samples_pass_with_their_tiny_errors():
    ensemble = Ensemble(light_of(Device([[0.9]], 0.6), "thermal"))
    photons = photons_of(ensemble, 2**20)
    assert photons.stderr.max() < 1e-6
    assert not failed(check_ensemble(ensemble.photons, photons))


def test_plain_sampling_of_a_lossless_device_fails_on_parity():
    ensemble = Ensemble(light_of(Device.haar(200, 200, 0.3466)))
    unmirrored = dataclasses.replace(ensemble.sampler, mirror_weights=None)
    failures = failed(check_ensemble(ensemble.photons, photons_of(ensemble, 4096, unmirrored)))
    assert {"photon parity", "photon distribution"} <= failures.keys()
    assert "exact value is 1" in failures["photon parity"]
    assert "ensemble.samples" in failures["photon parity"]
    assert not failed(check_ensemble(ensemble.photons, photons_of(ensemble, 4096)))


def test_samples_of_other_light_fail_on_their_moments():
    device = Device.haar(40, 20, 0.5, efficiency=0.5)
    variances = Ensemble(light_of(device)).photons
    thermal = photons_of(Ensemble(light_of(device, "thermal")), 4096)
    assert "photon variance" in failed(check_ensemble(variances, thermal))
    assert "mean photons" not in failed(check_ensemble(variances, thermal))
    brighter = photons_of(Ensemble(light_of(Device.haar(40, 20, 0.5, efficiency=0.51))), 16384)
    assert "mean photons" in failed(check_ensemble(variances, brighter))


def test_one_wild_batch_fails_the_ensemble():
    ensemble = Ensemble(light_of(small_device()))
    photons = photons_of(ensemble, 4096)
    photons.batches[7, :2] += [3.0, -3.0]
    assert "heavy tails" in failed(check_ensemble(ensemble.photons, photons))


@pytest.mark.parametrize(
    ("inputs", "efficiency", "passes"), [(2, 0.97, False), (2, 0.8, True), (1, 1, True)]
)
def test_two_deeply_squeezed_modes_fail(inputs, efficiency, passes):
    ensemble = Ensemble(light_of(Device.haar(4, inputs, 2.0, efficiency=efficiency)))
    failures = failed(check_ensemble(ensemble.photons, photons_of(ensemble, 1024)))
    assert ("squeezing depth" not in failures) == passes


def test_rare_orbits_of_bright_light_fail_on_coverage_and_if_untilted_on_tails_and_errors():
    light = exact.repeated(light_of(Device([[0.8], [0.6j]], 1.5, efficiency=0.8)), 32)
    ensemble = Ensemble(light)
    plain = dataclasses.replace(ensemble.sampler, tilts=None, controls=None)
    for sampler, others in ((plain, {"heavy tails", "error size"}), (None, set())):
        (estimate,) = estimates(ensemble, [(APD(0.05), Orbits())], 4096, sampler=sampler)
        failures = failed(check_table(estimate, Orbits(), APD(0.05), 64))
        assert failures.keys() == {"orbit coverage", *others}
    assert "orbits.max_doubles" in failures["orbit coverage"]


@pytest.mark.parametrize(
    ("statistic", "window"),
    [
        (everything(40), Window((0,), (6,))),
        (everything(40), Window((2,), (39,))),
        (split(40, 2), Window((0, 0), (21, 4))),
        (Orbits(), Window((0, 0), (6, 3))),
        (Orbits(None), Window((0, 0), (41, 2))),
    ],
)
def test_a_window_that_cuts_the_distribution_fails(statistic, window):
    ensemble, detector = Ensemble(light_of(Device.haar(40, 20, 0.5, efficiency=0.5))), ClickArray(2)
    spec = ensemble.table_spec(detector, statistic)
    specs = [spec, dataclasses.replace(spec, window=window)]
    sums = sum_samples(ensemble.sampler, specs, Stream(0, "ensemble", "squeezed"), 0, 1024)
    whole, cut = (check_table(estimate_from_sums(s, 1024), statistic, detector, 40) for s in sums)
    assert not failed(whole)
    assert "window" in failed(cut)


def test_overflow_is_reported():
    estimate = Estimate((0,), np.array([[1.0, np.inf], [np.nan, 0.0]]), 1024)
    assert "finite sums" in failed(check_table(estimate, everything(1), OnOff(), 1))
    assert "finite sums" in failed(check_ensemble(np.ones(2), estimate))


def test_a_response_table_must_reach_the_light_or_have_levelled_off():
    bright, dim = light_of(case_b()), light_of(Device.haar(40, 2, 0.05))
    short = ResponseTable(np.eye(3))
    assert "ends at 2 photons" in failed(check_response(bright, short))["response range"]
    assert not failed(check_response(dim, short))
    assert failed(check_response(dim, ResponseTable(np.eye(3), dark_counts=0.5)))
    assert not failed(check_response(bright, ResponseTable(np.eye(16))))
    assert not failed(check_response(bright, ResponseTable([[1, 0, 0], [0, 1, 1]])))
    assert check_response(bright, APD(0.05)) == []


@pytest.mark.parametrize(("lossless_inputs", "is_wrong"), [(1, False), (16, True)])
def test_a_lossless_part_of_a_lossy_device_is_right_or_warns(lossless_inputs, is_wrong):
    part = Device.haar(2 * lossless_inputs, lossless_inputs, 0.0).transmission
    squeezing = [0.8 if is_wrong else 0.2] * lossless_inputs + [0.8] * 60
    ensemble = Ensemble(light_of(Device(block_diag(part, np.eye(60) * 0.5**0.5), squeezing)))
    group = everything(len(part))
    (table,) = estimates(ensemble, [(PNR(), group)], 16384)
    # Lossless squeezed light never gives an odd total.
    assert (abs(table.probability[1::2].sum()) > 0.1) == is_wrong
    assert ("group parity" in failed(check_groups(ensemble, group, table))) == is_wrong


@pytest.mark.parametrize(("blocks", "squeezing", "efficiency"), [(2, 0.35, 0.97), (32, 0.7, 0.97)])
def test_independent_halves_at_low_loss_are_right_or_marked(blocks, squeezing, efficiency):
    """Each half has an even/odd structure of its own, which the mirror does not keep."""
    block = light_of(Device([[0.8], [0.6j]], squeezing, efficiency=efficiency))
    ensemble, outputs = Ensemble(exact.repeated(block, blocks)), tuple(range(2 * blocks))
    halves = Groups((outputs[:blocks], outputs[blocks:]))
    tables = [(PNR(), Groups((outputs,))), (PNR(), halves)]
    photons, raw = estimates(ensemble, tables, 16384)
    table, _ = checked_and_marked(ensemble, PNR(), halves, raw, photons)
    half = ensemble.photons_in(outputs[:blocks]).distribution(max(table.window.stop))
    truth = Table((0, 0), np.outer(half, half)).on(table.window)
    misses = np.abs(table.probability - truth) / table.stderr
    assert misses.max() > 5.5 > misses[table.resolved].max(initial=0)


def test_orbits_of_many_doubles_are_marked_below_a_few_samples_if_sources_do_not_spread():
    narrow = Device(block_diag(*[np.full((4, 1), 0.4)] * 12), 0.8)
    for device, is_marked in ((narrow, True), (Device.haar(96, 24, 0.8, efficiency=0.64), False)):
        ensemble, orbits = Ensemble(light_of(device)), Orbits(6)
        photons, raw = estimates(
            ensemble, [(PNR(), everything(device.modes)), (PNR(), orbits)], 8192
        )
        table, _ = checked_and_marked(ensemble, PNR(), orbits, raw, photons)
        rare = (table.probability > 1e-9) & (table.probability < 1e-5)
        assert table.resolved[rare].any() != is_marked


def test_many_unmixed_sources_at_low_loss_warn_whatever_the_seed():
    block = light_of(Device([[0.8], [0.6j]], 0.35, efficiency=0.97))
    assert check_mixing(exact.repeated(block, 50)).passed
    assert not check_mixing(exact.repeated(block, 200)).passed
