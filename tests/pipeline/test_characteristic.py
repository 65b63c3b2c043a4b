"""The characteristic function on the paper's Fourier grids."""

import numpy as np
import pytest

import gbs_core
from gbs_core.model.binning import Orbits
from gbs_core.model.hypotheses import light_of
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.simulate import accumulate
from gbs_core.predict.streams import Stream
from tests.lab import ROOT, TINY, Lab, tiny
from tests.released.test_stored_results import FIXTURE, NAME
from tests.sharing import gbs


def inverse_dft(store):
    table = np.fft.ifftn(store["real"].values + 1j * store["imag"].values)
    assert np.abs(table.imag).max() < 1e-15
    return table.real.reshape(store.attrs["periods"], order="F") if table.ndim == 1 else table.real


def assert_inverts_to(store, orbits):
    table, wanted = inverse_dft(store), orbits.probability.values
    common = tuple(slice(min(sizes)) for sizes in zip(table.shape, wanted.shape, strict=True))
    np.testing.assert_allclose(table[common], wanted[common], rtol=0, atol=1e-10)
    assert wanted[common].sum() == pytest.approx(wanted.sum())


@pytest.mark.slow
def test_the_full_grid_holds_the_whole_function_and_extends(lab):
    study = tiny(hypotheses=["squeezed"], orbits={"method": "full", "max_doubles": 0})
    lab.run(study | {"ensemble": {"samples": 1024}})
    lab.run(study | {"ensemble": {"samples": 3072}})
    device = gbs_core.Device.haar(**TINY["device"])
    ensemble = Ensemble(light_of(device))
    for name, detector in (("apd", gbs_core.APD(0.05)), ("onoff", gbs_core.OnOff())):
        store = lab.open(f"characteristic/squeezed/{name}")
        assert store["real"].dims == ("k_singles", "k_doubles")
        assert store.attrs["complete"]
        assert_inverts_to(store, lab.open(f"orbits/squeezed/{name}"))
        # Multiplied polynomials share no arithmetic with the grid, and here keep every double.
        plane = gbs_core.orbit_probabilities(
            device, detector, samples=3072, seed=1, max_doubles="all"
        )
        assert_inverts_to(store, plane.isel(doubles=[0]))
        # The control variates act only on the kept orbits. The others are plain means.
        spec = ensemble.table_spec(detector, Orbits(None))
        (sums,) = accumulate(ensemble.sampler, [spec], Stream(1, "ensemble", "squeezed"), 0, 3072)
        plain = sums["table"].values.sum(axis=0) / 3072
        table = inverse_dft(store)
        np.testing.assert_allclose(table[:, 1:], plain[:, 1 : table.shape[1]], rtol=0, atol=1e-10)

    lab.run(tiny(hypotheses=["squeezed"]))
    assert not (lab.results / "tiny/characteristic").exists()


def test_the_example_study_publishes_a_folded_grid(lab):
    quick = ["--set=ensemble.samples=1024", "--set=figures=false", "--set=classical.patterns=0"]
    lab.gbs("run", ROOT / "config/fourier-grid.yaml", "--cores=1", *quick)
    store = lab.open("characteristic/squeezed/apd", "fourier-grid")
    assert store["imag"].dims == ("k",)
    assert_inverts_to(store, lab.open("orbits/squeezed/apd", "fourier-grid"))


@pytest.mark.slow
def test_what_wraps_around_a_folded_grid_is_marked():
    """Few bright sources have a long tail of doubles, which lands on the rare orbits with none."""
    setup = gbs_core.Device.haar(120, 4, squeezing=1.3, efficiency=0.7), gbs_core.ClickArray(2)
    auto, folded = (
        gbs_core.orbit_probabilities(*setup, hypothesis="squashed", samples=4096, method=method)
        for method in ("auto", "folded")
    )
    is_wrong = abs(folded.probability - auto.probability) > 2 * folded.stderr
    assert (is_wrong & auto.resolved).any()
    assert not (is_wrong & folded.resolved).any()
    assert folded.resolved.values[auto.probability > 1e-4].all()


@pytest.mark.slow
def test_sums_of_the_first_release_say_that_they_hold_only_the_kept_orbits(tmp_path):
    gbs("import", FIXTURE / "study.zip", "--results", tmp_path / "results")
    lab, alone = Lab(tmp_path), ["experiment", "sweep", "direct", "groups", "classical"]
    more = ["hypotheses=squeezed", *(f"{key}=null" for key in alone)]
    run = ["run", FIXTURE / "study.yaml", "--cores=1", *(f"--set={each}" for each in more)]
    assert "are not extended" in lab.gbs(*run, "-n", "--set=ensemble.samples=3072")
    lab.gbs(*run)
    store = lab.open("characteristic/squeezed/apd", NAME)
    assert not store.attrs["complete"]
    assert_inverts_to(store, lab.open("orbits/squeezed/apd", NAME))
    assert np.abs(inverse_dft(store)[:, 2:]).max() < 1e-15
