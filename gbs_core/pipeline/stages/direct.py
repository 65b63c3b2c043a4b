"""Orbit probabilities by the direct estimator, to cross-check the phase-space ones."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
import xarray as xr

from gbs_core.arrays import BoolArray
from gbs_core.compat import first_release_orbit_seconds
from gbs_core.config.schema import DirectConfig, OrbitConfig
from gbs_core.errors import InputError
from gbs_core.execution import tasks
from gbs_core.io import stores
from gbs_core.io.accumulators import Sums
from gbs_core.io.datasets import labelled
from gbs_core.io.terminal import progress
from gbs_core.io.wording import counted
from gbs_core.model.binning import Orbits
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.tables import Table, Window
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Attributes, Forecast, Job, fingerprinted
from gbs_core.pipeline.sampling import CHECKPOINT_SECONDS
from gbs_core.pipeline.tables import Detection
from gbs_core.predict.patterns.direct_orbits import direct_orbit_seconds, is_resolved

_COLUMNS = ("probability", "stderr", "patterns")
_MOST_DOUBLES = 2

_Costs = dict[tuple[int, int], float]
"""Estimated seconds, by (singles, doubles)."""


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

    @cache
    def state() -> GaussianState:
        return GaussianState.from_light(next(iter(detections.values())).state.light)

    def work() -> None:
        for path, detection in detections.items():
            if context.must_write(path, wanted[path]):
                stores.write_store(path, _estimates(state(), detection, config), wanted[path])

    def forecast() -> list[Forecast]:
        forecasts = []
        for detection in detections.values():
            if costs := _missing(state(), detection, config, _stored(detection, config)):
                orbits = counted(len(costs), "orbit")
                what = f"exact patterns of {orbits} for {detection.detector_name}"
                forecasts.append(Forecast(what, sum(costs.values())))
        return forecasts

    return Job("direct", work, wanted, forecast=forecast, uses_dask=True)


def _most_doubles(detection: Detection) -> int:
    wanted = (detection.study.config.orbits or OrbitConfig()).max_doubles
    kept = _MOST_DOUBLES if wanted == "all" else min(wanted, _MOST_DOUBLES)
    return 0 if detection.detector.max_clicks == 1 else kept


def _attributes(detection: Detection, config: DirectConfig) -> Attributes:
    attributes = detection.attributes("direct") | detection.sampled_from(
        detection.accumulator("direct")
    )
    direct_settings = {
        "parameters": attributes["parameters"] | config.model_dump(),
        "samples": config.patterns,
    }
    return fingerprinted(
        attributes | direct_settings | {"method": "sampled"}, _most_doubles(detection)
    )


def _window(config: DirectConfig) -> Window:
    return Window((0, 0), (config.max_clicks + 1, _MOST_DOUBLES + 1))


def _estimates(state: GaussianState, detection: Detection, config: DirectConfig) -> xr.Dataset:
    with detection.context.locked([detection.accumulator("direct")]):
        sums = _stored(detection, config)
        if costs := _missing(state, detection, config, sums):
            _compute(state, detection, config, costs, sums)
    window, shown = _window(config), _shown(detection, config, sums)
    variables = {name: np.where(shown, sums[name].on(window), np.nan) for name in _COLUMNS}
    resolved = is_resolved(variables["probability"], variables["stderr"])
    return labelled(Orbits.axes, window, **variables, resolved=resolved)


def _stored(detection: Detection, config: DirectConfig) -> Sums:
    accumulator, window = detection.accumulator("direct"), _window(config)
    sums = {name: Table(window.origin, np.zeros(window.shape)) for name in _COLUMNS}
    snapshot = accumulator.snapshot(detection.study.config.seed, config.patterns)
    if snapshot.path.exists() and accumulator.is_whole(snapshot):
        return {name: sums[name] + table for name, table in accumulator.load(snapshot).items()}
    return sums


def _shown(detection: Detection, config: DirectConfig, sums: Sums) -> BoolArray:
    """Every stored orbit that the study asks for. The budget limits only what is computed."""
    singles, doubles = np.indices(_window(config).shape)
    is_asked = (singles + 2 * doubles <= config.max_clicks) & (doubles <= _most_doubles(detection))
    return np.asarray(is_asked & (sums["patterns"].on(_window(config)) > 0))


def _missing(
    state: GaussianState, detection: Detection, config: DirectConfig, sums: Sums
) -> _Costs:
    """The orbits to compute, the cheapest first."""
    stored = set(map(tuple, np.argwhere(_shown(detection, config, sums)).tolist()))
    # A study that gbs 0.1.0 finished stays finished, though other estimates spent its budget.
    if stored and stored == set(_affordable(state, detection, config, first_release_orbit_seconds)):
        return {}
    costs = _affordable(state, detection, config, direct_orbit_seconds)
    return {orbit: seconds for orbit, seconds in costs.items() if orbit not in stored}


def _affordable(
    state: GaussianState, detection: Detection, config: DirectConfig, estimate: Callable[..., float]
) -> _Costs:
    """The cheapest orbits that fit the budget."""
    costs = {}
    for doubles in range(_most_doubles(detection) + 1):
        with suppress(InputError):
            for singles in range(min(config.max_clicks - 2 * doubles, state.modes - doubles) + 1):
                detection.context.check_stop()
                seconds = estimate(
                    state, detection.detector, singles, doubles, patterns=config.patterns
                )
                if seconds > config.seconds:
                    break
                costs[singles, doubles] = seconds
    order = sorted(costs, key=costs.__getitem__)
    spent = np.cumsum([costs[orbit] for orbit in order])
    return {orbit: costs[orbit] for orbit in order[: int((spent <= config.seconds).sum())]}


def _compute(
    state: GaussianState, detection: Detection, config: DirectConfig, costs: _Costs, sums: Sums
) -> None:
    """Adds these orbits to `sums`, and saves them."""
    accumulator, seed = detection.accumulator("direct"), detection.study.config.seed
    missing = list(reversed(costs))
    arguments = [(*orbit, config.patterns, seed) for orbit in missing]
    # The results are tiny, and the first orbits take far longer than the rest.
    work = (state, detection.detector)
    estimates = detection.context.cluster.map(
        tasks.direct_orbit, work, arguments, lead=len(arguments)
    )
    label, saved = f"Direct estimator for {detection.detector_name}", time.monotonic()
    with progress(label, sum(costs.values())) as advance:
        for orbit, estimate in zip(missing, estimates, strict=True):
            if estimate:
                for name in _COLUMNS:
                    sums[name].values[orbit] = getattr(estimate, name)
            advance(costs[orbit])
            if orbit == missing[-1] or time.monotonic() - saved > CHECKPOINT_SECONDS:
                accumulator.save(seed, config.patterns, sums, detection.inputs)
                saved = time.monotonic()
