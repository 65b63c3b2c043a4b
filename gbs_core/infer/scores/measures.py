"""How far a set of shots lies from a model, in figures that allow for the number of shots.

Noise makes every plain distance too large, and most so for the smallest set. So each figure has the
noise taken out, and comes with bounds on what endless shots would give.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.infer.tests.chi_square import REJECTION_LEVEL
from gbs_core.model.tables import Estimate, Table

FEWEST_IN_STRATUM = 20

_SPLITS = 4
_ROUNDING = 1e-12
_LEAST_MARGIN = 1e-4
# Without batches the noise is the model's, and that of the data may differ by about this share.
_MODEL_NOISE_DOUBT = 0.1


class Bounded(NamedTuple):
    """The true value lies outside the bounds with a chance of about `REJECTION_LEVEL` or less."""

    value: float
    low: float
    high: float


def total_variation(model: Estimate, counts: Table, shots: int) -> Bounded:
    """All that lies outside the model's table or in its unresolved bins counts as one bin.

    On average the plain distance is too large. It is too small if one half of the shots and of the
    model's batches says which bins have an excess, and the other half measures it.
    """

    def pooled(values: FloatArray, total: float) -> FloatArray:
        return np.append(values[model.resolved], total - values[model.resolved].sum())

    seen = pooled(counts.on(model.window), shots).astype(np.int64)
    gaps = seen / shots - pooled(model.probability, 1)
    above = float(np.abs(gaps).sum() / 2)
    halves = [pooled(model.batches[start::2].mean(axis=0), 1) for start in (0, 1)]
    generator, measured = np.random.default_rng(0), []
    for _ in range(_SPLITS):
        dealt = generator.binomial(seen, 0.5)
        one, other = (
            own / max(own.sum(), 1) - half
            for own, half in zip((dealt, seen - dealt), halves, strict=True)
        )
        measured += [other[one > 0].sum(), one[other > 0].sum()]
    below = min(float(np.mean(measured)), above)
    masses = [pooled(batch, 1)[gaps > 0].sum() for batch in model.batches]
    # One shot moves either figure by about 1 / shots at most (Efron and Stein).
    margin = _margin(math.sqrt(1 / (2 * shots) + np.var(masses, ddof=1) / len(masses)))
    margin += float(model.bin_resolution[model.resolved].sum())
    return Bounded((max(below, 0) + above) / 2, max(below - margin, 0.0), min(above + margin, 1.0))


class TermNoise(NamedTuple):
    """Of terms that come without batches: the sum of their variances, and the largest in any
    direction."""

    total: float
    largest: float


def rms_residual(residuals: FloatArray, noise: FloatArray | TermNoise) -> Bounded:
    """`noise` may be the residuals of each batch."""
    if isinstance(noise, TermNoise):
        total, margin, doubt = noise.total, _margin(math.sqrt(noise.largest)), _MODEL_NOISE_DOUBT
    else:
        batches = len(noise)
        total, doubt = float(noise.var(axis=0, ddof=1).sum()) / batches, 0.0
        margin = _margin(_widest_scatter(noise) / math.sqrt(batches), batches)
    length = float(np.linalg.norm(residuals))

    def without_noise(sign: int) -> float:
        squares = max(length + sign * margin, 0.0) ** 2 - (1 - sign * doubt) * total
        return math.sqrt(max(squares, 0.0) / len(residuals))

    return Bounded(
        without_noise(0),
        without_noise(-1),
        max(without_noise(1), margin / math.sqrt(len(residuals))),
    )


def _widest_scatter(batches: FloatArray) -> float:
    """Of one batch: along the residual, or in the noisiest direction, which may have cancelled it.

    The other batches choose both directions, since any batch is long in its own.
    """
    gram, count = batches @ batches.T, len(batches)
    offsets = np.zeros((count, 2))
    for own in range(count):
        rest = np.delete(np.arange(count), own)
        block = gram[np.ix_(rest, rest)]
        centred = block - block.mean(axis=0) - block.mean(axis=1)[:, None] + block.mean()
        noisiest = np.linalg.eigh(centred)[1][:, -1]
        for index, mix in enumerate((np.ones(count - 1), noisiest)):
            # Batches that are all alike have no noisiest direction, only rounding.
            if (squared := mix @ block @ mix) > _ROUNDING * np.trace(block):
                along = (gram[own, rest] - block.mean(axis=0)) @ mix
                offsets[own, index] = along / math.sqrt(squared)
    return float(np.sqrt((offsets**2).mean(axis=0)).max())


def slope(predicted: FloatArray, residuals: FloatArray, noise: FloatArray | TermNoise) -> Bounded:
    """Of measured against predicted, with an intercept. Noise does not bias it."""
    centred = predicted - predicted.mean()
    weights = centred / (centred @ centred)
    if isinstance(noise, TermNoise):
        margin = _margin(math.sqrt(noise.largest * (weights @ weights)))
    else:
        margin = _margin((noise @ weights).std(ddof=1) / math.sqrt(len(noise)), len(noise))
    value, margin = 1 + float(residuals @ weights), max(margin, _LEAST_MARGIN)
    return Bounded(value, value - margin, value + margin)


def shared_totals(clicks: Mapping[str, IntArray]) -> tuple[list[str], dict[int, float]]:
    """The sets that share totals of clicks with the first, and the first's share of each total.

    A shot without clicks has only one pattern, and says nothing.
    """
    names, totals = [], None
    for name, own in clicks.items():
        values, counts = np.unique(own[own > 0], return_counts=True)
        common = {
            t: n
            for t, n in zip(values.tolist(), counts.tolist(), strict=True)
            if n >= FEWEST_IN_STRATUM
        }
        if narrowed := {t: n for t, n in (totals or common).items() if t in common}:
            names.append(name)
            totals = narrowed
    return names, {
        total: count / sum((totals or {}).values()) for total, count in (totals or {}).items()
    }


def cross_entropy(logs: FloatArray, clicks: IntArray, shares: Mapping[int, float]) -> Bounded:
    """The mean of -ln P(pattern), with each total of clicks weighted by its share.

    Otherwise the set with the fewest clicks would win.
    """
    strata = [(share, -logs[clicks == total]) for total, share in shares.items()]
    value = float(sum(share * own.mean() for share, own in strata))
    variances = np.array([share**2 * own.var(ddof=1) / len(own) for share, own in strata])
    spread = (variances**2 / [len(own) - 1 for _, own in strata]).sum()
    # Welch's degrees of freedom. Patterns that are all equally likely differ by rounding.
    margin = _margin(math.sqrt(variances.sum()), 1 + variances.sum() ** 2 / spread) if spread else 0
    margin = max(margin, _LEAST_MARGIN)
    return Bounded(value, value - margin, value + margin)


def _margin(stderr: float, values: float = math.inf) -> float:
    """For an error that comes from the scatter of so many values."""
    return float(special.stdtrit(min(values - 1, 1e9), 1 - REJECTION_LEVEL / 2) * stderr)
