"""Tests on shots that were selected by their total number of clicks.

A stratum is a range of totals within which shots were kept without preference. The tests take the
number of shots in each stratum as given, and look only at how they are spread within it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from gbs_core.arrays import BoolArray, FloatArray, IntArray
from gbs_core.infer.significance import (
    p_value_of,
    verdict_of,
    weighted_chi_square_z,
)
from gbs_core.infer.tests.bayes import (
    DeltaH,
    delta_h_from_log_ratios,
    events_for_confidence,
    measured_delta_h,
    nothing_compared,
)
from gbs_core.infer.tests.cells import Cells
from gbs_core.infer.tests.chi_square import ChiSquare, chi_square_test
from gbs_core.model.binning import Statistic
from gbs_core.model.tables import Estimate, Table, Window

# A stratum's probability must be this many standard errors above 0 for its logarithm to be used.
_RESOLVED_SIGMAS = 5


@dataclass(frozen=True)
class Stratum:
    """The bins of a statistic over all outputs whose total clicks lie in a range, ends included."""

    statistic: Statistic
    fewest: int
    most: int

    def __call__(self, window: Window) -> BoolArray:
        totals = self.statistic.total_clicks(window)
        return (totals >= self.fewest) & (totals <= self.most)


def one_stratum_per_total(whole: Stratum, data: Table) -> list[Stratum]:
    totals = whole.statistic.total_clicks(data.window)[whole(data.window) & (data.values > 0)]
    return [Stratum(whole.statistic, total, total) for total in np.unique(totals).tolist()]


def stratified_chi_square(model: Estimate, data: Table, strata: Sequence[Stratum]) -> ChiSquare:
    """One test for each stratum, combined by Fisher's method."""
    results = [chi_square_test(model, data, allowed=stratum) for stratum in strata]
    tested = [result for result in results if result.z is not None]
    bins = sum(result.bins for result in tested)
    events = sum(result.events for result in tested)
    left_out_bins = max(int(np.count_nonzero(data.values)) - bins, 0)
    left_out_events = int(data.values.sum()) - events
    if not tested:
        note = "No total number of clicks has both enough events and more than one possible bin."
        return ChiSquare.untested(left_out_bins, left_out_events, note)
    fisher = -2 * float(special.log_ndtr([-(result.z or 0.0) for result in tested]).sum())
    z = weighted_chi_square_z(fisher, np.ones(2 * len(tested)))
    pearson = sum((result.pearson_per_bin or 0.0) * result.bins for result in tested)
    return ChiSquare(
        pearson_per_bin=pearson / bins,
        bins=bins,
        events=events,
        p_value=p_value_of(z),
        z=z,
        verdict=verdict_of(z),
        left_out_bins=left_out_bins,
        left_out_events=left_out_events,
        note=f"Conditioned on each shot's total clicks; {len(tested)} of {len(strata)} totals "
        "could be tested.",
    )


def stratified_delta_h(
    model: Estimate, alternative: Estimate, data: Table, strata: Sequence[Stratum]
) -> DeltaH:
    results = (measured_delta_h(model, alternative, data, allowed=stratum) for stratum in strata)
    compared = [result for result in results if result.delta_h is not None]
    events = sum(result.events for result in compared)
    if not events:
        note = "No total number of clicks has both events and more than one possible bin."
        return nothing_compared(note)
    shares = np.array([result.events for result in compared]) / events
    value = float(shares @ np.array([result.delta_h for result in compared]))
    counting = float(np.linalg.norm(shares * [result.events_stderr for result in compared]))
    # The strata share their ensembles, so these errors may well add up.
    sampling = float(shares @ [result.ensemble_stderr for result in compared])
    notes = ["Conditioned on each shot's total clicks."] * 2
    return _combined(value, (counting, sampling), events, int(data.values.sum()), notes)


def pattern_delta_h(
    log_ratios: FloatArray,
    clicks: IntArray,
    totals: tuple[Estimate, Estimate],
    strata: Sequence[Stratum],
) -> DeltaH:
    """Delta H from each shot's exact log(model / alternative), given its stratum.

    `totals` are the model's and the alternative's distributions of the shots' `clicks`.
    """
    corrected = np.full(len(clicks), np.inf)
    usable = np.zeros(len(clicks), dtype=bool)
    batch_shifts = [np.zeros(len(estimate.batches)) for estimate in totals]
    for stratum in strata:
        is_inside = (clicks >= stratum.fewest) & (clicks <= stratum.most)
        masses = [estimate.batches @ stratum(estimate.window) for estimate in totals]
        if all(_is_resolved(estimate, stratum) for estimate in totals):
            usable |= is_inside
            corrected[is_inside] = log_ratios[is_inside] - math.log(
                masses[0].mean() / masses[1].mean()
            )
            for shift, mass in zip(batch_shifts, masses, strict=True):
                shift += is_inside.sum() * mass / mass.mean()
    if not usable.any():
        note = "None of the selected shots has a number of clicks whose probability is resolved."
        return nothing_compared(note)
    result = delta_h_from_log_ratios(corrected[usable])
    if result.delta_h is None:
        return result
    variance = sum(shift.var(ddof=1) / len(shift) for shift in batch_shifts)
    unresolved = int((~usable).sum())
    note = (
        f"{unresolved:,} shots have numbers of clicks that are too rare for the samples to "
        "resolve, and are left out."
    )
    note = note if unresolved else ""
    notes = [f"{first} {note}".strip() for first in (result.note, result.mirrored_note)]
    parts = result.events_stderr, math.sqrt(variance) / int(usable.sum())
    return _combined(result.delta_h or 0.0, parts, result.events, len(clicks), notes)


def _is_resolved(estimate: Estimate, stratum: Stratum) -> bool:
    cell = Cells(estimate.window, np.where(stratum(estimate.window), 0, 1).ravel(), 1)
    return bool(cell.mass(estimate).exceeds(_RESOLVED_SIGMAS)[0])


def _combined(
    value: float, errors: tuple[float, float], events: int, shots: int, notes: Sequence[str]
) -> DeltaH:
    stderr = math.hypot(*errors)
    needed = events_for_confidence(value, stderr)
    return DeltaH(value, stderr, *errors, events, needed, 1 - events / shots, *notes)
