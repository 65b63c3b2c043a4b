"""The joint generating function of the photons in groups of outputs, on a grid of phases.

Let V be the normally ordered covariance of the groups' quadratures and m their means. With
B = V (1 + V)^-1, g = (1 + V)^-1 m, and S the diagonal matrix of each quadrature's variable s,

    <prod s^n> = P(vacuum) det(1 - S B)^(-1/2) exp(g (1 - S B)^-1 S g / 2).

Groups are eliminated one by one, by Schur complements. The eigenvalues of a group's block then give
the determinant at all its points at once. They lie inside the unit circle, so every factor keeps to
the right half plane, and the sum of their logarithms has no branch to choose.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gbs_core.arrays import Array, ComplexArray, FloatArray
from gbs_core.model.binning.statistic import Outputs
from gbs_core.model.light import Light, real_form
from gbs_core.model.photon_numbers import in_fewest_modes

_VALUES_AT_ONCE = 1 << 20


def log_generating_function(
    light: Light,
    groups: Sequence[Outputs],
    points: Sequence[ComplexArray],
    check_stop: Callable[[], None],
) -> tuple[ComplexArray, float]:
    """Its values with an axis for each group's `points`, and a bound on their rounding error."""
    logs, error = np.zeros(tuple(map(len, points)), dtype=np.complex128), 0.0
    for part in light.spectral_modes():
        rows = [real_form(in_fewest_modes(part.marginal(group)).transmission) for group in groups]
        factors = np.vstack(rows)
        variances, axes = np.linalg.eigh((factors * part.input_variances()) @ factors.T)
        means, ratios = factors @ part.input_means() @ axes, variances / (1 + variances)
        # g borders B, so that one Schur complement updates both, and the exponent in the corner.
        matrix = np.zeros((len(factors) + 1,) * 2)
        matrix[:-1, :-1] = (axes * ratios) @ axes.T
        matrix[-1, :-1] = matrix[:-1, -1] = axes @ (means / (1 + variances))
        coherent = float(means**2 @ (1 / (1 + variances)))
        logs += _eliminate(matrix[None], list(map(len, rows)), points, check_stop)[0]
        logs -= (np.log1p(variances).sum() + coherent) / 2
        # Each factor errs by a few roundings, over its least distance from zero.
        error += float((1 / (1 - np.abs(ratios))).sum()) * (1 + float(means @ means))
    return logs, 8 * math.ulp(1.0) * error


def generating_function_seconds(
    light: Light, groups: Sequence[Outputs], points: Sequence[int]
) -> float:
    """Rough processor seconds for so many points on each axis, fitted on one current x86 core."""
    seconds, spectra = 0.0, 2 if light.is_displaced else 1
    for part in light.spectral_modes():
        inputs = len(part.photons)
        sizes = [2 * (inputs if part.is_distinguishable else min(len(g), inputs)) for g in groups]
        seconds += 3e-10 * sum(sizes) ** 3
        for level, size in enumerate(sizes):
            matrices, rest = math.prod(points[:level]), sum(sizes[level + 1 :])
            matrix_seconds = 4e-7 * size**2 + 4e-9 * size**3 + 2e-8 * size * points[level]
            if rest:
                step = 2e-6 + 3e-10 * size * (size + rest) ** 2 + 1e-8 * (size + rest) ** 2
                seconds += matrices * (1e-4 + matrix_seconds + step * points[level])
            else:
                seconds += matrices * matrix_seconds * spectra
    return seconds


def _eliminate(
    matrices: Array,
    sizes: Sequence[int],
    points: Sequence[ComplexArray],
    check_stop: Callable[[], None],
) -> ComplexArray:
    """(matrices, *points): the logarithms that a stack of bordered matrices gives."""
    check_stop()
    size, group_points = sizes[0], points[0]
    determinants = _log_determinants(matrices[:, :size, :size], group_points)
    if len(sizes) == 1:
        return (_exponents(matrices, group_points, determinants) - determinants) / 2
    logs = np.empty((len(matrices), *map(len, points)), dtype=np.complex128)
    step = max(1, _VALUES_AT_ONCE // matrices[0].size)
    for matrix, matrix_logs in zip(matrices, logs, strict=True):
        block, border, rest = matrix[:size, :size], matrix[:size, size:], matrix[size:, size:]
        for start in range(0, len(group_points), step):
            some = group_points[start : start + step, None, None]
            solved = np.linalg.solve(np.eye(size) - some * block, some * border)
            reduced = rest + border.T @ solved
            matrix_logs[start : start + step] = _eliminate(
                reduced, sizes[1:], points[1:], check_stop
            )
    return logs - np.expand_dims(determinants / 2, tuple(range(2, logs.ndim)))


def _log_determinants(blocks: Array, points: ComplexArray) -> ComplexArray:
    """(blocks, points): log det(1 - s B)."""
    eigenvalues = np.linalg.eigvals(blocks)
    logs = np.empty((len(blocks), len(points)), dtype=np.complex128)
    step = max(1, _VALUES_AT_ONCE // eigenvalues.size)
    for start in range(0, len(points), step):
        factors = 1 - points[start : start + step, None] * eigenvalues[:, None, :]
        # NumPy's complex logarithm is several times slower.
        moduli, phases = np.log(np.abs(factors)).sum(axis=2), np.angle(factors).sum(axis=2)
        logs[:, start : start + step] = moduli + 1j * phases
    return logs


def _exponents(matrices: Array, points: ComplexArray, determinants: ComplexArray) -> ComplexArray:
    """The corner plus s g (1 - s B)^-1 g, from what adding g g to B does to the determinant."""
    corners, borders = matrices[:, -1, -1:], matrices[:, -1, :-1]
    if not borders.any():
        return np.asarray(corners)
    scales: FloatArray = np.maximum(np.linalg.norm(borders, axis=1, keepdims=True), 1e-100)
    units = borders / scales
    updated = matrices[:, :-1, :-1] + units[:, :, None] * units[:, None, :]
    with np.errstate(divide="ignore"):  # The updated determinant may vanish.
        ratios = np.exp(_log_determinants(updated, points) - determinants)
    return np.asarray(corners + scales**2 * (1 - ratios))
