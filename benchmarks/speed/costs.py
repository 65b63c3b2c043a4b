"""Estimated against measured processor time, for exact probabilities.

    python -m benchmarks speed costs

The work runs on a Dask worker, as in a study. None of these devices served to set the model.
"""

import math
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

from gbs_core import APD, PNR, SNSPD, ClickArray, Device, GaussianState, OnOff, hafnian
from gbs_core.execution import tasks, worker
from gbs_core.predict.patterns.direct_orbits import direct_orbit_seconds
from gbs_core.predict.patterns.estimates import total_seconds
from gbs_core.predict.patterns.probability import TOLERANCES
from gbs_core.predict.patterns.repeated_rows import exact_hafnian_seconds

PATTERNS = 30
MAX_CASE_SECONDS = 4.0
DEVICES = {
    "bright": (Device.haar(144, 50, 1.0, thermalization=0.05, efficiency=0.5, seed=1), "squeezed"),
    "dim": (Device.haar(216, 40, 0.25, efficiency=0.4, seed=2), "squashed"),
    "uneven": (
        Device.haar(32, 16, np.linspace(0.1, 0.9, 16), efficiency=np.linspace(0.3, 0.9, 32)),
        "squeezed",
    ),
}
ORBITS = {
    PNR(): [(5, 0), (9, 2), (14, 0)],
    OnOff(dark_counts=1e-4): [(6, 0), (11, 0), (15, 0)],
    ClickArray(4): [(4, 1), (10, 0), (9, 2)],
    APD(0.1): [(4, 0), (5, 2), (8, 0)],
    SNSPD(0.1, 0.1): [(3, 0), (4, 1), (6, 0)],
}


def cases() -> Iterator[tuple[str, float, Callable[..., Any], Any, tuple[Any, ...]]]:
    """A label, the estimate, and a task with its shared and its own arguments."""
    rng = np.random.default_rng(0)
    for name, (device, hypothesis) in DEVICES.items():
        state = GaussianState.from_device(device, hypothesis)
        for detector, orbits in ORBITS.items():
            label, work = f"{name}, {type(detector).__name__}", (state, detector)
            for orbit in orbits:
                seconds = direct_orbit_seconds(*work, *orbit, patterns=PATTERNS)
                own = (*orbit, PATTERNS, 1)
                yield f"orbit {orbit}, {label}", seconds, tasks.direct_orbit, work, own
            counts = np.repeat([1, 2, 0], [*orbits[1], state.modes - sum(orbits[1])])
            shots = np.array([rng.permutation(counts) for _ in range(PATTERNS)])
            seconds = total_seconds(*work, shots, PATTERNS, TOLERANCES)
            yield f"shots {orbits[1]}, {label}", seconds, tasks.log_probabilities, work, (shots,)
    for repeats in ([4000], [300, 600], [100, 80, 120], [20] * 5, [9] * 6):
        # Scaled so that the result does not overflow.
        matrix = rng.normal(size=(len(repeats), len(repeats), 2)) @ [1, 1j] / sum(repeats)
        matrix += matrix.T
        for kind, entries in (("real", matrix.real + 0j), ("complex", matrix)):
            seconds = exact_hafnian_seconds(entries, np.array(repeats))
            yield f"{kind} hafnian {repeats}", seconds, hafnian, entries, (repeats,)


def ratios() -> Iterator[tuple[str, float, float]]:
    """A label, the estimate, and the measured time over it."""
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:

        def seconds(task: Callable[..., Any], shared: Any, own: tuple[Any, ...]) -> float:
            call = partial(worker.call, task, shared, worker.pack(own))
            return float(client.submit(call, key=f"case-{time.monotonic_ns()}").result()[2])

        state = GaussianState.from_device(*DEVICES["bright"])
        for detector, orbits in ORBITS.items():  # Loads the kernels and the responses.
            seconds(tasks.direct_orbit, (state, detector), (*orbits[-1], 2, 0))
        for label, estimate, *work in cases():
            if estimate <= MAX_CASE_SECONDS:
                yield label, estimate, seconds(*work) / estimate


def measure() -> list[tuple[str, float, float]]:
    """(label, ratio, target) for each row."""
    worst = 0.0
    for label, estimate, ratio in ratios():
        print(f"{label}: estimated {estimate:.2f} s, took {ratio:.2f} times that", file=sys.stderr)
        worst = max(worst, abs(math.log(ratio)))
    return [("Worst estimate of exact work, against its time", math.exp(-worst), 0.5)]
