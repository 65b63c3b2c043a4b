"""Reads a study's stores, has them assessed, and writes summary.json."""

from collections.abc import Sequence

import xarray as xr

from gbs_core.config.hints import study_hints
from gbs_core.config.readings import readings
from gbs_core.config.study import Study
from gbs_core.infer import records, verdicts
from gbs_core.infer.assess import assess, assess_tables
from gbs_core.infer.findings import Findings, detector_info
from gbs_core.io import stores
from gbs_core.io.files import write_json
from gbs_core.io.paths import ResultPaths
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Job
from gbs_core.pipeline.stored import (
    moments_store,
    read_candidates,
    read_data,
    read_simulated,
    read_tables,
)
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
        settings["the imitations"] = [imitation.parameters for imitation in study.imitations]

    def work() -> None:
        write_json(context.paths.summary, _summary(context).model_dump())

    return Job("tests", work, files=[context.paths.summary], settings=settings)


def _summary(context: Context) -> records.Summary:
    study, paths = context.study, context.paths
    data = read_simulated(context, study) + [
        read_data(context, source) for source in study.data_sets
    ]
    models, events = read_candidates(context, study), study.config.tests.events
    findings = assess(models, data, events=events, check_stop=context.check_stop)

    imitations = {}
    for source in study.imitations:
        path = paths.counts(source.name, source.detector, next(iter(study.statistics)))
        attributes = stores.verified_attributes(path)
        findings.remarks += attributes.get("warnings", [])
        imitations[source.name] = records.ImitationInfo(
            kind=source.kind, detector=source.detector, shots=attributes["patterns"]
        )
    direct = _direct_checks(study, paths)
    warnings = [*study_hints(study), *findings.warnings(), *verdicts.direct_warnings(direct)]

    sweeps = []
    for point in study.points:
        swept = _at_sweep_point(context, point.study)
        sweeps.append(
            records.SweepResult(
                parameter=point.key,
                value=point.value,
                folder=point.study.subfolder,
                chi2=swept.chi2,
                bayes=swept.bayes,
            )
        )
        for warning in verdicts.check_warnings(swept.checks):
            warnings.append(f"At {point.key} = {point.value:g}: {warning}")

    return records.Summary(
        format_version=FORMAT_VERSION,
        name=study.name,
        matrix_layout=study.setup.layout,
        readings=readings(study, _shot_readings(study, paths)),
        warnings=warnings,
        direct=direct,
        sweeps=sweeps,
        hypotheses=study.models,
        detectors={name: detector_info(detector) for name, detector in study.detectors.items()},
        imitations=imitations,
        **findings.summary_fields(),
    )


def _at_sweep_point(context: Context, point: Study) -> Findings:
    """Sweep points share the study's measured counts."""
    data = read_simulated(context, point)
    if point.experiment is not None:
        data.append(read_tables(context, point.experiment))
    models, events = read_candidates(context, point), point.config.tests.events
    return assess_tables(models, data, events=events, check_stop=context.check_stop)


def _shot_readings(study: Study, paths: ResultPaths) -> dict[str, str]:
    """What the pass over the shots found in each file."""
    lines: dict[str, str] = {}
    for source in study.data_sets:
        if not source.shot_files:
            continue
        names = [name for name in study.statistics if name not in source.histograms]
        counted = [paths.counts(source.name, source.detector, name) for name in names]
        if source.tests_correlations:
            counted.append(moments_store(paths, source))
        for path in counted:
            lines |= stores.verified_attributes(path).get("readings", {})
    return lines


def _direct_checks(study: Study, paths: ResultPaths) -> list[records.DirectCheck]:
    if study.config.direct is None:
        return []
    hypothesis, checks = study.hypotheses[0], []
    for detector in study.detectors:
        direct = stores.read_store(paths.direct(hypothesis, detector))
        sampled = stores.read_store(paths.probabilities(hypothesis, detector))
        both = _renamed(direct, "direct").merge(
            _renamed(sampled, "phase_space"), join="left", fill_value=0
        )
        orbits = both.to_dataframe(["doubles", "singles"]).dropna(subset="patterns")
        for orbit in orbits.reset_index().to_dict("records"):
            checks.append(
                verdicts.direct_check(hypothesis, detector, orbit, sampled.attrs["samples"])
            )
    return checks


def _renamed(store: xr.Dataset, method: str) -> xr.Dataset:
    names = {name: f"{method}_{name}" for name in ("stderr", "resolved")}
    return store.rename(names | {"probability": method})
