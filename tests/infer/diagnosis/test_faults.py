"""Each planted fault is named, and none is reported without one."""

import numpy as np
import pytest

from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.sums import ShotSums
from gbs_core.model.detectors import PNR, OnOff
from tests.infer.diagnosis.planted import DRIFTS, FAULTS, NO_TRIPLES, Trial, moments_of


@pytest.fixture(scope="module", params=[PNR(), OnOff()], ids=["pnr", "on-off"])
def trial(request):
    return Trial(20, 12, 1.1, request.param, "squashed", count=60_000, seed=2000)


def test_errors_of_calibration_are_no_fault(trial):
    assert trial.against(moments_of(trial.clean), "squashed")[0][0].verdict == "rejected"
    assert trial.named(trial.clean) == []
    assert trial.named(trial.clean, ["thermal"]) == []
    assert trial.named_sources(trial.clean) == []


@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_is_named_with_its_outputs(trial, kind):
    shots, outputs = trial.with_fault(kind)
    assert trial.named(shots) == [(kind, outputs)]


@pytest.mark.parametrize("quantity", DRIFTS)
def test_a_drift_is_named_unless_the_shots_are_shuffled(trial, quantity):
    shots, outputs = trial.with_drift(quantity)
    assert trial.named(shots) == [(quantity, outputs)]
    assert trial.named(np.random.default_rng(0).permutation(shots)) == []


def test_several_faults_are_all_named(trial):
    shots = trial.clean.copy()
    shots[:, [3, 11]] = shots[:, [11, 3]]
    shots[:, [5, 6]] = 0
    assert trial.named(shots) == [("swapped", [3, 11]), ("dead", [5]), ("dead", [6])]


def test_the_size_of_crosstalk_is_the_share_of_copied_clicks(trial):
    shots, outputs = trial.with_fault("crosstalk")
    diagnosis = trial.against(moments_of(shots), "squashed")[1]
    assert diagnosis.faults[0].copied_share == pytest.approx(0.1, abs=0.04)
    assert outputs in [each.members for each in diagnosis.location.carriers if each.stands_out]


def test_a_source_with_the_wrong_phase_is_named(trial):
    shots = trial.with_turned_source()
    assert trial.named_sources(shots)[0] == (trial.source, "phase")
    assert trial.named(shots) == []


@pytest.mark.parametrize("modes", [1, 2, 4])
def test_tiny_devices_and_silent_data_give_no_false_fault(modes):
    trial = Trial(max(modes, 2), 2, 0.8, PNR(), "squashed", count=5000, seed=modes)
    trial.device = type(trial.device)(trial.device.transmission[:modes], trial.radii)
    for shots, kinds in ((trial.clean[:, :modes], set()), (0 * trial.clean[:, :modes], {"dead"})):
        assert {f.kind for f in trial.against(moments_of(shots), "squashed")[1].faults} <= kinds


@pytest.mark.parametrize("count", [100, 4096, 4097, 9000, 20_001])
def test_blocks_hold_consecutive_shots_however_those_arrive(count):
    rng = np.random.default_rng(count)
    shots, sums = rng.poisson(1.0, (count, 3)), ShotSums(3, NO_TRIPLES)
    for piece in np.split(shots, np.unique(rng.integers(1, count, 7))):
        sums.add(piece)
    moments = MeasuredMoments.of_sums(sums.arrays(), NO_TRIPLES)
    sizes = [block.shots for block in moments.blocks]
    assert sum(sizes) == count
    assert moments.variances == pytest.approx(shots.var(axis=0, ddof=1))
    for block, own in zip(moments.blocks, np.split(shots, np.cumsum(sizes)[:-1]), strict=True):
        assert block.means == pytest.approx(own.mean(axis=0))
        assert block.covariances == pytest.approx(np.cov(own.T)[np.triu_indices(3, 1)])
