"""The exact probability of each kept measured pattern, under every hypothesis."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gbs_core.config.experiment import Experiment
from gbs_core.errors import under
from gbs_core.execution import tasks
from gbs_core.io import stores
from gbs_core.io.terminal import progress
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.registry import EXPERIMENT
from gbs_core.pipeline.job import Context, Job, is_current, with_recipe
from gbs_core.pipeline.requests import comparison_attributes
from gbs_core.simulation.exact.probability import estimated_seconds

_TASK_SECONDS = 0.7


def exact_job(context: Context, experiment: Experiment, shots: Job) -> Job:
    study, detector = context.study, experiment.detector
    source = context.layout.patterns(EXPERIMENT, detector)
    wanted = {
        context.layout.pattern_probabilities(hypothesis, detector): with_recipe(
            comparison_attributes(
                study, "pattern probabilities", hypothesis, detector, "experiment.patterns."
            ),
            shots.stores[source],
        )
        for hypothesis in study.hypotheses
    }

    def work() -> None:
        for path, attributes in wanted.items():
            if not is_current(path, attributes):
                with under("experiment.exact.max_clicks: lower it"):
                    _write(context, experiment, source, path, attributes)

    recipes = {path: attributes["recipe"] for path, attributes in wanted.items()}
    return Job("exact", None, {}, work, recipes, (shots,))


def _write(
    context: Context, experiment: Experiment, source: Path, path: Path, attributes: dict[str, Any]
) -> None:
    assert experiment.exact_outputs is not None
    hypothesis, detector = attributes["hypothesis"], context.study.detectors[experiment.detector]
    state = GaussianState.from_device(context.study.setup.device, hypothesis)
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
