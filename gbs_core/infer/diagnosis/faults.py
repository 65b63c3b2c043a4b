"""Faults of single detectors and of their cabling, by the traces that they leave in the moments."""

from collections.abc import Iterator

import numpy as np

from gbs_core.arrays import BoolArray, FloatArray
from gbs_core.data.pairs import MAX_CORRELATED_MODES
from gbs_core.infer.diagnosis.residuals import (
    EVENTS_FOR_A_FINDING,
    Baseline,
    Observation,
    log_brightness,
    pair_baseline,
    rate_baseline,
)
from gbs_core.infer.records import Fault, FaultKind

FEWEST_OUTPUTS = 5
"""With fewer lit outputs, a fault cannot be told from the calibration of the rest."""

_RATE_SIGMAS = 6.0
_LEAST_RATE_FACTOR = 1.25
_DEAD_SHARE = 0.1
_CROSSTALK_SIGMAS = 7.0
_LEAST_CROSSTALK = 0.002
_CROSSTALK_GAP = 2.0
# Beyond this scatter the model does not describe the pairs, and no single one stands out.
_MOST_PAIR_SCATTER = 0.35
_SWAP_GAIN = 30.0
_MOST_SWAPS = 8
_SWAPS_TRIED = 3
_MANY_OUTPUTS = 100


def find_faults(seen: Observation, *, seeks_swaps: bool = True) -> list[Fault]:
    swaps: list[Fault] = []
    has_enough = seen.is_lit.sum() >= FEWEST_OUTPUTS
    # The search tries every pair of outputs.
    seeks_swaps &= has_enough and seen.modes <= MAX_CORRELATED_MODES
    while seeks_swaps and len(swaps) < _MOST_SWAPS and (swap := _best_swap(seen)):
        swaps.append(swap)
        seen = seen.with_swap(*swap.outputs)
    rates = rate_baseline(seen)
    is_odd = _has_odd_rate(seen, rates)
    sound = seen.is_lit & ~is_odd
    pairs, crosstalk = None, []
    if seen.pairs is not None and sound.sum() >= FEWEST_OUTPUTS - 1:
        gains = seen.response(seen.rates.measured) / seen.response(seen.rates.predicted)
        pairs = pair_baseline(seen, sound, np.where(seen.is_lit, gains, 1.0))
        crosstalk = list(_crosstalk(seen, pairs, sound))
    odd = [_rate_fault(seen, rates, pairs, sound, int(output)) for output in np.flatnonzero(is_odd)]
    odd = [fault for fault in odd if not _comes_from_crosstalk(seen, fault, crosstalk)]
    return [*swaps, *(fault for fault in odd if has_enough or fault.kind == "dead"), *crosstalk]


def _has_odd_rate(seen: Observation, rates: Baseline) -> BoolArray:
    offsets = np.abs(log_brightness(seen) - rates.expected)
    is_odd = offsets > np.maximum(_RATE_SIGMAS * rates.tolerance, np.log(_LEAST_RATE_FACTOR))
    # Where the model expects next to no clicks, or next to nothing else, only plenty count.
    measured, predicted = seen.rates.measured, seen.rates.predicted
    excess = np.maximum(measured - 2 * predicted, _DEAD_SHARE * predicted - measured)
    return np.asarray(np.where(seen.is_lit, is_odd, seen.shots * excess > 2 * EVENTS_FOR_A_FINDING))


def _rate_fault(
    seen: Observation, rates: Baseline, pairs: Baseline | None, sound: BoolArray, output: int
) -> Fault:
    brightness = np.exp(rates.expected[output])
    rate, expected = seen.rates.measured[output], brightness / (1 + brightness / seen.max_clicks)
    kind: FaultKind = "dead" if rate < _DEAD_SHARE * expected else "weak"
    if rate > expected:
        kind = "bright" if seen.is_lit[output] else "noisy"
    if kind == "bright" and pairs is not None and seen.pairs is not None:
        # The baseline puts the whole rate down to light. Noise adds nothing to covariances.
        weights = pairs.expected[output, sound] / pairs.tolerance[output, sound] ** 2
        information = max(float(weights @ pairs.expected[output, sound]), 1e-300)
        share = weights @ seen.pairs.measured[output, sound] / information
        if share < min((1 + expected / rate) / 2, 1 - 2 / np.sqrt(information)):
            kind = "noisy"
    z = rates.scores(log_brightness(seen))[output]
    return Fault(kind=kind, outputs=[output], measured=rate, expected=expected, z=abs(z))


def _crosstalk(seen: Observation, pairs: Baseline, sound: BoolArray) -> Iterator[Fault]:
    """A click that is copied to another output adds to one covariance, and never takes away."""
    assert seen.pairs is not None
    if pairs.scatter > _MOST_PAIR_SCATTER:
        return
    scores = np.triu(pairs.scores(seen.pairs.measured), 1) * np.outer(seen.is_lit, seen.is_lit)
    excess = seen.pairs.measured - pairs.expected
    reach = seen.spreads * np.sqrt(seen.headroom(seen.rates.predicted))
    chances = excess / np.outer(reach, reach)
    # Errors of the model go both ways, so the worst deficit shows how far they reach.
    threshold = max(_CROSSTALK_SIGMAS, -1.5 * scores[np.ix_(sound, sound)].min())
    # They also give a long, unbroken tail of excesses. Crosstalk must stand clear of that.
    places = np.argsort(-scores, axis=None)[: seen.modes + 1]
    top = scores.flat[places]
    gaps = np.flatnonzero(top[:-1] > np.maximum(threshold, _CROSSTALK_GAP * top[1:]))
    for place in places[: gaps.max(initial=-1) + 1]:
        one, other = divmod(int(place), seen.modes)
        if (
            chances[one, other] < _LEAST_CROSSTALK
            or seen.shots * excess[one, other] < EVENTS_FOR_A_FINDING
        ):
            continue
        yield Fault(
            kind="crosstalk",
            outputs=[one, other],
            measured=seen.pairs.measured[one, other],
            expected=pairs.expected[one, other],
            z=scores[one, other],
            copied_share=chances[one, other],
        )


def _comes_from_crosstalk(seen: Observation, fault: Fault, crosstalk: list[Fault]) -> bool:
    copied = sum(
        (link.copied_share or 0.0) * seen.rates.measured[link.outputs].max()
        for link in crosstalk
        if fault.outputs[0] in link.outputs
    )

    return bool(0 < (fault.measured or 0.0) - (fault.expected or 0.0) < 2 * copied)


def _best_swap(seen: Observation) -> Fault | None:
    """Two outputs that each fit the other's place, and much better than their own."""
    for one, other in _swap_candidates(seen):
        both, swapped = [one, other], seen.with_swap(one, other)
        rates, pairs = _baselines(swapped)
        before, after = (_deviances(order, both, rates, pairs) for order in (seen, swapped))
        gains = (before - after).sum(axis=1)
        fits = after.mean(axis=1).max() < 3.5 and (pairs is None or pairs.scatter < 1)
        if seen.modes >= _MANY_OUTPUTS:
            fits = fits and _is_beyond_chance((before - after).sum(axis=0), seen.modes)
        if fits and gains.sum() > _SWAP_GAIN and gains.min() > _SWAP_GAIN / 6:
            return Fault(kind="swapped", outputs=both, z=np.sqrt(gains.sum()))
    return None


def _is_beyond_chance(gains: FloatArray, modes: int) -> bool:
    """`gains` are those of the two rates, and then of any covariances with each other output.

    Over many weak covariances, noise alone gives the best of all possible swaps a large gain. It
    scatters by twice the root of a true swap's gain, which must stand clear of the luckiest.
    """
    luckiest = np.sqrt(2 * np.log(modes**2))
    return bool(gains[0] > _SWAP_GAIN or gains.sum() > 4 * (luckiest + 1) ** 2)


def _baselines(seen: Observation) -> tuple[Baseline, Baseline | None]:
    rates = rate_baseline(seen)
    sound = seen.is_lit & ~_has_odd_rate(seen, rates)
    return rates, pair_baseline(seen, sound) if seen.pairs and sound.sum() >= 3 else None


def _deviances(
    seen: Observation, both: list[int], rates: Baseline, pairs: Baseline | None
) -> FloatArray:
    """A row for each of two outputs: -2 log likelihood of its terms, with Student's heavy tails."""
    scores = rates.scores(log_brightness(seen))[both, None]
    if pairs is not None and seen.pairs is not None:
        others = np.setdiff1d(np.flatnonzero(seen.is_lit), both)
        scores = np.hstack([scores, pairs.scores(seen.pairs.measured)[both][:, others]])
    return np.asarray(5 * np.log1p(scores**2 / 4))


def _swap_candidates(seen: Observation) -> Iterator[tuple[int, int]]:
    rates, pairs = _baselines(seen)
    # costs[a, b]: the squared residuals of the data of output b in the place of output a.
    costs = ((log_brightness(seen) - rates.expected[:, None]) / rates.tolerance[:, None]) ** 2
    in_place = np.diagonal(costs)[:, None].copy()
    if pairs is not None and seen.pairs is not None:
        weights = (1 - np.eye(seen.modes)) * seen.is_lit / pairs.tolerance**2
        measured, expected = seen.pairs.measured, pairs.expected
        constant, squares = weights * expected**2, weights * (measured - expected) ** 2
        # The pair (a, b) itself is the same either way, and is left out.
        costs += weights @ measured**2 - 2 * (weights * expected) @ measured
        costs += constant.sum(axis=1, keepdims=True) - constant
        in_place = in_place + squares.sum(axis=1, keepdims=True) - squares
    gains = np.triu(np.minimum(in_place - costs, (in_place - costs).T), 1)
    for place in np.argpartition(-gains, _SWAPS_TRIED, axis=None)[:_SWAPS_TRIED]:
        if gains.flat[place] > 2:
            yield divmod(int(place), seen.modes)
