"""Orbit probabilities by the direct estimator, to cross-check the phase-space ones."""

import time

import numpy as np
import xarray as xr

from gbs_core.config.schema import DirectConfig, OrbitConfig
from gbs_core.errors import InputError
from gbs_core.execution import tasks
from gbs_core.io import stores
from gbs_core.io.accumulators import Sums
from gbs_core.io.datasets import labelled
from gbs_core.io.terminal import progress
from gbs_core.model.binning import Orbits
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.tables import Table, Window
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Attributes, Forecast, Job, fingerprinted
from gbs_core.pipeline.sampling import CHECKPOINT_SECONDS
from gbs_core.pipeline.tables import Detection
from gbs_core.simulation.exact.direct_orbits import direct_orbit_seconds

_COLUMNS = ("probability", "stderr", "patterns")
_MOST_DOUBLES = 2


def direct_job(context: Context, config: DirectConfig) -> Job:
    """An accumulator's "samples" are the patterns of each orbit. It gains orbits one by one."""
    study = context.study
    detections = {
        context.paths.direct(study.hypotheses[0], name): Detection(
            context, study, study.hypotheses[0], name
        )
        for name in study.detectors
    }
    wanted = {path: _attributes(detection, config) for path, detection in detections.items()}

    def work() -> None:
        first = next(iter(detections.values()))
        state = GaussianState.from_light(first.state.light)
        for path, detection in detections.items():
            if context.must_write(path, wanted[path]):
                stores.write_store(path, _estimates(state, detection, config), wanted[path])

    def forecast() -> list[Forecast]:
        new = [
            each.detector_name
            for each in detections.values()
            if not each.accumulator("direct")
            .snapshot(study.config.seed, config.patterns)
            .path.exists()
        ]
        what = f"exact patterns for {', '.join(new)}"
        return [Forecast(what, 1.5 * config.seconds * len(new))] if new else []

    return Job("direct", work, wanted, forecast=forecast, uses_dask=True)


def _most_doubles(detection: Detection) -> int:
    wanted = (detection.study.config.orbits or OrbitConfig()).max_doubles
    kept = _MOST_DOUBLES if wanted == "all" else min(wanted, _MOST_DOUBLES)
    return 0 if detection.detector.max_clicks == 1 else kept


def _attributes(detection: Detection, config: DirectConfig) -> Attributes:
    attributes = detection.attributes("direct") | detection.sampled_from(
        detection.accumulator("direct")
    )
    own = {"parameters": attributes["parameters"] | config.model_dump(), "samples": config.patterns}
    return fingerprinted(attributes | own, _most_doubles(detection))


def _estimates(state: GaussianState, detection: Detection, config: DirectConfig) -> xr.Dataset:
    window = Window((0, 0), (config.max_clicks + 1, _MOST_DOUBLES + 1))
    costs = _affordable(state, detection, config)
    with detection.context.locked([detection.accumulator("direct")]):
        sums = _compute(state, detection, config, costs, window)
    chosen = np.zeros(window.shape, dtype=bool)
    for orbit in costs:
        chosen[orbit] = True
    chosen &= sums["patterns"].on(window) > 0
    variables = {name: np.where(chosen, sums[name].on(window), np.nan) for name in _COLUMNS}
    return labelled(Orbits.axes, window, **variables)


def _affordable(
    state: GaussianState, detection: Detection, config: DirectConfig
) -> dict[tuple[int, int], float]:
    """The cheapest (singles, doubles) that fit the budget, with their estimated seconds."""
    costs = {}
    for doubles in range(_most_doubles(detection) + 1):
        for singles in range(min(config.max_clicks - 2 * doubles, state.modes - doubles) + 1):
            try:
                seconds = direct_orbit_seconds(
                    state, detection.detector, singles, doubles, patterns=config.patterns
                )
            except InputError:
                break
            if seconds > config.seconds:
                break
            costs[singles, doubles] = seconds
    order = sorted(costs, key=costs.__getitem__)
    spent = np.cumsum([costs[orbit] for orbit in order])
    return {orbit: costs[orbit] for orbit in order[: int((spent <= config.seconds).sum())]}


def _compute(
    state: GaussianState,
    detection: Detection,
    config: DirectConfig,
    costs: dict[tuple[int, int], float],
    window: Window,
) -> Sums:
    accumulator, seed = detection.accumulator("direct"), detection.study.config.seed
    sums = {name: Table(window.origin, np.zeros(window.shape)) for name in _COLUMNS}
    if (stored := accumulator.snapshot(seed, config.patterns)).path.exists():
        sums = {n: sums[n] + table for n, table in accumulator.load(stored).items()}
    missing = [orbit for orbit in reversed(costs) if not sums["patterns"].values[orbit]]
    if not missing:
        return sums
    arguments = [(*orbit, config.patterns, seed) for orbit in missing]
    # The results are tiny, and the first orbits take far longer than the rest.
    work = (state, detection.detector)
    estimates = detection.context.cluster.map(
        tasks.direct_orbit, work, arguments, lead=len(arguments)
    )
    label, saved = f"Direct estimator for {detection.detector_name}", time.monotonic()
    with progress(label, sum(costs[orbit] for orbit in missing)) as advance:
        for orbit, estimate in zip(missing, estimates, strict=True):
            for name in _COLUMNS if estimate else ():
                sums[name].values[orbit] = getattr(estimate, name)
            advance(costs[orbit])
            if orbit == missing[-1] or time.monotonic() - saved > CHECKPOINT_SECONDS:
                accumulator.save(seed, config.patterns, sums, detection.inputs)
                saved = time.monotonic()
    return sums
