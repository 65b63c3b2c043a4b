"""A study's folder, as the report reads it."""

import copy
import json
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gbs_core.arrays import FloatArray
from gbs_core.compat import is_of_first_release, missing_fields
from gbs_core.infer.distributions import Distribution, Overlay, conditioned
from gbs_core.infer.records import Summary
from gbs_core.io import stores
from gbs_core.io.datasets import table_of
from gbs_core.io.paths import ResultPaths
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report.filters import distinct, where


class Results:
    def __init__(self, folder: Path) -> None:
        self.paths = ResultPaths(folder)
        study = json.loads(self.paths.study.read_bytes())
        self.parameters: dict[str, Any] = study["parameters"]
        self.versions: dict[str, str] = study["versions"]
        summary = json.loads(self.paths.summary.read_bytes())
        missing = missing_fields(self.parameters) if is_of_first_release(summary) else {}
        self.summary = Summary.model_validate(summary | missing)
        self.experiment: dict[str, Any] | None = self.parameters["experiment"]
        self._predictions: dict[Path, Distribution] = {}

    def seen_through(self, summary: Summary, parameters: dict[str, Any]) -> "Results":
        """The same stores, with nothing remembered that came from this summary."""
        other = copy.copy(self)
        vars(other).pop("moments", None)
        other.summary, other.parameters = summary, parameters
        return other

    @cached_property
    def device(self) -> xr.Dataset:
        return stores.read_store(self.paths.device)

    @property
    def groupings(self) -> list[str]:
        """The names of the groupings, those with the fewest groups first."""
        known = self.summary.statistics
        names = (name for name in known if not known[name].is_tested_by_doubles)
        return sorted(names, key=lambda name: len(known[name].axes))

    @property
    def leading_detectors(self) -> list[str]:
        """The experiment's first."""
        measured_with = self.experiment["detector"] if self.experiment else None
        return sorted(self.summary.detectors, key=lambda name: name != measured_with)

    def predicted(self, hypothesis: str, detector: str, statistic: str = "orbits") -> Distribution:
        path = self.paths.probabilities(hypothesis, detector, statistic)
        if path in self._predictions:
            return self._predictions[path]
        store = stores.read_store(path)
        probability = table_of(store["probability"])
        stderr, resolved, samples = store["stderr"].values, store["resolved"].values, store.samples
        distribution = Distribution(
            probability.origin, probability.values, stderr, None, resolved, samples
        )
        if probability.values.ndim <= 2:  # The others may be large, and are rarely read twice.
            self._predictions[path] = distribution
        return distribution

    def by_hypothesis(self, detector: str, statistic: str = "orbits") -> dict[str, Distribution]:
        hypotheses = self.summary.hypotheses
        return _finite({name: self.predicted(name, detector, statistic) for name in hypotheses})

    def by_detector(self, hypothesis: str, detectors: Iterable[str]) -> dict[str, Distribution]:
        return _finite({name: self.predicted(hypothesis, name) for name in detectors})

    def overlay(self, data: str, detector: str, statistic: str) -> Overlay | None:
        """Counts beside the models, in a form in which they compare; None if there is none."""
        store = stores.read_store(self.paths.counts(data, detector, statistic))
        models = self.by_hypothesis(detector, statistic)
        if not (models and store.attrs["patterns"]):
            return None
        counts = table_of(store["count"])
        if data == EXPERIMENT and statistic in self.summary.conditioning:
            return conditioned(counts, models, self.summary.conditioning[statistic])
        return Overlay(Distribution.of_counts(counts, store.attrs["patterns"]), models)

    @property
    def measured(self) -> list[str]:
        """The statistics in which the experiment's counts can be set beside the models."""
        return distinct(distance.statistic for distance in self.summary.distances)

    @cached_property
    def moments(self) -> dict[str, xr.Dataset]:
        """The experiment's means, covariances and cumulants beside each model's."""
        return {
            test.model: stores.read_store(self.paths.correlations(test.model, test.detector))
            for test in where(self.summary.correlations, data=EXPERIMENT, statistic="means")
        }

    def classical_patterns(self, detector: str) -> int:
        """How many were asked for from each classical hypothesis."""
        classical = self.parameters["classical"]
        return int(classical["per_detector"].get(detector, classical["patterns"]))

    def photon_distribution(self, hypothesis: str) -> Distribution:
        index = self.summary.hypotheses.index(hypothesis)
        values = self.device["photon_distribution"].values[index]
        return Distribution((0,), values, np.zeros_like(values))

    def response(self, detector: str) -> FloatArray:
        """P(clicks | photons)."""
        index = self.device.attrs["detectors"].index(detector)
        return np.asarray(self.device["response"].values[index])


def _finite(tables: dict[str, Distribution]) -> dict[str, Distribution]:
    return {name: table for name, table in tables.items() if table.is_finite}
