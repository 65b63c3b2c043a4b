"""Every argument of every public callable, with values that must be refused or mean the same."""

import dataclasses
import inspect
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import gbs_core as gbs
from gbs_core import InputError

pytestmark = pytest.mark.filterwarnings("error", "ignore::gbs_core.SelfCheckWarning")

DEVICE = gbs.Device.haar(2, 2, 0.25, efficiency=0.5)
STATE = gbs.GaussianState.from_device(DEVICE)
COUNTER = gbs.PNR()
NONSENSE = [object(), {0: 1}, b"1", np.datetime64(1, "D"), [[1, [0]], [1]], np.ma.masked]


@dataclasses.dataclass
class Argument:
    good: object
    same: list
    wrong: list


def real(value, *, is_real=True):
    same = [np.float32(value), np.array(value), Fraction(value), complex(value)]
    wrong = [str(value), True, np.True_, np.nan, DEVICE]
    wrong += [value + 0.1j, np.complex128(value + 0.1j)] * is_real
    return Argument(value, same, wrong)


def whole(value, also_wrong=(None, [1])):
    base = real(value)
    wrong = [*base.wrong, value + 0.5, np.float64(value + 0.5), -1, np.inf, *also_wrong]
    return Argument(value, [*base.same, np.uint8(value), float(value)], wrong)


def array(values, *, is_real=True, booleans=False, also_wrong=()):
    given = np.array(values)
    masked = np.ma.array(given, mask=np.arange(given.size).reshape(given.shape) == 0)
    table = pd.DataFrame(given) if given.ndim == 2 else pd.Series(given)
    same = [given, given + 0j, given.astype(object), np.ma.array(given), table, xr.DataArray(given)]
    text = given.astype(str)
    wrong = [text, text.tolist(), text.astype(object), masked, list(masked), given * np.nan]
    wrong += ["1", DEVICE, sparse.csr_array(np.atleast_2d(given)), *also_wrong]
    if is_real:
        wrong += [given + 0.1j, (given + 0.1j).tolist(), (given + 0.1j).astype(object)]
    if not booleans:
        wrong += [True, given > 0, [True, *values[1:]], pd.Series(given > 0)]
    return Argument(values, same, wrong)


def counts(values, **options):
    return array(values, also_wrong=[np.add(values, 0.5), np.subtract(values, 5), 1], **options)


def vector(values):
    return array(values, is_real=False, booleans=True)


def matrix(values):
    return array(values, is_real=False, booleans=True, also_wrong=[None, STATE])


def choice(value):
    return Argument(value, [np.str_(value)], ["other", [value], np.array([value] * 2), 1, None])


device = Argument(DEVICE, [], [STATE, gbs.Device, np.eye(2), "haar", None])
state = Argument(STATE, [], [DEVICE, gbs.GaussianState, np.eye(4), None])
detector = Argument(COUNTER, [], [gbs.PNR, "pnr", [COUNTER], DEVICE, None])
force = Argument(False, [np.False_, 0, True], ["no", 0.5, 2, [False]])
pattern = counts([1, 1], booleans=True)
thermal = matrix([[0.25, 0], [0, 0.25]])
dark = {"dark_counts": real(0.125)}
pulse = {"dead_time": real(0.25), "pulse_shape": array([1, 2], booleans=True), **dark}
sources = {
    "thermalization": array([0.25, 0.5]),
    "efficiency": array([0.5, 1], booleans=True),
    "sources": choice("single-mode"),
    "squeezing_phase": array([0.5, -1]),
    "displacement": array([0.5, 0.25], is_real=False),
    "indistinguishability": array([0.5, 0.25]),
    "transmission_scale": array([0.5, 0.25]),
}
purity, weights = {"purity": real(0.75)}, {"spectral_weights": array([0.75, 0.25])}
haar = {"modes": whole(2), "inputs": whole(2), "seed": whole(1, [[0.5], [True]]), **sources}
network = {"transmission": matrix([[0, 1], [1, 0]]), **sources}
light = {"device": device, "detector": detector, "hypothesis": choice("thermal")}
device_or_state = Argument(DEVICE, [], device.wrong[1:])
sampling = {**light, "device": device_or_state, "samples": whole(100), "seed": whole(1)}
orbit = {"singles": whole(1), "doubles": whole(0)}
groups = Argument(
    [[0], [1]],
    [np.array([[0], [1]]), [{0}, range(1, 2)], [[0.0], [1.0]]],
    [[0, 1], [[0.5]], [[True, False]], ["01"], [["0"]], [b"\0"], [{0: 1}], [[1j]], np.array(1)],
)
shots = array([[0, 1], [1, 1], [0, 0]] * 334, booleans=True, also_wrong=[[[0.5, 1]], [[-1, 0]]])
binning = {"statistic": choice("total"), "max_doubles": whole(1)}
data = {"histogram": counts([500, 300, 2])}
rival = {"alternative": choice("squashed")}
rival["alternative_device"] = Argument(DEVICE, [], device_or_state.wrong[:-1])
fitting = {
    "histograms": Argument({"total": [700, 200, 100]}, [], [[700, 200, 100], {"total": "1"}]),
    "groups": Argument({"ends": [[0], [1]]}, [], [[[0], [1]], {"ends": [0, 1]}]),
    "parameters": Argument(["transmission_scale"], ["transmission_scale"], [[], [1], "loss"]),
    "to": Argument(["total"], [("total",)], [[], "orbits"]),
}
published = {
    "mode_means": array([0.03125, 0.03125]),
    "pair_means": array([0.0078125]),
    "triple_means": Argument(None, [], ["1", DEVICE, True]),
    "shots": Argument(1000, [1e3, np.int16(1000)], ["1000", True, 1000.5, -1, [1000]]),
}

CALLS = [
    (
        gbs.Device,
        {**network, "squeezing": array([0.25, -0.5], is_real=False, also_wrong=[None]), **purity},
    ),
    (gbs.Device, {**network, "squeezing_db": array([3, -6], also_wrong=[50]), **weights}),
    (gbs.Device.haar, {**haar, "squeezing": real(0.25, is_real=False), **purity}),
    (gbs.Device.haar, {**haar, "squeezing_db": real(3), **weights}),
    (gbs.PNR, dark),
    (gbs.OnOff, dark),
    (gbs.ClickArray, {"bins": whole(2), **dark}),
    (gbs.APD, pulse),
    (gbs.SNSPD, {**pulse, "relaxation_time": real(0.5)}),
    (gbs.ResponseTable, {"table": array([[1, 0], [0, 1]], booleans=True), **dark}),
    (COUNTER.response, {"max_photons": whole(2)}),
    (gbs.GaussianState.from_device, {"device": device, "hypothesis": choice("thermal")}),
    (
        gbs.GaussianState.from_covariance,
        {"matrix": matrix([[2, 0], [0, 1]]), "ordering": choice("xxpp"), "hbar": real(2)}
        | {"means": array([0.5, -1])},
    ),
    (STATE.marginal, {"outputs": counts([1, 0])}),
    (gbs.orbit_probabilities, {**sampling, "max_doubles": whole(1), "method": choice("auto")}),
    (gbs.group_probabilities, {**sampling, "groups": groups}),
    (gbs.haar_average_orbits, {**light, "max_doubles": whole(1)}),
    (
        gbs.pattern_probability,
        {"state": state, "detector": detector, "pattern": pattern, "force": force},
    ),
    (
        gbs.direct_orbit_probability,
        {"state": state, "detector": detector, **orbit}
        | {"patterns": whole(2), "seed": whole(1), "force": force},
    ),
    (
        gbs.sample_patterns,
        {"device": device_or_state, "detector": detector, "shots": whole(3), "seed": whole(1)}
        | {"source": choice("thermal"), "max_photons": whole(4, [[1]]), "force": force},
    ),
    (
        gbs.click_moments,
        {**light, "device": device_or_state, "patterns": shots, "triples": whole(1)}
        | {"seed": whole(1)},
    ),
    (gbs.chi_square, {**sampling, **binning, "patterns": shots, "triples": whole(1)}),
    (gbs.chi_square, {"device": device_or_state, "detector": detector, **data}),
    (gbs.delta_h, {**sampling, **binning, **rival, "events": whole(100)}),
    (gbs.delta_h, {"device": device_or_state, "detector": detector, "patterns": shots}),
    (gbs.delta_h, {"device": device_or_state, "detector": detector, **data}),
    (gbs.fit_device, {**sampling, **fitting, "triples": whole(1)}),
    (
        gbs.fit_device,
        {"device": device_or_state, "detector": detector, "patterns": shots}
        | {"parameters": fitting["parameters"]},
    ),
    (
        gbs.fit_device,
        {"device": device_or_state, "detector": detector, "parameters": fitting["parameters"]}
        | published,
    ),
    (gbs.orbit_size, {"modes": whole(200), **orbit}),
    (gbs.hafnian, {"matrix": matrix([[1, 2], [2, 3]]), "repeats": pattern, "force": force}),
    (
        gbs.loop_hafnian,
        {"matrix": matrix([[1, 2], [2, 3]]), "loops": vector([0.5, 2])}
        | {"repeats": pattern, "force": force},
    ),
    (
        gbs.loop_torontonian,
        {"matrix": thermal, "gamma": vector([0.5, 0.5]), "force": force},
    ),
    (gbs.torontonian, {"matrix": thermal, "force": force}),
    (
        gbs.kensingtonian,
        {"matrix": thermal, "clicks": counts([1], booleans=True), "bins": whole(2), "force": force},
    ),
    (
        gbs.detector_functional,
        {"matrix": thermal, "detector": detector, "clicks": counts([1], booleans=True)}
        | {"force": force},
    ),
]
each_argument = pytest.mark.parametrize(
    ("function", "arguments", "name"),
    [
        pytest.param(function, arguments, name, id=f"{function.__qualname__}-{name}")
        for function, arguments in CALLS
        for name in arguments
    ],
)


def call(function, arguments, **changes):
    return function(**{name: each.good for name, each in arguments.items()} | changes)


def contents(result):
    if isinstance(result, gbs.GaussianState):
        return [*result._matrix(np.arange(result.modes)).full(), result._one_mode.loops]
    if isinstance(result, xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series):
        return result.to_dict()
    if hasattr(result, "verdict"):
        return result.parameters.to_dict()
    return dataclasses.asdict(result) if dataclasses.is_dataclass(result) else result


def test_the_table_holds_every_public_callable_and_argument():
    listed = {}
    for function, arguments in CALLS:
        listed.setdefault(function, set()).update(arguments)
    unlisted = {name for name in gbs.__all__ if getattr(gbs, name) not in listed}
    unlisted -= {"run_study", "open_results"}  # They need files, and are tested in tests/api.
    assert unlisted == {
        "GaussianState",
        "InputError",
        "RunError",
        "SelfCheckWarning",
        "__version__",
    }
    for function, names in listed.items():
        assert names == set(inspect.signature(function).parameters), function


@each_argument
def test_a_value_that_would_be_cast_is_refused_by_name(function, arguments, name):
    key = {"transmission": "transmission|interferometer", "table": "table|response"}
    key |= {"matrix": "matrix|covariance"}
    key |= {name: rf"{name}(\.\w+)?" for name in ("groups", "histograms")}
    for value in (*arguments[name].wrong, *NONSENSE):
        with pytest.raises(InputError, match=f"^({key.get(name, name)}): "):
            call(function, arguments, **{name: value})


@each_argument
def test_the_same_value_in_another_type_gives_the_same_result(function, arguments, name):
    expected = contents(call(function, arguments))
    for value in (arguments[name].good, *arguments[name].same):
        np.testing.assert_equal(contents(call(function, arguments, **{name: value})), expected)


@pytest.mark.parametrize(
    ("mistake", "fix"),
    [
        (lambda: gbs.pattern_probability(DEVICE, COUNTER, [0, 0]), r"GaussianState\.from_device"),
        (lambda: gbs.GaussianState(DEVICE), r"GaussianState\.from_device"),
        (lambda: gbs.GaussianState.from_light(DEVICE), r"GaussianState\.from_device"),
        (lambda: gbs.orbit_probabilities(DEVICE, gbs.PNR), r"the class PNR; .* PNR\(\)"),
        (lambda: gbs.Device([[1]], 0.5, efficiency=0.5j), "complex number"),
        (lambda: gbs.Device([[1]], 0.5, squeezing_db=3), "not both"),
        (lambda: gbs.hafnian(sparse.eye_array(2)), "toarray"),
    ],
)
def test_the_refusal_names_the_fix(mistake, fix):
    with pytest.raises(InputError, match=fix):
        mistake()


def test_booleans_count_where_they_mean_one_and_zero():
    assert gbs.hafnian(~np.eye(4, dtype=bool)).value == 3
    assert gbs.Device(np.eye(2), 0.5, efficiency=[True, False]).efficiency.tolist() == [1, 0]
    device = gbs.Device([[1]], 0.5, efficiency=True, thermalization=False)
    assert (device.efficiency, device.thermalization) == ([1], [0])
    assert gbs.OnOff(dark_counts=False) == gbs.OnOff()
    clicks = [gbs.pattern_probability(STATE, gbs.OnOff(), p) for p in ([True, False], [1, 0])]
    assert clicks[0] == clicks[1]


def test_an_imaginary_part_that_is_only_rounding_is_accepted():
    assert gbs.Device([[1]], 0.5 * np.exp(1j * np.pi)).squeezing.tolist() == [-0.5]


@pytest.mark.parametrize("seed", [np.random.default_rng(7), np.random.SeedSequence(7), [7]])
def test_a_haar_device_takes_numpy_s_seeds(seed):
    devices = [gbs.Device.haar(3, 2, 0.5, seed=each) for each in (seed, 7)]
    np.testing.assert_array_equal(*(each.transmission for each in devices))


def test_decibels_are_those_of_the_squeezed_variance():
    for each in (
        gbs.Device(np.eye(2), squeezing_db=[10, -20]),
        gbs.Device.haar(3, 2, squeezing_db=[10, -20]),
    ):
        np.testing.assert_allclose(np.exp(-2 * each.squeezing), [0.1, 100], rtol=1e-14)
