"""The characteristic function on the paper's Fourier grids."""

import numpy as np
import pytest
import xarray as xr

import gbs_core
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


def test_the_full_grid_holds_the_whole_function_and_extends(lab):
    study = tiny(hypotheses=["squeezed"], orbits={"method": "full", "max_doubles": 0})
    lab.run(study | {"ensemble": {"samples": 1024}})
    lab.run(study | {"ensemble": {"samples": 3072}})
    device = gbs_core.Device.haar(**TINY["device"])
    for name, detector in (("apd", gbs_core.APD(0.05)), ("onoff", gbs_core.OnOff())):
        store = lab.open(f"characteristic/squeezed/{name}")
        assert store["real"].dims == ("k_singles", "k_doubles")
        assert store.attrs["complete"]
        assert_inverts_to(store, lab.open(f"orbits/squeezed/{name}"))
        # Multiplied polynomials share no arithmetic with the grid, and here keep every double.
        plane = gbs_core.orbit_probabilities(
            device, detector, samples=3072, seed=1, max_doubles="all"
        )
        assert_inverts_to(store, plane)
        (snapshot,) = lab.results.glob(f"_accumulators/{store.attrs['accumulator']}/*3072.zarr")
        sums = xr.open_zarr(snapshot).characteristic.values
        np.testing.assert_allclose(sums.real / 3072, store["real"])

    lab.run(tiny(hypotheses=["squeezed"]))
    assert not (lab.results / "tiny/characteristic").exists()


def test_the_example_study_publishes_a_folded_grid(lab):
    quick = ["--set=ensemble.samples=1024", "--set=figures=false", "--set=classical.patterns=0"]
    lab.gbs("run", ROOT / "config/fourier-grid.yaml", "--cores=1", *quick)
    store = lab.open("characteristic/squeezed/apd", "fourier-grid")
    assert store["imag"].dims == ("k",)
    assert_inverts_to(store, lab.open("orbits/squeezed/apd", "fourier-grid"))


def test_sums_of_the_first_release_extend_and_say_that_they_hold_only_the_kept_orbits(tmp_path):
    gbs("import", FIXTURE / "study.zip", "--results", tmp_path / "results")
    lab, alone = Lab(tmp_path), ["experiment", "sweep", "direct", "groups", "classical"]
    more = ["ensemble.samples=3072", "hypotheses=squeezed", *(f"{key}=null" for key in alone)]
    run = ["run", FIXTURE / "study.yaml", "--cores=1", *(f"--set={each}" for each in more)]
    assert "1,024 samples beyond the 2,048 stored" in lab.gbs(*run, "-n")
    lab.gbs(*run)
    store = lab.open("characteristic/squeezed/apd", NAME)
    assert not store.attrs["complete"]
    assert_inverts_to(store, lab.open("orbits/squeezed/apd", NAME))
    assert np.abs(inverse_dft(store)[:, 2:]).max() < 1e-15
