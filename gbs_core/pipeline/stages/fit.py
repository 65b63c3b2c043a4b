"""Each hypothesis, fitted to the measured data. The fitted devices go on to `prepare`."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import xarray as xr
from threadpoolctl import threadpool_limits

from gbs_core.config.data_source import DataSource
from gbs_core.config.fit import tested_tables
from gbs_core.config.fitted_study import fitted_study_text, keys_from
from gbs_core.errors import under
from gbs_core.infer.fit.observables import OBSERVABLES
from gbs_core.infer.fit.problem import Problem
from gbs_core.infer.fit.result import Fit
from gbs_core.infer.fit.stepwise import fit_hypothesis
from gbs_core.io import stores
from gbs_core.io.files import replacing
from gbs_core.io.terminal import progress
from gbs_core.model.detectors.kinds import detector_parameters
from gbs_core.model.parameters import PARAMETERS
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import FINGERPRINT, Attributes, Forecast, Job, fingerprinted
from gbs_core.pipeline.stages.experiment import moments_source
from gbs_core.pipeline.stored import read_fit, read_moments, read_tables
from gbs_core.versions import FIT_VERSION


def fit_job(context: Context, experiment: DataSource, shots: Job) -> Job:
    study, paths = context.study, context.paths
    wanted = {paths.fit(h): _attributes(context, experiment, shots, h) for h in study.hypotheses}
    folder = paths.fit("any").parent

    def work() -> None:
        problem = cache(lambda: _problem(context, experiment))
        for hypothesis in study.hypotheses:
            if context.must_write(path := paths.fit(hypothesis), wanted[path]):
                # One thread, since the order of sums must not depend on the cores.
                with under("fit", "."), threadpool_limits(1):
                    _write(path, _fit(context, problem, hypothesis), wanted[path])
            text = fitted_study_text(study, hypothesis, read_fit(paths, hypothesis).arrays, folder)
            with replacing(paths.fitted_study(hypothesis)) as file:
                file.write_text(text, encoding="utf-8")

    def forecast() -> list[Forecast]:
        assert study.fit is not None
        what = f"{', '.join(study.fit.parameters)} to {', '.join(study.fit.to)}"
        return [Forecast(f"{what}; its time is not estimated")]

    files = list(map(paths.fitted_study, study.hypotheses))
    settings = {"the study, or where its files lie": keys_from(study, folder)}
    return Job("fit", work, wanted, files, settings, forecast)


def finished_fits(job: Job) -> dict[str, Fit]:
    """The fits that are stored and current, by hypothesis."""
    fits = {}
    for path, wanted in job.stores.items():
        try:
            stored = stores.verified_attributes(path)
        except stores.DamagedStoreError:
            continue
        if stored.get(FINGERPRINT) == wanted[FINGERPRINT]:
            fits[wanted["hypothesis"]] = Fit(**stored["fit"])
    return fits


def _attributes(
    context: Context, experiment: DataSource, shots: Job, hypothesis: str
) -> Attributes:
    study = context.study
    assert study.fit is not None
    parameters = {
        "hypothesis": hypothesis,
        "device": study.setup.parameters() | study.setup.parameters(hypothesis),
        "detector": detector_parameters(study.detectors[experiment.detector]),
        "fit": asdict(study.fit),
    }
    names = {"content": "fit", "hypothesis": hypothesis, "detector": experiment.detector}
    counts = {
        name: shots.stores[context.paths.counts(experiment.name, experiment.detector, name)]
        for name in tested_tables(experiment, study.statistics)
    }
    return fingerprinted(
        names | {"parameters": parameters, "seed": study.config.seed},
        moments_source(context, experiment, shots),
        counts,
        FIT_VERSION,
        [PARAMETERS.source_parameters(name) for name in study.fit.parameters],
        [OBSERVABLES.source_parameters(name) for name in study.fit.to],
    )


def _problem(context: Context, experiment: DataSource) -> Problem:
    study = context.study
    assert study.fit is not None
    tables = read_tables(context, experiment, tested_tables(experiment, study.statistics))
    data = replace(tables, moments=read_moments(context.paths, experiment))
    return Problem(study.model(experiment.detector), data, study.fit, study.config.seed)


def _fit(context: Context, problem: Callable[[], Problem], hypothesis: str) -> Fit:
    with progress(f"Fitting {hypothesis} light", 1.0) as advance:

        def step(share: float) -> None:
            context.check_stop()
            advance(share)

        return fit_hypothesis(problem(), hypothesis, step)


def _write(path: Path, fit: Fit, attributes: Attributes) -> None:
    variables = {name: ((PARAMETERS[name].one_per,), values) for name, values in fit.arrays.items()}
    stores.write_store(path, xr.Dataset(variables), attributes | {"fit": fit.model_dump()})
