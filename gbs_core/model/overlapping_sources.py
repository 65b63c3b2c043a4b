"""Partly distinguishable light, prepared for exact pattern probabilities.

An output has an internal mode for every source, so the generating function is smaller as an
integral over the inputs' quadratures. With N their variances and H_i the matrix of output i's
intensity, it is 1 / sqrt det(I + N sum_i (1 - t_i) H_i), times an exponential of the means. The sum
at t = 0 is folded in once, by a change of basis, which leaves

    <prod_i t_i^(n_i)> = P(vacuum) exp(e) / sqrt |det(J - sum_i t_i M_i)|

with J a diagonal of signs. Each M_i has one more row for the means, which is left out of the
determinant: -e is the last pivot of the whole matrix, where J has a 0.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from gbs_core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from gbs_core.model.light import Light, real_form
from gbs_core.model.output_matrix import EPSILON, ROUNDING, Transmission, rounding_of


class Pencil(NamedTuple):
    """J and the M_i of one group of inputs."""

    signs: FloatArray
    """The negative ones come first, so that elimination needs no exchange of rows."""
    matrices: FloatArray
    """(outputs, rows, rows)."""
    scales: FloatArray
    """(outputs, rows): entry j, k of a matrix may be off by the product of these two."""


class _Basis(NamedTuple):
    signs: FloatArray
    vectors: FloatArray
    """Quadratures by rows of the pencil."""
    bounds: FloatArray
    """The sizes to which the rounding of the vectors is relative."""
    log_vacuum: float
    log_vacuum_uncertainty: float


class InputGroup:
    """Inputs that interfere with each other, and with no others."""

    def __init__(self, light: Light, inputs: IntArray, overlaps: FloatArray) -> None:
        self._network, self._overlaps = light.transmission[:, inputs], overlaps
        quadratures = np.concatenate([inputs, inputs + len(light.photons)])
        self._variances = light.input_variances()[quadratures]
        self._means = light.input_means()[quadratures]
        self._rounding = rounding_of(light)
        self.pivots = int(np.count_nonzero(self._variances))
        self.reaches: BoolArray = np.asarray(self._network.any(axis=1))

    def _intensity(self, rows: ComplexArray) -> FloatArray:
        return real_form((rows.conj().T @ rows) * self._overlaps)

    @cached_property
    def basis(self) -> _Basis:
        total, means, noisy = self._intensity(self._network), self._means, self._variances != 0
        roots = np.diag(np.sqrt(np.abs(self._variances)))[:, noisy]
        system = np.diag(np.sign(self._variances[noisy])) + roots.T @ total @ roots
        values, axes = np.linalg.eigh(system)
        signs, vectors = np.sign(values), roots @ axes / np.sqrt(np.abs(values))
        # The means, given that no photon arrives.
        pull = total @ means
        shifted = means - vectors @ (signs * (vectors.T @ pull))
        sizes = np.abs(vectors)
        bound = np.abs(means) + sizes @ (sizes.T @ (np.abs(total) @ np.abs(means)))
        logs = np.log(np.abs(values))
        size = np.abs(logs).sum() + np.abs(means) @ np.abs(total) @ bound
        return _Basis(
            signs,
            np.column_stack([vectors, shifted / np.sqrt(2)]),
            np.column_stack([sizes, bound]),
            -float(logs.sum() + pull @ shifted) / 2,
            self._rounding * float(size + np.sqrt(self.pivots)) + 2 * EPSILON * self.pivots,
        )

    def pencil(self, outputs: IntArray) -> Pencil:
        signs, vectors, bounds, *_ = self.basis
        rows = self._network[outputs]
        matrices = np.array([vectors.T @ self._intensity(row[None]) @ vectors for row in rows])
        return Pencil(signs, matrices, np.sqrt(self._rounding) * np.tile(np.abs(rows), 2) @ bounds)


class OverlappingSources:
    """Has the members that `GaussianState` uses of an `OutputMatrix`.

    Matrices over the inputs are solved on first use, so that costly work can be refused before.
    """

    def __init__(self, light: Light) -> None:
        self.light = light
        self.is_displaced = light.is_displaced
        self.photons = light.output_photons()
        pairs = self._summed_over_modes(light.transmission**2 * light.coherence)
        self.widest_variance = self.photons + np.sqrt(pairs)

    def _summed_over_modes(self, pairs: ComplexArray) -> FloatArray:
        """|<a b>|^2 of all internal modes, from each input's share of <a b> on the last axis."""
        light, shares = self.light, self.light.indistinguishability
        common = (pairs * shares) @ (light.spectral_mode[:, None] == np.unique(light.spectral_mode))
        by_source = (*pairs.shape[:-1], len(shares) // light.arms, light.arms)
        private = (pairs * np.sqrt(1 - shares**2)).reshape(by_source).sum(axis=-1)
        return np.asarray((np.abs(common) ** 2).sum(axis=-1) + (np.abs(private) ** 2).sum(axis=-1))

    @cached_property
    def _is_used(self) -> BoolArray:
        light = self.light
        emits = (light.photons != 0) | (light.coherence != 0) | (light.displacement != 0)
        return np.asarray(emits & light.transmission.any(axis=0))

    @cached_property
    def groups(self) -> list[InputGroup]:
        used = np.flatnonzero(self._is_used)
        overlaps = self.light.overlaps()[np.ix_(used, used)]
        reaches = (self.light.transmission[:, used] != 0).astype(np.float32)
        count, labels = connected_components(overlaps * (reaches.T @ reaches) > 0, directed=False)
        members = (np.flatnonzero(labels == label) for label in range(count))
        return [
            InputGroup(
                self.light, used[member_inputs], overlaps[np.ix_(member_inputs, member_inputs)]
            )
            for member_inputs in members
        ]

    def groups_at(self, outputs: IntArray) -> list[InputGroup]:
        return [group for group in self.groups if group.reaches[outputs].any()]

    @cached_property
    def log_vacuum(self) -> float:
        return sum(group.basis.log_vacuum for group in self.groups)

    @cached_property
    def log_vacuum_uncertainty(self) -> float:
        return sum(group.basis.log_vacuum_uncertainty for group in self.groups)

    def photon_rates(self, outputs: IntArray) -> tuple[FloatArray, FloatArray]:
        """Roughly: as if each input met its loss alone."""
        light, rows = self.light, self.light.transmission[outputs]
        variances = light.input_variances().reshape(2, -1)
        x, p = variances / (1 + self._arriving * variances)
        singles = np.abs(rows) ** 2 @ (x + p) / 2
        if self.is_displaced and len(outputs):
            singles += light.marginal(outputs).output_coherent_photons()
        return singles, self._summed_over_modes(rows[:, None] * rows * (x - p) / 2).sum(axis=1)

    @cached_property
    def _arriving(self) -> FloatArray:
        return np.asarray((np.abs(self.light.transmission) ** 2).sum(axis=0))

    def is_vacuum(self, output: int) -> bool:
        return not self.light.transmission[output, self._is_used].any()

    def has_only_pairs(self, outputs: IntArray) -> bool:
        """Whether the sources are pure and nothing is lost, which keeps photons in pairs."""
        light, used = self.light, self._is_used
        pure = light.photons * (1 + light.photons)
        mixed = np.abs(pure - light.coherence**2) > ROUNDING * pure
        lossy = np.abs(1 - self._arriving) > ROUNDING
        return not (self.is_displaced or (mixed | lossy)[used].any())

    def marginal(self, kept: IntArray) -> "OverlappingSources":
        return OverlappingSources(self.light.marginal(kept))

    def attenuated(self, transmission: Transmission) -> "OverlappingSources":
        network = np.sqrt(transmission).reshape(-1, 1) * self.light.transmission
        return OverlappingSources(replace(self.light, transmission=network))
