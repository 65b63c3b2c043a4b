"""Displaced light, internal modes, and detectors that differ between outputs."""

import math
import os
import pickle
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats

from gbs_core import (
    APD,
    PNR,
    SNSPD,
    ClickArray,
    Device,
    GaussianState,
    InputError,
    OnOff,
    ResponseTable,
    direct_orbit_probability,
    pattern_probability,
)
from gbs_core.model.detectors import DetectorBank
from gbs_core.model.detectors.base import PER_OUTPUT, Detector
from gbs_core.predict.patterns import generating
from gbs_core.predict.patterns.arithmetic import Decimals, DoubleDouble, working_digits
from gbs_core.predict.patterns.plan import make_plan
from gbs_core.predict.patterns.precision import DOUBLE_DOUBLE_ERROR, MAX_SECONDS, _in_hardware
from gbs_core.predict.patterns.probability import estimated_seconds
from tests.imperfect import DEVICES, click_table, photon_table, written_out
from tests.predict.patterns import imperfect_oracle


@dataclass(frozen=True)
class Lossy(Detector):
    """An on-off detector that misses photons."""

    miss: float = field(metadata=PER_OUTPUT)
    max_clicks = 1

    def __post_init__(self):
        super().__post_init__()
        self._set_numbers("miss", 1.0, "give a share")

    def _photon_response(self, max_photons):
        silent = self.miss ** np.arange(max_photons + 1)
        return np.stack([silent, 1 - silent])


DETECTORS = {
    "pnr": PNR(),
    "pnr-dark": PNR(dark_counts=[0.1, 0, 0.02]),
    "onoff": OnOff(),
    "array-dark": ClickArray(3, dark_counts=0.05),
    "apd": APD([0.1, 0, 0.3], dark_counts=[0, 0.01, 0.2]),
    "snspd": SNSPD(0.2, [0.1, 0, 0.1]),
    "table": ResponseTable([[0.99, 0.1, 0.02], [0.01, 0.85, 0.3], [0, 0.05, 0.68]]),
    "subclass": Lossy(0.4, dark_counts=[0.1, 0, 0.2]),
    "subclass-uneven": Lossy([0.5, 0, 0.2]),
}
# The error of `photon_table`.
TABLE_ERROR = 2e-10


def probability(device, detector, pattern):
    return pattern_probability(GaussianState.from_device(device), detector, pattern).probability


@pytest.mark.slow
@pytest.mark.parametrize("name", DEVICES)
def test_every_detector_matches_the_internal_modes_written_out(name):
    state = GaussianState.from_device(DEVICES[name])
    for kind, detector in DETECTORS.items():
        table = click_table(name, detector)
        for pattern in [(0, 0, 0), (0, 2, 0), (1, 0, 1), (1, 2, 1)][: 3 if kind == "table" else 4]:
            pattern = np.minimum(pattern, len(table) - 1)
            result, expected = pattern_probability(state, detector, pattern), table[*pattern]
            allowed = TABLE_ERROR + result.relative_error * expected
            assert abs(result.probability - expected) <= allowed, (kind, pattern)
            assert result.relative_error < 1e-5, (kind, pattern)


@pytest.mark.parametrize("hypothesis", ["thermal", "squashed", "distinguishable"])
def test_marginals_under_other_hypotheses(hypothesis):
    state = GaussianState.from_device(DEVICES["all"], hypothesis).marginal([2, 0])
    detector = DETECTORS["apd"]
    result = pattern_probability(
        pickle.loads(pickle.dumps(state)),
        DetectorBank(detector, 3).marginal([2, 0]).detector,
        [2, 1],
    )
    expected = click_table("all", detector, hypothesis)[1, :, 2].sum()
    assert result.probability == pytest.approx(expected, abs=24 * TABLE_ERROR)


@pytest.mark.parametrize("ordering", ["xxpp", "xpxp"])
def test_a_covariance_with_means_and_its_light(ordering):
    ((means, covariance),) = written_out(DEVICES["displaced"])
    rows = np.array([[0, 1, 2], [12, 13, 14]]).ravel("C" if ordering == "xxpp" else "F")
    state = GaussianState.from_covariance(
        covariance[np.ix_(rows, rows)] / 4, means=means[rows] / 2, ordering=ordering, hbar=0.5
    )
    table = photon_table("displaced")
    for same in (state, GaussianState.from_light(state.light)):
        result = pattern_probability(same, PNR(), [2, 1, 1])
        assert result.probability == pytest.approx(table[2, 1, 1], abs=TABLE_ERROR)
    part = state.marginal([1, 0])
    for same in (part, GaussianState.from_light(part.light)):
        result = pattern_probability(same, PNR(), [1, 2])
        assert result.probability == pytest.approx(table[2, 1].sum(), abs=24 * TABLE_ERROR)


def haar(modes, inputs, squeezing, **options):
    strengths = squeezing * np.linspace(1, 0.6, inputs // (2 if "sources" in options else 1))
    return Device.haar(modes, inputs, strengths, seed=3, **{"efficiency": 0.7} | options)


HARD = {
    "weak displaced": (haar(5, 2, 1e-5, displacement=[1e-3, 2e-3j]), [1] * 5, 1),
    "weak spectral": (haar(5, 2, 1e-6, purity=0.8), [1] * 5, 1),
    "weak overlapping": (haar(5, 2, 1e-5, indistinguishability=0.9), [1] * 5, 1),
    "weak, all": (
        haar(3, 2, 1e-4, indistinguishability=0.6, purity=0.7, displacement=[1e-2j, 0]),
        [2, 1, 2],
        1000,
    ),
    "weak counts": (haar(3, 2, 1e-4, indistinguishability=0.9), [2, 1, 2], None),
    "nearly pure": (
        haar(2, 2, 0.5, efficiency=1 - 1e-7, indistinguishability=0.999999),
        [2, 1],
        None,
    ),
    "barely displaced": (haar(2, 2, 0.5, efficiency=1, displacement=[1e-4, 0]), [3, 2], None),
    "bright squeezing": (haar(3, 2, 4.0, indistinguishability=0.8, displacement=3), [1, 0, 1], 1),
    "bright spectral": (haar(2, 2, 4.5, purity=0.6, displacement=[2, -5j]), [2, 1], 4),
    "bright field": (haar(2, 2, 0.8, displacement=[40, 25j]), [1, 3], 3),
    "bright overlapping field": (
        haar(2, 2, 0.8, displacement=[40, 25j], indistinguishability=0.5),
        [1, 1],
        1,
    ),
    "many photons": (haar(2, 1, 0.7, displacement=3j), [9, 7], None),
    "one output": (haar(1, 1, 1.0, displacement=5, purity=0.9), [40], None),
}


@pytest.mark.parametrize("name", HARD)
def test_errors_are_honest_against_mpmath(name):
    device, pattern, bins = HARD[name]
    detector = ClickArray(bins) if bins else PNR()
    result = pattern_probability(GaussianState.from_device(device), detector, pattern)
    expected = imperfect_oracle.log_probability(device, pattern, bins)
    assert abs(result.log_probability - expected) <= result.relative_error < 1e-4


@pytest.mark.parametrize("name", ["displaced", "spectral", "all"])
@pytest.mark.parametrize("detector", [PNR(), ClickArray(50), APD(0.1)])
def test_the_bound_on_32_digits_holds_against_60(name, detector):
    state = GaussianState.from_device(DEVICES[name])
    plan = make_plan(state, detector, np.array([1, 2, 1]), 1e-10)
    function = generating.of_state(state, plan.modes)
    with working_digits(60):
        result = _in_hardware(DoubleDouble, DOUBLE_DOUBLE_ERROR, function, plan.rules())
        exact = function.apply(Decimals, plan.rules())[0][0, 0]
        assert abs(result.value - exact) <= result.arithmetic_error < exact / 10**14


@pytest.mark.parametrize("amplitude", [0.01, 3.0, 30.0])
def test_coherent_light_is_poissonian_whatever_its_internal_modes(amplitude):
    count = round(amplitude**2) // 4 + 2
    for x in (1, 0.3):
        device = Device([[0.6], [0.8j]], 0, displacement=amplitude, indistinguishability=x)
        state = GaussianState.from_device(device)
        result = pattern_probability(state, PNR(), [count, 0])
        expected = stats.poisson.logpmf([count, 0], (amplitude * np.array([0.6, 0.8])) ** 2).sum()
        assert abs(result.log_probability - expected) <= result.relative_error < 1e-9


@pytest.mark.slow
def test_a_bright_field_on_a_detector_without_a_closed_form():
    detector, state = SNSPD(0.2, 0.1), GaussianState.from_device(Device([[1]], 0, displacement=2.5))
    expected = detector.response(60) @ stats.poisson.pmf(np.arange(61), 6.25)
    for clicks in range(4):
        result = pattern_probability(state, detector, [clicks])
        assert abs(result.probability / expected[clicks] - 1) <= result.relative_error < 1e-4


@pytest.mark.parametrize("name", ["displaced", "spectral", "all"])
def test_a_block_diagonal_device_of_102_modes(name):
    block, copies = DEVICES[name], 34
    own = "squeezing squeezing_phase thermalization displacement indistinguishability efficiency"
    device = Device(
        linalg.block_diag(*[block.transmission] * copies),
        sources=block.sources,
        spectral_weights=np.tile(block.spectral_weights, (copies, 1)),
        transmission_scale=np.tile(block.transmission_scale, copies),
        **{key: np.tile(getattr(block, key), copies) for key in own.split()},
    )
    state, pattern = GaussianState.from_device(device), np.zeros((copies, 3), dtype=int)
    pattern[[0, 17, 33]] = [[1, 1, 0], [0, 0, 1], [1, 0, 1]]
    for detector in (OnOff(), PNR(dark_counts=0.01)):
        expected = np.log(click_table(name, detector)[*pattern.T]).sum()
        result = pattern_probability(state, detector, pattern.ravel())
        assert result.log_probability == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("x", [0, 0.3, 0.9, 1])
def test_two_sources_show_the_hong_ou_mandel_visibility(x):
    """Outputs 2 and 3 herald one photon from each source, and the two meet at a beam splitter."""
    half = math.sqrt(0.5)
    matrix = [[half, 0, half, 0], [half, 0, -half, 0], [0, 1, 0, 0], [0, 0, 0, 1]]
    seen, apart = (
        probability(
            Device(matrix, 1e-3, sources="two-mode", indistinguishability=each), OnOff(), [1] * 4
        )
        for each in (x, 0)
    )
    assert 1 - seen / apart == pytest.approx(x**2, abs=1e-5)


@pytest.mark.parametrize("x", [1, 0.5])
def test_one_arm_of_a_two_mode_source_has_a_g2_of_one_plus_the_purity(x):
    device = Device([[1, 0]], 1e-3, sources="two-mode", purity=0.7, indistinguishability=x)
    one, two = (probability(device, PNR(), [count]) for count in (1, 2))
    assert 2 * two / one**2 == pytest.approx(1.7, abs=1e-5)


@pytest.mark.parametrize("options", [{"purity": 0.8}, {"indistinguishability": 0.8}])
def test_what_cannot_occur_is_exactly_zero(options):
    matrix = np.vstack([linalg.hadamard(2) / math.sqrt(2), [0, 0]])
    state = GaussianState.from_device(Device(matrix, [0.5, 0.3], **options))
    for detector, pattern in [(PNR(), [2, 1, 0]), (OnOff(dark_counts=[0.1, 0.1, 0]), [1, 0, 1])]:
        result = pattern_probability(state, detector, pattern)
        assert (result.probability, result.relative_error) == (0, 0)
    displaced = Device(matrix, [0.5, 0.3], displacement=[0.1, 0], **options)
    assert probability(displaced, PNR(), [2, 1, 0]) > 1e-5
    dark = pattern_probability(state, OnOff(dark_counts=[0, 0, 0.1]), [0, 0, 1]).probability
    assert dark == pytest.approx(-math.expm1(-0.1) * math.exp(state._log_vacuum))


def test_a_field_that_interferes_away_is_not_given_a_small_error():
    matrix = linalg.hadamard(2) / math.sqrt(2) * np.exp([[0.3j, 1.1j]])
    device = Device(matrix, 0, displacement=np.exp([-0.3j, -1.1j]))
    result = pattern_probability(GaussianState.from_device(device), OnOff(), [1, 1])
    assert (result.probability, result.relative_error) == (0, 1)


def test_direct_orbits_add_up_their_patterns():
    detector, state = DETECTORS["apd"], GaussianState.from_device(DEVICES["all"])
    table = click_table("all", detector)
    estimate = direct_orbit_probability(state, detector, 2, 0, patterns=10, seed=0)
    expected = table[1, 1, 0] + table[1, 0, 1] + table[0, 1, 1]
    assert estimate.probability == pytest.approx(expected, abs=3 * TABLE_ERROR)


def test_a_detector_for_other_outputs_is_refused():
    state = GaussianState.from_device(DEVICES["all"]).marginal([0, 1])
    with pytest.raises(InputError, match="3 values for 2 outputs"):
        pattern_probability(state, DETECTORS["pnr-dark"], [0, 0])
    with pytest.raises(InputError, match="3 values for 2 outputs"):
        direct_orbit_probability(state, DETECTORS["apd"], 3, 0, patterns=2, seed=0)


def test_costly_patterns_are_refused_before_any_matrix_is_solved():
    state = GaussianState.from_device(Device.haar(400, 200, 0.35, indistinguishability=0.9))
    with pytest.raises(InputError, match=r"200 partly distinguishable inputs.*state\.marginal"):
        pattern_probability(state, OnOff(), np.arange(400) < 16)
    assert not any("basis" in vars(group) for group in state._parts[0].groups)


@pytest.mark.skipif("GBS_DATA" not in os.environ, reason="needs the Jiuzhang 1.0 files")
def test_twelve_clicks_of_jiuzhang_are_within_the_limit():
    folder = Path(os.environ["GBS_DATA"], "jiuzhang1")
    squeezing = np.loadtxt(folder / "squeezing parameters.txt")
    options = {"sources": "two-mode", "indistinguishability": 0.96, "purity": 0.93}
    state = GaussianState.from_device(
        Device(np.load(folder / "T_full.npy").T, squeezing, **options)
    )
    assert estimated_seconds(state, OnOff(), np.arange(100) < 12) < MAX_SECONDS / 2
    # The last output clicks or does not.
    part, first = state.marginal(range(50)), np.arange(49) < 5
    both = [pattern_probability(part, OnOff(), [*first, last]).probability for last in (0, 1)]
    either = pattern_probability(state.marginal(range(49)), OnOff(), first)
    assert abs(sum(both) / either.probability - 1) <= either.relative_error < 1e-8
