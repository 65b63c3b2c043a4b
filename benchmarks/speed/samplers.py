"""Exact shots of 16 modes with r = 0.8 and efficiency 0.5, beside thewalrus; and other costs.

    python -m benchmarks speed samplers

With GBS_DATA set, it also draws 1e6 moment-matched shots of Jiuzhang 1.0.

Each side has one thread and is timed by CPU time, after a call that compiles. thewalrus gets its
default cutoffs, which spare it the costliest shots.
"""

import argparse
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numba
import numpy as np
from thewalrus.samples import hafnian_sample_state
from threadpoolctl import threadpool_limits

from benchmarks.ratios import print_ratios
from gbs_core.model.detectors import PNR, OnOff
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.predict.moments.clicks import exact_moments
from gbs_core.predict.shots.exact import ExactSampler
from gbs_core.predict.shots.imitations import MOMENT_MATCHED, imitation_sampler
from gbs_core.predict.streams import Stream
from tests.shortcuts import exact_shots

OUR_SHOTS, THEIR_SHOTS = 200_000, 200
# Outputs, sources, r, efficiency, shots.
COST_CASES = [
    (16, 16, 0.8, 0.5, 100_000),
    (16, 16, 0.5, 1, 100_000),
    (100, 20, 0.5, 0.5, 50_000),
    (100, 50, 0.5, 0.5, 20_000),
]


def seconds_per_shot(draw: Callable[[int], object], shots: int) -> float:
    draw(5)
    start = time.process_time()
    draw(shots)
    return (time.process_time() - start) / shots


def measure() -> list[tuple[str, float, float]]:
    """(label, ratio, target) for each row."""
    light = light_of(Device.haar(16, 16, 0.8, efficiency=0.5))
    covariance = 2 * light.normal_xxpp_covariance() + np.eye(2 * light.modes)
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        with threadpool_limits(1):
            ours = seconds_per_shot(lambda n: exact_shots(light, PNR(), n), OUR_SHOTS)
            theirs = seconds_per_shot(lambda n: hafnian_sample_state(covariance, n), THEIR_SHOTS)
    finally:
        numba.set_num_threads(threads)
    label = "Exact shots of 16 modes, against thewalrus's `hafnian_sample_state`"
    return [(label, theirs / ours, 30.0)]


def print_costs() -> None:
    print("| Outputs | Sources | r | Efficiency | Mean photons | µs per shot | Estimated |")
    print("|---|---|---|---|---|---|---|")
    for modes, inputs, squeezing, efficiency, shots in COST_CASES:
        light = light_of(Device.haar(modes, inputs, squeezing, efficiency=efficiency))
        sampler, stream = ExactSampler(light, PNR()), Stream(0, "shots", "squeezed")
        seconds = seconds_per_shot(partial(sampler.gather, stream, 0), shots)
        print(
            f"| {modes} | {inputs} | {squeezing} | {efficiency} | {light.mean_photons:.1f} | "
            f"{1e6 * seconds:.0f} | {1e6 * sampler.seconds_per_shot():.0f} |"
        )


def print_moment_matched(folder: Path) -> None:
    squeezing = np.loadtxt(folder / "squeezing parameters.txt")
    light = light_of(Device(np.load(folder / "T_full.npy").T, squeezing, sources="two-mode"))
    start = time.process_time()
    sampler, stream = imitation_sampler(MOMENT_MATCHED, light, OnOff(), seed=0)
    shots = sampler.gather(stream, 0, 10**6).clicks
    seconds, pairs = time.process_time() - start, np.triu_indices(light.modes, 1)
    exact = exact_moments(light, OnOff(), np.empty((0, 3), np.int64)).covariances[pairs]
    slope = np.polyfit(exact, np.cov(shots.T)[pairs], 1)[0]
    print(f"1e6 moment-matched shots of Jiuzhang 1.0: {seconds:.1f} s, slope {slope:.4f}")


def main(parser: argparse.ArgumentParser) -> None:
    parser.parse_args()
    print_ratios([measure])
    print()
    with threadpool_limits(1):
        print_costs()
        if "GBS_DATA" in os.environ:
            print_moment_matched(Path(os.environ["GBS_DATA"], "jiuzhang1"))
