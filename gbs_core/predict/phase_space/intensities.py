"""From standard normals to the output intensities z = alpha * beta of a positive-P sample.

The amplitudes are alpha = C + Q and beta = conj(C - Q), where C = (classical columns) w + (the
displacement) and Q = (quantum columns) w'. An input has a quantum column when |m| > n. Detectors
add up internal modes, so z is a sum over spectral modes, and over the sources' private modes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.jit import in_place_kernel, kernel
from gbs_core.model.light import Light
from gbs_core.predict.phase_space.kernels.simd import empty_simd, lanes_of
from gbs_core.predict.streams import CHUNK_SAMPLES

WIDE, NARROW, QUANTUM = range(3)
"""What a normal moves: the real part of its input's C, the imaginary part, or Q."""


@dataclass(frozen=True, eq=False)
class Normals:
    """The normals of one sample: first the classical ones, and then the quantum ones.

    In each block the spectral modes follow each other, from the brightest.
    """

    light: Light
    """The light, with every input turned so that its m is 0 or more."""
    inputs: IntArray
    kinds: IntArray
    scales: FloatArray
    """The amplitude that each gives to its input."""
    spectral_modes: tuple[int, ...]

    @classmethod
    def of(cls, light: Light) -> "Normals":
        turns = np.where(light.coherence < 0, 1j, 1)
        photons, pairs = light.photons, np.abs(light.coherence)
        light = replace(
            light,
            transmission=light.transmission * turns,
            coherence=pairs,
            displacement=light.displacement / turns,
        )
        brightness = np.bincount(light.spectral_mode, photons)
        order = tuple(np.argsort(-brightness, kind="stable").tolist())
        present = light.is_lit & np.stack([photons > 0, pairs < photons, pairs > photons])
        kinds, inputs = np.nonzero(present)
        rank = np.argsort(order)[light.spectral_mode[inputs]]
        rows = np.lexsort((rank, kinds == QUANTUM))
        kinds, inputs = kinds[rows], inputs[rows]
        variances = np.where(kinds == WIDE, (photons + pairs)[inputs], abs(photons - pairs)[inputs])
        return cls(light, inputs, kinds, np.sqrt(variances / 2), order)

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def classical_count(self) -> int:
        return int(np.count_nonzero(self.kinds != QUANTUM))

    def rows_of(self, spectral_mode: int) -> tuple[slice, slice]:
        """Its classical normals, and its quantum ones."""
        is_in_mode = self.light.spectral_mode[self.inputs] == spectral_mode
        first, second = (
            np.flatnonzero(is_in_mode & ((self.kinds == QUANTUM) == q)) for q in (0, 1)
        )
        return _as_slice(first), _as_slice(second)

    def columns(self) -> FloatArray:
        """(2 modes, normals): the real parts of the common amplitudes, above the imaginary ones."""
        columns = self.light.common_transmission()[:, self.inputs] * self.scales
        columns[:, self.kinds == NARROW] *= 1j
        return np.concatenate([columns.real, columns.imag])


@dataclass(frozen=True, eq=False)
class _CommonMode:
    """The part of one spectral mode in which all sources interfere."""

    classical_rows: slice
    quantum_rows: slice
    classical: Array
    quantum: Array
    displacement: Array | None


@dataclass(frozen=True, eq=False)
class _PrivateModes:
    """Each source's intensity in an output is a Hermitian form in the amplitudes of its arms."""

    rows: IntArray
    """(inputs, kinds of normal)."""
    scales: Array
    displacement: Array
    arms: int
    forms: tuple[tuple[IntArray | slice, Array], ...]
    """The quadratic forms of Re z and Im z.

    Each has the products of amplitudes that count, and their (modes, products) coefficients.
    """

    @classmethod
    def of(cls, normals: Normals, real: np.dtype[Any]) -> "_PrivateModes":
        light, arms = normals.light, normals.light.arms
        rows, scales = (
            np.zeros((len(light.photons), 3), np.int64),
            np.zeros((len(light.photons), 3)),
        )
        rows[normals.inputs, normals.kinds] = np.arange(len(normals))
        scales[normals.inputs, normals.kinds] = normals.scales
        columns = light.private_transmission()
        outer = columns[..., :, None] * columns[..., None, :].conj()
        matrix = np.where(np.tri(arms, k=-1), -outer.imag, outer.real).reshape(light.modes, -1)
        displacement = np.stack([light.displacement.real, light.displacement.imag], axis=1)
        modes = cls(rows, scales.astype(real), displacement.astype(real), arms, ())
        # Many products are always real, or always imaginary. A few samples show which.
        trial = np.random.default_rng(0).standard_normal((len(normals) + 1, 4)).astype(real)
        products = np.empty((2, matrix.shape[1], 4), real)
        modes.fill(products, trial)
        used = [np.flatnonzero(product.any(axis=1) & matrix.any(axis=0)) for product in products]
        forms = [
            (u if len(u) < len(matrix.T) else slice(None), matrix[:, u].astype(real)) for u in used
        ]
        return replace(modes, forms=tuple(forms))

    def fill(self, products: Array, normals: Array) -> None:
        _source_products(products, normals, self.rows, self.scales, self.displacement, self.arms)


@dataclass(frozen=True, eq=False)
class IntensityMap:
    modes: int
    classical_count: int
    quantum_count: int
    real_type: np.dtype[Any]
    common: tuple[_CommonMode, ...]
    private: _PrivateModes | None

    @classmethod
    def of(cls, normals: Normals, real_type: type[np.floating[Any]]) -> "IntensityMap":
        light, real, columns = normals.light, np.dtype(real_type), normals.columns()
        common = []
        for number in normals.spectral_modes:
            rows, is_in_mode = normals.rows_of(number), light.spectral_mode == number
            mean = light.common_transmission() @ (light.displacement * is_in_mode)
            offset = np.concatenate([mean.real, mean.imag], dtype=real)[:, None]
            first, second = (
                np.ascontiguousarray(columns[:, row_range], real) for row_range in rows
            )
            if first.any() or mean.any():
                common.append(_CommonMode(*rows, first, second, offset if mean.any() else None))
        private = _PrivateModes.of(normals, real) if light.is_distinguishable else None
        classical = normals.classical_count
        return cls(light.modes, classical, len(normals) - classical, real, tuple(common), private)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the intensities: classical light has real ones."""
        real = self.real_type
        return np.result_type(real, np.complex64) if self.quantum_count else real

    def for_chunks(self) -> Callable[[Array], Array]:
        """A function from (normals, samples) to SIMD vectors, (samples / lanes, modes, lanes).

        Each result overwrites the one before: fresh memory would cost a third of the time.
        """
        real, shape = self.real_type, (CHUNK_SAMPLES // lanes_of(self.dtype), self.modes)
        total, term = empty_simd(shape, self.dtype), empty_simd(shape, self.dtype)
        classical, quantum = np.empty((2, 2 * self.modes, CHUNK_SAMPLES), real)
        private, spare = self.private, np.empty((2, CHUNK_SAMPLES), real)
        products = np.empty(
            (2, len(private.rows) * private.arms if private else 0, CHUNK_SAMPLES), real
        )

        def intensities(normals: Array) -> Array:
            if not self.common:
                total.fill(0)
            for index, mode in enumerate(self.common):
                target = term if index else total
                np.matmul(mode.classical, normals[mode.classical_rows], out=classical)
                if mode.displacement is not None:
                    np.add(classical, mode.displacement, out=classical)
                if self.quantum_count:
                    np.matmul(mode.quantum, normals[mode.quantum_rows], out=quantum)
                    _pack_products(target.view(real), classical, quantum, spare)
                else:
                    _pack_moduli(target, classical)
                if index:
                    np.add(total, term, out=total)
            if private is not None:
                private.fill(products, normals if len(normals) else np.zeros_like(classical))
                for part, (used, matrix) in enumerate(
                    private.forms[: 1 + bool(self.quantum_count)]
                ):
                    if matrix.size:
                        values = np.matmul(
                            matrix, products[part, used], out=classical[: self.modes]
                        )
                        _add_part(total.view(real), values, part)
            return total

        return intensities


def _as_slice(rows: IntArray) -> slice:
    return slice(int(rows[0]), int(rows[-1]) + 1) if len(rows) else slice(0, 0)


@kernel
def _source_products(
    products: Array, normals: Array, rows: IntArray, scales: Array, displacement: Array, arms: int
) -> None:
    """The real and imaginary parts of a source's alpha_p beta_q, combined to suit a real form.

    Entry (p, q) is alpha_p beta_p on the diagonal, alpha_p beta_q + alpha_q beta_p above it, and
    i (alpha_q beta_p - alpha_p beta_q) below it.
    """
    amplitudes = np.empty((arms, 3, normals.shape[1]), normals.dtype)
    for first in range(0, len(rows), arms):
        for arm in range(arms):
            for kind in range(3):
                source, target = normals[rows[first + arm, kind]], amplitudes[arm, kind]
                scale = scales[first + arm, kind]
                for at in range(len(source)):
                    target[at] = scale * source[at]
                if kind != QUANTUM:
                    shift = displacement[first + arm, kind]
                    for at in range(len(source)):
                        target[at] += shift
        for p in range(arms):
            for q in range(arms):
                x, y, u = amplitudes[p, WIDE], amplitudes[p, NARROW], amplitudes[p, QUANTUM]
                a, b, v = amplitudes[q, WIDE], amplitudes[q, NARROW], amplitudes[q, QUANTUM]
                real, imag = (
                    products[0, (first + p) * arms + q],
                    products[1, (first + p) * arms + q],
                )
                count = 1 if p == q else 2
                for at in range(len(x) if p <= q else 0):
                    real[at] = count * (x[at] * a[at] + y[at] * b[at] - u[at] * v[at])
                    imag[at] = -count * (y[at] * v[at] + u[at] * b[at])
                for at in range(len(x) if p > q else 0):
                    real[at] = 2 * (y[at] * a[at] - x[at] * b[at])
                    imag[at] = 2 * (x[at] * v[at] - u[at] * a[at])


@in_place_kernel
def _add_part(packed: Array, values: Array, part: int) -> None:
    """Add (modes, samples) values to the real parts of SIMD vectors, or to the imaginary parts."""
    lanes = values.shape[1] // len(packed)
    for mode in range(len(values)):
        row = values[mode]
        for vector in range(len(packed)):
            for lane in range(lanes):
                packed[vector, mode, np.uintp(part * lanes + lane)] += row[
                    np.uintp(vector * lanes + lane)
                ]


@in_place_kernel
def _pack_products(packed: Array, classical: Array, quantum: Array, spare: Array) -> None:
    """(C + Q) conj(C - Q), into complex vectors that are seen as real."""
    modes, lanes = packed.shape[1], packed.shape[2] // 2
    real, imag = spare[0], spare[1]
    for mode in range(modes):
        c_real, c_imag = classical[mode], classical[modes + mode]
        q_real, q_imag = quantum[mode], quantum[modes + mode]
        for at in range(len(real)):
            real[at] = c_real[at] ** 2 + c_imag[at] ** 2 - q_real[at] ** 2 - q_imag[at] ** 2
        for at in range(len(imag)):
            imag[at] = 2 * (q_imag[at] * c_real[at] - q_real[at] * c_imag[at])
        for vector in range(len(packed)):
            for lane in range(lanes):
                packed[vector, mode, lane] = real[np.uintp(vector * lanes + lane)]
                packed[vector, mode, np.uintp(lanes + lane)] = imag[np.uintp(vector * lanes + lane)]


@in_place_kernel
def _pack_moduli(packed: Array, amplitudes: Array) -> None:
    modes, lanes = packed.shape[1:]
    for mode in range(modes):
        real, imag = amplitudes[mode], amplitudes[modes + mode]
        for vector in range(len(packed)):
            for lane in range(lanes):
                sample = np.uintp(vector * lanes + lane)
                packed[vector, mode, lane] = real[sample] ** 2 + imag[sample] ** 2
