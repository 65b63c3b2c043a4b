"""The outputs, pairs and sources that carry a misfit, beyond one factor for the whole device."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from gbs_core.arrays import Array, ComplexArray, FloatArray, IntArray
from gbs_core.infer.diagnosis.residuals import ComparedMoments, Observation, some_pairs
from gbs_core.infer.records import Contribution
from gbs_core.model.light import Light

_NAMED = 3
_MOST_SOURCES = 1000
_FEWEST_OUTPUTS = 7
# Sources times pairs, which bounds the memory.
_MOST_CHANGES = 4_000_000
# A squared residual that noise hardly gives, even as the largest of very many.
_BEYOND_NOISE = 40.0


def beyond_a_factor(terms: ComparedMoments) -> tuple[float, FloatArray]:
    """The best factor on the predictions, and the residuals over their errors after it."""
    x, y = terms.predicted / terms.stderr, terms.measured / terms.stderr
    factor = float((x * y).sum() / (x * x).sum()) if (x * x).sum() > 1 else 1.0
    return factor, y - factor * x


def output_contributions(scores: FloatArray) -> list[Contribution]:
    """The outputs with the largest shares of the pulls of the rates, or of those of the pairs."""
    modes, squares = len(scores), scores**2
    by_output = squares if scores.ndim == 1 else 2 * squares.sum(axis=1)
    noise = 1.0 if scores.ndim == 1 else modes - 1.0
    shares, even = by_output / max(squares.sum(), 1e-300), scores.ndim / modes
    is_clear = by_output / scores.ndim > noise + _BEYOND_NOISE * np.sqrt(noise)
    stands_out = is_clear & (shares > min(4 * even, (1 + even) / 2)) & (shares > 0.1)
    return [
        Contribution(kind="output", members=[at], share=shares[at], stands_out=stands_out[at])
        for at in np.argsort(-shares)[:_NAMED]
    ]


def pair_contributions(scores: FloatArray) -> list[Contribution]:
    first, second = np.triu_indices(len(scores), 1)
    squares = scores[first, second] ** 2
    shares = squares / max(squares.sum(), 1e-300)
    stands_out = (squares > _BEYOND_NOISE) & (shares > min(max(20 / len(shares), 0.1), 0.8))
    return [
        Contribution(
            kind="pair",
            members=[first[at], second[at]],
            share=shares[at],
            stands_out=stands_out[at],
        )
        for at in np.argsort(-shares)[:_NAMED]
    ]


def source_contributions(seen: Observation, scores: FloatArray, light: Light) -> list[Contribution]:
    """The sources whose change alone would remove the largest shares of the squared pulls.

    What a change of all sources alike would remove is credited to none of them.
    """
    assert seen.pairs is not None
    sources = len(light.spectral_modes()[0].photons) // light.arms
    if not 1 < sources <= _MOST_SOURCES or seen.modes < _FEWEST_OUTPUTS:
        return []
    first, second = some_pairs(np.arange(seen.modes), _MOST_CHANGES // max(sources, 200))
    gains = seen.response(seen.rates.predicted) / np.maximum(light.output_photons(), 1e-12)
    weights = gains[first] * gains[second] / seen.pairs.stderr[first, second]
    changes = np.zeros((sources, 3, len(first)), np.float32)
    for part in light.spectral_modes():
        for source, change in enumerate(_changes(part, first, second)):
            changes[source] += change * weights
    predicted = (seen.pairs.predicted / seen.pairs.stderr)[first, second]
    common = np.stack([predicted, *changes.sum(axis=0)[:2]], axis=1)
    inverse, residuals = np.linalg.pinv(common, rcond=1e-6), scores[first, second]
    total, residuals = residuals @ residuals, residuals - common @ (inverse @ residuals)

    def removed(columns: Array) -> float:
        columns = columns - common @ (inverse @ columns)
        return float(residuals @ columns @ np.linalg.lstsq(columns, residuals, rcond=1e-5)[0])

    squares = np.array([removed(of_source.T) for of_source in changes])
    shares, contributions = squares / max(total, 1e-300), []
    for source in np.argsort(-shares)[:_NAMED]:
        by_phase = removed(changes[source, 2:].T) > removed(changes[source, :2].T)
        cause: Literal["phase", "strength"] = "phase" if by_phase else "strength"
        least = max(0.2, 2 * np.median(np.delete(shares, source)), 20 / len(first))
        stands_out = squares[source] > _BEYOND_NOISE and shares[source] > least
        contributions.append(
            Contribution(
                kind="source",
                members=[source],
                share=shares[source],
                stands_out=stands_out,
                cause=cause,
            )
        )
    return contributions


def _changes(light: Light, first: IntArray, second: IntArray) -> Iterator[FloatArray]:
    """For each source, how |<a+ a>|^2 + |<a a>|^2 of each pair moves with its n, |m| and phase.

    That sum is the covariance of photon numbers. Other detectors scale it, to first order.
    """
    matrix, overlap = light.transmission, light.indistinguishability

    def moments(inputs: slice, weights: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        left, right = matrix[first, inputs], matrix[second, inputs]
        normal = (left.conj() * right) @ (light.photons * weights)[inputs]
        return normal, (left * right) @ (light.coherence * weights)[inputs]

    sources = [slice(at, at + light.arms) for at in range(0, len(overlap), light.arms)]
    shared = sum(np.array(moments(source, overlap)) for source in sources)
    for source in sources:
        alone, x = np.array(moments(source, np.ones_like(overlap))), overlap[source.start]
        normal, anomalous = 2 * np.conj(x * shared + (1 - x**2) * alone) * alone
        yield np.stack([normal.real, anomalous.real, anomalous.imag])
