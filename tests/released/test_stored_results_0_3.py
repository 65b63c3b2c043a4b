"""A study with a fit and an imitation, as gbs 0.3.0 stored it. Every later release must pass this.

A release may correct the numbers of the fitted models, so only the last test compares those.
"""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from gbs_core import open_results
from tests.lab import Lab
from tests.released.test_stored_results import assert_holds, stores_in
from tests.sharing import gbs, info

FIXTURE = Path(__file__).parent.parent / "data" / "format-v1-sampling-v2"
NAME = "sampling-v2"
MODELS = ["squeezed", "squashed", "squeezed-fitted", "squashed-fitted"]
ROW_NAMES = ("detector", "model", "alternative", "hypothesis", "data", "parameter", "measure")


@dataclass
class Stored:
    stores: dict
    summary: dict
    study: dict
    columns: dict
    files: set
    snapshots: dict

    @classmethod
    def of(cls, lab):
        folder = lab.results / NAME
        tables = {path.name: path.read_text("utf-8") for path in folder.glob("tables/*.csv")}
        files = ("report.html", "fit/*.yaml", "sums/*.json", "tables/*.tex")
        return cls(
            stores_in(folder),
            lab.summary(NAME),
            json.loads((folder / "study.json").read_bytes()),
            {name: set(text.split("\n")[0].split(",")) for name, text in tables.items()},
            {path.relative_to(folder) for pattern in files for path in folder.glob(pattern)},
            lab.snapshots(),
        )

    def accumulators(self, *, fitted):
        stores = (store for path, store in self.stores.items() if is_fitted(path) == fitted)
        return {store.attrs["accumulator"] for store in stores if "accumulator" in store.attrs}

    def snapshots_outside(self, accumulators):
        return {k: v for k, v in self.snapshots.items() if k.split("/")[1] not in accumulators}


def imported(folder):
    gbs("import", FIXTURE / "study.zip", "--results", folder / "results")
    return Lab(folder)


@pytest.fixture(scope="module", params=["everything", "only the sums"])
def rerun(request, tmp_path_factory):
    """The results as they were stored, and after a run for which so much of them was kept."""
    lab = imported(tmp_path_factory.mktemp("lab"))
    stored = Stored.of(lab)
    if request.param == "only the sums":
        shutil.rmtree(lab.results / NAME)
    lab.gbs("run", FIXTURE / "study.yaml", "--cores", 1)
    return stored, Stored.of(lab)


def is_fitted(path):
    return path.parts[0] == "fit" or "-fitted" in str(path)


def as_given(value):
    """Without the rows and entries of fitted models, or the ranks, which depend on those."""
    if isinstance(value, dict):
        left_out = {"fit", "fit_outcomes", "rank", *MODELS[2:]}
        return {key: as_given(each) for key, each in value.items() if key not in left_out}
    if isinstance(value, list):
        return [as_given(row) for row in value if not set(names_of(row)) & set(MODELS[2:])]
    return value


def names_of(row):
    return tuple(row.get(key) for key in ROW_NAMES) if isinstance(row, dict) else ()


def assert_same_store(found, stored, path):
    assert_holds(found.attrs, stored.attrs, path)
    for name, values in stored.variables.items():
        place = f"{path}: {name}"
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-12, err_msg=place)


def test_it_is_whole_and_xarray_opens_every_store(tmp_path):
    lab = imported(tmp_path)
    assert info(FIXTURE / "study.zip")["damage"] == info(lab.results)["damage"] == []
    stores = stores_in(lab.results / NAME)
    assert len(stores) == 37
    assert {path.parts[0] for path in stores} == {
        *("device.zarr", "state", "fit", "groups", "counts", "patterns", "correlations")
    }
    sums = [each.attrs["parameters"] for each in stores_in(lab.results / "_accumulators").values()]
    kinds = sorted((each["kind"], each["sampling_version"]) for each in sums)
    assert kinds == [("counts", 1)] * 2 + [("ensemble", 2)] * 4


def test_open_results_opens_everything(tmp_path):
    lab = imported(tmp_path)
    results, summary = open_results(lab.results / NAME), lab.summary(NAME)
    assert_holds(results.summary, summary, "summary")
    for name in ("verdicts", "chi2", "bayes", "correlations", "fit", "comparison", "checks"):
        table = getattr(results, name)
        table = table.astype(object).where(table.notna(), None)
        assert_holds(table.to_dict("records"), summary[name], name)
    stores = stores_in(results.folder)
    for path, stored in stores.items():
        assert_same_store(results.store(path), stored, path)
    for model in MODELS:
        path = Path(f"groups/{model}/onoff/total.zarr")
        assert_same_store(results.probabilities("total", model), stores[path], path)
    shots = {"experiment": 20_000, "matched": 4000, "squashed": 3000, "squashed-fitted": 3000}
    assert {data: results.counts("total", data)["count"].sum() for data in shots} == shots


def test_its_study_samples_nothing_for_the_models_as_given(rerun):
    stored, now = rerun
    assert len(stored.accumulators(fitted=False)) == 3
    assert now.accumulators(fitted=False) == stored.accumulators(fitted=False)
    assert set(now.study["accumulators"]) >= stored.accumulators(fitted=False)
    fitted = stored.accumulators(fitted=True) | now.accumulators(fitted=True)
    assert not fitted & stored.accumulators(fitted=False)
    assert now.snapshots_outside(fitted) == stored.snapshots_outside(fitted)


def test_every_model_has_the_same_keys_and_names(rerun):
    stored, now = rerun
    assert now.files >= stored.files
    for name, columns in stored.columns.items():
        assert now.columns[name] >= columns, name
    for path, store in stored.stores.items():
        assert now.stores[path].attrs.keys() >= store.attrs.keys(), path
        for name, values in store.variables.items():
            assert now.stores[path][name].dims == values.dims, (path, name)
    assert now.summary.keys() >= stored.summary.keys()
    for name in ("verdicts", "chi2", "bayes", "correlations", "comparison", "fit", "fit_outcomes"):
        for found, row in zip(now.summary[name], stored.summary[name], strict=True):
            assert names_of(found) == names_of(row), name
            assert found.keys() >= row.keys(), name
    assert now.study.keys() >= stored.study.keys()
    for key in ("format_version", "parameters"):
        assert_holds(now.study[key], stored.study[key], key)


def test_the_models_as_given_have_the_same_numbers(rerun):
    stored, now = rerun
    for path, store in stored.stores.items():
        found = now.stores[path]
        if path == Path("device.zarr"):
            # The photon numbers of the fitted models may reach further.
            given = {"hypothesis": slice(2), "total_photons": slice(8)}
            found, store = found.isel(given), store.isel(given)
        if not is_fitted(path):
            assert_same_store(found, store, path)
    assert_holds(as_given(now.summary), as_given(stored.summary), "summary.json")


def test_the_fitted_models_have_the_same_numbers(rerun):
    stored, now = rerun
    assert now.snapshots == stored.snapshots
    for path, store in stored.stores.items():
        assert_same_store(now.stores[path], store, path)
    assert_holds(now.summary, stored.summary, "summary.json")
    assert_holds(now.study, stored.study, "study.json")
