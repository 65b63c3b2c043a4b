import pickle

import numpy as np
import pytest

from gbs_core.errors import InputError
from gbs_core.model.detectors import PNR, OnOff
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.predict.patterns.probability import pattern_probability
from tests.predict.patterns import oracles
from tests.reference import PAPER_HYPOTHESES, SMALL, small_device

PATTERN, EXPECTED = [2, 0, 1], SMALL["squeezed"]["pnr"]["patterns"]["2,0,1"]


def small_covariance(hbar):
    """The small device in xxpp order, built by thewalrus."""
    from thewalrus import symplectic

    device = small_device()
    photons = np.sinh(device.squeezing) ** 2
    coherence = (1 - device.thermalization) * np.sinh(2 * device.squeezing) / 2
    sources = hbar * np.diag(0.5 + np.concatenate([photons + coherence, photons - coherence]))
    padded = np.pad(device.transmission, ((0, 0), (0, 1)))
    with_vacuum = hbar / 2 * np.eye(6)
    with_vacuum[np.ix_([0, 1, 3, 4], [0, 1, 3, 4])] = sources
    return symplectic.passive_transformation(np.zeros(6), with_vacuum, padded, hbar=hbar)[1]


@pytest.mark.parametrize("hbar", [0.5, 1, 2, 1.054571817e-34])
def test_a_covariance_in_either_ordering_gives_the_device_s_probabilities(hbar):
    from thewalrus.symplectic import xxpp_to_xpxp

    xxpp = small_covariance(hbar)
    for matrix, ordering in ((xxpp, "xxpp"), (xxpp_to_xpxp(xxpp), "xpxp")):
        state = GaussianState.from_covariance(matrix, ordering=ordering, hbar=hbar)
        assert state.modes == 3
        assert pattern_probability(state, PNR(), PATTERN).probability == pytest.approx(
            EXPECTED, 1e-8
        )


def test_a_rounded_covariance_is_accepted_with_a_larger_error():
    state = GaussianState.from_covariance(small_covariance(2).round(9), ordering="xxpp", hbar=2)
    result = pattern_probability(state, PNR(), PATTERN)
    assert result.probability == pytest.approx(EXPECTED, 1e-6)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.eye(2) / 2, {}, "uncertainty relation"),
        (np.diag([2, 0.49]), {}, "uncertainty relation"),
        (-np.eye(2), {}, "uncertainty relation"),
        (np.diag([4, 0.25, 4, 0.25]), {}, "Check ordering"),
        ([[1, 0.1], [0, 1]], {}, "symmetric"),
        ([[2, 1j], [-1j, 2]], {}, "complex"),
        ([[1, 0], [0, np.nan]], {}, r"entry \[1, 1\] is not finite"),
        (np.eye(3), {}, "two rows for each mode"),
        (np.ones((2, 4)), {}, "square"),
        ([[1, 0], [0]], {}, "not an array of numbers"),
        (np.eye(2), {"ordering": "xp"}, "ordering"),
        (np.eye(2), {"hbar": 0}, "hbar"),
    ],
)
def test_a_bad_covariance_is_refused(matrix, options, message):
    with pytest.raises(InputError, match=message):
        GaussianState.from_covariance(matrix, **{"ordering": "xxpp", "hbar": 2} | options)


@pytest.mark.parametrize("hypothesis", PAPER_HYPOTHESES)
@pytest.mark.parametrize("inputs", [2, 4])
@pytest.mark.parametrize("squeezing", [1e-5, 0.4, 4.0])
def test_the_matrix_is_right_within_its_stated_uncertainty(hypothesis, inputs, squeezing):
    device = Device.haar(
        4, inputs, squeezing, thermalization=0.01, efficiency=[1, 0.9, 0.5, 0.01], seed=inputs
    )
    state = GaussianState.from_device(device, hypothesis)
    matrix, vacuum = oracles.matrix_and_vacuum(device, hypothesis)
    matrix, outputs = oracles.as_floats(matrix), np.arange(4)
    gaps = np.abs(np.array(state._matrix(outputs)) - [matrix[:4, :4], matrix[:4, 4:]])
    assert np.all(gaps <= state._one_mode.matrix_uncertainty(outputs))
    assert abs(state._log_vacuum - oracles.mp.log(vacuum)) <= state._log_vacuum_uncertainty()


def test_a_two_mode_source_gives_twin_photon_numbers():
    state = GaussianState.from_device(Device(np.eye(2), 0.7, sources="two-mode"))
    twins = pattern_probability(state, PNR(), [3, 3]).probability
    assert twins == pytest.approx(np.tanh(0.7) ** 6 / np.cosh(0.7) ** 2, 1e-12)
    assert pattern_probability(state, PNR(), [3, 1]).probability == 0


@pytest.mark.parametrize("inputs", [1, 2, 4])
def test_a_marginal_sums_over_the_other_outputs(inputs):
    state = GaussianState.from_device(Device.haar(4, inputs, 0.8, efficiency=0.7))
    summed = sum(
        pattern_probability(state, OnOff(), [0, second, third, 1]).probability
        for second in (0, 1)
        for third in (0, 1)
    )
    marginal = state.marginal([3, 0])
    assert marginal.modes == 2
    assert pattern_probability(marginal, OnOff(), [1, 0]).probability == pytest.approx(
        summed, 1e-12
    )


@pytest.mark.parametrize("outputs", [[], [0, 0], [3], [-1], [0.5], [[0, 1]]])
def test_bad_outputs_are_refused(outputs):
    with pytest.raises(InputError, match="outputs: got"):
        GaussianState.from_device(small_device()).marginal(outputs)


def test_a_state_survives_pickling():
    state = pickle.loads(pickle.dumps(GaussianState.from_device(small_device())))
    assert pattern_probability(state, PNR(), PATTERN).probability == pytest.approx(EXPECTED, 1e-8)
