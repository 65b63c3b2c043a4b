"""Reads a study's stores, has them tested, and writes summary.json."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from gbs_core import compat
from gbs_core.config.experiment import Experiment
from gbs_core.config.groupings import PATTERNS
from gbs_core.config.hints import study_hints
from gbs_core.config.imitations import Imitation
from gbs_core.config.readings import readings
from gbs_core.config.study import Study
from gbs_core.infer import records, verdicts
from gbs_core.infer.findings import Findings, detector_info
from gbs_core.infer.fit.fitted_tests import concluded, marked, with_fits
from gbs_core.infer.ranking import ranked
from gbs_core.infer.tests.stratified import Stratum
from gbs_core.infer.tests.tables import Comparison, direct_check, pattern_tests
from gbs_core.io import stores
from gbs_core.io.datasets import table_of
from gbs_core.io.files import write_json
from gbs_core.io.paths import ResultPaths
from gbs_core.model.hypotheses import fitted_name
from gbs_core.model.registry import EXPERIMENT
from gbs_core.model.tables import Estimate
from gbs_core.pipeline.comparison import add_scores, imitation_info, scoreboard_of
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.diagnosis import add_diagnosis
from gbs_core.pipeline.ensemble_sums import stored_estimate, stored_sums
from gbs_core.pipeline.job import Job
from gbs_core.pipeline.stages.experiment import kept_click_range
from gbs_core.pipeline.stages.fit import read_fit
from gbs_core.versions import FORMAT_VERSION, SUMMARY_VERSION


def tests_job(context: Context, results: Sequence[str]) -> Job:
    """`results` are the outputs of the earlier jobs."""
    study = context.study
    settings: dict[str, object] = {
        "the name": study.name,
        "the results to test": results,
        "the tests' settings": study.config.tests.model_dump(),
        "the experiment": study.experiment.parameters if study.experiment else None,
        "the matrix layout": study.setup.layout,
        "what was read": readings(study),
        "the form of the summary": SUMMARY_VERSION,
    }
    if study.imitations:
        settings["the imitations"] = [each.parameters for each in study.imitations]

    def work() -> None:
        write_summary(study, context.results, context.check_stop)

    return Job("tests", work, files=[context.paths.summary], settings=settings)


def write_summary(study: Study, results: Path, check_stop: Callable[[], None]) -> None:
    reader = _Reader(study, results)
    found = reader.test_tables(check_stop)
    for data in study.data_sets:
        reader.add_correlations(found, data)
        reader.add_patterns(found, data)
    if study.experiment is not None:
        add_diagnosis(found, study, study.experiment, reader.paths)
    imitations = {
        each.name: imitation_info(found, study, each, reader.paths) for each in study.imitations
    }
    add_scores(reader.scoreboard, found, study, reader.paths)
    direct = list(reader.direct_checks())
    warnings = [*study_hints(study), *found.warnings(), *verdicts.direct_warnings(direct)]
    sweeps = []
    for point in study.points:
        own = _Reader(point.study, results).test_tables(check_stop)
        sweeps.append(own.at_sweep_point(point.key, point.value, point.study.subfolder))
        place = f"At {point.key} = {point.value:g}"
        warnings += [f"{place}: {text}" for text in verdicts.check_warnings(own.checks)]
    scores = reader.scoreboard.scores()
    if study.fit is not None:
        saw = partial(study.fit.saw, statistics=study.statistics, modes=study.setup.modes)
        found.chi2, found.bayes = marked(found.chi2, saw), marked(found.bayes, saw)
        found.correlations, scores = marked(found.correlations, saw), marked(scores, saw)
    tests: list[records.ChiSquareTest | records.CorrelationTest] = [
        *found.chi2,
        *found.correlations,
    ]
    judged = ranked(verdicts.verdicts(tests), tests, found.distances, found.total_clicks)
    fits = [concluded(fit, judged, tests) for fit in reader.fits.values()]
    summary = records.Summary(
        format_version=FORMAT_VERSION,
        name=study.name,
        matrix_layout=study.setup.layout,
        readings=readings(study, reader.shot_readings()),
        verdicts=judged,
        fit=[value for fit in fits for value in fit.values],
        fit_outcomes=[fit.outcome for fit in fits],
        warnings=warnings,
        direct=direct,
        sweeps=sweeps,
        hypotheses=study.models,
        detectors={name: detector_info(each) for name, each in study.detectors.items()},
        imitations=imitations,
        comparison=scores,
        **vars(found),
    )
    write_json(reader.paths.summary, summary.model_dump())


def _renamed(store: xr.Dataset, method: str) -> xr.Dataset:
    names = {name: f"{method}_{name}" for name in ("stderr", "resolved")}
    return store.rename(names | {"probability": method})


class _Reader:
    """The stores of a study, or of one sweep point."""

    def __init__(self, study: Study, results: Path) -> None:
        self.study, self.results = study, results
        self.paths = ResultPaths(results / study.name).within(study.subfolder)
        self.fits = {fitted_name(h): read_fit(self.paths, h) for h in study.hypotheses if study.fit}
        self.scoreboard = scoreboard_of(study)

    def test_tables(self, check_stop: Callable[[], None]) -> Findings:
        found = Findings()
        for detector in self.study.detectors:
            for name in self.study.statistics:
                check_stop()
                comparison = self._comparison(detector, name)
                found.add(comparison, self.study.config.tests.events)
                self.scoreboard.add_table(comparison)
                for imitation in (e for e in self.study.imitations if e.detector == detector):
                    own = self._of_imitation(comparison, imitation)
                    found.add_imitation(own)
                    self.scoreboard.add_table(own)
        return found

    def shot_readings(self) -> dict[str, str]:
        """What the pass over the measured shots found in each file."""
        found: dict[str, str] = {}
        for experiment in (data for data in self.study.data_sets if data.shot_files):
            names = [name for name in self.study.statistics if name not in experiment.histograms]
            for name in names + ["moments"] * experiment.tests_correlations:
                path = self.paths.counts(experiment.name, experiment.detector, name)
                found |= stores.verified_attributes(path).get("readings", {})
        return found

    def add_correlations(self, found: Findings, experiment: Experiment) -> None:
        detector = experiment.detector
        for model in self.study.models if experiment.has_moments else ():
            attributes = stores.verified_attributes(
                self.paths.correlations(model, detector, experiment.name)
            )
            found.remarks += attributes["warnings"]
            names = {"detector": detector, "model": model, "data": experiment.name}
            found.correlations += [
                records.CorrelationTest(**names | t) for t in attributes["tests"]
            ]

    def add_patterns(self, found: Findings, experiment: Experiment) -> None:
        outputs, detector = experiment.exact_outputs, experiment.detector
        if outputs is None:
            return
        shots = stores.read_store(self.paths.patterns(experiment.name, detector))["patterns"].values
        if not len(shots):
            whose = f" of {experiment.name}" * (experiment.name != EXPERIMENT)
            found.remarks.append(
                f"No shot{whose} has few enough clicks for the test by exact patterns. Raise "
                "experiment.exact.max_clicks, or choose a few experiment.exact.outputs."
            )
        totals, checks = self._estimates(detector, PATTERNS)
        paths = {
            model: self.paths.pattern_probabilities(model, detector, experiment.name)
            for model in totals
        }
        logs = {m: stores.read_store(path)["log_probability"].values for m, path in paths.items()}
        selection = experiment.config.selected_clicks
        totals_of = Comparison(
            detector,
            None,
            PATTERNS,
            outputs,
            totals,
            {},
            selection,
            checks,
            measured=experiment.name,
        )
        kept = Stratum(outputs, *kept_click_range(experiment))
        found.bayes += pattern_tests(totals_of, logs, shots.sum(axis=1, dtype=np.int64), kept)
        found.checks += checks if experiment is self.study.experiment else []

    def direct_checks(self) -> Iterator[records.DirectCheck]:
        hypothesis = self.study.hypotheses[0]
        for detector in self.study.detectors if self.study.config.direct is not None else ():
            direct = stores.read_store(self.paths.direct(hypothesis, detector))
            sampled = stores.read_store(self.paths.probabilities(hypothesis, detector))
            both = _renamed(direct, "direct").merge(
                _renamed(sampled, "phase_space"), join="left", fill_value=0
            )
            orbits = both.to_dataframe(["doubles", "singles"]).dropna(subset="patterns")
            for orbit in orbits.reset_index().to_dict("records"):
                yield direct_check(hypothesis, detector, orbit, sampled.attrs["samples"])

    def _estimates(
        self, detector: str, name: str
    ) -> tuple[dict[str, Estimate], list[records.SelfCheck]]:
        estimates, checks = {}, []
        for model in self.study.models:
            store = stores.read_store(self.paths.probabilities(model, detector, name))
            estimates[model] = self._estimate(store)
            checks += [records.SelfCheck(**store.attrs | each) for each in store.attrs["checks"]]
        return estimates, checks

    def _estimate(self, store: xr.Dataset) -> Estimate:
        resolved = store["resolved"].values
        if store.attrs["method"] == "exact":
            return Estimate.exact(table_of(store["probability"]), store["stderr"].values, resolved)
        sampled = stored_estimate(stored_sums(self.results, store.attrs), store.attrs)
        # The published probabilities are what is tested; the batches give their errors.
        shift = store.probability.values - sampled.probability
        sampled = replace(sampled, batches=sampled.batches + shift, resolved=resolved)
        return compat.as_tested(sampled)

    def _of_imitation(self, comparison: Comparison, imitation: Imitation) -> Comparison:
        name = imitation.name
        store = stores.read_store(self.paths.counts(name, imitation.detector, comparison.name))
        return replace(
            comparison,
            data={name: table_of(store["count"])},
            selection=imitation.config.selected_clicks,
            shots=store.attrs["patterns"],
            measured=name,
        )

    def _comparison(self, detector: str, name: str) -> Comparison:
        study, experiment, selection = self.study, self.study.experiment, None
        sources = [model for model in study.models if study.patterns(model, detector)]
        if experiment and experiment.detector == detector and experiment.has_counts(name):
            sources.append(EXPERIMENT)
            selection = experiment.config.selected_clicks if experiment.is_selected(name) else None
        # Sweep points share the study's measured counts.
        folders = {EXPERIMENT: ResultPaths(self.results / study.name)}
        counts = {
            data: stores.read_store(folders.get(data, self.paths).counts(data, detector, name))
            for data in sources
        }
        estimates, checks = self._estimates(detector, name)
        comparison = Comparison(
            detector,
            study.detectors[detector].max_clicks,
            name,
            study.statistics[name],
            {model: each for model, each in estimates.items() if np.isfinite(each.batches).all()},
            {data: table_of(store["count"]) for data, store in counts.items()},
            selection,
            checks,
            shots=counts[EXPERIMENT].attrs["patterns"] if EXPERIMENT in counts else 0,
            gives_total_clicks=study.statistics[name].gives_total_clicks(study.setup.modes),
        )
        return with_fits(comparison, self.fits)
