import numpy as np
import pytest
from scipy import stats

from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.photon_numbers import (
    normal_variances,
    output_photon_ceiling,
    output_variances,
    parity,
    photon_ceiling,
    total_distribution,
)
from tests.reference import small_device


@pytest.mark.parametrize(("inputs", "squeezing", "efficiency"), [(1, 1.0, 1.0), (200, 0.35, 0.8)])
def test_squeezed_light_is_negative_binomial_pairs_behind_loss(inputs, squeezing, efficiency):
    device = Device(np.eye(inputs + 1, inputs), squeezing, efficiency=efficiency)
    pairs, photons = np.arange(200), np.arange(101)
    sent = stats.nbinom.pmf(pairs, inputs / 2, np.cosh(squeezing) ** -2)
    expected = stats.binom.pmf(photons[:, None], 2 * pairs, efficiency) @ sent
    variances = normal_variances(light_of(device))
    np.testing.assert_allclose(total_distribution(variances, 100), expected, rtol=1e-9, atol=1e-16)
    assert parity(variances) == pytest.approx(sent @ (1 - 2 * efficiency) ** (2 * pairs))


def test_bright_light_survives_a_vacuum_probability_that_underflows():
    expected = stats.nbinom.pmf(np.arange(4001), 3000, 0.5)
    assert expected[0] == 0
    found = total_distribution(np.ones(6000), 4000)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-200)


@pytest.mark.parametrize(
    "device",
    [small_device(), Device.haar(6, 3, [0.2, 0.5, 0.9]), Device([[0.6, 0.7j]], [0.4, 1.0])],
    ids=["lossy", "orthogonal", "wide"],
)
def test_variances_are_the_eigenvalues_of_the_covariance(device):
    light = light_of(device)
    expected = np.linalg.eigvalsh(light.normal_xxpp_covariance())
    np.testing.assert_allclose(np.sort(normal_variances(light)), expected[np.abs(expected) > 1e-12])
    for output, variances in enumerate(output_variances(light)):
        np.testing.assert_allclose(variances[::-1], normal_variances(light.marginal([output])))


@pytest.mark.parametrize(("modes", "mean"), [(1, 1e-4), (1, 30.0), (400, 0.1)])
def test_the_ceiling_is_safe_and_not_wasteful(modes, mean):
    least = stats.nbinom.isf(1e-12, modes, 1 / (1 + mean))
    assert least <= photon_ceiling(np.full(2 * modes, mean), 1e-12) <= 1.25 * least + 2


def test_the_ceiling_allows_for_dark_counts():
    least = stats.poisson.isf(1e-12, 8.0)
    assert least <= photon_ceiling(np.zeros(2), 1e-12, extra_poisson=8.0) <= 1.25 * least


def test_no_output_exceeds_its_ceiling():
    light = light_of(small_device())
    ceiling = output_photon_ceiling(light, 1e-8)
    beyond = [1 - total_distribution(pair, ceiling).sum() for pair in output_variances(light)]
    assert 1e-12 < sum(beyond) < 1e-8
