"""A study's folder, as the report reads it."""

import json
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gbs_core.arrays import FloatArray
from gbs_core.io import stores
from gbs_core.io.datasets import table_of
from gbs_core.io.paths import ResultPaths
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report.distributions import Distribution, Overlay, conditioned
from gbs_core.report.wording import where


class Results:
    def __init__(self, folder: Path) -> None:
        self.paths = ResultPaths(folder)
        study = json.loads(self.paths.study.read_bytes())
        self.parameters: dict[str, Any] = study["parameters"]
        self.versions: dict[str, str] = study["versions"]
        self.summary: dict[str, Any] = json.loads(self.paths.summary.read_bytes())
        self.hypotheses: list[str] = self.parameters["hypotheses"]
        self.detectors: dict[str, dict[str, Any]] = self.parameters["detectors"]
        self.statistics: dict[str, dict[str, Any]] = self.parameters["statistics"]
        self.experiment: dict[str, Any] | None = self.parameters["experiment"]
        self._predictions: dict[Path, Distribution] = {}

    @cached_property
    def device(self) -> xr.Dataset:
        return stores.read_store(self.paths.device)

    @property
    def groupings(self) -> list[str]:
        """Those with the fewest groups first."""
        names = (name for name in self.statistics if name != "orbits")
        return sorted(names, key=lambda name: len(self.statistics[name]["outputs"]))

    @property
    def leading_detectors(self) -> list[str]:
        """The experiment's first."""
        own = self.experiment["detector"] if self.experiment else None
        return sorted(self.detectors, key=lambda name: name != own)

    def predicted(self, hypothesis: str, detector: str, statistic: str = "orbits") -> Distribution:
        path = self.paths.probabilities(hypothesis, detector, statistic)
        if path in self._predictions:
            return self._predictions[path]
        store = stores.read_store(path)
        probability = table_of(store["probability"])
        found = Distribution(probability.origin, probability.values, store["stderr"].values)
        if probability.values.ndim <= 2:  # The others may be large, and are rarely read twice.
            self._predictions[path] = found
        return found

    def by_hypothesis(self, detector: str, statistic: str = "orbits") -> dict[str, Distribution]:
        return _finite({h: self.predicted(h, detector, statistic) for h in self.hypotheses})

    def by_detector(self, hypothesis: str, detectors: Iterable[str]) -> dict[str, Distribution]:
        return _finite({name: self.predicted(hypothesis, name) for name in detectors})

    def overlay(self, data: str, detector: str, statistic: str) -> Overlay | None:
        """Counts beside the models, in a form in which they compare; None if there is none."""
        tests = where(self.summary["chi2"], data=data, detector=detector, statistic=statistic)
        if not tests:
            return None
        store = stores.read_store(self.paths.counts(data, detector, statistic))
        models = self.by_hypothesis(detector, statistic)
        if not (models and store.attrs["patterns"]):
            return None
        counts, selection = table_of(store["count"]), self.selection(data, statistic)
        if selection is None:
            return Overlay(Distribution.of_counts(counts, store.attrs["patterns"]), models)
        if all(test["z"] is None for test in tests):
            return None
        return conditioned(counts, models, selection, is_orbits=statistic == "orbits")

    def selection(self, data: str, statistic: str) -> dict[str, Any] | None:
        """How these counts were selected by click number. Histograms beside shots are not."""
        if data != EXPERIMENT or self.experiment is None:
            return None
        files = self.experiment["files"]
        if f"experiment.histograms.{statistic}" in files and "experiment.patterns.0" in files:
            return None
        selection: dict[str, Any] | None = self.experiment["selected_clicks"]
        return selection

    @cached_property
    def measured(self) -> dict[str, Overlay]:
        """The experiment's counts, by statistic."""
        if self.experiment is None:
            return {}
        names = [*self.groupings, *({"orbits"} & self.statistics.keys())]
        found = {
            name: self.overlay(EXPERIMENT, self.experiment["detector"], name) for name in names
        }
        return {name: overlay for name, overlay in found.items() if overlay is not None}

    @cached_property
    def measured_totals(self) -> Overlay | None:
        """The distribution of a shot's total clicks, from the first statistic that holds it."""
        for name, overlay in self.measured.items():
            if not overlay.is_conditioned and self._holds_totals(name):
                return overlay.map(Distribution.of_sum)
        return None

    @cached_property
    def moments(self) -> dict[str, xr.Dataset]:
        """The experiment's means, covariances and cumulants beside each model's."""
        return {
            row["model"]: stores.read_store(self.paths.correlations(row["model"], row["detector"]))
            for row in where(self.summary["correlations"], statistic="means")
        }

    def _holds_totals(self, statistic: str) -> bool:
        if statistic != "orbits":
            outputs = sum(map(len, self.statistics[statistic]["outputs"]))
            return bool(outputs == self.parameters["device"]["modes"])
        return self.is_on_off(self.leading_detectors[0])

    def is_on_off(self, detector: str) -> bool:
        parameters = self.detectors[detector]
        return parameters["kind"] == "on-off" or parameters.get("bins") == 1

    def classical_patterns(self, detector: str) -> int:
        """How many were asked for from each classical hypothesis."""
        classical = self.parameters["classical"]
        return int(classical["per_detector"].get(detector, classical["patterns"]))

    def photon_distribution(self, hypothesis: str) -> Distribution:
        values = self.device["photon_distribution"].values[self.hypotheses.index(hypothesis)]
        return Distribution((0,), values, np.zeros_like(values))

    def response(self, detector: str) -> FloatArray:
        """P(clicks | photons)."""
        index = self.device.attrs["detectors"].index(detector)
        return np.asarray(self.device["response"].values[index])


def _finite(tables: dict[str, Distribution]) -> dict[str, Distribution]:
    """An ensemble that overflowed has failed a self-check, and there is nothing to draw."""
    return {
        name: table
        for name, table in tables.items()
        if np.isfinite(table.probability).all() and np.isfinite(table.stderr).all()
    }
