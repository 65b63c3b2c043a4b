"""The 16-click Torontonian and the 16-photon hafnian of case A, beside thewalrus.

    python -m benchmarks speed exact

Both sides get the same matrices and one thread. Each ratio is thewalrus's CPU time over ours,
summed over a few random patterns, after a call that compiles. thewalrus's float64 Torontonian is
noise at this size; ours is checked to carry an error under 1e-4.
"""

import time
from collections.abc import Callable

import numba
import numpy as np
import thewalrus
from threadpoolctl import threadpool_limits

from gbs_core.arrays import ComplexArray
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.predict.patterns.functionals import hafnian, torontonian

CLICKS = 16
TORONTONIANS, HAFNIANS = 20, 2


def cpu_seconds(function: Callable[[ComplexArray], object], matrices: list[ComplexArray]) -> float:
    start = time.process_time()
    for matrix in matrices:
        function(matrix)
    return time.process_time() - start


def checked_torontonian(matrix: ComplexArray) -> None:
    result = torontonian(matrix)
    if not result.error < 1e-4 * result.value:
        raise RuntimeError(f"the Torontonian is not accurate enough: {result}")


def speed_ratio(
    ours: Callable[[ComplexArray], object],
    theirs: Callable[[ComplexArray], object],
    matrices: list[ComplexArray],
) -> float:
    cpu_seconds(ours, matrices[:1])
    cpu_seconds(theirs, matrices[:1])
    return cpu_seconds(theirs, matrices) / cpu_seconds(ours, matrices)


def measure() -> list[tuple[str, float, float]]:
    """(label, ratio, target) for each row."""
    state = GaussianState.from_device(
        Device.haar(400, 200, 0.3466, thermalization=0.1, efficiency=0.8)
    )
    rng = np.random.default_rng(0)
    matrices = [
        state._matrix(rng.choice(state.modes, CLICKS, replace=False)).full()
        for _ in range(TORONTONIANS)
    ]
    swapped = [np.roll(matrix, CLICKS, axis=0) for matrix in matrices[:HAFNIANS]]
    symmetric = [(matrix + matrix.T) / 2 for matrix in swapped]
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        with threadpool_limits(1):
            on_off = speed_ratio(checked_torontonian, thewalrus.tor, matrices)
            counting = speed_ratio(hafnian, thewalrus.hafnian, symmetric)
    finally:
        numba.set_num_threads(threads)
    return [
        ("16-click Torontonian, against thewalrus's float64 `tor`", on_off, 1.0),
        ("16-photon hafnian, against thewalrus's `hafnian`", counting, 3.0),
    ]
