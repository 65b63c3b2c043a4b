"""A study's stores, as the `Data` and the `Candidate`s that the fit and the tests take."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from gbs_core import compat
from gbs_core.arrays import FloatArray
from gbs_core.config.data_source import DataSource
from gbs_core.config.study import Study
from gbs_core.data.data_set import Counts, Data, KeptPatterns, Selection
from gbs_core.data.moments import MeasuredMoments
from gbs_core.infer.candidates import PATTERNS, Candidate, MomentResults, PredictedTable
from gbs_core.infer.fit.result import Fit
from gbs_core.infer.records import CorrelationTest, Diagnosis
from gbs_core.io import stores
from gbs_core.io.datasets import table_of
from gbs_core.io.paths import ResultPaths
from gbs_core.iterables import LazyMapping
from gbs_core.model.binning import Statistic
from gbs_core.model.tables import Estimate
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.ensemble_sums import stored_estimate, stored_sums
from gbs_core.pipeline.tables import Detection
from gbs_core.predict.self_checks import Check


def moments_store(paths: ResultPaths, source: DataSource) -> Path:
    return paths.counts(source.name, source.detector, "moments")


def read_moments(paths: ResultPaths, source: DataSource) -> MeasuredMoments | None:
    """The moments of the shots, once they are counted; or else the published ones."""
    if not source.tests_correlations:
        return source.published_moments
    store = stores.read_store(moments_store(paths, source))
    sums = {str(name): array.values for name, array in store.items()}
    return MeasuredMoments.of_sums(sums, sums["triple_outputs"], sums.get("paired_outputs"))


def read_tables(context: Context, source: DataSource, names: list[str] | None = None) -> Data:
    """The data with only their tables: those named, or all."""
    statistics, tables = context.study.statistics, {}
    for name in statistics if names is None else names:
        if source.has_counts(name):
            path = context.paths.counts(source.name, source.detector, name)
            tables[name] = _read_counts(path, statistics[name], source.selection_of(name))
    histograms = [name for name in source.histograms if name in tables]
    return Data(source.name, source.role, source.detector, tables, histograms=histograms)


def read_data(context: Context, source: DataSource) -> Data:
    paths, test, kept = context.paths, source.pattern_test, None
    if test is not None:
        patterns = stores.read_store(paths.patterns(source.name, source.detector))[
            "patterns"
        ].values
        kept = KeptPatterns(
            patterns, test.outputs, test.fewest_clicks, test.most_clicks, source.selection
        )
    return replace(read_tables(context, source), moments=read_moments(paths, source), kept=kept)


def read_simulated(context: Context, variant: Study) -> list[Data]:
    """The counts of the classical hypotheses, for the study or one of its sweep points."""
    paths = context.paths.within(variant.subfolder)

    def counts(model: str, detector: str, name: str) -> Counts:
        return _read_counts(paths.counts(model, detector, name), variant.statistics[name], None)

    data_sets = []
    for detector in variant.detectors:
        for model in variant.models:
            if variant.patterns(model, detector):
                tables = LazyMapping(variant.statistics, partial(counts, model, detector))
                data_sets.append(Data(model, "simulated", detector, tables))
    return data_sets


def read_candidates(context: Context, variant: Study) -> list[Candidate]:
    """Each model on each detector. A sweep point has only tables."""
    candidates = []
    for detector in variant.detectors:
        for model in variant.models:
            detection = Detection(context, variant, model, detector)
            tables = LazyMapping(variant.statistics, partial(_read_table, detection))
            candidate = Candidate(detection.model, tables)
            if variant is context.study:
                candidate = _with_measured_results(candidate, detection)
            candidates.append(candidate)
    return candidates


def read_fit(paths: ResultPaths, hypothesis: str) -> Fit:
    return Fit(**stores.verified_attributes(paths.fit(hypothesis))["fit"])


def _read_counts(path: Path, statistic: Statistic, selection: Selection | None) -> Counts:
    store = stores.read_store(path)
    return Counts(statistic, table_of(store["count"]), store.attrs["patterns"], selection)


def _with_measured_results(candidate: Candidate, detection: Detection) -> Candidate:
    """The candidate with its fit, and with what the rules `correlations` and `exact` found."""
    paths, model = detection.paths, candidate.model
    moments, log_probabilities, totals = {}, {}, None
    for source in detection.study.data_sets:
        if source.detector != candidate.detector:
            continue
        if source.has_moments:
            moments[source.name] = _read_moment_results(paths, model.name, source)
        if source.pattern_test is not None:
            path = paths.pattern_probabilities(model.name, source.detector, source.name)
            log_probabilities[source.name] = stores.read_store(path)["log_probability"].values
            totals = totals or _read_table(detection, PATTERNS, source.pattern_test.outputs)
    fit = read_fit(paths, model.hypothesis) if model.is_fitted else None
    return Candidate(model, candidate.tables, fit, moments, log_probabilities, totals)


def _read_moment_results(paths: ResultPaths, model: str, source: DataSource) -> MomentResults:
    path = paths.correlations(model, source.detector, source.name)
    attributes = stores.verified_attributes(path)
    labels = {"detector": source.detector, "model": model, "data": source.name}
    tests = [CorrelationTest(**labels | figures) for figures in attributes["tests"]]

    def predicted(statistic: str) -> FloatArray:
        return stores.read_store(path)[f"{statistic}_predicted"].values

    return MomentResults(
        tests,
        LazyMapping([test.statistic for test in tests], predicted),
        Diagnosis(**attributes["diagnosis"]),
        attributes["warnings"],
    )


def _read_table(
    detection: Detection, name: str, statistic: Statistic | None = None
) -> PredictedTable:
    path = detection.paths.probabilities(detection.hypothesis, detection.detector_name, name)
    store = stores.read_store(path)
    resolved = store["resolved"].values
    if store.attrs["method"] == "exact":
        estimate = Estimate.exact(table_of(store["probability"]), store["stderr"].values, resolved)
    else:
        sampled = stored_estimate(stored_sums(detection.context.results, store.attrs), store.attrs)
        # The published probabilities are what is tested; the batches give their errors.
        batches = sampled.batches + (store["probability"].values - sampled.probability)
        estimate = compat.as_tested(replace(sampled, batches=batches, resolved=resolved))
    checks = [Check(**check) for check in store.attrs["checks"]]
    return PredictedTable(statistic or detection.study.statistics[name], estimate, checks)
