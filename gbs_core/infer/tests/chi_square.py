"""Pearson's statistic as arXiv:2403.03184 defines it, and a calibrated p-value beside it."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from gbs_core.arrays import Array, BoolArray, FloatArray
from gbs_core.errors import InputError
from gbs_core.infer.significance import misfit_z, z_of_log_p
from gbs_core.infer.tests.cells import (
    Allowed,
    Cells,
    Mass,
    bin_mass,
    check_comparable,
    kept_bins,
    pool,
    selected,
    unseen_mass,
)
from gbs_core.infer.tests.fit_allowance import FitAllowance
from gbs_core.infer.tests.outliers import Excess, worst_excess
from gbs_core.model.tables import Estimate, Table, Window

Verdict = Literal["rejected", "consistent", "not enough data"]

REJECTION_LEVEL = 1e-3
PAPER_THRESHOLD = 10
"""The paper's statistic keeps the bins with more events than this."""
EVENTS_TO_PASS = 100
"""Fewer can reject a model, but cannot pass it."""

_FEWEST_EXPECTED = 10
_MOST_CELLS = 512
# An estimate with a relative error above 1 / 30 is too skewed to be taken as normal; that is
# harmless only where its variance is small beside that of counting.
_CELL_SIGMAS = 30
_HARMLESS_VARIANCE = 0.1
_CEILING_SIGMAS = 5
# Windows are chosen to leave out less than this.
_BEYOND_WINDOW = 1e-7


@dataclass(frozen=True)
class ChiSquare:
    pearson_per_bin: float | None
    """The paper's chi-square over k. It takes the model as exact."""
    bins: int
    events: int
    """In those bins."""
    p_value: float | None
    """Allows for the model's sampling error, and also weighs the events that were left out."""
    z: float | None
    """The normal score with P(normal > z) = p_value; finite when that underflows."""
    verdict: Verdict
    left_out_bins: int
    """Bins that hold events and are not in the paper's statistic."""
    left_out_events: int
    note: str
    """Empty unless more was left out than bins of 10 events or fewer."""


def chi_square_test(
    model: Estimate, data: Table, *, allowed: Allowed | None = None, fit: FitAllowance | None = None
) -> ChiSquare:
    """Test the shape of a whole table, given that an event is in the model's window and allowed."""
    check_comparable(model, data)
    data, kept = selected(data, allowed), kept_bins(allowed, model.window)
    return _test(model, data, kept, _Exposure.of(model, data, kept), _missing_mass(model), fit)


def orbit_chi_square(
    model: Estimate,
    data: Table,
    doubles: int,
    *,
    allowed: Allowed | None = None,
    fit: FitAllowance | None = None,
) -> ChiSquare:
    """Test the distribution of singles among the patterns with so many doubles."""
    check_comparable(model, data)
    if len(model.origin) != 2 or doubles < 0:
        raise InputError(
            f"got doubles {doubles} of a table with {len(model.origin)} axes; "
            "give a (singles, doubles) table and 0 or more doubles."
        )
    data, kept = selected(data, allowed), kept_bins(allowed, model.window)

    def column(origin: tuple[int, ...], values: Array) -> Array:
        window = Window((origin[0], doubles), (values.shape[-2], 1))
        return Table(origin, values).on(window)[..., 0]

    counts = Table(data.origin[:1], column(data.origin, data.values))
    exposure = _Exposure.of(model, data, kept)
    if doubles in model.window.counts(1):
        batches, resolution, resolved = (
            column(model.origin, each)
            for each in (model.batches, model.bin_resolution, model.resolved)
        )
        own = replace(
            model,
            origin=model.origin[:1],
            batches=batches,
            resolution=resolution,
            resolved=resolved,
        )
        return _test(
            own,
            counts,
            column(model.origin, kept),
            exposure,
            0.0,
            fit and fit.with_doubles(doubles),
        )
    nothing = Estimate(model.origin[:1], np.zeros((2, 1)), model.samples)
    return _test(nothing, counts, np.zeros(1, dtype=bool), exposure, _missing_mass(model))


@dataclass(frozen=True)
class _Exposure:
    """Of the whole table: it says how many events to expect even where a column is empty."""

    events: int
    least_mass: float
    unseen: float

    @classmethod
    def of(cls, model: Estimate, data: Table, kept: BoolArray) -> "_Exposure":
        mass = _total(model, kept)
        least = float(mass.mean[0] - _CEILING_SIGMAS * mass.stderr[0])
        return cls(int(data.values.sum()), least, unseen_mass(model))


def _test(
    model: Estimate,
    data: Table,
    kept: BoolArray,
    exposure: _Exposure,
    missing_mass: float,
    fit: FitAllowance | None = None,
) -> ChiSquare:
    counts, events = data.on(model.window), int(data.values.sum())
    outside = events - int(counts.sum())
    cells = _cells(model, kept, int(counts.sum()))
    cell_counts, batches = cells.sum(counts), np.concatenate(list(cells.batches(model)))
    can_fit = cells.count >= 2 and cell_counts.any()

    is_alone = np.append(cells.sizes == 1, False)[cells.labels].reshape(kept.shape)
    thin = kept & ~(is_alone & can_fit)
    excess = worst_excess(
        counts[thin],
        bin_mass(model, model.window).ceiling(_CEILING_SIGMAS)[thin],
        unseen=exposure.unseen,
        outside=(outside, missing_mass + _BEYOND_WINDOW),
        events=exposure.events,
        mass=exposure.least_mass,
    )
    z = z_of_log_p(excess.log_p)
    if can_fit:
        if model.corrects_selection_bias:
            batches = _without_selection_bias(batches, _one_event(model, kept, int(counts.sum())))
        resolution = cells.sum(model.bin_resolution)
        z = max(z, misfit_z(cell_counts, batches, resolution, fit.in_cells(cells) if fit else None))
    p_value = float(special.ndtr(-z))

    is_full = counts > PAPER_THRESHOLD
    used = is_full & (model.probability > 0)
    remarks = _left_out(counts[is_full & ~used], outside, excess)
    occupied = int(np.count_nonzero(data.values))
    is_supported = can_fit and cell_counts.sum() >= max(EVENTS_TO_PASS, counts.sum() / 2)
    if p_value >= REJECTION_LEVEL and not is_supported:
        note = _sentence([_why_untested(model, kept, counts), *remarks])
        return ChiSquare(None, 0, 0, None, None, "not enough data", occupied, events, note)

    if used.sum() >= 2:
        bins, tested = int(used.sum()), int(counts[used].sum())
        pearson, left_out_bins = _pearson(counts[used], model.probability[used]), occupied - bins
        if unresolved := int((used & ~model.resolved).sum()):
            remarks.append(
                f"the model does not resolve {unresolved:,} of the bins in Pearson's statistic, "
                "so judge by the p-value"
            )
    elif can_fit:
        bins, tested = cells.count, int(cell_counts.sum())
        pearson = _pearson(cell_counts, batches.mean(axis=0))
        left_out_bins = occupied - int(cells.sum(counts > 0).sum())
        remarks.append("too few bins hold over 10 events, so Pearson's statistic pools neighbours")
    else:
        bins, tested, left_out_bins = 1, 0, occupied
        pearson = (excess.events - excess.most_expected) ** 2 / excess.most_expected
        remarks.append("Pearson's statistic compares just these two numbers")
    verdict: Verdict = "rejected" if p_value < REJECTION_LEVEL else "consistent"
    left_out = (left_out_bins, events - tested)
    return ChiSquare(
        pearson / bins, bins, tested, p_value, z, verdict, *left_out, _sentence(remarks)
    )


def _pearson(counts: Array, probability: FloatArray) -> float:
    """With both sides normalised over these bins."""
    # An exact table may hold probabilities whose inverse overflows.
    expected = np.maximum(counts.sum() * probability / probability.sum(), 1e-200)
    return float(((counts - expected) ** 2 / expected).sum())


def _cells(model: Estimate, kept: BoolArray, events: int) -> Cells:
    """Cells chosen by the model alone: choosing them by their counts would bias the test."""
    probability = np.maximum(model.probability[kept], 0.0)
    one_event = _one_event(model, kept, events)
    least = max(_FEWEST_EXPECTED * one_event, 1e-300)
    while np.minimum(probability, least).sum() > _MOST_CELLS * least:
        least *= 1.5

    def suffices(mass: Mass) -> BoolArray:
        is_known = mass.stderr**2 < _variance_limit(mass.mean, one_event)
        return mass.resolved & (mass.mean >= least) & is_known

    return pool([model], model.window, kept, suffices)


def _one_event(model: Estimate, kept: BoolArray, events: int) -> float:
    """The probability that expects one event."""
    return float(np.maximum(model.probability[kept], 0.0).sum()) / max(events, 1)


def _variance_limit(mean: FloatArray, one_event: float) -> FloatArray:
    return np.maximum(_HARMLESS_VARIANCE * mean * one_event, (mean / _CELL_SIGMAS) ** 2)


def _without_selection_bias(batches: FloatArray, one_event: float) -> FloatArray:
    """The cells' batches, with more scatter where it only just passed the limit.

    Such a cell was often chosen because its few batches understate its variance. If the logarithm
    of a variance is uncertain by t, Stein's identity puts the summed bias at t^2 times the density
    of cells at the limit. A half-normal kernel gives that back to the cells next to it.
    """
    mean, count = batches.mean(axis=0), len(batches)
    squares = ((batches - mean) / mean) ** 2 + 1e-60
    variance = squares.sum(axis=0) * mean**2 / (count * (count - 1))
    doubt = np.sqrt((squares / squares.mean(axis=0)).var(axis=0) / count + 1e-60)
    margin = np.log(_variance_limit(mean, one_event) / np.maximum(variance, 1e-300)).clip(0, 700)
    bias = doubt * np.sqrt(2 / np.pi) * np.exp(-((margin / doubt) ** 2) / 2)
    return np.asarray(mean + (batches - mean) * np.exp(bias / 2))


def _total(model: Estimate, kept: BoolArray) -> Mass:
    sums = model.batches.sum(axis=tuple(range(1, model.batches.ndim)), where=kept)
    return Mass(sums.mean(keepdims=True), np.sqrt(sums.var(ddof=1, keepdims=True) / len(sums)))


def _missing_mass(model: Estimate) -> float:
    """The most probability that can lie outside the window, as orbits with more doubles do."""
    total = _total(model, kept_bins(None, model.window))
    return float(Mass(1 - total.mean, total.stderr).ceiling(_CEILING_SIGMAS)[0])


def _left_out(unmodelled: Array, outside: int, excess: Excess) -> list[str]:
    remarks = []
    if len(unmodelled):
        remarks.append(
            f"Pearson's statistic leaves out {int(unmodelled.sum()):,} events in bins whose "
            "estimated probability is zero or negative"
        )
    if outside:
        remarks.append(f"the model's table does not cover {outside:,} of the events")
    if excess.log_p < np.log(REJECTION_LEVEL):
        remarks.append(
            f"the model is rejected by {excess.events:,} events where it expects at most "
            f"{excess.most_expected:.3g}"
        )
    return remarks


def _why_untested(model: Estimate, kept: BoolArray, counts: Array) -> str:
    events = int(counts.sum())
    if events < EVENTS_TO_PASS:
        return f"a test needs {EVENTS_TO_PASS} events in the model's table, and there are {events}"
    exact = np.stack([model.probability] * 2)
    if _cells(Estimate(model.origin, exact, model.samples), kept, events).count < 2:
        return f"fewer than two bins expect {_FEWEST_EXPECTED} events"
    return "the model is too uncertain where the events lie, so it needs more samples"


def _sentence(remarks: list[str]) -> str:
    text = "; ".join(remarks)
    return text and f"{text[0].upper()}{text[1:]}."
