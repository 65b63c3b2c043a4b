"""The exact probability of each kept measured pattern, under every hypothesis."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from gbs_core.arrays import Array, IntArray
from gbs_core.config.data_source import DataSource
from gbs_core.errors import InputError, under
from gbs_core.execution import tasks
from gbs_core.io import stores
from gbs_core.io.terminal import progress
from gbs_core.io.wording import counted
from gbs_core.model.detectors import Detector
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Attributes, Forecast, Job, fingerprinted
from gbs_core.pipeline.stages.experiment import read_kept_shots
from gbs_core.pipeline.tables import Detection, measured_detections
from gbs_core.predict.patterns.estimates import total_seconds
from gbs_core.predict.patterns.precision import CostError
from gbs_core.predict.patterns.probability import TOLERANCES, affordable_seconds, estimated_seconds

_TASK_SECONDS = 0.7
# Patterns that differ only in their outputs cost alike, but for a rise in precision. So a few
# stand for all if they are cheap enough that no rise could reach the limit.
_FEWEST_CHECKED, _MOST_CHECKED = 4, 1000
_SURELY_CHEAP_SECONDS = 0.2


def exact_job(context: Context, experiment: DataSource, shots: Job) -> Job:
    source = context.paths.patterns(experiment.name, experiment.detector)
    detections = measured_detections(context, experiment, context.paths.pattern_probabilities)
    wanted = {
        path: fingerprinted(
            detection.measured_attributes("pattern probabilities", experiment, "patterns."),
            shots.stores[source],
        )
        for path, detection in detections.items()
    }

    def work() -> None:
        if not experiment.shot_files:  # Its shots have only now been drawn.
            families.cache_clear()
            check()
        for path, detection in detections.items():
            if context.must_write(path, wanted[path]):
                with under("experiment.exact.max_clicks: lower it"):
                    _write(detection, experiment, source, path, wanted[path])

    @cache
    def families() -> list[IntArray]:
        if context.must_write(source, shots.stores[source]):
            # Until shots are drawn, the experiment's stand in for them.
            data = experiment if experiment.shot_files else context.study.experiment
            assert data is not None
            return _families(read_kept_shots(context, data))
        return _families(stores.read_store(source)["patterns"].values)

    def due() -> Iterator[tuple[str, GaussianState, Detector]]:
        for path, detection in detections.items():
            if context.must_write(path, wanted[path]):
                yield detection.hypothesis, *_kept_outputs(detection, experiment)

    def check() -> None:
        states = list(due())
        if not states:
            return
        # The fewest clicks come first, so that the advice holds for every hypothesis.
        for family in families():
            for hypothesis, state, detector in states:
                _check_cost(hypothesis, state, detector, experiment, family)

    def forecast() -> list[Forecast]:
        forecasts = []
        for hypothesis, state, detector in due():
            seconds = sum(
                total_seconds(state, detector, family, len(family), TOLERANCES)
                for family in families()
            )
            patterns = counted(sum(map(len, families())), f"different {_whose(experiment)} pattern")
            forecasts.append(Forecast(f"{patterns} under {hypothesis} light", seconds))
        return forecasts

    return Job("exact", work, wanted, forecast=forecast, check=check, uses_dask=True)


def _whose(data: DataSource) -> str:
    return "measured" if data.is_measured else data.name


def _families(shots: Array) -> list[IntArray]:
    """The different patterns, grouped by their counts in any order; the fewest clicks first."""
    if not len(shots):
        return []
    patterns = np.random.default_rng(0).permutation(np.unique(shots, axis=0))
    counts, family = np.unique(np.sort(patterns, axis=1), axis=0, return_inverse=True)
    order = np.argsort(counts.sum(axis=1), kind="stable")
    return [patterns[family.ravel() == index].astype(np.int64) for index in order]


def _kept_outputs(detection: Detection, experiment: DataSource) -> tuple[GaussianState, Detector]:
    assert experiment.pattern_test is not None
    state = GaussianState.from_light(detection.state.light)
    outputs = experiment.pattern_test.outputs.outputs[0]
    return state.marginal(outputs), detection.model.detectors.marginal(outputs).detector


def _check_cost(
    hypothesis: str,
    state: GaussianState,
    detector: Detector,
    experiment: DataSource,
    family: IntArray,
) -> None:
    longest = 0.0
    try:
        for index, pattern in enumerate(family[:_MOST_CHECKED]):
            if index >= _FEWEST_CHECKED and longest < _SURELY_CHEAP_SECONDS:
                return
            longest = max(longest, affordable_seconds(state, detector, pattern))
    except CostError as error:
        fewer = int(family[0].sum()) - 1
        assert experiment.pattern_test is not None
        if fewer >= max(experiment.pattern_test.fewest_clicks, 1):
            advice = f"Set experiment.exact.max_clicks to {fewer} or less"
        elif experiment.selection is None:
            advice = "Name a few outputs in experiment.exact.outputs"
        else:
            advice = "No selected shot has fewer clicks, so remove experiment.exact"
        raise InputError(
            f"experiment.exact: under {hypothesis} light, a {_whose(experiment)} shot with "
            f"{error.reason}. {advice}."
        ) from None


def _write(
    detection: Detection, experiment: DataSource, source: Path, path: Path, attributes: Attributes
) -> None:
    context, hypothesis = detection.context, detection.hypothesis
    state, detector = _kept_outputs(detection, experiment)
    shots = stores.read_store(source)["patterns"].values
    patterns, pattern_of_shot = np.unique(shots, axis=0, return_inverse=True)
    results = np.empty((0, 2))
    if len(patterns):
        hardest = patterns[patterns.sum(axis=1).argmax()]
        size = max(1, int(_TASK_SECONDS / estimated_seconds(state, detector, hardest)))
        blocks = [(patterns[start : start + size],) for start in range(0, len(patterns), size)]
        parts = []
        whose = "" if experiment.is_measured else f" of {experiment.name} shots"
        with progress(
            f"Exact pattern probabilities{whose}, {hypothesis}", len(patterns)
        ) as advance:
            for part in context.cluster.map(tasks.log_probabilities, (state, detector), blocks):
                parts.append(part)
                advance(len(part))
        results = np.concatenate(parts)[pattern_of_shot.ravel()]
    variables = {
        "log_probability": (("shot",), results[:, 0]),
        "relative_error": (("shot",), results[:, 1]),
    }
    stores.write_store(path, xr.Dataset(variables), attributes | {"patterns": len(shots)})
