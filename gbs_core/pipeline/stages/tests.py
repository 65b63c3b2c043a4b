"""Every test of a study, gathered into summary.json."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from gbs_core.config.experiment import Experiment
from gbs_core.config.groupings import PATTERNS
from gbs_core.config.study import Study
from gbs_core.io import stores
from gbs_core.io.datasets import table_of
from gbs_core.model.registry import EXPERIMENT
from gbs_core.model.tables import Estimate
from gbs_core.pipeline.hints import data_hints, study_hints
from gbs_core.pipeline.job import Context, Job
from gbs_core.pipeline.requests import Request, pattern_total_request
from gbs_core.pipeline.stages.direct import direct_requests, direct_store
from gbs_core.pipeline.stages.ensemble import stored_estimate
from gbs_core.pipeline.stages.experiment import kept_click_range
from gbs_core.validation.comparisons import Comparison, Row, both_ways
from gbs_core.validation.selection import Stratum, pattern_delta_h
from gbs_core.validation.verdicts import check_warnings, direct_warnings, verdicts

# These say what a table covers or costs, and nothing against its numbers.
_HARMLESS_CHECKS = ("orbit coverage", "target error")


def summary_job(context: Context, needs: Sequence[Job]) -> Job:
    study = context.study
    settings = {
        "the name": study.name,
        "the tests' settings": study.config.tests.model_dump(),
        "the experiment": study.experiment.parameters if study.experiment else None,
        "the matrix layout": study.setup.interferometer.layout,
    }

    def work() -> list[Path]:
        stores.write_json(context.layout.summary, _summary(context))
        return [context.layout.summary]

    return Job("tests", None, settings, work, needs=tuple(needs))


class _Findings:
    """The rows of a study, or of one sweep point."""

    def __init__(self, context: Context, study: Study) -> None:
        self.context, self.study = context, study
        self.chi2: list[Row] = []
        self.bayes: list[Row] = []
        self.checks: list[Row] = []
        self.remarks: list[str] = []
        self.hints: dict[str, list[str]] = {}
        for detector in study.detectors:
            for name in study.statistics:
                context.check_stop()
                self._compare(detector, name)

    def estimate(self, request: Request) -> Estimate:
        attributes = stores.verified_attributes(request.probability_store)
        names = {key: attributes[key] for key in ("hypothesis", "detector", "statistic", "samples")}
        self.checks += [names | check for check in attributes["checks"]]
        return stored_estimate(self.context.results, attributes)

    def _compare(self, detector: str, name: str) -> None:
        study, statistic = self.study, self.study.statistics[name]
        first_check = len(self.checks)
        requests = [
            Request(self.context.results, study, hypothesis, detector, name, statistic)
            for hypothesis in study.hypotheses
        ]
        estimates = {str(request.hypothesis): self.estimate(request) for request in requests}
        sources = {str(each.hypothesis): each.count_store for each in requests if each.patterns}
        experiment, selection = study.experiment, None
        is_partial = not statistic.gives_total_clicks(study.setup.modes)
        if experiment and experiment.detector == detector and experiment.has_counts(name):
            selection = experiment.config.selected_clicks if experiment.is_selected(name) else None
            if selection and is_partial:
                self.remarks.append(
                    f"The grouping {name} does not count every click, so it cannot be tested on "
                    "shots selected by their total clicks. Add a group with any outputs left out."
                )
            else:
                sources[EXPERIMENT] = self.context.layout.counts(EXPERIMENT, detector, name)
        comparison = Comparison(
            detector,
            study.detectors[detector].max_clicks,
            name,
            statistic,
            {model: each for model, each in estimates.items() if np.isfinite(each.batches).all()},
            {data: table_of(stores.read_store(path)["count"]) for data, path in sources.items()},
            selection,
        )
        if EXPERIMENT in sources and not is_partial:
            self.hints[name] = list(data_hints(comparison))
        doubtful = {
            check["hypothesis"]
            for check in self.checks[first_check:]
            if not check["passed"] and check["name"] not in _HARMLESS_CHECKS
        }
        for rows, new in (
            (self.chi2, comparison.chi_square_rows()),
            (self.bayes, comparison.bayes_rows(study.config.tests.events)),
        ):
            rows += [
                row | {"checks_passed": not doubtful & {row["model"], row.get("alternative")}}
                for row in new
            ]


def _summary(context: Context) -> dict[str, Any]:
    study, experiment = context.study, context.study.experiment
    found = _Findings(context, study)
    correlations: list[Row] = []
    if experiment is not None:
        correlations = list(_correlation_rows(found, experiment))
        found.bayes += _pattern_rows(found, experiment)
    direct = list(_direct_rows(context))
    # Every statistic of the same shots would say much the same, so the first to speak will do.
    warnings = [*study_hints(study), *next(filter(None, found.hints.values()), [])]
    warnings += [*dict.fromkeys(found.remarks), *check_warnings(found.checks)]
    warnings += direct_warnings(direct)
    sweeps = []
    for point in study.points:
        own = _Findings(context, point.study)
        place = {"parameter": point.key, "value": point.value, "folder": point.study.subfolder}
        sweeps.append(place | {"chi2": own.chi2, "bayes": own.bayes})
        warnings += [f"At {point.key} = {point.value:g}: {w}" for w in check_warnings(own.checks)]
    return {
        "format_version": stores.FORMAT_VERSION,
        "name": study.name,
        "matrix_layout": study.setup.interferometer.layout,
        "verdicts": verdicts(found.chi2, correlations),
        "warnings": warnings,
        "chi2": found.chi2,
        "bayes": found.bayes,
        "correlations": correlations,
        "direct": direct,
        "sweeps": sweeps,
        "checks": found.checks,
    }


def _correlation_rows(found: _Findings, experiment: Experiment) -> Iterator[Row]:
    for hypothesis in found.study.hypotheses if experiment.has_moments else ():
        path = found.context.layout.correlations(hypothesis, experiment.detector)
        attributes = stores.verified_attributes(path)
        found.remarks += attributes["warnings"]
        for test in attributes["tests"]:
            yield {"detector": experiment.detector, "model": hypothesis, "data": EXPERIMENT} | test


def _pattern_rows(found: _Findings, experiment: Experiment) -> Iterator[Row]:
    outputs, detector = experiment.exact_outputs, experiment.detector
    if outputs is None:
        return
    study, layout, results = found.study, found.context.layout, found.context.results
    shots = stores.read_store(layout.patterns(EXPERIMENT, detector))["patterns"].values
    clicks = shots.sum(axis=1, dtype=np.int64)
    if not len(shots):
        found.remarks.append(
            "No shot has few enough clicks for the test by exact patterns. Raise "
            "experiment.exact.max_clicks, or choose a few experiment.exact.outputs."
        )
    selection = experiment.config.selected_clicks
    strata = [Stratum(outputs, *kept_click_range(experiment))]
    if selection is not None and not selection.complete:
        strata = [Stratum(outputs, total, total) for total in np.unique(clicks).tolist()]
    first_check, totals, logs = len(found.checks), {}, {}
    for hypothesis in study.hypotheses:
        totals[hypothesis] = found.estimate(*pattern_total_request(study, results, hypothesis))
        store = stores.read_store(layout.pattern_probabilities(hypothesis, detector))
        logs[hypothesis] = store["log_probability"].values
    passed = all(check["passed"] for check in found.checks[first_check:])
    for first, second in combinations(study.hypotheses, 2):
        with np.errstate(invalid="ignore"):  # Shots that both call impossible give NaN.
            ratios = logs[first] - logs[second]
        result = pattern_delta_h(ratios, clicks, (totals[first], totals[second]), strata)
        for row in both_ways(detector, first, second, EXPERIMENT, PATTERNS, result):
            yield row | {"checks_passed": passed}


def _direct_rows(context: Context) -> Iterator[Row]:
    for request in direct_requests(context):
        direct = stores.read_store(direct_store(request))
        sampled = stores.read_store(request.probability_store)
        window = table_of(direct["probability"]).window
        probability, stderr = (table_of(sampled[n]).on(window) for n in ("probability", "stderr"))
        for doubles, singles in np.argwhere(np.isfinite(direct["patterns"].values.T)).tolist():
            at = (singles, doubles)
            value, error = (float(direct[n].values[at]) for n in ("probability", "stderr"))
            # Pattern probabilities are skewed: a mean that falls low has too low an error as well.
            widened = error * max(1.0, probability[at] / value) if value > 0 else error
            # No ensemble's error can know of what none of its samples reached.
            floor = 1 / sampled.attrs["samples"]
            yield {
                "hypothesis": request.hypothesis,
                "detector": request.detector_name,
                "singles": singles,
                "doubles": doubles,
                "patterns": int(direct["patterns"].values[at]),
                "direct": value,
                "direct_stderr": error,
                "phase_space": float(probability[at]),
                "phase_space_stderr": float(stderr[at]),
                "z": float(value - probability[at]) / math.hypot(widened, stderr[at], floor),
            }
