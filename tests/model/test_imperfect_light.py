import itertools

import numpy as np
import pytest
from thewalrus.quantum import density_matrix_element

from gbs_core import APD, SNSPD, Device, GaussianState, InputError, OnOff
from gbs_core.model.decompositions import light_with_moments, takagi
from gbs_core.model.detectors import DetectorBank
from gbs_core.model.hypotheses import light_of, light_with_coherence
from gbs_core.model.photon_numbers import PhotonStatistics
from tests.imperfect import DEVICES, photon_table, written_out
from tests.walrus import as_plain_python


@as_plain_python()
def test_the_oracle_agrees_with_thewalrus_s_own_probabilities():
    def of_spectral_mode(mean, covariance, counts):
        splits = [[s for s in np.ndindex(3, 3, 3) if sum(s) == count] for count in counts]
        patterns = (np.transpose(each).ravel().tolist() for each in itertools.product(*splits))
        return sum(density_matrix_element(mean, covariance, p, p).real for p in patterns)

    first, second = written_out(DEVICES["all"])
    counts = np.array([2, 0, 1])
    expected = sum(
        of_spectral_mode(*first, part) * of_spectral_mode(*second, counts - part)
        for part in np.ndindex(*counts + 1)
    )
    assert photon_table("all")[2, 0, 1] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("purity", [1.0, 0.92, 0.5])
def test_one_arm_of_a_two_mode_source_has_a_g2_of_one_plus_the_purity(purity):
    device = Device(np.eye(2), 0.7, sources="two-mode", purity=purity, indistinguishability=0.6)
    arm = PhotonStatistics.of(light_of(device).marginal([0]))
    assert 1 + (arm.variance - arm.mean) / arm.mean**2 == pytest.approx(1 + purity)
    assert device.purity == pytest.approx(purity)


def test_a_complex_squeezing_is_a_modulus_and_a_phase():
    device = Device(np.eye(2), [0.5j, -0.3], squeezing_phase=0.25)
    expected = np.sinh([1.0, 0.6]) / 2 * np.array([1j, -1]) * np.exp(0.25j)
    np.testing.assert_allclose(light_of(device).output_coherence(), expected)
    assert Device(np.eye(1), -0.3 + 0j).squeezing == [-0.3]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"indistinguishability": 1.01}, "indistinguishability: got 1.01"),
        ({"indistinguishability": [1, 1, 1]}, "3 values for 2 sources"),
        ({"spectral_weights": [0.9, 0.2]}, "add up to 1.1"),
        ({"spectral_weights": [[1, 0], [0.5, 0.4]]}, "of source 1 add up to 0.9"),
        ({"spectral_weights": [1.5, -0.5]}, "from 0 to 1"),
        ({"spectral_weights": np.ones((3, 1))}, "a row of them for each source"),
        ({"spectral_weights": [1.0], "purity": 1}, "one of the two"),
        ({"purity": 0.4}, "three or more spectral_weights"),
        ({"displacement": [1j]}, "a list of one value for 2 inputs"),
        ({"displacement": np.nan}, "displacement"),
        ({"squeezing_phase": np.inf}, "squeezing_phase"),
        ({"transmission_scale": 1.01}, "amplifies"),
        ({"transmission_scale": 1.2, "efficiency": 0.8}, "amplifies"),
        ({"transmission_scale": -1}, "transmission_scale: got -1"),
    ],
)
def test_bad_values_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Device.haar(3, 2, 0.5, **keys)


def test_a_scale_may_make_up_for_loss():
    scaled = Device.haar(3, 2, 0.5, efficiency=0.64, transmission_scale=1.25)
    assert light_of(scaled).mean_photons == pytest.approx(2 * np.sinh(0.5) ** 2)


def test_a_hypothesis_cannot_overlook_spectral_modes():
    with pytest.raises(InputError, match="each spectral mode"):
        light_with_coherence(DEVICES["spectral"], np.ones(2))


@pytest.mark.parametrize("rank", [1, 3, 5])
def test_takagi_factors_with_repeated_and_zero_values(rank):
    columns = Device.haar(5, rank, 0).transmission
    matrix = columns * np.array([2, 2, 1, 1, 1e-6])[:rank] @ columns.T
    values, found = takagi(matrix)
    assert len(values) == rank
    np.testing.assert_allclose(found * values @ found.T, matrix, atol=1e-14)
    np.testing.assert_allclose(found.conj().T @ found, np.eye(rank), atol=1e-14)


@pytest.mark.parametrize("digits", [9, 12, 13, 16])
def test_a_printed_covariance_of_thermal_and_squeezed_light_keeps_its_digits(digits):
    """Rounding gives the thermal modes a tiny <aa>, whose Takagi vectors are ill-conditioned."""
    device = Device.haar(6, 6, np.linspace(0.3, 0.8, 6), thermalization=[0.1, 1, 1, 1, 1, 1])
    normal = light_of(device).normal_xxpp_covariance()
    normal = np.round((normal + normal.T) / 2, digits)
    light = GaussianState.from_covariance(normal + np.eye(12) / 2, ordering="xxpp", hbar=1).light
    assert np.abs(light.normal_xxpp_covariance() - normal).max() < light.moment_error < 1e-12


@pytest.mark.parametrize("hypothesis", ["squeezed", "thermal", "squashed"])
@pytest.mark.parametrize("squeezing", [[0.9, 0.4, 0.2], [1.0, 1e-6, 0.0], [0.0, 0.0, 0.0]])
@pytest.mark.parametrize("modes", [2, 3, 6])
def test_moments_are_turned_back_into_inputs(modes, squeezing, hypothesis):
    matrix = Device.haar(6, 3, 0).transmission[:modes]
    device = Device(matrix, squeezing, efficiency=np.linspace(1, 0.6, modes), displacement=0.3j)

    def moments(light):
        columns = light.transmission
        normal, pairs = columns * light.photons @ columns.conj().T, columns * light.coherence
        return normal, pairs @ columns.T, columns @ light.displacement

    expected = moments(light_of(device, hypothesis))
    for found, each in zip(moments(light_with_moments(*expected)), expected, strict=True):
        np.testing.assert_allclose(found, each, atol=1e-12)


def test_detector_parameters_may_differ_between_outputs():
    detector = SNSPD([0.3, 0.1, 0.3], 0.05, dark_counts=np.array([0.0, 0.1, 0.0]))
    assert detector.at(1) == SNSPD(0.1, 0.05, dark_counts=0.1)
    assert DetectorBank(detector, 3).marginal([1, 0]).detector.at(0) == detector.at(1)
    assert (detector.max_clicks, len(DetectorBank(detector, 3).distinct()[0])) == (10, 2)
    np.testing.assert_array_equal(
        DetectorBank(detector, 3).responses(6)[2, :5], detector.at(0).response(6)
    )
    assert APD([0.1, 0.2]).closed_form is None
    with pytest.raises(InputError, match="differs between outputs"):
        detector.response(3)
    with pytest.raises(InputError, match="3 values for 4 outputs"):
        DetectorBank(detector, 4).distinct()
    with pytest.raises(InputError, match=r"dark_counts: got -0\.1"):
        OnOff(dark_counts=[0.1, -0.1])
