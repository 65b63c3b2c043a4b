"""Each hypothesis, fitted to the measured data. The fitted devices go on to `prepare`."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from pathlib import Path

import xarray as xr
from threadpoolctl import threadpool_limits

from gbs_core.config.experiment import Experiment
from gbs_core.config.fit import measured_groupings
from gbs_core.config.fitted_study import device_to_fit, fitted_study_text, keys_from
from gbs_core.errors import under
from gbs_core.infer.fit.problem import Problem
from gbs_core.infer.fit.result import Fit
from gbs_core.infer.fit.stepwise import fit_hypothesis
from gbs_core.io import stores
from gbs_core.io.datasets import table_of
from gbs_core.io.files import replacing
from gbs_core.io.paths import ResultPaths
from gbs_core.io.terminal import progress
from gbs_core.model.binning import Groups
from gbs_core.model.detectors.kinds import detector_parameters
from gbs_core.model.parameters import PARAMETERS
from gbs_core.model.registry import EXPERIMENT
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import FINGERPRINT, Attributes, Forecast, Job, fingerprinted
from gbs_core.pipeline.stages.experiment import moments_source
from gbs_core.versions import FIT_VERSION


def fit_job(context: Context, experiment: Experiment, shots: Job) -> Job:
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


def read_fit(paths: ResultPaths, hypothesis: str) -> Fit:
    return Fit(**stores.verified_attributes(paths.fit(hypothesis))["fit"])


def finished_fits(job: Job) -> dict[str, Fit]:
    """By hypothesis, those that are stored and current."""
    found = {}
    for path, wanted in job.stores.items():
        try:
            stored = stores.verified_attributes(path)
        except stores.DamagedStoreError:
            continue
        if stored.get(FINGERPRINT) == wanted[FINGERPRINT]:
            found[wanted["hypothesis"]] = Fit(**stored["fit"])
    return found


def _attributes(
    context: Context, experiment: Experiment, shots: Job, hypothesis: str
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
        name: shots.stores[context.paths.counts(EXPERIMENT, experiment.detector, name)]
        for name in _tables(context, experiment)
    }
    return fingerprinted(
        names | {"parameters": parameters, "seed": study.config.seed},
        moments_source(context, experiment, shots),
        counts,
        FIT_VERSION,
    )


def _tables(context: Context, experiment: Experiment) -> dict[str, Groups]:
    """The measured tables whose tests allow for the fit, by the groups whose clicks they hold."""
    return {
        name: Groups(each.groups(context.study.setup.modes))
        for name, each in context.study.statistics.items()
        if each.click_weights and experiment.has_counts(name) and not experiment.is_selected(name)
    }


def _problem(context: Context, experiment: Experiment) -> Problem:
    study, paths = context.study, context.paths
    assert study.fit is not None
    histograms = {}
    for name, groups in measured_groupings(experiment, study.statistics).items():
        store = stores.read_store(paths.counts(EXPERIMENT, experiment.detector, name))
        histograms[name] = groups, table_of(store["count"])
    return Problem(
        device_to_fit(study),
        study.detectors[experiment.detector],
        study.fit,
        experiment.measured_moments(paths),
        histograms,
        _tables(context, experiment),
        study.config.seed,
    )


def _fit(context: Context, problem: Callable[[], Problem], hypothesis: str) -> Fit:
    with progress(f"Fitting {hypothesis} light", 1.0) as advance:

        def step(share: float) -> None:
            context.check_stop()
            advance(share)

        return fit_hypothesis(problem(), hypothesis, step)


def _write(path: Path, fit: Fit, attributes: Attributes) -> None:
    variables = {name: ((PARAMETERS[name].one_per,), values) for name, values in fit.arrays.items()}
    stores.write_store(path, xr.Dataset(variables), attributes | {"fit": fit.model_dump()})
