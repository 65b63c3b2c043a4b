"""An installed extension adds a parameter and an observable; a broken one is never skipped."""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import gbs_core as gbs
from gbs_core.config.study import load_study
from gbs_core.infer.fit.plan import plan_fit
from gbs_core.model.model import Model
from gbs_core.model.parameters import PARAMETERS, Parameter
from gbs_core.model.registry import Registry
from tests.extension.installing import install
from tests.lab import ROOT, Lab, rows, tiny

R, DISPLACEMENT, SHOTS = 0.7, 0.5, 100_000
STUDY = {
    "name": "tiny",
    "device": {"interferometer": "matrix.npy", "squeezing": R, "displacement": 0.3},
    "hypotheses": ["thermal"],
    "detectors": {"pnr": {"kind": "pnr"}},
    "orbits": False,
    "groups": {"total": 1},
    "classical": {"patterns": 0},
    "experiment": {"patterns": "shots.npy"},
    "fit": {"parameters": ["displacement"], "to": ["variances"]},
    "figures": False,
}


def test_a_study_fits_a_new_parameter_to_a_new_observable(tmp_path):
    lab = Lab(tmp_path)
    source = Path(__file__).with_name("fit_extension.py").read_text("utf-8")
    installed = install(tmp_path, "fit_extension", source)
    np.save(tmp_path / "matrix.npy", np.eye(5))
    generator, photons = np.random.default_rng(0), np.sinh(R) ** 2
    noise = generator.normal(size=(SHOTS, 5, 2)) @ [1, 1j] * np.sqrt(photons / 2)
    shots = generator.poisson(abs(DISPLACEMENT + noise) ** 2)
    np.save(tmp_path / "shots.npy", shots)

    assert "use one of transmission_scale" in lab.run(STUDY, status=2)
    assert 'the observable "variances"' in " ".join(lab.run(STUDY, **installed).split())
    summary = lab.summary()
    (fitted,) = summary["fit"]
    # Displaced thermal light has the variance n (n + 1) + |alpha|^2 (2 n + 1).
    expected = np.sqrt((shots.var(axis=0).mean() - photons * (photons + 1)) / (2 * photons + 1))
    error = ((shots - shots.mean()) ** 2).std() / np.sqrt(shots.size)
    error /= 2 * DISPLACEMENT * (2 * photons + 1)
    assert fitted["value"] == pytest.approx(expected, abs=0.5 * error)
    # Forty batches give the error to about 11%.
    assert fitted["stderr"] == pytest.approx(error, rel=0.35)
    verdicts = {row["model"]: row["verdict"] for row in summary["verdicts"]}
    assert verdicts == {"thermal": "rejected", "thermal-fitted": "consistent"}
    assert len(rows(summary["fit_outcomes"][0]["gains"], statistic="variances")) == 2

    study = load_study(lab.results / "tiny/fit/thermal.yaml", with_data=False)
    assert study.setup.device.displacement.tolist() == [fitted["value"]] * 5
    # Colleagues without the extension can still read the results.
    assert gbs.open_results(lab.results / "tiny").fit.parameter.tolist() == ["displacement"]


def test_a_parameter_of_the_detector_may_have_a_value_for_each_output(monkeypatch):
    parameter = Parameter("detector.dark_counts", "output", 0.0, 1.0, prior_width=0.5)
    monkeypatch.setitem(PARAMETERS._entries, "noise", parameter)
    device, true = gbs.Device.haar(3, 2, 0.5, efficiency=0.5), [0.05, 0.2, 0.1]
    means = gbs.click_moments(device, gbs.PNR()).means_predicted.values + true
    fit = gbs.fit_device(device, gbs.PNR(), mode_means=means, shots=1e9, parameters=["noise"])
    assert fit.detector.dark_counts == pytest.approx(true, abs=1e-6)


@pytest.mark.parametrize("key", ["detector.dead_time", "device.colour", "device.spectral_weights"])
def test_a_parameter_that_the_model_lacks_is_refused(key):
    model = Model.of(gbs.Device.haar(3, 2, 0.5), gbs.PNR())
    with pytest.raises(gbs.InputError, match=f"no real number {key.partition('.')[2]}"):
        Parameter(key, "device", 0.0, 1.0, 1.0).given(model)


def test_the_manuals_subclass_fits_a_loss_in_decibels(monkeypatch):
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    code = page[page.index("class LossInDecibels") :].partition("```")[0]
    monkeypatch.setattr(PARAMETERS, "_entries", dict(PARAMETERS._entries))
    exec(code, {"np": np, "Parameter": Parameter, "PARAMETERS": PARAMETERS})
    design, built = (gbs.Device.haar(3, 2, 0.5, efficiency=share) for share in (0.5, 0.1))
    means = gbs.click_moments(built, gbs.OnOff()).means_predicted.values
    fit = gbs.fit_device(design, gbs.OnOff(), mode_means=means, shots=1e9, parameters=["loss_db"])
    assert fit.parameters.value.item() == pytest.approx(10, abs=1e-4)


def test_two_parameters_cannot_set_one_key(monkeypatch):
    parameter = Parameter("device.transmission_scale", "device", 0.1, 1.0, 1.0)
    monkeypatch.setitem(PARAMETERS._entries, "gain", parameter)
    with pytest.raises(gbs.InputError, match="output_scales and gain both set"):
        plan_fit(["means"], 3, 2, ["output_scales", "gain"])


@pytest.mark.parametrize("key", ["device.thermalization", "detector.bins"])
def test_a_shape_that_the_key_lacks_is_refused(key):
    model = Model.of(gbs.Device.haar(3, 3, 0.5), gbs.ClickArray(2))
    with pytest.raises(gbs.InputError, match="one_per must be"):
        Parameter(key, "output", 0.0, 1.0, 1.0).given(model)


def test_editing_the_class_of_an_entry_changes_its_hash(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    hashes = []
    for factor in (1, 2):
        (tmp_path / f"kind_{factor}.py").write_text(f"class Kind:\n    factor = {factor}\n")
        registry = Registry("test", {})
        registry.register("entry", import_module(f"kind_{factor}").Kind())
        hashes.append(registry.source_parameters("entry"))
    assert hashes[0] != hashes[1]


BROKEN = """
from gbs_core.model.detectors import DETECTORS, PNR
DETECTORS.register("half-done", PNR)
raise ImportError("no module named cryostat")
"""
THREE_CALLS = """
import gbs_core as gbs
for attempt in range(3):
    try:
        gbs.GaussianState.from_device(gbs.Device([[1]], 0.5))
    except gbs.RunError as error:
        print(error)
"""


def test_an_extension_that_fails_to_load_fails_every_time(tmp_path):
    lab, installed = Lab(tmp_path), install(tmp_path, "broken_extension", BROKEN)
    message = "(broken_extension) failed to load: ImportError: no module named cryostat"
    assert lab.gbs("-c", THREE_CALLS, program=sys.executable, **installed).count(message) == 3
    assert message in " ".join(lab.run(tiny(), status=1, **installed).split())
