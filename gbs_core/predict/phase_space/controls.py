"""Control variates: functions of a sample whose means are known exactly.

Most of a table's noise follows the total intensity s and the sum of squares q = Re sum_i z_i^2,
which counts collisions. The controls are waves in s, and q times such waves. Each batch keeps their
sums, and the part of its table that they explain is taken out when the table is estimated.
"""

from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import Array, ComplexArray, FloatArray
from gbs_core.jit import in_place_kernel
from gbs_core.model.tables import Table
from gbs_core.predict.phase_space.intensities import NARROW, QUANTUM, Normals
from gbs_core.predict.phase_space.total_intensity import TotalIntensity

# In radians per standard deviation of s. Closer waves would be nearly collinear.
_FUNDAMENTAL = 0.7
# By importance, since a table of few batches takes only the first: (harmonic, times q, is a sine).
_CONTROLS = (
    *((0, 0, 0), (0, 1, 0), (1, 0, 1), (1, 0, 0), (1, 1, 1), (1, 1, 0), (2, 0, 1), (2, 0, 0)),
    *((2, 1, 1), (2, 1, 0), (3, 0, 1), (3, 0, 0), (3, 1, 1), (3, 1, 0), (4, 0, 1), (4, 0, 0)),
)
CONTROL_COUNT = len(_CONTROLS)
_HARMONICS = 1 + max(harmonic for harmonic, _, _ in _CONTROLS)
# A control that explains nothing adds 1 / batches to the variance.
_BATCHES_PER_CONTROL = 16
_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Controls:
    frequency: float
    mean_intensity: float
    mean_squares: float | None
    """None for displaced light, where q is not used."""
    means: ComplexArray
    """(harmonics, 2): of each wave about the mean of s, and of the wave times q less its mean."""

    @classmethod
    def of(cls, normals: Normals, intensity: TotalIntensity) -> "Controls":
        frequency, centre = _FUNDAMENTAL / intensity.spread(), intensity.mean()
        rates = -1j * frequency * np.arange(_HARMONICS)
        waves = np.exp([intensity.log_norm(rate) + rate * centre for rate in rates])
        if normals.light.is_displaced:
            return cls(frequency, centre, None, np.outer(waves, [1, 0]))
        squares = _mean_squares(normals, np.array([intensity.tilted(r)[0] for r in rates]))
        means = np.stack([waves, waves * (squares - squares[0].real)], axis=1)
        return cls(frequency, centre, float(squares[0].real), means)

    def __call__(self, totals: FloatArray, intensities: Array, weights: FloatArray) -> FloatArray:
        """(controls, samples), each of mean 0. A second row of `weights` is the mirrors'."""
        values = np.zeros((_HARMONICS, 2, len(totals)), dtype=np.complex128)
        factors = np.zeros((2, len(totals)))
        factors[0] = 1
        if self.mean_squares is not None:
            factors[1] = _real_squares(intensities) - self.mean_squares
        for sign, weight in zip((1, -1), weights, strict=False):
            wave = np.exp(1j * self.frequency * (sign * totals - self.mean_intensity))
            term = weight * factors + 0j
            for harmonic in values:
                harmonic += term
                term *= wave
        values -= self.means[..., None]
        harmonics, with_squares, sines = np.transpose(_CONTROLS)
        return values.view(np.float64).reshape(*values.shape, 2)[harmonics, with_squares, :, sines]


def controlled(sums: Table, controls: Table) -> Table:
    """Each batch's sums, less what a regression on the (batches, controls) sums explains.

    The coefficients for a batch are fitted to the other batches, so it stays unbiased.
    """
    batches = len(sums.values)
    known = controls.values.reshape(-1, batches, controls.values.shape[1]).sum(axis=0)
    known = known[:, known.std(axis=0) > 0][:, : batches // _BATCHES_PER_CONTROL]
    design = np.column_stack([np.ones(batches), known / known.std(axis=0)])
    ridge = np.diag([0.0] + [_RIDGE * batches] * known.shape[1])
    solve = np.linalg.solve(design.T @ design + ridge, design.T)
    fitted, explained = design @ solve, design[:, 1:] @ solve[1:]
    # Leaving a batch out moves the coefficients by its residual over 1 - its leverage.
    undone = np.diagonal(explained) / (1 - np.diagonal(fitted))
    adjustment = undone[:, None] * (np.eye(batches) - fitted) - explained
    values = sums.values.reshape(batches, -1)
    with np.errstate(invalid="ignore", over="ignore"):  # What overflowed stays so.
        change = adjustment @ (values - values.mean(axis=0))
        return Table(sums.origin, (values + change).reshape(sums.values.shape))


def _mean_squares(normals: Normals, variances: ComplexArray) -> ComplexArray:
    """<sum_i z_i^2> by Wick's theorem, for each row of variances that the normals might have."""
    light = normals.light
    photons, pairs = np.zeros((2, len(light.photons), len(variances)), dtype=np.complex128)
    scaled_variances = (normals.scales**2 * variances).T
    np.add.at(
        photons,
        normals.inputs,
        np.where(normals.kinds[:, None] == QUANTUM, -scaled_variances, scaled_variances),
    )
    np.add.at(
        pairs,
        normals.inputs,
        np.where(normals.kinds[:, None] == NARROW, -scaled_variances, scaled_variances),
    )
    shares, squares = np.abs(light.transmission) ** 2, light.transmission**2
    total = ((shares @ photons) ** 2).sum(axis=0)
    x = light.indistinguishability
    for number in normals.spectral_modes:
        common = (x * (light.spectral_mode == number))[:, None]
        total += ((shares @ (common * photons)) ** 2).sum(axis=0)
        total += ((squares @ (common * pairs)) * (squares.conj() @ (common * pairs))).sum(axis=0)
    if light.is_distinguishable:
        # The arms of one source overlap fully, and have so far been counted with x^2.
        first = np.arange(len(x))
        for step in range(light.arms):
            other = first - first % light.arms + (first + step) % light.arms
            normal = (1 - x**2) * (shares * shares[:, other]).sum(axis=0)
            anomalous = (1 - x**2) * (squares * squares[:, other].conj()).sum(axis=0)
            total += normal @ (photons * photons[other]) + anomalous @ (pairs * pairs[other])
    return np.asarray(total)


def _real_squares(intensities: Array) -> FloatArray:
    """Re sum_i z_i^2 of each sample, from SIMD vectors."""
    parts, lanes = intensities.view(intensities.real.dtype), intensities.shape[2]
    sums = np.zeros((len(parts), parts.shape[2]))
    _add_squares(sums, parts)
    return (sums[:, :lanes] - sums[:, lanes:] if np.iscomplexobj(intensities) else sums).ravel()


@in_place_kernel
def _add_squares(sums: FloatArray, vectors: Array) -> None:
    for vector in range(len(vectors)):
        total = sums[vector]
        for mode in range(vectors.shape[1]):
            values = vectors[vector, mode]
            for lane in range(len(total)):
                total[lane] += np.float64(values[lane]) ** 2
