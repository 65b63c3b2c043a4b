"""Whether time and memory grow as the arithmetic does, with ten times the outputs and sources.

    python -m benchmarks speed scaling

Each ratio is the growth of the arithmetic, or of the arrays that it needs, over the measured growth
of the processor time or of the peak allocated memory. One thread; setting up is included.
"""

import math
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import choose_pairs
from gbs_core.data.sums import choose_triples, moment_sums
from gbs_core.infer.fit.plan import MOST_PAIRS, FitPlan
from gbs_core.infer.fit.stepwise import fit_hypothesis
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import OnOff
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.predict.moments.clicks import joint_cumulants
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.shots.hypothesis import sampler_of
from gbs_core.predict.shots.imitations import MOMENT_MATCHED, imitation_sampler
from gbs_core.predict.shots.moment_matched import _pilot_chunks
from gbs_core.predict.streams import Stream
from tests.builders import problem_of
from tests.shortcuts import sum_samples

IMPERFECT = {"indistinguishability": 0.96, "purity": 0.93}
STREAM, SHOTS = Stream(0, "shots", "squeezed"), 4096
# Large arrays leave the processor's cache, which costs up to this factor.
TARGET = 0.5


class Work(NamedTuple):
    run: Callable[[], object]
    arithmetic: float
    entries: float
    """Of the arrays that it cannot do without."""


def device(modes: int, squeezing: float = 0.5, **keys: Any) -> Device:
    return Device.haar(modes, modes // 2, squeezing, efficiency=0.5, **keys)


def fit(parameters: tuple[str, ...], to: tuple[str, ...], modes: int) -> Work:
    real = light_of(device(modes, 1.0, transmission_scale=0.95, thermalization=0.5))
    shots = sampler_of(real, OnOff()).gather(STREAM, 0, SHOTS).clicks
    triples, total = choose_triples(modes, 1000, 0), Groups((tuple(range(modes)),))
    moments = MeasuredMoments.of_sums(moment_sums(shots, 0, triples), triples)
    tables, pairs = {"total": (total, total.count(shots))}, math.comb(modes, 2)
    plan = FitPlan(parameters, to)
    problem = problem_of(device(modes, 1.0), OnOff(), plan, moments, tables)
    terms = modes + (pairs if "total" in to else min(pairs, MOST_PAIRS))
    return Work(lambda: fit_hypothesis(replace(problem), "squeezed"), terms * modes, modes**2)


def shots(hypothesis: str, modes: int) -> Work:
    """Exact shots cost exponentially in their photons, so those of squeezed light stay at 4."""
    squeezing = math.asinh(4 / math.sqrt(modes)) if hypothesis == "squeezed" else 0.5
    light = light_of(device(modes, squeezing), hypothesis)
    return Work(lambda: sampler_of(light, OnOff()).gather(STREAM, 0, SHOTS), modes**2, modes**2)


def moment_matched(modes: int) -> Work:
    light, pilot = light_of(device(modes)), _pilot_chunks(modes) * modes

    def run() -> None:
        sampler, stream = imitation_sampler(MOMENT_MATCHED, light, OnOff(), 0)
        sampler.gather(stream, 0, SHOTS)

    return Work(run, pilot * modes, pilot)


def imperfect_samples(modes: int) -> Work:
    light, total = light_of(device(modes, **IMPERFECT)), Groups((tuple(range(modes)),))

    def run() -> None:
        ensemble = Ensemble(light)
        sum_samples(ensemble.sampler, [ensemble.table_spec(OnOff(), total)], STREAM, 0, SHOTS)

    run()  # The two sizes use different precisions, and each has its own kernels to compile.
    return Work(run, modes**2, modes**2)


def imperfect_moments(modes: int) -> Work:
    light = light_of(device(modes, **IMPERFECT))
    pairs = choose_pairs(modes, MOST_PAIRS, np.random.default_rng(0))
    arithmetic = (modes + len(pairs)) * modes
    return Work(lambda: joint_cumulants(light, OnOff(), pairs), arithmetic, modes**2)


PAIRS = ("means", "covariances")
CASES: dict[str, tuple[Callable[[int], Work], int]] = {
    "Fit to pairs": (partial(fit, ("output_scales", "thermalization"), PAIRS), 100),
    "Fit to totals": (partial(fit, ("transmission_scale", "thermalization"), ("total",)), 40),
    "Thermal shots": (partial(shots, "thermal"), 100),
    "Distinguishable shots": (partial(shots, "distinguishable"), 100),
    "Exact squeezed shots": (partial(shots, "squeezed"), 100),
    "Moment-matched shots": (moment_matched, 40),
    "Positive-P samples of imperfect sources": (imperfect_samples, 100),
    "Covariances of imperfect sources": (imperfect_moments, 100),
}


def seconds(work: Work) -> float:
    start = time.process_time()
    work.run()
    return time.process_time() - start


def traced(work: Work) -> tuple[float, int]:
    """Seconds and peak bytes. Tracing costs a little time."""
    tracemalloc.start()
    try:
        return seconds(work), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def rows(name: str) -> list[tuple[str, float, float]]:
    make, modes = CASES[name]
    with threadpool_limits(1):
        usual, large = make(modes), make(10 * modes)
        usual.run()  # Compiles.
        before, after = (seconds(usual), traced(usual)[1]), traced(large)
    allowed = large.arithmetic / usual.arithmetic, large.entries / usual.entries
    print(
        f"{name}, {modes} to {10 * modes} outputs: {before[0]:.3g} to {after[0]:.3g} s, "
        f"{before[1] / 1e6:.3g} to {after[1] / 1e6:.3g} MB; arithmetic x {allowed[0]:.3g}",
        file=sys.stderr,
    )
    return [
        (f"{name}: growth of {what}", own * first / second, TARGET)
        for what, own, first, second in zip(
            ("arithmetic over time", "arrays over memory"), allowed, before, after, strict=True
        )
    ]


def measure() -> list[tuple[str, float, float]]:
    """(label, ratio, target) for each row."""
    return [row for name in CASES for row in rows(name)]
