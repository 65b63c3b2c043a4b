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
from gbs_core.infer.misfit_sizes import slope_weights, total_variation_distance, with_rest_pooled
from gbs_core.infer.significance import REJECTION_LEVEL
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
    """The total variation distance, with its bias from noise bracketed.

    On average the plain distance is too large. It is too small if one half of the shots and of the
    model's batches says which bins have an excess, and the other half measures it.
    """
    resolved, binned = model.resolved, counts.on(model.window)
    above = total_variation_distance(binned / shots, model.probability, resolved)

    seen = with_rest_pooled(binned, resolved, shots).astype(np.int64)
    halves = [with_rest_pooled(model.batches[start::2].mean(axis=0), resolved) for start in (0, 1)]
    generator, excesses = np.random.default_rng(0), []
    for _ in range(_SPLITS):
        dealt = generator.binomial(seen, 0.5)
        rest = seen - dealt
        one = dealt / max(dealt.sum(), 1) - halves[0]
        other = rest / max(rest.sum(), 1) - halves[1]
        excesses += [other[one > 0].sum(), one[other > 0].sum()]
    below = min(float(np.mean(excesses)), above)

    has_excess = seen / shots > with_rest_pooled(model.probability, resolved)
    masses = [with_rest_pooled(batch, resolved)[has_excess].sum() for batch in model.batches]
    # One shot moves either figure by about 1 / shots at most (Efron and Stein).
    margin = _margin(math.sqrt(1 / (2 * shots) + np.var(masses, ddof=1) / len(masses)))
    margin += float(model.bin_resolution[resolved].sum())
    return Bounded((max(below, 0) + above) / 2, max(below - margin, 0.0), min(above + margin, 1.0))


class TermNoise(NamedTuple):
    """The summed variance of terms that come without batches, and the largest in any direction."""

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
    """The scatter of one batch along the residual, or in the noisiest direction if that is more.

    The other batches choose both directions, since any batch is long in its own.
    """
    gram, count = batches @ batches.T, len(batches)
    offsets = np.zeros((count, 2))
    for left_out in range(count):
        rest = np.delete(np.arange(count), left_out)
        block = gram[np.ix_(rest, rest)]
        centred = block - block.mean(axis=0) - block.mean(axis=1)[:, None] + block.mean()
        noisiest = np.linalg.eigh(centred)[1][:, -1]
        for index, mix in enumerate((np.ones(count - 1), noisiest)):
            # Batches that are all alike have no noisiest direction, only rounding.
            if (squared := mix @ block @ mix) > _ROUNDING * np.trace(block):
                along = (gram[left_out, rest] - block.mean(axis=0)) @ mix
                offsets[left_out, index] = along / math.sqrt(squared)
    return float(np.sqrt((offsets**2).mean(axis=0)).max())


def slope(predicted: FloatArray, residuals: FloatArray, noise: FloatArray | TermNoise) -> Bounded:
    """The slope of measured against predicted terms. Noise does not bias it."""
    weights = slope_weights(predicted)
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
    names: list[str] = []
    shots_by_total: dict[int, int] = {}
    for name, totals in clicks.items():
        values, counts = np.unique(totals[totals > 0], return_counts=True)
        is_frequent = counts >= FEWEST_IN_STRATUM
        frequent = dict(
            zip(values[is_frequent].tolist(), counts[is_frequent].tolist(), strict=True)
        )
        candidates = shots_by_total or frequent
        shared = {total: shots for total, shots in candidates.items() if total in frequent}
        if shared:
            names.append(name)
            shots_by_total = shared
    all_shots = sum(shots_by_total.values())
    return names, {total: shots / all_shots for total, shots in shots_by_total.items()}


def cross_entropy(logs: FloatArray, clicks: IntArray, shares: Mapping[int, float]) -> Bounded:
    """The mean of -ln P(pattern), with each total of clicks weighted by its share.

    Otherwise the set with the fewest clicks would win.
    """
    strata = [(share, -logs[clicks == total]) for total, share in shares.items()]
    value = float(sum(share * surprises.mean() for share, surprises in strata))
    variances = np.array(
        [share**2 * surprises.var(ddof=1) / len(surprises) for share, surprises in strata]
    )
    spread = (variances**2 / [len(surprises) - 1 for _, surprises in strata]).sum()
    # Welch's degrees of freedom. Patterns that are all equally likely differ by rounding.
    margin = _margin(math.sqrt(variances.sum()), 1 + variances.sum() ** 2 / spread) if spread else 0
    margin = max(margin, _LEAST_MARGIN)
    return Bounded(value, value - margin, value + margin)


def _margin(stderr: float, values: float = math.inf) -> float:
    """The margin of a bound, for an error that comes from the scatter of so many values."""
    return float(special.stdtrit(min(values - 1, 1e9), 1 - REJECTION_LEVEL / 2) * stderr)
