"""The Bayesian test of arXiv:2403.03184: Delta H, the mean over events of log(model / alternative).

Both hypotheses are normalised over the events that are compared. Positive values favour the model.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gbs_core.arrays import FloatArray
from gbs_core.errors import InputError
from gbs_core.infer.tests.cells import Allowed, check_comparable, selected
from gbs_core.infer.tests.likelihood_ratio import LikelihoodRatio, Source
from gbs_core.model.tables import Estimate, Table

CONFIDENCE = 0.999

_RESOLVED_SIGMAS = 4
_STRICTER_SIGMAS = 6
_NONZERO_SIGMAS = 3
# What an impossible shot counts as: about the logarithm of the smallest float.
_IMPOSSIBLE = 700.0
_POOLED_WORTH_A_NOTE = 0.01
_LEFT_OUT_WORTH_A_NOTE = 0.001
# What the first and the second hypothesis are called in a result, and in its mirror image.
_ROLES = (("model", "alternative"), ("alternative", "model"))


@dataclass(frozen=True)
class DeltaH:
    delta_h: float | None
    stderr: float | None
    """The two errors below, in quadrature."""
    events_stderr: float
    ensemble_stderr: float
    events: int
    """Those that were compared."""
    events_for_confidence: int | None
    """How many such events take even odds to 99.9% for the favoured hypothesis, on average."""
    left_out_share: float
    note: str
    mirrored_note: str

    def mirrored(self) -> "DeltaH":
        """The result with the model and the alternative exchanged."""
        value = self.delta_h and -self.delta_h
        return replace(self, delta_h=value, note=self.mirrored_note, mirrored_note=self.note)


def expected_delta_h(
    model: Estimate,
    alternative: Estimate,
    *,
    events: int,
    drawn_from: Literal["model", "alternative"],
) -> DeltaH:
    """The mean of Delta H over sets of `events` events from one hypothesis, and their scatter."""
    if drawn_from not in ("model", "alternative"):
        raise InputError(f"drawn_from: got {drawn_from!r}; use model or alternative.")
    if events < 1:
        raise InputError(f"events: got {events}; use 1 or more.")
    check_comparable(model, alternative)
    pair = LikelihoodRatio(model, alternative, None, _RESOLVED_SIGMAS)
    source = 0 if drawn_from == "model" else 1
    if not pair.can_compare(source):
        return nothing_compared("The predictions are too noisy to compare; use more samples.")
    value, ensemble_stderr = _mean_and_error(pair, source)
    weights = np.maximum(pair.means[source], 0.0)
    events_stderr = math.sqrt(pair.variance(weights) / events)
    left_out = max(1 - float(pair.means[source].sum()), 0.0)
    stderr = math.hypot(events_stderr, ensemble_stderr)
    # An expectation has no counting noise, so only the ensembles can hide its sign.
    needed = events_for_confidence(value, ensemble_stderr)
    notes = (_note(pair, weights, left_out, stderr, roles) for roles in _ROLES)
    return DeltaH(
        value, stderr, events_stderr, ensemble_stderr, int(events), needed, left_out, *notes
    )


def measured_delta_h(
    model: Estimate, alternative: Estimate, data: Table, *, allowed: Allowed | None = None
) -> DeltaH:
    """Delta H of counted events, given that they are allowed and in either table."""
    check_comparable(model, alternative, data)
    data = selected(data, allowed)
    pair = LikelihoodRatio(model, alternative, allowed, _RESOLVED_SIGMAS)
    if not pair.can_compare(data):
        return nothing_compared("No event lies where the two hypotheses can be compared.")
    value, ensemble_stderr = _mean_and_error(pair, data)
    counts = pair.weights(data)
    events = int(counts.sum())
    # One imagined event from the hypotheses keeps the error honest when all share a bin.
    imagined = max(pair.variance(np.maximum(mean, 0.0)) for mean in pair.means)
    events_stderr = math.sqrt(events * pair.variance(counts) + imagined) / events
    stderr = math.hypot(events_stderr, ensemble_stderr)
    left_out = 1 - events / int(data.values.sum())
    needed = events_for_confidence(value, stderr)
    notes = (_note(pair, counts, left_out, stderr, roles) for roles in _ROLES)
    return DeltaH(value, stderr, events_stderr, ensemble_stderr, events, needed, left_out, *notes)


def delta_h_from_log_ratios(log_ratios: ArrayLike) -> DeltaH:
    """Delta H from each shot's exact log(model / alternative), which is NaN if both forbid it."""
    given = np.asarray(log_ratios, dtype=np.float64).ravel()
    ratios = given[~np.isnan(given)]
    if not len(ratios):
        return nothing_compared("No shot has a probability under either hypothesis.")
    ratios = np.nan_to_num(ratios, posinf=_IMPOSSIBLE, neginf=-_IMPOSSIBLE)
    value, events = float(ratios.mean()), len(ratios)
    # A single shot shows no scatter, and says no more than its own size.
    stderr = float(ratios.std(ddof=1)) / math.sqrt(events) if events > 1 else abs(value)
    needed, notes = events_for_confidence(value, stderr), map(_impossible_note, (given, -given))
    return DeltaH(value, stderr, stderr, 0.0, events, needed, 1 - events / len(given), *notes)


def _impossible_note(log_ratios: FloatArray) -> str:
    remarks = [
        f"{count:,} impossible under the {name}, each counted as {sign * _IMPOSSIBLE:+g}"
        for name, sign in (("model", -1), ("alternative", 1))
        if (count := int((log_ratios == sign * np.inf).sum()))
    ]
    if both := int(np.isnan(log_ratios).sum()):
        remarks.append(f"{both:,} impossible under both, left out")
    return f"Of {len(log_ratios):,} shots: {'; '.join(remarks)}." if remarks else ""


def _mean_and_error(pair: LikelihoodRatio, source: Source) -> tuple[float, float]:
    """The mean log ratio and the ensembles' error: their scatter, and what pooling may hide.

    Pooling more strictly loses about as much again as the pooling of noisy bins already has. What
    the pooling of unresolved bins loses shows when they are taken at face value.
    """
    value, bias, scatter = pair.jackknife(source)
    finest, coarser = pair.finest(), pair.with_sigmas(_STRICTER_SIGMAS)
    hidden = finest.mean_log_ratio(source) if finest.can_compare(source) else value
    hidden -= coarser.mean_log_ratio(source) if coarser.can_compare(source) else 0.0
    return value - bias, math.hypot(scatter, hidden)


def _note(
    pair: LikelihoodRatio,
    weights: FloatArray,
    left_out: float,
    stderr: float,
    roles: tuple[str, str],
) -> str:
    shares, ratios = weights / weights.sum(), pair.log_ratios
    remarks = []
    for name, resolved in zip(roles, pair.resolved, strict=True):
        if abs(shares[~resolved] @ ratios[~resolved]) > stderr:
            remarks.append(
                f"{_percent(shares[~resolved].sum())} lie where the {name}'s probability cannot "
                "be distinguished from zero, so the evidence against it is understated"
            )
    pooled = shares[pair.cells.sizes > 1].sum()
    if pooled > _POOLED_WORTH_A_NOTE:
        remarks.append(f"{_percent(pooled)} lie in noisy bins, pooled with their neighbours")
    if left_out > _LEFT_OUT_WORTH_A_NOTE:
        remarks.append(
            f"{_percent(left_out)} lie outside both tables or in bins too noisy to compare, "
            "and are left out"
        )
    return f"Of the events, {'; '.join(remarks)}." if remarks else ""


def events_for_confidence(value: float, stderr: float) -> int | None:
    if abs(value) <= max(_NONZERO_SIGMAS * stderr, 1e-12):
        return None
    return math.ceil(math.log(CONFIDENCE / (1 - CONFIDENCE)) / abs(value))


def nothing_compared(note: str) -> DeltaH:
    return DeltaH(None, None, 0.0, 0.0, 0, None, 1.0, note, note)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
