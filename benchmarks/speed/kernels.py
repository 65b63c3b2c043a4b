"""The sampling kernels beside their baselines: one thread, CPU time, one run.

    python -m benchmarks speed kernels

Every ratio is better when larger. A time is the best of several turns, and the jobs of a row take
turns with their baseline, so that a busy machine slows both alike.
"""

import dataclasses
import time
import types
from collections.abc import Callable, Sequence

import numpy as np
from thewalrus.grouped_click_probabilities import grouped_click_probabilities
from thewalrus.samples import hafnian_sample_classical_state
from threadpoolctl import threadpool_limits

from benchmarks.ratios import Ratio
from gbs_core.model.binning import Orbits
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.predict.phase_space.ensemble import Ensemble, TableSpec
from gbs_core.predict.phase_space.kernels import product
from gbs_core.predict.phase_space.kernels.simd import from_simd, lanes_of
from gbs_core.predict.phase_space.simulate import estimate_from_sums
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.streams import Stream
from tests.reference import DETECTORS, case_a, case_b
from tests.shortcuts import sum_samples

Job = Callable[[], float]
"""Runs once, and returns the seconds that one sample took."""

STREAM = Stream(0, "ensemble", "squeezed")
TURNS = 7
# The workflow adds to the kernels' time, and its targets are the ones that count.
HEADROOM = 1.1


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def best(*jobs: Job, turns: int = TURNS) -> list[float]:
    return np.min([[job() for job in jobs] for _ in range(turns)], axis=0).tolist()


def orbits_job(ensemble: Ensemble, names: Sequence[str], samples: int = 16384) -> Job:
    """As the workflow does it: with the photon totals that check the ensemble."""
    targets = [
        ensemble.photon_spec(),
        *(ensemble.table_spec(DETECTORS[n], Orbits()) for n in names),
    ]
    sampler = ensemble.sampler
    return lambda: seconds(lambda: sum_samples(sampler, targets, STREAM, 0, samples)) / samples


def baseline_job(run: Callable[[int], object], samples: int) -> Job:
    """The baseline is not charged for setting up."""
    run(2)
    setups: list[float] = []
    totals: list[float] = []

    def job() -> float:
        setups.append(seconds(lambda: run(2)))
        totals.append(seconds(lambda: run(samples + 2)))
        return (min(totals) - min(setups)) / samples

    return job


def thewalrus_job(ensemble: Ensemble, samples: int) -> Job:
    light = ensemble.light
    arguments = (light.photons, light.coherence, light.transmission)
    return baseline_job(lambda count: grouped_click_probabilities(*arguments, count, 2), samples)


def orbit_rows(a: Ensemble, b: Ensemble) -> list[Ratio]:
    jobs = [orbits_job(a, names) for names in (["onoff"], ["apd"], ["snspd"])]
    baseline, onoff, apd, snspd, six = best(
        thewalrus_job(a, 100), *jobs, orbits_job(a, list(DETECTORS), 8192)
    )
    b_baseline, b_onoff = best(thewalrus_job(b, 400), orbits_job(b, ["onoff"], 32768))
    return [
        ("Case A on-off orbits, against thewalrus", baseline / onoff, 150 * HEADROOM),
        ("Case A APD orbits, against thewalrus on-off", baseline / apd, 90 * HEADROOM),
        ("Case A SNSPD orbits, against thewalrus on-off", baseline / snspd, 90 * HEADROOM),
        ("Case B on-off orbits, against thewalrus", b_baseline / b_onoff, 60 * HEADROOM),
        ("Six detectors together, against six runs of the APD", 6 * apd / six, 6 / 4),
    ]


def imperfect_rows(a: Ensemble) -> list[Ratio]:
    """The time of an ideal case A sample, over that with x = 0.96 and purity 0.93."""
    ideal, keys = case_a(), {"indistinguishability": 0.96, "purity": 0.93}
    keys |= {"thermalization": ideal.thermalization, "efficiency": ideal.efficiency}
    imperfect = Ensemble(light_of(Device(ideal.transmission, ideal.squeezing, **keys)))
    rows = []
    for name in ("onoff", "apd"):
        one, other = best(orbits_job(a, [name]), orbits_job(imperfect, [name]))
        rows.append((f"Case A {name} with imperfect sources, against ideal", one / other, 1 / 3))
    return rows


def pattern_row() -> Ratio:
    light, shots = light_of(case_a(), "thermal"), 16384
    sampler = PatternSampler.of(light)
    thresholds = [sampler.thresholds(detector) for detector in DETECTORS.values()]
    covariance = 2 * light.normal_xxpp_covariance() + np.eye(2 * light.modes)

    def count() -> None:
        for block in sampler.draw(thresholds, Stream(0, "patterns", "thermal"), 0, shots):
            for patterns in block:
                Orbits().count(patterns)

    baseline, own = best(
        baseline_job(lambda size: hafnian_sample_classical_state(covariance, size), shots),
        lambda: seconds(count) / shots,
        turns=4,
    )
    return "Case A thermal patterns for six detectors, against thewalrus", baseline / own, 10.0


class CountingPack:
    """Stands in for a pack when the kernel runs as plain Python, and counts one lane's work."""

    multiply_adds = 0

    def __init__(self, lanes: np.ndarray) -> None:
        self.lanes = lanes

    def __rmul__(self, factor: "CountingPack | float") -> "CountingPack":
        if isinstance(factor, CountingPack):
            CountingPack.multiply_adds += 4
            return CountingPack(factor.lanes * self.lanes)
        CountingPack.multiply_adds += 0 if factor == 1 else 2
        return CountingPack(factor * self.lanes)

    __mul__ = __rmul__


def multiply_adds(ensemble: Ensemble, target: TableSpec) -> int:
    """The real multiply-adds that a sample takes: in the two matrix products and in the kernel.

    How many coefficients the kernel carries depends on the samples, so it is run and counted.
    """
    sampler, lanes = ensemble.sampler, lanes_of(ensemble.sampler.dtype)

    def store(array: np.ndarray, at: int, pack: CountingPack) -> None:
        array.reshape(-1, lanes)[at] = pack.lanes

    def largest(old: CountingPack, new: CountingPack) -> CountingPack:
        sizes = np.maximum(old.lanes.view(np.float32), np.abs(new.lanes.view(np.float32)))
        return CountingPack(sizes.view(np.complex64))

    def size(pack: CountingPack) -> np.ndarray:
        return abs(pack.lanes.real) + abs(pack.lanes.imag)

    names = vars(product) | {
        "load": lambda array, at: CountingPack(array.reshape(-1, lanes)[at].copy()),
        "store": store,
        "filled": lambda array, value: CountingPack(np.full(lanes, value, array.dtype)),
        "multiply_add": lambda a, b, c: CountingPack(b.__rmul__(a).lanes + c.lanes),
        "reciprocal": lambda pack: CountingPack(1 / pack.lanes),
        "envelope": largest,
        "peak": lambda pack: float(size(pack).max()),
        "exceeds": lambda pack, limit: bool((size(pack) > size(limit)).any()),
        "accumulate": lambda *_: None,
        "swap_float_mode": lambda mode: mode,
    }
    for name, compiled in vars(product).items():
        if hasattr(compiled, "py_func"):
            names[name] = types.FunctionType(compiled.py_func.__code__, names)
    (chunk,) = sampler.draw(STREAM, range(1))
    packs = 2
    intensities = from_simd(chunk.intensities[:packs]).reshape(packs, lanes, -1)
    CountingPack.multiply_adds = 0
    types.FunctionType(product.Multiplier.add.__code__, names)(
        product.Multiplier(target.response, target.window, sampler.dtype),
        np.empty((1, 1, 1)),
        intensities.transpose(0, 2, 1).copy(),
        np.ones((packs, 1, lanes), sampler.dtype),
        np.arange(ensemble.light.modes),
    )
    (common,) = sampler.intensity_map.common
    return common.classical.size + common.quantum.size + CountingPack.multiply_adds // packs


def arithmetic_rows(a: Ensemble) -> list[Ratio]:
    large = Ensemble(light_of(Device.haar(4000, 2000, 0.3466, thermalization=0.1, efficiency=0.8)))
    assert a.sampler.dtype == large.sampler.dtype == np.complex64
    square = np.ones((1536, 1536), np.float32)
    gemm, small_time, large_time = best(
        lambda: seconds(lambda: square @ square) / len(square) ** 3,
        orbits_job(a, ["apd"]),
        orbits_job(large, ["apd"], 2048),
        turns=4,
    )
    small_rate, large_rate = (
        multiply_adds(ensemble, ensemble.table_spec(DETECTORS["apd"], Orbits())) / duration
        for ensemble, duration in ((a, small_time), (large, large_time))
    )
    return [
        ("Case A APD multiply-adds a second, against float32 GEMM", small_rate * gemm, 0.6),
        ("Multiply-adds a second at 4,000 modes, against 400", large_rate / small_rate, 0.9),
    ]


def variance_row(a: Ensemble) -> Ratio:
    samples, targets = 102400, [a.table_spec(DETECTORS["apd"], Orbits())]
    costs = []
    plain = dataclasses.replace(a.sampler, stratified=False, tilts=None, controls=None)
    for sampler in (plain, a.sampler):
        start = time.process_time()
        (sums,) = sum_samples(sampler, targets, STREAM, 0, samples)
        duration = time.process_time() - start
        costs.append(duration * (estimate_from_sums(sums, samples).stderr ** 2).sum())
    return "Time to a given error on case A APD orbits, against plain", costs[0] / costs[1], 5.0


def measure() -> list[Ratio]:
    """(label, ratio, target). A row holds when its ratio is at least its target."""
    with threadpool_limits(1):
        a, b = Ensemble(light_of(case_a())), Ensemble(light_of(case_b()))
        return [
            *orbit_rows(a, b),
            *imperfect_rows(a),
            pattern_row(),
            *arithmetic_rows(a),
            variance_row(a),
        ]
