"""What callers rely on: methods agree, errors are true, and sums can be split and extended."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest

from gbs_core.errors import InputError
from gbs_core.model.binning import Groups, Orbits
from gbs_core.model.detectors import APD, PNR, ClickArray, OnOff
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.tables import Table
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.simulate import accumulate
from gbs_core.predict.streams import Stream
from tests.predict.phase_space.precision import float32_bias
from tests.predict.phase_space.runs import estimates, everything, simulate, split
from tests.reference import DETECTORS, PAPER_HYPOTHESES, case_a, case_b, small_device
from tests.shortcuts import sum_samples

STREAM = Stream(0, "ensemble", "squeezed")


@pytest.mark.parametrize(
    ("hypothesis", "efficiency"), [*((name, 0.4) for name in PAPER_HYPOTHESES), ("squeezed", 1.0)]
)
def test_the_three_methods_agree_on_the_same_samples(hypothesis, efficiency):
    light = light_of(Device.haar(6, 3, 0.3, efficiency=efficiency), hypothesis)
    for detector in DETECTORS.values():
        pairs = [(detector, Orbits(None, method)) for method in ("auto", "full", "folded")]
        auto, *grids = estimates(Ensemble(light), pairs, 1024)
        for grid in grids:
            np.testing.assert_allclose(grid.batches, auto.batches, atol=1e-11)


def test_the_folded_grid_is_smaller_than_the_full_one_and_hardly_aliases():
    ensemble = Ensemble(light_of(Device.haar(60, 30, 0.2, thermalization=0.5, efficiency=0.3)))
    pairs = [(APD(0.05), Orbits(2, method)) for method in ("auto", "folded")]
    assert np.prod(ensemble.table_spec(*pairs[1]).grid.periods) < 61**2 / 4
    auto, folded = estimates(ensemble, pairs, 1024)
    np.testing.assert_allclose(folded.probability, auto.probability, atol=1e-10)


def test_every_max_doubles_is_a_slice_of_the_whole_plane():
    ensemble = Ensemble(light_of(case_b()), "double")
    pairs = [(ClickArray(2), Orbits(most)) for most in (None, 0, 1, 5, 20)]
    plane, *slices = estimates(ensemble, pairs, 1024)
    assert plane.probability.sum() == pytest.approx(1, abs=1e-6)
    for (_, orbits), part in zip(pairs[1:], slices, strict=True):
        assert part.window.shape[1] == orbits.max_doubles + 1
        whole = Table(plane.origin, plane.batches.mean(axis=0)).on(part.window)
        np.testing.assert_allclose(part.batches.mean(axis=0), whole, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hypothesis", "efficiency"), [*((name, 0.5) for name in PAPER_HYPOTHESES), ("squeezed", 1.0)]
)
def test_standard_errors_match_the_scatter_over_seeds(hypothesis, efficiency):
    ensemble = Ensemble(light_of(Device.haar(16, 12, 0.45, efficiency=efficiency), hypothesis))
    pairs = [*((d, Orbits()) for d in DETECTORS.values()), (OnOff(), everything(16))]
    runs = [estimates(ensemble, pairs, 2048, seed) for seed in range(50)]
    for tables in zip(*runs, strict=True):
        values = np.array([table.probability for table in tables])
        claimed = np.mean([table.stderr**2 for table in tables], axis=0)
        bins = values.mean(axis=0) > 1e-3
        ratio = np.sqrt((values.var(axis=0, ddof=1) / claimed)[bins].mean())
        # Fifty seeds fix one bin's scatter to 10%.
        assert 0.75 < ratio < 1.25


@pytest.mark.slow
def test_stratifying_and_control_variates_each_cut_the_variance_of_case_a():
    ensemble = Ensemble(light_of(case_a()))
    plain = dataclasses.replace(ensemble.sampler, tilts=None, controls=None, stratified=False)
    samplers = (plain, dataclasses.replace(plain, stratified=True), ensemble.sampler)
    tables = [estimates(ensemble, [(APD(0.05), Orbits())], 16384, sampler=s)[0] for s in samplers]
    none, stratified, both = ((table.stderr**2).sum() for table in tables)
    assert none > 5 * stratified
    assert stratified > 2 * both


@pytest.mark.parametrize("device", [small_device(), case_b()], ids=["mirrored", "float32"])
def test_sums_add_over_ranges_whatever_the_other_targets_and_after_pickling(device):
    ensemble = Ensemble(light_of(device))
    statistics = [Orbits(), everything(device.modes), split(device.modes, 2)]
    specs = [ensemble.table_spec(*pair) for pair in itertools.product([PNR(), OnOff()], statistics)]
    together = accumulate(ensemble.sampler, specs, STREAM, 0, 3072)
    for whole, spec in zip(together, specs, strict=True):
        sampler, spec = pickle.loads(pickle.dumps((ensemble.sampler, spec)))
        (late,) = accumulate(sampler, [spec], STREAM, 1024, 3072)
        (early,) = accumulate(sampler, [spec], STREAM, 0, 1024)
        for name, tolerance in (("table", 1e-13), ("controls", 1e-10)):
            added = (late[name] + early[name]).values
            np.testing.assert_allclose(added, whole[name].values, atol=tolerance, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "device",
    [
        case_a(),
        case_b(),
        Device.haar(64, 34, 1.03, thermalization=0.1, efficiency=0.55),
        Device.haar(600, 599, 0.3466, thermalization=0.1, efficiency=0.33),
        Device(np.eye(200), 0.3466, thermalization=0.1, efficiency=0.8),
        Device.haar(144, 50, 1.0, efficiency=0.5, indistinguishability=0.9, purity=0.9),
    ],
    ids=["case A", "case B", "few sources", "dim outputs", "no mixing", "imperfect"],
)
def test_float32_bias_is_under_a_tenth_of_the_error_of_1e8_samples(device):
    assert float32_bias(light_of(device)) < 0.1


@pytest.mark.parametrize(
    "light",
    [
        light_of(case_a(), "thermal"),
        light_of(case_a(), "squashed"),
        light_of(small_device()),
        light_of(Device.haar(400, 200, 0.3466)),
        light_of(Device.haar(400, 200, 0.3466, thermalization=0.6, efficiency=0.8)),
        light_of(Device.haar(2000, 200, 0.3466, thermalization=0.1, efficiency=0.8)),
        light_of(Device.haar(100, 50, 1.5, efficiency=0.5)),
    ],
    ids=["thermal", "squashed", "small", "lossless", "nearly classical", "sparse", "bright"],
)
def test_other_devices_get_double_precision(light):
    assert Ensemble(light).sampler.intensity_map.real_type == np.float64


def test_samples_are_rounded_up_and_seeds_differ():
    light = light_of(small_device())
    first, again, other = (
        simulate(light, OnOff(), Orbits(), samples=1500, seed=s) for s in (0, 0, 1)
    )
    assert first.samples == 2048
    assert np.array_equal(first.batches, again.batches)
    assert not np.array_equal(first.batches, other.batches)


@pytest.mark.parametrize(
    ("device", "detector", "statistic", "message"),
    [
        (small_device(), PNR(), Orbits(-1), "max_doubles: got -1"),
        (small_device(), PNR(), Orbits(2, "fast"), "method: got 'fast'"),
        (small_device(), PNR(), Groups(((0, 3),)), "got output 3"),
        (Device([[1.0]], 4.0), PNR(), Orbits(), "use dimmer light"),
        (Device.haar(1100, 2, 0.3), OnOff(), Orbits(2, "full"), "use auto or folded"),
        (Device.haar(40, 20, 2.0, efficiency=0.5), PNR(), split(40, 4), "fewer or smaller"),
    ],
)
def test_impossible_requests_are_refused(device, detector, statistic, message):
    with pytest.raises(InputError, match=message):
        simulate(light_of(device), detector, statistic, samples=1, seed=0)


def test_part_of_a_chunk_is_refused():
    with pytest.raises(ValueError, match="whole chunks"):
        sum_samples(Ensemble(light_of(small_device())).sampler, [], STREAM, 0, 1500)
