"""The chi-square test of a table of counts: Pearson's statistic, and a calibrated p-value.

arXiv:2403.03184 keeps the k bins that hold over 10 events, normalises the counts n and the
probabilities p over them, and reports

    chi2 / k = sum_b (n_b - N p_b)^2 / (N p_b) / k.

That takes the model as exact and chooses bins by their counts, so the p-value comes from two other
tests, of which the stronger decides:

- `cell_misfit`, on cells that the model alone pools until each expects enough events;
- `outliers`, for events in the bins that are too thin to be cells of their own.
"""

from dataclasses import dataclass, replace

import numpy as np

from gbs_core.arrays import Array, BoolArray, FloatArray
from gbs_core.errors import InputError
from gbs_core.infer.significance import REJECTION_LEVEL, Verdict, p_value_of, verdict_of, z_of_log_p
from gbs_core.infer.tests.cell_misfit import misfit_z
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

    @classmethod
    def untested(cls, bins: int, events: int, note: str) -> "ChiSquare":
        """The result for so many occupied bins and events, if no test could be made."""
        return cls(None, 0, 0, None, None, "not enough data", bins, events, note)


def chi_square_test(
    model: Estimate, data: Table, *, allowed: Allowed | None = None, fit: FitAllowance | None = None
) -> ChiSquare:
    """Test the shape of a whole table, given that an event is in the model's window and allowed."""
    check_comparable(model, data)
    data, kept = selected(data, allowed), kept_bins(allowed, model.window)
    return _test(model, data, kept, _Totals.of(model, data, kept), _missing_mass(model), fit)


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
    totals = _Totals.of(model, data, kept)
    counts = Table(data.origin[:1], _column(data.origin, data.values, doubles))
    if doubles not in model.window.counts(1):
        empty = Estimate(model.origin[:1], np.zeros((2, 1)), model.samples)
        return _test(empty, counts, np.zeros(1, dtype=bool), totals, _missing_mass(model), None)
    column = replace(
        model,
        origin=model.origin[:1],
        batches=_column(model.origin, model.batches, doubles),
        resolution=_column(model.origin, model.bin_resolution, doubles),
        resolved=_column(model.origin, model.resolved, doubles),
    )
    if fit is not None:
        fit = fit.with_doubles(doubles)
    return _test(column, counts, _column(model.origin, kept, doubles), totals, 0.0, fit)


def _column(origin: tuple[int, ...], values: Array, doubles: int) -> Array:
    """The values of an orbit table for one number of doubles."""
    window = Window((origin[0], doubles), (values.shape[-2], 1))
    return Table(origin, values).on(window)[..., 0]


@dataclass(frozen=True)
class _Totals:
    """Sums over the whole table. They say how many events to expect even in an empty column."""

    events: int
    least_mass: float
    """A lower bound on the probability of the bins that were kept."""
    unseen_mass: float
    """An upper bound on the probability that the samples may have missed."""

    @classmethod
    def of(cls, model: Estimate, data: Table, kept: BoolArray) -> "_Totals":
        mass = _total(model, kept)
        least = float(mass.mean[0] - _CEILING_SIGMAS * mass.stderr[0])
        return cls(int(data.values.sum()), least, unseen_mass(model))


@dataclass(frozen=True, eq=False)
class _Pooled:
    """The counts and the model's masses in cells."""

    cells: Cells
    counts: FloatArray
    batches: FloatArray

    @classmethod
    def of(cls, model: Estimate, counts: Array, kept: BoolArray) -> "_Pooled":
        cells = _cells(model, kept, int(counts.sum()))
        return cls(cells, cells.sum(counts), np.concatenate(list(cells.batches(model))))

    @property
    def has_a_shape(self) -> bool:
        """Whether there are events, and two or more cells for them to fall in."""
        return self.cells.count >= 2 and bool(self.counts.any())

    @property
    def is_tested_alone(self) -> BoolArray:
        """Whether each bin is a cell of its own in the test of the shape."""
        is_alone = np.append(self.cells.sizes == 1, False)[self.cells.labels]
        return np.asarray(is_alone.reshape(self.cells.window.shape) & self.has_a_shape)


@dataclass(frozen=True)
class _Pearson:
    chi2: float
    bins: int
    events: int
    occupied_bins: int
    """How many bins with events it covers."""
    remark: str = ""


def _test(
    model: Estimate,
    data: Table,
    kept: BoolArray,
    totals: _Totals,
    missing_mass: float,
    fit: FitAllowance | None,
) -> ChiSquare:
    counts = data.on(model.window)
    events, occupied_bins = int(data.values.sum()), int(np.count_nonzero(data.values))
    events_outside = events - int(counts.sum())
    pooled = _Pooled.of(model, counts, kept)

    is_thin = kept & ~pooled.is_tested_alone
    excess = worst_excess(
        counts[is_thin],
        bin_mass(model, model.window).ceiling(_CEILING_SIGMAS)[is_thin],
        unseen=totals.unseen_mass,
        outside=(events_outside, missing_mass + _BEYOND_WINDOW),
        events=totals.events,
        mass=totals.least_mass,
    )
    z = z_of_log_p(excess.log_p)
    if pooled.has_a_shape:
        z = max(z, _shape_z(model, pooled, _one_event(model, kept, int(counts.sum())), fit))
    verdict = verdict_of(z)

    is_unmodelled = (counts > PAPER_THRESHOLD) & ~(model.probability > 0)
    remarks = _left_out(counts[is_unmodelled], events_outside, excess)
    can_pass = pooled.has_a_shape and pooled.counts.sum() >= max(EVENTS_TO_PASS, counts.sum() / 2)
    if verdict == "consistent" and not can_pass:
        note = _sentence([_why_untested(model, kept, counts), *remarks])
        return ChiSquare.untested(occupied_bins, events, note)

    pearson = _pearson(model, counts, pooled, excess)
    if pearson.remark:
        remarks.append(pearson.remark)
    return ChiSquare(
        pearson_per_bin=pearson.chi2 / pearson.bins,
        bins=pearson.bins,
        events=pearson.events,
        p_value=p_value_of(z),
        z=z,
        verdict=verdict,
        left_out_bins=occupied_bins - pearson.occupied_bins,
        left_out_events=events - pearson.events,
        note=_sentence(remarks),
    )


def _shape_z(model: Estimate, pooled: _Pooled, one_event: float, fit: FitAllowance | None) -> float:
    batches = pooled.batches
    if model.corrects_selection_bias:
        batches = _without_selection_bias(batches, one_event)
    resolution = pooled.cells.sum(model.bin_resolution)
    allowance = None if fit is None else fit.in_cells(pooled.cells)
    return misfit_z(pooled.counts, batches, resolution, allowance)


def _pearson(model: Estimate, counts: Array, pooled: _Pooled, excess: Excess) -> _Pearson:
    """The paper's statistic; or the nearest to it, if too few bins hold enough events."""
    is_used = (counts > PAPER_THRESHOLD) & (model.probability > 0)
    bins = int(is_used.sum())
    if bins >= 2:
        remark = ""
        if unresolved := int((is_used & ~model.resolved).sum()):
            remark = (
                f"the model does not resolve {unresolved:,} of the bins in Pearson's statistic, "
                "so judge by the p-value"
            )
        chi2 = _pearson_sum(counts[is_used], model.probability[is_used])
        return _Pearson(chi2, bins, int(counts[is_used].sum()), bins, remark)
    if pooled.has_a_shape:
        return _Pearson(
            chi2=_pearson_sum(pooled.counts, pooled.batches.mean(axis=0)),
            bins=pooled.cells.count,
            events=int(pooled.counts.sum()),
            occupied_bins=int(pooled.cells.sum(counts > 0).sum()),
            remark="too few bins hold over 10 events, so Pearson's statistic pools neighbours",
        )
    chi2 = (excess.events - excess.most_expected) ** 2 / excess.most_expected
    return _Pearson(chi2, 1, 0, 0, "Pearson's statistic compares just these two numbers")


def _pearson_sum(counts: Array, probability: FloatArray) -> float:
    """Both sides are normalised over these bins."""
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
    log_error = np.sqrt((squares / squares.mean(axis=0)).var(axis=0) / count + 1e-60)
    margin = np.log(_variance_limit(mean, one_event) / np.maximum(variance, 1e-300)).clip(0, 700)
    bias = log_error * np.sqrt(2 / np.pi) * np.exp(-((margin / log_error) ** 2) / 2)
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
    if not text:
        return ""
    return f"{text[0].upper()}{text[1:]}."
