"""One summer for each target: it adds chunks of samples into the target's batches."""

import math
from abc import ABC, abstractmethod
from functools import reduce
from typing import Any

import numpy as np

from gbs_core._arrays import Array, ComplexArray, FloatArray, IntArray
from gbs_core._jit import kernel
from gbs_core._methods.phase_space.fourier import orbits_through_grid, symbols
from gbs_core._methods.phase_space.packs import from_packs, lanes_of, to_packs
from gbs_core._methods.phase_space.product import Multiplier
from gbs_core._methods.phase_space.sampler import Chunk
from gbs_core._methods.phase_space.targets import Target
from gbs_core._methods.statistics import Groups, Orbits
from gbs_core._methods.streams import CHUNK_SAMPLES
from gbs_core._methods.tables import Window

_NEGLIGIBLE = 1e-16


class Summer(ABC):
    def __init__(self, target: Target) -> None:
        self.target = target

    @abstractmethod
    def add(self, chunk: Chunk) -> None: ...

    @abstractmethod
    def sums(self) -> FloatArray:
        """(batches, *window)."""


def summer_for(target: Target, dtype: np.dtype[Any]) -> Summer:
    """`dtype` is that of the chunks' intensities."""
    if target.periods is not None:
        return _GridSummer(target)
    if isinstance(target.statistic, Groups) and len(target.statistic.outputs) > 1:
        return _JointSummer(target, dtype)
    return _SingleSummer(target, dtype)


class _ClickPolynomials:
    """Sums of the polynomials of one set of outputs. Sample i goes to slot i mod `slots`."""

    def __init__(
        self, response: FloatArray, window: Window, slots: int, dtype: np.dtype[Any]
    ) -> None:
        if not _suits_single_precision(response, window):
            dtype = np.result_type(dtype, np.float64)
        self._dtype = dtype
        self._multipliers = {s: Multiplier(_signed(response, s), window, dtype) for s in (1, -1)}
        counts, layers = (*window.shape, 1)[:2]
        lanes, parts = lanes_of(dtype), 2 if dtype.kind == "c" else 1
        self._sums = np.zeros((slots // lanes, layers, counts, parts, lanes))

    def add(self, chunk: Chunk, outputs: IntArray, sign: int, weights: Array) -> None:
        intensities = (
            chunk.intensities if chunk.intensities.dtype == self._dtype else chunk.in_double
        )
        packed = to_packs(weights.astype(self._dtype)[:, None])
        self._multipliers[sign].add(self._sums, intensities, packed, outputs)

    def take(self) -> Array:
        """The sums as (slots, bins). They start again from zero."""
        parts = self._sums.transpose(3, 0, 4, 2, 1)
        values = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0].copy()
        self._sums.fill(0.0)
        return np.asarray(values.reshape(values.shape[0] * values.shape[1], -1))


class _PhotonPolynomials:
    """The same for ideal photon counting, where a group acts as one output."""

    def __init__(self, window: Window, slots: int) -> None:
        self._first_count = window.origin[0]
        self._sums = np.zeros((slots, *window.shape), dtype=np.complex128)

    def add(self, chunk: Chunk, outputs: IntArray, sign: int, weights: Array) -> None:
        totals = chunk.summed(outputs).astype(np.complex128)
        _add_poisson(self._sums, totals, weights.astype(np.complex128), sign, self._first_count)

    def take(self) -> Array:
        values, self._sums = self._sums, np.zeros_like(self._sums)
        return values


def _polynomials(
    target: Target, window: Window, slots: int, dtype: np.dtype[Any]
) -> _ClickPolynomials | _PhotonPolynomials:
    if target.response is None:
        return _PhotonPolynomials(window, slots)
    return _ClickPolynomials(target.response, window, slots, dtype)


class _SingleSummer(Summer):
    """Orbits, or one group: the kernel sums straight into the batches."""

    def __init__(self, target: Target, dtype: np.dtype[Any]) -> None:
        super().__init__(target)
        self._polynomials = _polynomials(target, target.window, target.batches, dtype)
        statistic = target.statistic
        self._group = np.array(statistic.outputs[0]) if isinstance(statistic, Groups) else None

    def add(self, chunk: Chunk) -> None:
        outputs = np.arange(chunk.intensities.shape[1]) if self._group is None else self._group
        for sign, weights in chunk.branches(outputs):
            self._polynomials.add(chunk, outputs, sign, weights)

    def sums(self) -> FloatArray:
        return self._polynomials.take().real.reshape(-1, *self.target.window.shape).copy()


class _JointSummer(Summer):
    """Several groups: a sample's table is the outer product of its groups' polynomials."""

    def __init__(self, target: Target, dtype: np.dtype[Any]) -> None:
        super().__init__(target)
        assert isinstance(target.statistic, Groups)
        self._groups = [np.array(group) for group in target.statistic.outputs]
        self._axes = [
            _polynomials(target, Window((start,), (size,)), CHUNK_SAMPLES, dtype)
            for start, size in zip(target.window.origin, target.window.shape, strict=True)
        ]
        self._sums = np.zeros((target.batches, *target.window.shape))

    def add(self, chunk: Chunk) -> None:
        half = len(self._axes) // 2
        for sign, weights in chunk.branches(np.concatenate(self._groups)):
            for axis, outputs in zip(self._axes, self._groups, strict=True):
                axis.add(chunk, outputs, sign, np.ones(CHUNK_SAMPLES))
            polynomials = [axis.take() for axis in self._axes]
            left = reduce(_outer_by_sample, polynomials[:half], weights[:, None])
            right = reduce(_outer_by_sample, polynomials[half:])
            if np.iscomplexobj(left):  # Only the real part is wanted.
                left = np.vstack([left.real, -left.imag])
                right = np.vstack([right.real, right.imag])
            for batch, sums in enumerate(self._sums):
                own = slice(batch, None, len(self._sums))
                sums += (left[own].T @ right[own]).reshape(sums.shape)

    def sums(self) -> FloatArray:
        return self._sums


class _GridSummer(Summer):
    """Orbits through one of the paper's Fourier grids and its inverse transform."""

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self._sums = np.zeros((target.batches, *target.window.shape))

    def add(self, chunk: Chunk) -> None:
        target = self.target
        assert isinstance(target.statistic, Orbits)
        assert target.periods is not None
        assert target.response is not None
        intensities = from_packs(chunk.intensities)
        is_folded = target.statistic.method == "folded"
        for sign, weights in chunk.branches(np.arange(intensities.shape[1])):
            rows = np.pad(_signed(target.response, sign), ((0, 3 - len(target.response)), (0, 0)))
            for batch, sums in enumerate(self._sums):
                own = slice(batch, None, target.batches)
                factors = symbols(intensities[own], rows)
                sums += orbits_through_grid(
                    factors, weights[own], target.periods, is_folded, target.window
                )

    def sums(self) -> FloatArray:
        return self._sums


def _suits_single_precision(response: FloatArray, window: Window) -> bool:
    """A rounded response errs the same way in every output, so few outputs may depend on it.

    That rules out dark counts and lost photons, and sums over every click number.
    """
    is_ideal_for_one_photon = np.array_equal(response[:2, :2], np.eye(2))
    return is_ideal_for_one_photon and (len(window.shape) == 2 or len(response) == 2)


def _signed(response: FloatArray, sign: int) -> FloatArray:
    return response * sign ** np.arange(response.shape[1])


def _outer_by_sample(left: Array, right: Array) -> Array:
    return np.asarray((left[:, :, None] * right[:, None, :]).reshape(len(left), -1))


@kernel
def _add_poisson(
    sums: ComplexArray, intensities: ComplexArray, weights: ComplexArray, sign: int, first: int
) -> None:
    """Add weight * exp(-z) (sign z)^n / n! to each sample's slot, for n from `first`.

    It works outwards from the largest term, since exp(-z) alone underflows on bright devices.
    """
    stop = first + sums.shape[1]
    for sample in range(len(intensities)):
        if weights[sample] == 0:
            continue
        row, z = sums[sample % len(sums)], intensities[sample]
        pivot, base = min(max(int(min(abs(z), stop)), first), stop - 1), sign * z
        if pivot and z == 0:
            continue
        exponent = pivot * np.log(base) - math.lgamma(pivot + 1) - z if pivot else -z
        term = largest = weights[sample] * np.exp(exponent)
        floor = _NEGLIGIBLE * abs(largest)
        for photons in range(pivot, stop):
            row[photons - first] += term
            term *= base * (1 / (photons + 1))
            if abs(term.real) + abs(term.imag) <= floor:
                break
        term, inverse = largest, 1 / base if pivot else 0j
        for photons in range(pivot, first, -1):
            term *= inverse * photons
            row[photons - 1 - first] += term
            if abs(term.real) + abs(term.imag) <= floor:
                break
