"""Every public name, argument, command, flag, rule name and study key of gbs 0.1.0, in use.

A release may add to these tests, and must not change them.
"""

import json
import math

import numpy as np
import pytest

import gbs_core as gbs
from tests.lab import Lab
from tests.reference import ROOT
from tests.released.test_stored_results import FIXTURE
from tests.sharing import ARCHIVE, NAME
from tests.sharing import gbs as command

R = 0.4
TANH = math.tanh(R)
SQUEEZED_MATRIX = [[0, TANH], [TANH, 0]]

EVERY_KEY = {
    "name": "every-key",
    "description": "All keys at once",
    "seed": 2,
    "device": {
        "interferometer": "haar",
        "interferometer_seed": 1,
        "modes": 4,
        "inputs": 2,
        "sources": "two-mode",
        "mean_photons": 0.5,
        "thermalization": 0.1,
        "efficiency": 0.8,
    },
    "hypotheses": ["squeezed", "thermal", "squashed"],
    "detectors": {
        "pnr": {"kind": "pnr", "dark_counts": 0.0},
        "onoff": {"kind": "on-off", "dark_counts": 0.001},
        "click": {"kind": "click", "dark_counts": 0.0, "bins": 2},
        "apd": {"kind": "apd", "dark_counts": 0.0, "dead_time": 0.2},
        "snspd": {
            "kind": "snspd",
            "dark_counts": 0.0,
            "dead_time": 0.2,
            "pulse_shape": [1.0, 2.0, 1.0],
            "relaxation_time": 0.1,
        },
        "table": {"kind": "table", "dark_counts": 0.0, "response": "response.csv"},
    },
    "ensemble": {
        "samples": 1024,
        "target_error": 0.5,
        "max_samples": 2048,
        "pool": True,
        "precision": "auto",
    },
    "orbits": {"max_doubles": "all", "method": "full"},
    "classical": {"patterns": 0, "per_detector": {"pnr": 100}, "keep_patterns": False},
    "groups": {"halves": {"blocks": 2, "permutation_seed": 1}, "ends": {"outputs": [[0], [3]]}},
    "direct": {"patterns": 2, "max_clicks": 1, "seconds": 1},
    "experiment": {
        "detector": "onoff",
        "patterns": ["shots.npy"],
        "format": "auto",
        "histograms": {"total": "total.npy"},
        "mode_means": "means.npy",
        "shots": 1000,
        "correlations": True,
        "triples": 2,
        "selected_clicks": {"min": 0, "max": 3, "complete": True},
        "exact": {"outputs": [0, 1, 2, 3], "max_clicks": 2, "shots": 10},
    },
    "tests": {"events": 1000},
    "sweep": {"detectors.apd.dead_time": [0.3]},
    "figures": {"scale": "log", "dpi": 50},
}
RULES = [
    *("all", "prepare", "experiment", "correlations", "exact", "direct", "tests", "report"),
    *(f"{rule}_{h}" for rule in ("ensemble", "probabilities") for h in EVERY_KEY["hypotheses"]),
    *("patterns_thermal", "patterns_squashed"),
]


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    shots = (np.random.default_rng(0).random((1000, 4)) < 0.1).astype(np.uint8)
    np.save(tmp_path / "shots.npy", shots)
    np.save(tmp_path / "total.npy", np.bincount(shots.sum(axis=1)))
    np.save(tmp_path / "means.npy", shots.mean(axis=0))
    (tmp_path / "response.csv").write_text("1,0,0\n0,1,1\n")
    lab.write(EVERY_KEY)
    return lab


def test_devices_and_detectors():
    keywords = {"thermalization": 0.1, "efficiency": 0.9, "sources": "two-mode"}
    device = gbs.Device(transmission=np.eye(2), squeezing=R, **keywords)
    assert (device.modes, device.sources, device.transmission.shape) == (2, "two-mode", (2, 2))
    values = [device.squeezing, device.thermalization, device.efficiency]
    assert [each.tolist() for each in values] == [[R], [0.1], [0.9, 0.9]]
    assert gbs.Device.haar(modes=3, inputs=2, squeezing=R, seed=1, **keywords).modes == 3

    pulse = {"pulse_shape": [1, 1], "dark_counts": 0.0}
    detectors = {
        gbs.PNR(dark_counts=0.0): (None, 0),
        gbs.OnOff(dark_counts=0.0): (1, 1),
        gbs.ClickArray(bins=4, dark_counts=0.0): (4, 0.25),
        gbs.APD(dead_time=0.5, **pulse): (2, 0.75),
        gbs.SNSPD(dead_time=0.5, relaxation_time=0.0, **pulse): (2, 0.75),
        gbs.ResponseTable(table=[[1, 0, 0], [0, 1, 0.3], [0, 0, 0.7]], dark_counts=0.0): (2, 0.3),
    }
    for detector, (max_clicks, one_click_from_two_photons) in detectors.items():
        assert (detector.max_clicks, detector.dark_counts) == (max_clicks, 0)
        assert detector.response(max_photons=2)[1, 2] == pytest.approx(one_click_from_two_photons)
    snspd = gbs.SNSPD(0.1, 0.2, pulse_shape=[1, 2])
    assert (snspd.dead_time, snspd.relaxation_time, snspd.pulse_shape) == (0.1, 0.2, (1, 2))
    assert (gbs.ClickArray(3).bins, gbs.OnOff().bins, gbs.APD(0.1).dead_time) == (3, 1, 0.1)
    assert gbs.ResponseTable([[1, 0], [0, 1]]).table == ((1, 0), (0, 1))


def test_tables():
    both = {"device": gbs.Device([[1]], R), "detector": gbs.OnOff(), "hypothesis": "thermal"}
    sampling, vacuum = {"samples": 4096, "seed": 1}, 1 / math.cosh(R) ** 2
    for method in ("auto", "full", "folded"):
        orbits = gbs.orbit_probabilities(**both, **sampling, max_doubles="all", method=method)
        dark = orbits.sel(singles=0, doubles=0)
        assert abs(dark.probability - vacuum) < 5 * dark.stderr
        assert orbits.attrs.keys() >= {"hypothesis", "samples", "seed", "warnings"}
    dark = gbs.group_probabilities(**both, **sampling, groups=[[0]]).sel(group_0=0)
    assert abs(dark.probability - vacuum) < 5 * dark.stderr
    with pytest.warns(gbs.SelfCheckWarning):
        average = gbs.haar_average_orbits(**both, max_doubles=2)
    assert average.probability.sel(singles=0, doubles=0) == pytest.approx(vacuum)


def test_exact_probabilities():
    state = gbs.GaussianState.from_device(device=gbs.Device([[1]], R), hypothesis="squeezed")
    covariance = np.diag(np.exp([2 * R, -2 * R]))
    same = gbs.GaussianState.from_covariance(matrix=covariance, ordering="xxpp", hbar=2)
    assert same.marginal(outputs=[0]).modes == 1
    pair, pnr = TANH**2 / 2 / math.cosh(R), gbs.PNR()
    for each in (state, same):
        found = gbs.pattern_probability(state=each, detector=pnr, pattern=[2], force=False)
        assert (found.probability, found.log_probability) == pytest.approx((pair, math.log(pair)))
        assert found.relative_error < 1e-9
    direct = gbs.direct_orbit_probability(
        state=state, detector=pnr, singles=0, doubles=1, patterns=2, seed=0, force=False
    )
    assert (direct.probability, direct.patterns, direct.enumerated) == (
        pytest.approx(pair),
        1,
        True,
    )
    assert direct.stderr < 1e-9
    assert gbs.orbit_size(modes=4, singles=1, doubles=1) == 12

    given, click = {"matrix": SQUEEZED_MATRIX, "force": False}, math.cosh(R) - 1
    for found, value in (
        (gbs.hafnian(**given, repeats=[2, 2]), 2 * TANH**2),
        (gbs.torontonian(**given), click),
        (gbs.kensingtonian(**given, clicks=[1], bins=1), click),
        (gbs.detector_functional(**given, detector=gbs.OnOff(), clicks=[1]), click),
    ):
        assert found.value == pytest.approx(value)
        assert found.error < 1e-9


def test_errors_and_version():
    assert issubclass(gbs.InputError, ValueError)
    assert issubclass(gbs.SelfCheckWarning, UserWarning)
    assert command("--version") == f"gbs, version {gbs.__version__}\n"


def test_commands_that_need_no_workflow(lab, monkeypatch):
    monkeypatch.chdir(lab.folder)
    command("init", "new")
    for name in ("init", "run", "preview", "probability", "info", "export", "import", "clean"):
        assert command(name, "-h") == command(name, "--help")
    preview = json.loads(command("preview", "new/study.yaml", "--set", "seed=2", "--json"))
    assert preview.keys() >= {"warnings", "orbits", "bayes"}
    exact = ["probability", FIXTURE / "study.yaml", "--detector", "apd", "--hypothesis", "thermal"]
    (lab.folder / "one.csv").write_text("0,1,1\n")
    one = command(*exact, "--pattern", "0,1,1", "--force", "--set", "seed=2")
    assert one == command(*exact, "--patterns", "one.csv")
    assert json.loads(one).keys() >= {"probability", "log_probability", "relative_error"}

    command("import", ARCHIVE, "--results", "there")
    command("export", f"there/{NAME}", "again.zip")
    assert json.loads(command("info", "again.zip", "--json"))["damage"] == []
    assert "Nothing to remove" in command("clean", "--results", "there", "--delete")


def test_every_study_key_and_every_flag_of_run(lab):
    run = ["run", "study.yaml", "--cores", 1, "--results", "there", "--set", "seed=5"]
    assert lab.gbs(*run, "-n") == lab.gbs(*run, "--dry-run", "--scheduler", "tcp://127.0.0.1:1")
    lab.gbs(*run, "-v", "--verbose")
    parameters = json.loads((lab.folder / "there/every-key/study.json").read_bytes())["parameters"]
    assert parameters["seed"] == 5
    # These name the stored sums, so they must not gain keys.
    table = EVERY_KEY["detectors"]["table"] | {"response": [[1, 0, 0], [0, 1, 1]]}
    assert parameters["detectors"] == EVERY_KEY["detectors"] | {"table": table}
    for section in ("ensemble", "classical", "direct", "tests", "sweep", "figures"):
        assert parameters[section].items() >= EVERY_KEY[section].items()
    for key in ("detector", "format", "shots", "triples", "selected_clicks", "exact"):
        assert parameters["experiment"][key] == EVERY_KEY["experiment"][key]


def test_every_rule_is_a_target(lab):
    settings = ["--configfile", "study.yaml", "--config", "results=there", "scheduler=null"]
    output = lab.gbs("-s", ROOT / "Snakefile", *RULES, "-n", *settings, program="snakemake")
    assert [rule for rule in RULES if f"rule {rule}:" not in output] == []
