"""Measured means, covariances and cumulants against the exact ones of each hypothesis."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gbs_core.arrays import FloatArray
from gbs_core.config.data_source import DataSource
from gbs_core.data.data_set import Data
from gbs_core.errors import InputError, under
from gbs_core.infer.fit.result import Fit
from gbs_core.infer.moment_comparison import moment_results, moment_tests
from gbs_core.io import stores
from gbs_core.model.device import checked_scale
from gbs_core.model.hypotheses import hypothesis_of, is_fitted
from gbs_core.model.setups import SourceSetup
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Attributes, Job, fingerprinted
from gbs_core.pipeline.stages.experiment import moments_source
from gbs_core.pipeline.stored import read_moments
from gbs_core.pipeline.tables import Detection, measured_detections
from gbs_core.predict.moments.clicks import exact_means
from gbs_core.versions import CORRELATIONS_VERSION

_TERMS = {"means": "output", "covariances": "pair", "cumulants": "triple"}
_MUCH_BETTER = 4.0


def correlations_job(context: Context, experiment: DataSource, shots: Job) -> Job:
    source = moments_source(context, experiment, shots)
    detections = measured_detections(context, experiment, context.paths.correlations)
    layout = context.study.setup.layout
    wanted = {}
    for path, detection in detections.items():
        fit = _fit_of(detection) if experiment.is_measured else None
        attributes = detection.measured_attributes("correlations", experiment)
        settings = source, layout, CORRELATIONS_VERSION, fit and fit.model_dump()
        wanted[path] = fingerprinted(attributes, *settings)

    def work() -> None:
        for path, detection in detections.items():
            if context.must_write(path, wanted[path]):
                with under(f"{experiment.key}.correlations"):
                    _write(detection, experiment, path, wanted[path])

    return Job("correlations", work, wanted)


def _fit_of(detection: Detection) -> Fit | None:
    """The fit of a fitted model, once the rule `fit` has run."""
    if not is_fitted(detection.hypothesis):
        return None
    return detection.context.fits.get(hypothesis_of(detection.hypothesis))


def _write(detection: Detection, source: DataSource, path: Path, attributes: Attributes) -> None:
    context, model = detection.context, detection.model
    moments = read_moments(context.paths, source)
    assert moments is not None
    data = Data(source.name, source.role, source.detector, moments=moments)
    tests = moment_tests(model, data, _fit_of(detection))
    variables: dict[str, Any] = {}
    if len(moments.triples) or moments.batches:
        variables["triple_outputs"] = (("triple", "member"), moments.triples)
    if moments.subset is not None and len(moments.covariances):
        variables["paired_outputs"] = (("paired",), moments.subset)
    for test in tests:
        for column in ("predicted", "measured", "stderr"):
            values = getattr(test, column)
            variables[f"{test.statistic}_{column}"] = ((_TERMS[test.statistic],), values)
    results: Attributes = {
        "tests": [test.figures() for test in tests],
        "diagnosis": moment_results(model, data, tests).diagnosis.model_dump(),
        "patterns": moments.shots,
        "warnings": _layout_warnings(context, source, moments.means) if source.is_measured else [],
    }
    stores.write_store(path, xr.Dataset(variables), attributes | results)


def _layout_warnings(context: Context, experiment: DataSource, measured: FloatArray) -> list[str]:
    """Whether the measured means fit the transposed matrix much better."""
    setup, hypothesis = context.study.setup, context.study.hypotheses[0]
    if not isinstance(setup, SourceSetup) or setup.layout is None:
        return []
    interferometer, detector = setup.interferometer, context.study.detectors[experiment.detector]
    if interferometer.given is None or interferometer.modes != interferometer.inputs:
        return []
    transposed = replace(interferometer, given=interferometer.given.T)

    try:
        checked_scale(setup.transmission_scale, setup.efficiency, lambda: transposed.matrix)
    except InputError:  # With the study's scales, the transposed matrix would amplify.
        return []

    def misfit(candidate: SourceSetup) -> float:
        # An overall loss that the study does not know of says nothing about the layout.
        means = exact_means(candidate.light(hypothesis), detector)
        scale = measured.sum() / max(means.sum(), 1e-300)
        return float(np.sqrt(np.mean((measured - scale * means) ** 2)))

    as_given, other = misfit(setup), misfit(replace(setup, interferometer=transposed))
    if not as_given > _MUCH_BETTER * other + 1e-12:
        return []
    other_layout = "-by-".join(reversed(str(interferometer.layout).split("-by-")))
    return [
        "The measured click rates of the outputs fit the transposed matrix much better: their "
        f"rms misfit is {other:.2g}, against {as_given:.2g} as {interferometer.layout}. Try "
        f"device.layout: {other_layout}."
    ]
