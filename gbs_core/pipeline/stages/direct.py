"""Orbit probabilities by the direct estimator, to cross-check the phase-space ones."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gbs_core.config.groupings import ORBITS
from gbs_core.config.schema import DirectConfig
from gbs_core.errors import InputError
from gbs_core.execution import tasks
from gbs_core.io import stores
from gbs_core.io.accumulators import Accumulator, Sums
from gbs_core.io.datasets import labelled
from gbs_core.io.terminal import progress
from gbs_core.model.binning import Orbits
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.tables import Table, Window
from gbs_core.pipeline.job import Context, Forecast, Job, is_current, with_recipe
from gbs_core.pipeline.requests import Request
from gbs_core.simulation.exact.direct_orbits import direct_orbit_seconds

_COLUMNS = ("probability", "stderr", "patterns")
_MOST_DOUBLES = 2
_CHECKPOINT_SECONDS = 4.0


def direct_requests(context: Context) -> list[Request]:
    study = context.study
    return [
        Request(context.results, study, study.hypotheses[0], name, ORBITS, study.statistics[ORBITS])
        for name in study.detectors
        if study.config.direct is not None
    ]


def direct_accumulator(request: Request) -> Accumulator:
    """Its "samples" are the patterns of each orbit, and it gains orbits as they are computed."""
    return request.accumulator("direct")


def direct_store(request: Request) -> Path:
    return request.layout.direct(request.hypothesis, request.detector_name)


def direct_job(context: Context, config: DirectConfig) -> Job:
    requests, seed = direct_requests(context), context.study.config.seed

    def forecast() -> list[Forecast]:
        new = [
            r for r in requests if not direct_accumulator(r).path(seed, config.patterns).exists()
        ]
        what = f"exact patterns for {', '.join(request.detector_name for request in new)}"
        return [Forecast(what, 1.5 * config.seconds * len(new))] if new else []

    return Job(
        "direct",
        None,
        {},
        lambda: _write_all(context, requests, config),
        {direct_store(request): _attributes(request, config)["recipe"] for request in requests},
        forecast=forecast,
    )


def _most_doubles(request: Request) -> int:
    assert isinstance(request.statistic, Orbits)
    kept = _MOST_DOUBLES if request.statistic.max_doubles is None else request.statistic.max_doubles
    return 0 if request.detector.max_clicks == 1 else min(kept, _MOST_DOUBLES)


def _attributes(request: Request, config: DirectConfig) -> dict[str, Any]:
    attributes = {
        "content": "direct",
        "hypothesis": request.hypothesis,
        "detector": request.detector_name,
        "parameters": direct_accumulator(request).parameters | config.model_dump(),
        "inputs": request.inputs,
        "accumulator": direct_accumulator(request).key,
        "seed": request.study.config.seed,
        "samples": config.patterns,
    }
    return with_recipe(attributes, _most_doubles(request))


def _write_all(context: Context, requests: Sequence[Request], config: DirectConfig) -> None:
    state = GaussianState.from_device(context.study.setup.device, requests[0].hypothesis)
    window = Window((0, 0), (config.max_clicks + 1, _MOST_DOUBLES + 1))
    for request in requests:
        attributes = _attributes(request, config)
        if is_current(direct_store(request), attributes):
            continue
        costs = _affordable(state, request, config)
        with context.holding([direct_accumulator(request)]):
            sums = _compute(context, state, request, config, costs, window)
        chosen = np.zeros(window.shape, dtype=bool)
        for orbit in costs:
            chosen[orbit] = True
        chosen &= sums["patterns"].on(window) > 0
        axes = request.statistic.axes
        variables = {n: np.where(chosen, sums[n].on(window), np.nan) for n in _COLUMNS}
        stores.write_store(direct_store(request), labelled(axes, window, **variables), attributes)


def _affordable(
    state: GaussianState, request: Request, config: DirectConfig
) -> dict[tuple[int, int], float]:
    """The cheapest (singles, doubles) that fit the budget, with their estimated seconds."""
    costs = {}
    for doubles in range(_most_doubles(request) + 1):
        for singles in range(min(config.max_clicks - 2 * doubles, state.modes - doubles) + 1):
            try:
                seconds = direct_orbit_seconds(
                    state, request.detector, singles, doubles, patterns=config.patterns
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
    context: Context,
    state: GaussianState,
    request: Request,
    config: DirectConfig,
    costs: dict[tuple[int, int], float],
    window: Window,
) -> Sums:
    accumulator, seed = direct_accumulator(request), context.study.config.seed
    sums = {name: Table(window.origin, np.zeros(window.shape)) for name in _COLUMNS}
    if accumulator.path(seed, config.patterns).exists():
        sums = {n: sums[n] + table for n, table in accumulator.load(seed, config.patterns).items()}
    missing = [orbit for orbit in reversed(costs) if not sums["patterns"].values[orbit]]
    if not missing:
        return sums
    arguments = [(*orbit, config.patterns, seed) for orbit in missing]
    # The results are tiny, and the first orbits take far longer than the rest.
    work = (state, request.detector)
    estimates = context.cluster.map(tasks.direct_orbit, work, arguments, lead=len(arguments))
    label, saved = f"Direct estimator for {request.detector_name}", time.monotonic()
    with progress(label, sum(costs[orbit] for orbit in missing)) as advance:
        for orbit, estimate in zip(missing, estimates, strict=True):
            for name in _COLUMNS if estimate else ():
                sums[name].values[orbit] = getattr(estimate, name)
            advance(costs[orbit])
            if orbit == missing[-1] or time.monotonic() - saved > _CHECKPOINT_SECONDS:
                accumulator.save(seed, config.patterns, sums, request.inputs)
                saved = time.monotonic()
    return sums
