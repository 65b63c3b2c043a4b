"""The Bayesian test of arXiv:2403.03184: Delta H, the mean over events of log(model / alternative).

Both hypotheses are normalised over the events that are compared. Positive values favour the model.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gbs_core._arrays import BoolArray, FloatArray
from gbs_core._errors import InputError
from gbs_core._methods.tables import Estimate, Table
from gbs_core._methods.validation.cells import (
    Allowed,
    Mass,
    check_comparable,
    kept_bins,
    one_sample,
    pool,
    selected,
)

CONFIDENCE = 0.999

_RESOLVED_SIGMAS = 4
_NONZERO_SIGMAS = 3
# An upper bound stands in for a probability only if it is this many times below the other one.
_LOPSIDED = 3
_SMALLEST_CEILING = 1e-15
# What an impossible shot counts as: about the logarithm of the smallest float.
_IMPOSSIBLE = 700.0
_SHARE_WORTH_A_NOTE = 1e-3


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
    pair = _Pair(model, alternative, None)
    if not pair.is_comparable:
        return _nothing("The ensembles resolve too little to compare; use more samples.")
    source = 0 if drawn_from == "model" else 1
    value, ensemble_stderr = pair.jackknife(lambda *masses: masses[source])
    weights = np.maximum(pair.masses[source].mean, 0.0)
    events_stderr = math.sqrt(pair.variance(weights) / events)
    whole = (model, alternative)[source].probability.sum()
    left_out = float(np.clip(1 - pair.masses[source].mean.sum() / whole, 0, 1)) if whole > 0 else 0
    stderr = math.hypot(events_stderr, ensemble_stderr)
    # An expectation has no counting noise, so only the ensembles can hide its sign.
    needed = _events_for_confidence(value, ensemble_stderr)
    note = pair.note(weights, left_out, stderr)
    return DeltaH(
        value, stderr, events_stderr, ensemble_stderr, int(events), needed, float(left_out), note
    )


def measured_delta_h(
    model: Estimate, alternative: Estimate, data: Table, *, allowed: Allowed | None = None
) -> DeltaH:
    """Delta H of counted events, given that they are allowed and in either table."""
    check_comparable(model, alternative, data)
    data = selected(data, allowed)
    pair = _Pair(model, alternative, allowed)
    counts = pair.cells.sum(data.on(pair.cells.window))
    events = int(counts.sum())
    if not events or not pair.is_comparable:
        return _nothing("No event lies where the two hypotheses can be compared.")
    value, ensemble_stderr = pair.jackknife(lambda *_: counts)
    # One imagined event from the hypotheses keeps the error honest when all share a bin.
    imagined = max(pair.variance(np.maximum(mass.mean, 0.0)) for mass in pair.masses)
    events_stderr = math.sqrt(events * pair.variance(counts) + imagined) / events
    stderr = math.hypot(events_stderr, ensemble_stderr)
    left_out = 1 - events / int(data.values.sum())
    needed, note = _events_for_confidence(value, stderr), pair.note(counts, left_out, stderr)
    return DeltaH(value, stderr, events_stderr, ensemble_stderr, events, needed, left_out, note)


def delta_h_from_log_ratios(log_ratios: ArrayLike) -> DeltaH:
    """From each shot's exact log(model / alternative); NaN where both call it impossible."""
    given = np.asarray(log_ratios, dtype=np.float64).ravel()
    ratios = given[~np.isnan(given)]
    if not len(ratios):
        return _nothing("No shot has a probability under either hypothesis.")
    remarks = [
        f"{count:,} impossible under the {name}, each counted as {sign * _IMPOSSIBLE:+g}"
        for name, sign in (("model", -1), ("alternative", 1))
        if (count := int((ratios == sign * np.inf).sum()))
    ]
    if len(ratios) < len(given):
        remarks.append(f"{len(given) - len(ratios):,} impossible under both, left out")
    ratios = np.nan_to_num(ratios, posinf=_IMPOSSIBLE, neginf=-_IMPOSSIBLE)
    value, events = float(ratios.mean()), len(ratios)
    # A single shot shows no scatter, and says no more than its own size.
    stderr = float(ratios.std(ddof=1)) / math.sqrt(events) if events > 1 else abs(value)
    note = f"Of {len(given):,} shots: {'; '.join(remarks)}." if remarks else ""
    needed = _events_for_confidence(value, stderr)
    return DeltaH(value, stderr, stderr, 0.0, events, needed, 1 - events / len(given), note)


class _Pair:
    """Two hypotheses, on cells where both are resolved or one is clearly the smaller.

    Pooling only makes the statistic coarser, so the test stays a true likelihood ratio. Where one
    probability cannot be told from zero, its upper bound stands in, which understates the evidence.
    """

    def __init__(self, model: Estimate, alternative: Estimate, allowed: Allowed | None) -> None:
        self.estimates = (model, alternative)
        self._floors = [max(one_sample(each), _SMALLEST_CEILING) for each in self.estimates]
        window = model.window.union(alternative.window)
        self.cells = pool(self.estimates, window, kept_bins(allowed, window), self._suffices)
        self.masses = [self.cells.mass(estimate) for estimate in self.estimates]
        self._resolved = [mass.exceeds(_RESOLVED_SIGMAS) for mass in self.masses]
        self._bounds = self._ceilings(*self.masses)

    @property
    def is_comparable(self) -> bool:
        """There is a choice of cells, and no batch's absence could empty either hypothesis."""
        return self.cells.count >= 2 and all(
            mass.mean.sum() > 2 * mass.stderr.sum() for mass in self.masses
        )

    def jackknife(self, weights: Callable[..., FloatArray]) -> tuple[float, float]:
        """The mean log ratio under `weights(model, alternative)`, less its bias, and its error."""

        def mean_ratio(model: FloatArray, alternative: FloatArray) -> float:
            weight = weights(model, alternative)
            return float(weight @ self._log_ratios(model, alternative) / weight.sum())

        first, second = (mass.mean for mass in self.masses)
        value = mean_ratio(first, second)
        bias = variance = 0.0
        for replicas in (
            np.array([mean_ratio(rest, second) for rest in self._without_each_batch(0)]),
            np.array([mean_ratio(first, rest) for rest in self._without_each_batch(1)]),
        ):
            bias += (len(replicas) - 1) * float((replicas - value).mean())
            variance += (len(replicas) - 1) * float(replicas.var())
        return value - bias, math.sqrt(variance)

    def variance(self, weights: FloatArray) -> float:
        """Of one event's log ratio."""
        ratios = self._log_ratios(*(mass.mean for mass in self.masses))
        centred = ratios - np.average(ratios, weights=weights)
        return float(np.average(centred**2, weights=weights))

    def note(self, weights: FloatArray, left_out: float, stderr: float) -> str:
        shares = weights / weights.sum()
        ratios = self._log_ratios(*(mass.mean for mass in self.masses))
        remarks = []
        for name, resolved in zip(("model", "alternative"), self._resolved, strict=True):
            if abs(shares[~resolved] @ ratios[~resolved]) > stderr:
                remarks.append(
                    f"{_percent(shares[~resolved].sum())} lie where the {name}'s probability "
                    "cannot be told from zero, so the evidence against it is understated"
                )
        pooled = shares[self.cells.sizes > 1].sum()
        if pooled > 10 * _SHARE_WORTH_A_NOTE:
            remarks.append(f"{_percent(pooled)} lie in noisy bins, pooled with their neighbours")
        if left_out > _SHARE_WORTH_A_NOTE:
            remarks.append(
                f"{_percent(left_out)} lie outside both tables or in bins too noisy to compare, "
                "and are left out"
            )
        return f"Of the events, {'; '.join(remarks)}." if remarks else ""

    def _ceilings(self, *masses: Mass) -> list[FloatArray]:
        return [
            mass.ceiling(_RESOLVED_SIGMAS) + floor
            for mass, floor in zip(masses, self._floors, strict=True)
        ]

    def _suffices(self, first: Mass, second: Mass) -> BoolArray:
        knows_first, knows_second = (mass.exceeds(_RESOLVED_SIGMAS) for mass in (first, second))
        most_first, most_second = self._ceilings(first, second)
        return (
            (knows_first & knows_second)
            | (knows_first & (first.mean > _LOPSIDED * most_second))
            | (knows_second & (second.mean > _LOPSIDED * most_first))
        )

    def _log_ratios(self, *means: FloatArray) -> FloatArray:
        first, second = (
            np.log(np.where(resolved, mean, bound) / mean.sum())
            for mean, resolved, bound in zip(means, self._resolved, self._bounds, strict=True)
        )
        return np.asarray(first - second)

    def _without_each_batch(self, side: int) -> Iterable[FloatArray]:
        estimate, mean = self.estimates[side], self.masses[side].mean
        others = len(estimate.batches) - 1
        return (mean + (mean - batch) / others for batch in self.cells.batches(estimate))


def _events_for_confidence(value: float, stderr: float) -> int | None:
    if abs(value) <= max(_NONZERO_SIGMAS * stderr, 1e-12):
        return None
    return math.ceil(math.log(CONFIDENCE / (1 - CONFIDENCE)) / abs(value))


def _nothing(note: str) -> DeltaH:
    return DeltaH(None, None, 0.0, 0.0, 0, None, 1.0, note)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
