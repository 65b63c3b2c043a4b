"""The exact probability of each kept measured pattern, under every hypothesis."""

from pathlib import Path

import numpy as np
import xarray as xr

from gbs_core.config.experiment import Experiment
from gbs_core.errors import under
from gbs_core.execution import tasks
from gbs_core.io import stores
from gbs_core.io.terminal import progress
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.registry import EXPERIMENT
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Attributes, Forecast, Job, fingerprinted
from gbs_core.pipeline.tables import Detection
from gbs_core.simulation.exact.probability import estimated_seconds

_TASK_SECONDS = 0.7


def exact_job(context: Context, experiment: Experiment, shots: Job) -> Job:
    study, name = context.study, experiment.detector
    source = context.paths.patterns(EXPERIMENT, name)
    detections = {
        context.paths.pattern_probabilities(hypothesis, name): Detection(
            context, study, hypothesis, name
        )
        for hypothesis in study.hypotheses
    }
    wanted = {}
    for path, detection in detections.items():
        inputs = {"inputs": detection.inputs | study.files.under_key("experiment.patterns.")}
        attributes = detection.attributes("pattern probabilities") | inputs
        wanted[path] = fingerprinted(attributes, shots.stores[source])

    def work() -> None:
        for path, detection in detections.items():
            if context.must_write(path, wanted[path]):
                with under("experiment.exact.max_clicks: lower it"):
                    _write(detection, experiment, source, path, wanted[path])

    def forecast() -> list[Forecast]:
        return [Forecast("exact probabilities of measured patterns", 1.0)]

    return Job("exact", work, wanted, forecast=forecast, uses_dask=True)


def _write(
    detection: Detection, experiment: Experiment, source: Path, path: Path, attributes: Attributes
) -> None:
    assert experiment.exact_outputs is not None
    context, hypothesis, detector = detection.context, detection.hypothesis, detection.detector
    state = GaussianState.from_light(detection.state.light)
    state = state.marginal(experiment.exact_outputs.outputs[0])
    shots = stores.read_store(source)["patterns"].values
    patterns, pattern_of_shot = np.unique(shots, axis=0, return_inverse=True)
    results = np.empty((0, 2))
    if len(patterns):
        hardest = patterns[patterns.sum(axis=1).argmax()]
        size = max(1, int(_TASK_SECONDS / estimated_seconds(state, detector, hardest)))
        blocks = [(patterns[start : start + size],) for start in range(0, len(patterns), size)]
        parts = []
        with progress(f"Exact pattern probabilities, {hypothesis}", len(patterns)) as advance:
            for part in context.cluster.map(tasks.log_probabilities, (state, detector), blocks):
                parts.append(part)
                advance(len(part))
        results = np.concatenate(parts)[pattern_of_shot.ravel()]
    variables = {
        "log_probability": (("shot",), results[:, 0]),
        "relative_error": (("shot",), results[:, 1]),
    }
    stores.write_store(path, xr.Dataset(variables), attributes | {"patterns": len(shots)})
