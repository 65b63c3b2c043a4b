"""Sums over chunks of samples, batch by batch. All targets share each chunk's amplitudes."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from gbs_core._arrays import Array, FloatArray, IntArray
from gbs_core._jit import kernel
from gbs_core._methods.phase_space.fourier import orbits_through_grid, symbols
from gbs_core._methods.phase_space.packs import from_packs, lanes_of, to_packs
from gbs_core._methods.phase_space.product import add_products
from gbs_core._methods.phase_space.sampler import Chunk, Precision, Sampler
from gbs_core._methods.phase_space.targets import Ensemble, Target
from gbs_core._methods.statistics import Groups, Orbits, Statistic
from gbs_core._methods.streams import CHUNK_SAMPLES, Stream, whole_chunks
from gbs_core._methods.tables import Estimate, Table, Window
from gbs_core._physics.detectors import PNR, Detector
from gbs_core._physics.device import Hypothesis
from gbs_core._physics.light import Light

# What trimming negligible coefficients may cost any bin, beside the table's largest.
_RESOLUTION = 1e-10


def simulate(
    light: Light,
    detector: Detector,
    statistic: Statistic,
    *,
    samples: int,
    seed: int,
    hypothesis: Hypothesis = "squeezed",
    precision: Precision = "auto",
) -> Estimate:
    """One table in this process. `hypothesis` only names the random stream."""
    ensemble = Ensemble(light, precision)
    samples = whole_chunks(samples)
    targets = [ensemble.target(detector, statistic)]
    (sums,) = sum_samples(
        ensemble.sampler, targets, Stream(seed, "ensemble", hypothesis), 0, samples
    )
    return estimate_from_sums(sums, samples)


def estimate_from_sums(sums: Table, samples: int) -> Estimate:
    batches = sums.values * (len(sums.values) / samples)
    resolution = _RESOLUTION * float(np.abs(batches.mean(axis=0)).max())
    return Estimate(sums.origin, batches, samples, resolution)


def sum_samples(
    sampler: Sampler, targets: Sequence[Target], stream: Stream, start: int, stop: int
) -> list[Table]:
    """For each target, the (batches, *window) sums over samples `start` to `stop`."""
    summers = [_summer_for(target) for target in targets]
    for index in range(start // CHUNK_SAMPLES, stop // CHUNK_SAMPLES):
        chunk = sampler.draw(stream, index)
        for summer in summers:
            summer.add(chunk)
    return [Table(summer.target.window.origin, summer.sums()) for summer in summers]


class _Summer:
    def __init__(self, target: Target) -> None:
        self.target = target
        self._sums = np.zeros((target.batches, *target.window.shape))

    def add(self, chunk: Chunk) -> None:
        raise NotImplementedError

    def sums(self) -> FloatArray:
        return self._sums


class _ProductSummer(_Summer):
    """Orbits, or one group: the kernel sums straight into the batches."""

    _packed: FloatArray | None = None

    def add(self, chunk: Chunk) -> None:
        target = self.target
        intensities, (outputs,), response, branches = _kernel_inputs(chunk, target)
        if self._packed is None:
            self._packed = _packed_sums(target.batches, target.window, intensities.dtype)
        for sign, weights in branches:
            packs = to_packs(weights.astype(intensities.dtype)[:, None])
            signed = _signed(response, sign)
            add_products(self._packed, intensities, packs, outputs, signed, target.window)

    def sums(self) -> FloatArray:
        if self._packed is None:
            return self._sums
        return _unpacked(self._packed).real.reshape(self._sums.shape).copy()


class _JointSummer(_Summer):
    """Several groups: a sample's table is the outer product of its groups' polynomials."""

    def add(self, chunk: Chunk) -> None:
        intensities, groups, response, branches = _kernel_inputs(chunk, self.target)
        window, batches = self.target.window, self.target.batches
        ones = to_packs(np.ones((CHUNK_SAMPLES, 1), dtype=intensities.dtype))
        for sign, weights in branches:
            polynomials = []
            for outputs, start, size in zip(groups, window.origin, window.shape, strict=True):
                axis = Window((start,), (size,))
                packed = _packed_sums(CHUNK_SAMPLES, axis, intensities.dtype)
                add_products(packed, intensities, ones, outputs, _signed(response, sign), axis)
                polynomials.append(_unpacked(packed)[:, :, 0])
            half = len(polynomials) // 2
            left = reduce(_outer_by_sample, polynomials[:half], weights[:, None])
            right = reduce(_outer_by_sample, polynomials[half:])
            if np.iscomplexobj(left):  # Only the real part is wanted.
                left, right = (
                    np.vstack([left.real, -left.imag]),
                    np.vstack([right.real, right.imag]),
                )
            for batch, sums in enumerate(self._sums):
                sums += (left[batch::batches].T @ right[batch::batches]).reshape(sums.shape)


class _GridSummer(_Summer):
    """Orbits through one of the paper's Fourier grids and its inverse transform."""

    def add(self, chunk: Chunk) -> None:
        target = self.target
        assert isinstance(target.statistic, Orbits)
        assert target.periods is not None
        packs, _, response, branches = _kernel_inputs(chunk, target)
        intensities = from_packs(packs)
        is_folded = target.statistic.method == "folded"
        for sign, weights in branches:
            rows = np.pad(_signed(response, sign), ((0, 3 - len(response)), (0, 0)))
            for batch, sums in enumerate(self._sums):
                own = slice(batch, None, target.batches)
                factors = symbols(intensities[own], rows)
                sums += orbits_through_grid(
                    factors, weights[own], target.periods, is_folded, target.window
                )


def _summer_for(target: Target) -> _Summer:
    if target.periods is not None:
        return _GridSummer(target)
    if isinstance(target.statistic, Groups) and len(target.statistic.outputs) > 1:
        return _JointSummer(target)
    return _ProductSummer(target)


def _kernel_inputs(
    chunk: Chunk, target: Target
) -> tuple[Array, list[IntArray], FloatArray, list[tuple[float, Array]]]:
    """The intensities, the outputs of each group, the response, and the chunk's branches."""
    intensities, response = chunk.intensities, target.response
    if isinstance(target.statistic, Groups):
        groups = [np.array(group) for group in target.statistic.outputs]
    else:
        groups = [np.arange(intensities.shape[1])]
    totals = np.zeros((CHUNK_SAMPLES, 1))
    if response is None or chunk.mirror_exponent is not None:
        flat = intensities.view(intensities.real.dtype)
        packed = np.stack([_sum_over_outputs(flat, group) for group in groups], axis=1)
        totals = from_packs(packed.view(np.result_type(intensities.dtype, np.float64)))
    if response is None:
        intensities = to_packs(totals)
        groups = [np.array([index]) for index in range(len(groups))]
        response = PNR().response(max(*target.window.stop, 3))
    return intensities, groups, response, chunk.branches(totals.sum(axis=1))


def _signed(response: FloatArray, sign: float) -> FloatArray:
    return response if sign > 0 else response * sign ** np.arange(response.shape[1])


def _packed_sums(slots: int, window: Window, dtype: np.dtype[np.generic]) -> FloatArray:
    counts, layers = (*window.shape, 1)[:2]
    parts = 2 if dtype.kind == "c" else 1
    return np.zeros((slots // lanes_of(dtype), layers, counts, parts, lanes_of(dtype)))


def _unpacked(packed: FloatArray) -> Array:
    """The kernel's sums as (slots, counts, doubles)."""
    parts = packed.transpose(3, 0, 4, 2, 1)
    values = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
    return np.asarray(values.reshape(-1, *values.shape[2:]))


def _outer_by_sample(left: Array, right: Array) -> Array:
    return np.asarray((left[:, :, None] * right[:, None, :]).reshape(len(left), -1))


@kernel
def _sum_over_outputs(packs: Array, outputs: IntArray) -> FloatArray:
    totals = np.zeros((len(packs), packs.shape[2]))
    for pack in range(len(packs)):
        total = totals[pack]
        for output in outputs:
            values = packs[pack, output]
            for lane in range(len(total)):
                total[lane] += values[lane]
    return totals
