"""The bound on squeezed photons and the witness, against closed forms."""

import numpy as np
import pytest

from gbs_core.infer.diagnosis.nonclassicality import (
    histogram_batches,
    shot_noise_witness,
    squeezed_photons,
)
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from tests.infer.diagnosis.planted import moments_of


def test_all_photons_of_pure_light_are_squeezed_and_none_of_classical_light():
    device = Device.haar(6, 3, 0.7)
    assert squeezed_photons(light_of(device)) == pytest.approx(3 * np.sinh(0.7) ** 2)
    assert squeezed_photons(light_of(device, "squashed")) == 0


def test_even_loss_leaves_the_squeezing_of_the_narrow_quadrature():
    left = -np.log(0.4 * np.exp(-2 * 0.7) + 0.6) / 2
    found = squeezed_photons(light_of(Device.haar(6, 3, 0.7, efficiency=0.4)))
    assert found == pytest.approx(3 * np.sinh(left) ** 2)


def test_twin_beams_have_one_less_the_efficiency_times_shot_noise():
    rng = np.random.default_rng(0)
    pairs = rng.geometric(0.5, 100_000) - 1
    shots = rng.binomial(np.stack([pairs, pairs], axis=1), 0.3)
    counts = np.zeros(shots.max(axis=0) + 1, dtype=np.int64)
    np.add.at(counts, tuple(shots.T), 1)
    for batches in (moments_of(shots).batches, histogram_batches(counts)):
        witness = shot_noise_witness(batches, "pairs")
        assert abs(witness.variance_ratio - 0.7) < 4 * witness.stderr < 0.05
        assert witness.p_value < 1e-6


def test_laser_light_on_the_boundary_is_not_witnessed_though_many_weights_are_tried():
    rng = np.random.default_rng(1)
    runs = (moments_of(rng.poisson(0.3, (10_000, 20))).batches for _ in range(60))
    scores = np.array([shot_noise_witness(batches, "pairs").z for batches in runs])
    assert abs(scores.mean()) < 0.45
    assert 0.7 < scores.std() < 1.3
