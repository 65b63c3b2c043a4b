"""One estimator for each table: it adds chunks of samples into the table's batches."""

from abc import ABC, abstractmethod
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from gbs_core.arrays import Array, ComplexArray, FloatArray, IntArray
from gbs_core.jit import in_place_kernel
from gbs_core.model.binning.fourier_grid import CHARACTERISTIC
from gbs_core.model.tables import Table, Window
from gbs_core.predict.phase_space.ensemble import TableSpec
from gbs_core.predict.phase_space.fourier import characteristic_function, symbols
from gbs_core.predict.phase_space.kernels.product import Multiplier
from gbs_core.predict.phase_space.kernels.simd import from_simd, lanes_of, to_simd
from gbs_core.predict.phase_space.sampler import Chunk
from gbs_core.predict.streams import CHUNK_SAMPLES

_NEGLIGIBLE = 1e-16


class Estimator(ABC):
    def __init__(self, spec: TableSpec) -> None:
        self.spec = spec

    @abstractmethod
    def add(self, chunk: Chunk) -> None: ...

    @abstractmethod
    def sums(self) -> FloatArray:
        """(batches, *window)."""

    def tables(self) -> dict[str, Table]:
        """What an accumulator keeps."""
        return {"table": Table(self.spec.window.origin, self.sums())}


def estimator_for(spec: TableSpec, dtype: np.dtype[Any]) -> Estimator:
    """`dtype` is that of the chunks' intensities."""
    if spec.grid is not None:
        return _GridEstimator(spec)
    if len(spec.groups) > 1:
        return _JointEstimator(spec, dtype)
    return _SingleEstimator(spec, dtype)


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
        packed = to_simd(weights.astype(self._dtype)[:, None])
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
    spec: TableSpec, window: Window, slots: int, dtype: np.dtype[Any]
) -> _ClickPolynomials | _PhotonPolynomials:
    if spec.response is None:
        return _PhotonPolynomials(window, slots)
    return _ClickPolynomials(spec.response, window, slots, dtype)


class _SingleEstimator(Estimator):
    """Orbits, or one group: the kernel sums straight into the batches."""

    def __init__(self, spec: TableSpec, dtype: np.dtype[Any]) -> None:
        super().__init__(spec)
        self._polynomials = _polynomials(spec, spec.window, spec.batches, dtype)
        self._outputs = np.array(spec.groups[0])

    def add(self, chunk: Chunk) -> None:
        for sign, weights in chunk.branches(self._outputs):
            self._polynomials.add(chunk, self._outputs, sign, weights)

    def sums(self) -> FloatArray:
        return self._polynomials.take().real.reshape(-1, *self.spec.window.shape).copy()


class _JointEstimator(Estimator):
    """Several groups: a sample's table is the outer product of its groups' polynomials."""

    def __init__(self, spec: TableSpec, dtype: np.dtype[Any]) -> None:
        super().__init__(spec)
        self._groups = [np.array(group) for group in spec.groups]
        self._axes = [
            _polynomials(spec, Window((start,), (size,)), CHUNK_SAMPLES, dtype)
            for start, size in zip(spec.window.origin, spec.window.shape, strict=True)
        ]
        self._sums = np.zeros((spec.batches, *spec.window.shape))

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
                batch_samples = slice(batch, None, len(self._sums))
                sums += (left[batch_samples].T @ right[batch_samples]).reshape(sums.shape)

    def sums(self) -> FloatArray:
        return self._sums


class _GridEstimator(Estimator):
    """The characteristic function of orbits on a Fourier grid.

    Only its sum over all batches is kept. Each batch keeps its coefficients in the window, which
    are far fewer than the grid's points, and their scatter gives the errors.
    """

    def __init__(self, spec: TableSpec) -> None:
        super().__init__(spec)
        assert spec.grid is not None
        assert spec.response is not None
        self._grid, self._phases = spec.grid, spec.grid.phases()
        self._response = np.pad(spec.response, ((0, 0), (0, 3 - spec.response.shape[1]), (0, 0)))
        self._sums = np.zeros((spec.batches, *spec.window.shape))
        self._characteristic = np.zeros(spec.grid.shape, dtype=np.complex128)

    def add(self, chunk: Chunk) -> None:
        intensities = from_simd(chunk.intensities)
        for sign, weights in chunk.branches(np.arange(intensities.shape[1])):
            response = _signed(self._response, sign)
            for batch, sums in enumerate(self._sums):
                batch_samples = slice(batch, None, len(self._sums))
                factors = symbols(intensities[batch_samples], response)
                values = characteristic_function(factors, weights[batch_samples], self._phases)
                values = values.reshape(self._grid.shape)
                self._characteristic += values
                sums += self._grid.inverse_dft(values).on(self.spec.window)

    def sums(self) -> FloatArray:
        return self._sums

    def tables(self) -> dict[str, Table]:
        # Probabilities are real, so C(-k) = conj C(k); what breaks that is pure noise.
        values, axes = self._characteristic, tuple(range(self._characteristic.ndim))
        symmetric = (values + np.roll(np.flip(values), 1, axes).conj()) / 2
        return super().tables() | {CHARACTERISTIC: Table((0,) * len(axes), symmetric)}


def _suits_single_precision(response: FloatArray, window: Window) -> bool:
    """A rounded response errs the same way in every output, so few outputs may depend on it.

    That rules out dark counts and lost photons, and sums over every click number.
    """
    is_ideal_for_one_photon = bool(np.all(response[..., :2, :2] == np.eye(2)))
    return is_ideal_for_one_photon and (len(window.shape) == 2 or response.shape[-2] == 2)


def _signed(response: FloatArray, sign: int) -> FloatArray:
    return response * sign ** np.arange(response.shape[-1])


def _outer_by_sample(left: Array, right: Array) -> Array:
    return np.asarray((left[:, :, None] * right[:, None, :]).reshape(len(left), -1))


def _add_poisson(
    sums: ComplexArray, intensities: ComplexArray, weights: ComplexArray, sign: int, first: int
) -> None:
    """Add weight * exp(-z) (sign z)^n / n! to each sample's slot, for n from `first`.

    It works outwards from the largest term, since exp(-z) alone underflows on bright devices.
    """
    bases, last = sign * intensities, first + sums.shape[1] - 1
    with np.errstate(all="ignore"):  # What overflows stays so, and the self-checks report it.
        pivots = np.fmin(np.abs(intensities), last).astype(np.int64).clip(first)
        logs = special.xlogy(pivots, np.abs(bases)) - special.gammaln(pivots + 1)
        largest = weights * np.exp(logs + 1j * pivots * np.angle(bases) - intensities)
        largest[weights == 0] = 0
        floors, inverses = _NEGLIGIBLE * np.abs(largest), 1 / bases
    _add_terms_around(sums, pivots, largest, floors, bases, inverses, first)


@in_place_kernel
def _add_terms_around(
    sums: ComplexArray,
    pivots: IntArray,
    largest: ComplexArray,
    floors: FloatArray,
    bases: ComplexArray,
    inverses: ComplexArray,
    first: int,
) -> None:
    for sample in range(len(pivots)):
        if largest[sample] == 0:
            continue
        row, term = sums[sample % len(sums)], largest[sample]
        for photons in range(pivots[sample], first + len(row)):
            row[photons - first] += term
            term *= bases[sample] * (1 / (photons + 1))
            if abs(term.real) + abs(term.imag) <= floors[sample]:
                break
        term = largest[sample]
        for photons in range(pivots[sample], first, -1):
            term *= inverses[sample] * photons
            row[photons - 1 - first] += term
            if abs(term.real) + abs(term.imag) <= floors[sample]:
                break
