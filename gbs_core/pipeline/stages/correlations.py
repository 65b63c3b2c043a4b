"""Measured means, covariances and cumulants against the exact ones of each hypothesis."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gbs_core.arrays import FloatArray
from gbs_core.config.experiment import Experiment
from gbs_core.errors import InputError, under
from gbs_core.infer.diagnosis.misfit import diagnose
from gbs_core.infer.fit.fitted_tests import allowing_for_fit
from gbs_core.infer.fit.result import Fit
from gbs_core.infer.tests.moments import compare_measured
from gbs_core.io import stores
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import fitted_name, light_of
from gbs_core.model.setups import SourceSetup
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Attributes, Job, fingerprinted
from gbs_core.pipeline.stages.experiment import moments_source
from gbs_core.pipeline.tables import Detection, measured_detections
from gbs_core.predict.moments.clicks import exact_means
from gbs_core.versions import CORRELATIONS_VERSION

_TERMS = {"means": "output", "covariances": "pair", "cumulants": "triple"}
_MUCH_BETTER = 4.0


def correlations_job(context: Context, experiment: Experiment, shots: Job) -> Job:
    source = moments_source(context, experiment, shots)
    detections = measured_detections(context, experiment, context.paths.correlations)
    layout = context.study.setup.layout
    wanted = {
        path: fingerprinted(
            each.measured_attributes("correlations", experiment),
            source,
            layout,
            CORRELATIONS_VERSION,
            *[fit.model_dump() for fit in _fit_of(each, experiment)],
        )
        for path, each in detections.items()
    }

    def work() -> None:
        for path, detection in detections.items():
            if context.must_write(path, wanted[path]):
                with under(f"{experiment.key}.correlations"):
                    _write(detection, experiment, path, wanted[path])

    return Job("correlations", work, wanted)


def _fit_of(detection: Detection, data: Experiment) -> list[Fit]:
    """One for a fitted model, once it is fitted. No fit saw an imitation."""
    fits = detection.context.fits if data is detection.study.experiment else {}
    return [fit for name, fit in fits.items() if fitted_name(name) == detection.hypothesis]


def _write(
    detection: Detection, experiment: Experiment, path: Path, attributes: Attributes
) -> None:
    context, light, detector = detection.context, detection.state.light, detection.detector
    variables: dict[str, Any] = {}
    measured = experiment.measured_moments(context.paths)
    assert measured is not None
    tests = compare_measured(light, detector, measured)
    for fit in _fit_of(detection, experiment):
        tests = [allowing_for_fit(test, fit) for test in tests]
    if len(measured.triples) or measured.batches:
        variables["triple_outputs"] = (("triple", "member"), measured.triples)
    if measured.subset is not None and len(measured.covariances):
        variables["paired_outputs"] = (("paired",), measured.subset)
    for test in tests:
        for column in ("predicted", "measured", "stderr"):
            values = getattr(test, column)
            variables[f"{test.statistic}_{column}"] = ((_TERMS[test.statistic],), values)
    diagnosis = diagnose(tests, light, detector, has_sources=context.study.setup.has_sources)
    found: Attributes = {
        "tests": [test.figures() for test in tests],
        "diagnosis": diagnosis.model_dump(),
        "patterns": tests[0].events,
        "warnings": [],
    }
    if experiment is context.study.experiment:
        found["warnings"] = _layout_warnings(context, experiment, tests[0].measured)
    stores.write_store(path, xr.Dataset(variables), attributes | found)


def _layout_warnings(context: Context, experiment: Experiment, measured: FloatArray) -> list[str]:
    """Whether the measured means fit the transposed matrix much better."""
    setup, hypothesis = context.study.setup, context.study.hypotheses[0]
    if not isinstance(setup, SourceSetup) or setup.layout is None:
        return []
    interferometer, detector = setup.interferometer, context.study.detectors[experiment.detector]
    if interferometer.given is None or interferometer.modes != interferometer.inputs:
        return []
    transposed = replace(interferometer, given=interferometer.given.T)

    def misfit(device: Device) -> float:
        # An overall loss that the study does not know of says nothing about the layout.
        means = exact_means(light_of(device, hypothesis), detector)
        scale = measured.sum() / max(means.sum(), 1e-300)
        return float(np.sqrt(np.mean((measured - scale * means) ** 2)))

    try:
        as_given, other = map(
            misfit, (setup.device, replace(setup, interferometer=transposed).device)
        )
    except InputError:  # With the study's scales, the transposed matrix would amplify.
        return []
    if not as_given > _MUCH_BETTER * other + 1e-12:
        return []
    other_layout = "-by-".join(reversed(str(interferometer.layout).split("-by-")))
    return [
        "The measured click rates of the outputs fit the transposed matrix much better: their "
        f"rms misfit is {other:.2g}, against {as_given:.2g} as {interferometer.layout}. Try "
        f"device.layout: {other_layout}."
    ]
