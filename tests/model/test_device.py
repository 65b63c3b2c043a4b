import numpy as np
import pytest
from scipy import stats
from thewalrus import symplectic

from gbs_core.errors import InputError
from gbs_core.model.device import Device, haar_columns
from gbs_core.model.hypotheses import light_of
from tests.reference import small_device


def assert_same_state(light, covariance_at_hbar_2):
    expected = (covariance_at_hbar_2 - np.eye(2 * light.modes)) / 2
    np.testing.assert_allclose(light.normal_xxpp_covariance(), expected, atol=1e-13)


def test_single_mode_sources_match_thewalrus():
    """Positive r stretches x here, and squeezes it in thewalrus."""
    squeezing, efficiency = np.array([0.7, -0.3]), np.array([0.9, 0.5, 0.7])
    device = Device.haar(3, 2, squeezing, efficiency=efficiency)
    squeezer = symplectic.squeezing(-squeezing)
    network = np.sqrt(efficiency)[:, None] * device.transmission
    _, covariance = symplectic.passive_transformation(np.zeros(4), squeezer @ squeezer.T, network)
    assert_same_state(light_of(device), covariance)


def test_two_mode_sources_match_thewalrus():
    device = Device.haar(5, 4, [0.7, -0.3], sources="two-mode")
    squeezer = symplectic.expand(symplectic.two_mode_squeezing(0.7, 0), [0, 1], 4)
    squeezer = squeezer @ symplectic.expand(symplectic.two_mode_squeezing(-0.3, 0), [2, 3], 4)
    _, covariance = symplectic.passive_transformation(
        np.zeros(8), squeezer @ squeezer.T, device.transmission
    )
    assert_same_state(light_of(device), covariance)


@pytest.mark.parametrize(
    ("hypothesis", "coherence", "is_classical"),
    [
        ("squeezed", -0.9 * np.sinh(0.5) * np.cosh(0.5), False),
        ("squashed", -(np.sinh(0.5) ** 2), True),
        ("thermal", 0.0, True),
    ],
)
def test_hypotheses_differ_only_in_coherence(hypothesis, coherence, is_classical):
    light = light_of(Device([[1.0]], -0.5, thermalization=0.1), hypothesis)
    assert light.photons == pytest.approx([np.sinh(0.5) ** 2])
    assert light.coherence == pytest.approx([coherence])
    assert light.is_classical == is_classical


def test_output_moments_and_marginals_are_parts_of_the_covariance():
    light = light_of(small_device())
    covariance = light.normal_xxpp_covariance()
    xx, pp = np.diagonal(covariance).reshape(2, 3)
    np.testing.assert_allclose(light.output_photons(), (xx + pp) / 2)
    coherence = (xx - pp) / 2 + 1j * np.diagonal(covariance, 3)
    np.testing.assert_allclose(light.output_coherence(), coherence)
    part = covariance[np.ix_([2, 0, 5, 3], [2, 0, 5, 3])]
    np.testing.assert_allclose(light.marginal([2, 0]).normal_xxpp_covariance(), part)


def test_haar_columns_are_orthonormal_and_do_not_depend_on_their_number():
    columns = haar_columns(30, 12, 5)
    np.testing.assert_allclose(columns.conj().T @ columns, np.eye(12), atol=1e-14)
    np.testing.assert_allclose(haar_columns(30, 4, 5), columns[:, :4], atol=1e-14)


def test_haar_entries_have_the_right_size_and_no_favoured_phase():
    entries = np.array([haar_columns(4, 2, seed)[1, 1] for seed in range(1000)])
    assert stats.kstest(np.abs(entries) ** 2, stats.beta(1, 3).cdf).pvalue > 1e-3
    assert stats.kstest(np.angle(entries), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


def test_a_unitary_printed_to_six_decimals_is_accepted():
    assert Device(haar_columns(50, 50, 0).round(6), 0.5).modes == 50


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Device([1.0, 0.0], 0.5), "got shape"),
        (lambda: Device([[0.1, np.nan]], 0.5), r"entry \[0, 1\]"),
        (lambda: Device([[0.8, 0.8]], 0.5), "amplifies.* 1.13137,"),
        (lambda: Device(np.diag(np.r_[np.full(1000, 0.9), 1.01]), 0.5), "amplifies"),
        (lambda: Device(np.eye(2), [0.1, 0.2, 0.3]), "3 values for 2 sources"),
        (lambda: Device(np.eye(2), 12), "squeezing: got 12"),
        (lambda: Device(np.eye(2), 1, efficiency=1.2), "efficiency: got 1.2"),
        (lambda: Device(np.eye(2), 1, thermalization=np.nan), "thermalization: got nan"),
        (lambda: Device(np.eye(3), 1, sources="two-mode"), "even number"),
        (lambda: Device(np.eye(2), 1, sources="twin"), "sources: got 'twin'"),
        (lambda: Device.haar(3, 4, 0.5), "inputs: got 4 for 3 modes"),
        (lambda: light_of(small_device(), "coherent"), "hypothesis: got 'coherent'"),
    ],
)
def test_bad_devices_are_refused(build, words):
    with pytest.raises(InputError, match=words):
        build()
