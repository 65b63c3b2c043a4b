"""Sums over chunks of samples, batch by batch. All tables share each chunk's amplitudes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gbs_core.model.binning.fourier_grid import CHARACTERISTIC
from gbs_core.model.tables import Estimate, Table
from gbs_core.predict.phase_space.controls import CONTROL_COUNT, controlled
from gbs_core.predict.phase_space.ensemble import TableSpec
from gbs_core.predict.phase_space.estimators import estimator_for
from gbs_core.predict.phase_space.sampler import Sampler
from gbs_core.predict.phase_space.stratification import BATCHES
from gbs_core.predict.streams import CHUNK_SAMPLES, Stream

CONTROLS = "controls"

# What trimming negligible coefficients may cost any bin, beside the table's largest.
_RESOLUTION = 3e-13


def estimate_from_sums(sums: Table, samples: int, trimmed: float = _RESOLUTION) -> Estimate:
    """Its bins are not yet marked; see `self_checks.checked_and_marked`."""
    batches = sums.values * (len(sums.values) / samples)
    resolution = trimmed * float(abs(batches.mean(axis=0)).max())
    return Estimate(sums.origin, batches, samples, resolution)


def table_from_sums(sums: Mapping[str, Table], name: str = "table") -> Table:
    """One table of what `accumulate` gave, with the noise that the controls explain taken out."""
    return controlled(sums[name], sums[CONTROLS]) if CONTROLS in sums else sums[name]


def with_aliases_marked(estimate: Estimate, sums: Mapping[str, Table], spec: TableSpec) -> Estimate:
    """What wraps around a Fourier grid is alike in every batch, so the errors do not show it."""
    if spec.grid is None or CHARACTERISTIC not in sums:
        return estimate
    wrapped = spec.grid.aliasing(
        sums[CHARACTERISTIC].values / estimate.samples, len(spec.groups[0])
    )
    return replace(estimate, resolved=wrapped.on(estimate.window) <= estimate.stderr)


def accumulate(
    sampler: Sampler,
    specs: Sequence[TableSpec],
    stream: Stream,
    start: int,
    stop: int,
    advance: Callable[[float], None] = lambda _: None,
) -> list[dict[str, Table]]:
    """Sums that can be added: the `table`, the controls, and any characteristic function."""
    if start % CHUNK_SAMPLES or stop % CHUNK_SAMPLES:
        raise ValueError(f"samples {start} to {stop} are not whole chunks of {CHUNK_SAMPLES}")
    estimators = [estimator_for(spec, sampler.dtype) for spec in specs]
    controls = np.zeros((BATCHES, CONTROL_COUNT))
    for chunk in sampler.draw(stream, range(start // CHUNK_SAMPLES, stop // CHUNK_SAMPLES)):
        if chunk.controls is not None:
            controls += chunk.controls.reshape(CONTROL_COUNT, -1, BATCHES).sum(axis=1).T
        for estimator in estimators:
            estimator.add(chunk)
        advance(CHUNK_SAMPLES)
    return [estimator.tables() | {CONTROLS: Table((0,), controls)} for estimator in estimators]
