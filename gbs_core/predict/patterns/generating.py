"""The generating function of some outputs, ready for rules to be applied to it.

Each comes with a copy that is moved by the uncertainty of its matrices. The copy's extra photons
open any pattern that interference forbids. They outweigh the random part of the move, so that the
two seldom cancel.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gbs_core.arrays import Array, ComplexArray, FloatArray, IntArray
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.output_matrix import Blocks, OutputMatrix
from gbs_core.model.overlapping_sources import OverlappingSources
from gbs_core.predict.patterns.arithmetic import Arithmetic
from gbs_core.predict.patterns.costs import PLAIN, Shape
from gbs_core.predict.patterns.elimination import apply_rules, series_length
from gbs_core.predict.patterns.pencils import apply_to_pencils
from gbs_core.predict.patterns.products import apply_to_product
from gbs_core.predict.patterns.rules import Rule


class GeneratingFunction(NamedTuple):
    """Relative to the probability of the vacuum."""

    shape: Shape
    apply: Callable[[type[Arithmetic], Sequence[Rule]], tuple[Array, Array]]
    """Gives what `apply_rules` does, for the function and for any copy."""
    error_growth: float = 1.0
    """The factor by which a term's rounding exceeds that of a short product."""


class Factor(NamedTuple):
    """One spectral mode, as in `OutputMatrix`."""

    matrix: Blocks
    uncertainty: FloatArray
    loops: ComplexArray
    loop_uncertainty: FloatArray


def shape_of(state: GaussianState, outputs: IntArray) -> Shape:
    first, is_displaced = state._parts[0], any(part.is_displaced for part in state._parts)
    if not isinstance(first, OverlappingSources):
        return Shape(len(state._parts), is_displaced)
    pivots = [group.pivots for group in first.groups_at(outputs)]
    return Shape(max(len(pivots), 1), is_displaced, 1 + max(pivots, default=0))


def of_state(state: GaussianState, outputs: IntArray, with_copy: bool = True) -> GeneratingFunction:
    if isinstance(first := state._parts[0], OverlappingSources):
        return _of_sources(first, outputs, shape_of(state, outputs), with_copy)
    return of_factors(
        [
            Factor(
                part.matrix(outputs),
                part.matrix_uncertainty(outputs),
                part.loops[outputs],
                part.loop_uncertainty[outputs],
            )
            for part in state._parts
            if isinstance(part, OutputMatrix)
        ],
        with_copy,
    )


def of_factors(factors: Sequence[Factor], with_copy: bool = True) -> GeneratingFunction:
    shape = Shape(len(factors), any(factor.loop_uncertainty.any() for factor in factors))
    summands = np.stack([_summands(factor, shape.is_displaced) for factor in factors], axis=2)
    summands = summands[:, : 1 + with_copy]
    if shape == PLAIN:
        return GeneratingFunction(
            shape,
            lambda kind, rules: apply_rules(kind(series_length(rules)), summands[:, :, 0], rules),
        )
    # Bright light has pivots near 0, which are differences of numbers near 1.
    largest = max(np.linalg.eigvalsh(factor.matrix.full())[-1] for factor in factors)
    growth = math.sqrt(len(factors)) / max(1 - largest, 1e-16)
    return GeneratingFunction(
        shape, lambda kind, rules: apply_to_product(kind, summands, rules), growth
    )


def _of_sources(
    sources: OverlappingSources, outputs: IntArray, shape: Shape, with_copy: bool
) -> GeneratingFunction:
    size = shape.pencil_rows
    signs = np.ones((shape.factors, size))
    matrices = np.zeros((2, shape.factors, len(outputs), size, size))
    for index, group in enumerate(sources.groups_at(outputs)):
        own_signs, pencil, scales = group.pencil(outputs)
        signs[index, : group.pivots] = own_signs
        # Small groups are filled up with empty rows, before the row of the means.
        rows = np.append(np.arange(group.pivots), size - 1)
        moves = np.triu(np.random.default_rng(0).uniform(-0.5, 0.5, pencil.shape[1:]), 1)
        moves += moves.T + 2 * np.diag(signs[index, rows])
        moved = pencil + moves * scales[:, :, None] * scales[:, None, :]
        matrices[:, index][:, :, rows[:, None], rows] = pencil, moved
    brightest = float(sources.light.input_variances().max())
    growth = math.sqrt(shape.factors * size) * (1 + brightest)
    return GeneratingFunction(
        shape,
        lambda kind, rules: apply_to_pencils(kind, signs, matrices[: 1 + with_copy], rules),
        growth,
    )


def _summands(factor: Factor, is_displaced: bool) -> FloatArray:
    """(summand, copy, row, column) of the real xpxp form, with the loops in a last column."""
    modes = len(factor.loops)
    size, directions = 2 * modes, _directions(modes)
    summands = np.zeros((4, 2, size + is_displaced, size + is_displaced))
    square = summands[:, :, :size, :size]
    square[0], square[1] = _real_form(*factor.matrix)
    square[2, 1], square[3, 1] = _real_form(*(directions * factor.uncertainty))
    if is_displaced:
        moves = (np.exp(1j * np.angle(factor.loops)) + directions[1, 0]) * factor.loop_uncertainty
        summands[0, :, :size, size] = np.column_stack(
            [factor.loops.real, factor.loops.imag]
        ).ravel()
        summands[2, 1, :size, size] = np.column_stack([moves.real, moves.imag]).ravel()
    return summands


def _real_form(normal: ComplexArray, anomalous: ComplexArray) -> tuple[FloatArray, FloatArray]:
    forms = np.empty((2, len(normal), 2, len(normal), 2))
    for form, block, sign in zip(forms, (normal, anomalous), (1, -1), strict=True):
        form[:, 0, :, 0], form[:, 0, :, 1] = block.real, -sign * block.imag
        form[:, 1, :, 0], form[:, 1, :, 1] = block.imag, sign * block.real
    first, second = forms.reshape(2, 2 * len(normal), 2 * len(normal))
    return first, second


@lru_cache(maxsize=64)
def _directions(modes: int) -> ComplexArray:
    """A fixed Hermitian and a fixed symmetric matrix, with entries of about 1 and random phases."""
    phases = np.triu(np.exp(2j * np.pi * np.random.default_rng(0).random((2, modes, modes))), 1)
    normal = (phases[0] + phases[0].conj().T) / 2 + 2 * np.eye(modes)
    return np.stack([normal, (phases[1] + phases[1].T + np.eye(modes)) / 2])
