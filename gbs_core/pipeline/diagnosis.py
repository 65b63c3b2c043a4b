"""The diagnosis in summary.json, from the stores of a study with measured data."""

from collections.abc import Iterator

from gbs_core.config.experiment import Experiment
from gbs_core.config.study import Study
from gbs_core.data.moments import MeasuredMoments
from gbs_core.infer import records
from gbs_core.infer.diagnosis.drift import find_drift
from gbs_core.infer.diagnosis.misfit import credible_faults
from gbs_core.infer.diagnosis.nonclassicality import (
    histogram_batches,
    shot_noise_witness,
    squeezed_photons,
)
from gbs_core.infer.findings import Findings
from gbs_core.io import stores
from gbs_core.io.paths import ResultPaths
from gbs_core.model.hypotheses import is_fitted
from gbs_core.model.registry import EXPERIMENT
from gbs_core.pipeline.state import State


def add_diagnosis(
    found: Findings, study: Study, experiment: Experiment, paths: ResultPaths
) -> None:
    """`found` already holds the tests of correlations."""
    for model in study.models:
        light = State.read(paths.state(model)).light
        bound = {"at_least": squeezed_photons(light), "mean_photons": light.mean_photons}
        found.squeezed_photons.append(records.SqueezedPhotons(model=model, **bound))
    if moments := experiment.measured_moments(paths):
        diagnoses = {}
        for model in study.models:
            attributes = stores.verified_attributes(paths.correlations(model, experiment.detector))
            diagnoses[model] = records.Diagnosis(**attributes["diagnosis"])
            if location := diagnoses[model].location:
                found.misfit_locations.append(records.LocatedMisfit(model=model, **dict(location)))
        tests = [test for test in found.correlations if test.data == EXPERIMENT]
        found.faults = credible_faults(diagnoses, tests, fitted=[*filter(is_fitted, study.models)])
        found.drift = find_drift(moments)
        if moments.subset is not None:
            paired = moments.subset.tolist() if len(moments.covariances) else []
            found.pair_subset = records.PairSubset(outputs=len(moments.means), paired=paired)
    if study.detectors[experiment.detector].counts_photons:
        found.witnesses += filter(None, _witnesses(study, experiment, moments))


def _witnesses(
    study: Study, experiment: Experiment, moments: MeasuredMoments | None
) -> Iterator[records.Witness | None]:
    """Shots that were selected by their total would pass for non-classical, and are not used."""
    if moments and moments.batches:
        yield shot_noise_witness(moments.among_paired().batches, "covariances")
    for name, counts in experiment.histograms.items():
        if study.statistics[name].click_weights and not experiment.is_selected(name):
            yield shot_noise_witness(histogram_batches(counts), name)
