"""Checks that a sampled table can be trusted. Each reports its figures, and how to fix a failure.

The limits are wide enough for healthy runs of any size, as `benchmarks.statistics.accuracy` tests.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gbs_core.arrays import Array, FloatArray
from gbs_core.model.binning import Statistic
from gbs_core.model.detectors import Detector, DetectorBank, poisson_weights
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import PhotonStatistics, output_distributions
from gbs_core.model.tables import Estimate
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.resolution import (
    has_untilted_tails,
    possible_bins,
    resolved_bins,
    unions_of,
)

_SIGMAS = 6.0
# What rounding and a window's cut tails may leave in a moment, relative to its size.
_MOMENT_ROUNDING = 1e-6
_LOST_MASS = 1e-4
# Normal scatter is shared by a third of the batches or more.
_LEAST_SHARE_OF_BATCHES = 1 / 12
# Scatter below this relative variance per sample is harmless, however it is shared.
_HARMLESS_VARIANCE = 0.03
_DEEPEST_SQUEEZING_DB = 9.0
_MOST_UNMIXED_PAIRS = 10.0
_USELESS_ERROR = 0.3
_LEAST_COVERAGE = 0.02
_PAST_THE_TABLE = 1e-3
# These faults leave no trace in a bin's own batches.
_MARK_EVERY_BIN = (
    "mean photons",
    "photon variance",
    "photon parity",
    "photon distribution",
    "squeezing depth",
    "group parity",
    "error size",
)
# With these faults, even tilted samples may miss what makes up a rare bin.
_MARK_RARE_BINS = ("mixing", "heavy tails")

_DISTRUST = (
    "Do not trust this hypothesis's error bars: raise ensemble.samples, and if that does not "
    "help, see docs/accuracy.md for the ranges of squeezing and efficiency in which sampling "
    "works."
)


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str


def checked_and_marked(
    ensemble: Ensemble, detector: Detector, statistic: Statistic, table: Estimate, photons: Estimate
) -> tuple[Estimate, list[Check]]:
    """A sampled table with its `resolved` bins, and its checks."""
    possible = possible_bins(ensemble, detector, statistic, table.window)
    table = replace(table, batches=np.where(possible, table.batches, 0.0))
    checks = all_checks(ensemble, detector, statistic, table, photons)
    failed = {check.name for check in checks if not check.passed}
    is_plain = not table.is_tilted or has_untilted_tails(ensemble, statistic)
    tails_are_sampled = not is_plain and failed.isdisjoint(_MARK_RARE_BINS)
    resolved = resolved_bins(table, tails_are_sampled) & table.resolved & is_trusted(checks)
    return replace(table, resolved=resolved | ~possible), checks


def is_trusted(checks: Iterable[Check]) -> bool:
    """Whether any bin of a table with these checks may count as resolved."""
    return all(check.passed or check.name not in _MARK_EVERY_BIN for check in checks)


def all_checks(
    ensemble: Ensemble, detector: Detector, statistic: Statistic, table: Estimate, photons: Estimate
) -> list[Check]:
    """All self-checks of one table. `photons` has the total photons of the same samples."""
    return [
        *check_ensemble(ensemble.photons, photons),
        check_mixing(ensemble.light),
        *check_table(table, statistic, detector, ensemble.light.modes),
        *check_groups(ensemble, statistic, table),
        *check_response(ensemble.light, detector),
    ]


def check_ensemble(total: PhotonStatistics, photons: Estimate) -> list[Check]:
    """Compare the sampled distribution of total photons with the exact one.

    `photons` is the estimate of `Ensemble.photon_spec()`.
    """
    if not np.isfinite(photons.batches).all():
        return [_overflow()]
    counts = photons.window.counts(0)
    mean, variance = total.mean, total.variance
    exact = total.distribution(int(counts[-1]))[counts]
    return [
        _moment("mean photons", photons, counts, mean, _MOMENT_ROUNDING * mean),
        _moment(
            "photon variance", photons, (counts - mean) ** 2, variance, _MOMENT_ROUNDING * variance
        ),
        # A parity that is missed by d costs the table a summed error of about d.
        _moment(
            "photon parity",
            photons,
            (-1.0) ** counts,
            total.parity,
            max(float(photons.stderr.sum()), _MOMENT_ROUNDING),
        ),
        _distribution(photons, exact),
        _heavy_tails(photons),
        _squeezing_depth(total.variances),
    ]


def check_table(
    estimate: Estimate, statistic: Statistic, detector: Detector, modes: int
) -> list[Check]:
    """What one table shows of its own quality, with no exact answer at hand."""
    if not np.isfinite(estimate.batches).all():
        return [_overflow()]
    checks = [
        _window(estimate, statistic, detector, modes),
        _heavy_tails(estimate),
        _error_size(estimate),
    ]
    return checks if statistic.counts_every_shot else [*checks, _coverage(estimate, statistic)]


def check_mixing(light: Light) -> Check:
    """Each non-classical pair of photons that stays in one output makes the tails heavier."""
    excess_pairs = np.maximum(light.coherence**2 - light.photons**2, 0)
    unmixed = float((np.abs(light.transmission) ** 4).sum(axis=0) @ excess_pairs)
    return _check(
        "mixing",
        unmixed <= _MOST_UNMIXED_PAIRS,
        f"On average {unmixed:.2g} non-classical pairs of photons stay together in one output.",
        "With so little mixing, a run can miss the rare, very large samples that affect the "
        f"result. {_DISTRUST}",
    )


def check_groups(ensemble: Ensemble, statistic: Statistic, estimate: Estimate) -> list[Check]:
    """Whether some groups have an even/odd structure that the sampling cannot reach.

    The mirror flips all outputs at once, so it keeps the parity of the whole device only. That
    serves a part only if its parity is like the device's, and the other outputs hardly matter.
    """
    light, groups = ensemble.light, statistic.groups(ensemble.light.modes)
    if not statistic.counts_every_shot or light.is_classical:
        return []
    missed = 0.0
    for outputs in unions_of(groups):
        part, others = ensemble.photons_in(outputs), tuple({*range(light.modes)} - {*outputs})
        is_visible = others and part.parity > estimate.stderr.sum()
        if not is_visible or _reaches_parity(part, estimate.samples):
            continue
        is_like_the_whole = part.parity <= 10 * ensemble.photons.parity
        if not (
            is_like_the_whole and _reaches_parity(ensemble.photons_in(others), estimate.samples)
        ):
            missed = max(missed, part.parity)
    return [
        _check(
            "group parity",
            not missed,
            f"Some groups have a photon parity of {missed:.2g}, which the samples do not reach."
            if missed
            else "No group has a photon parity that the samples do not reach.",
            "Their even/odd structure may be lost. Raise ensemble.samples, or study those outputs "
            "as a device of their own.",
        )
    ]


def check_response(light: Light, detector: Detector) -> list[Check]:
    """Whether a measured table reaches the photon numbers that occur. Other kinds need no check."""
    if (last := detector.saturates_at) is None:
        return []
    table = detector.at(0).without_dark_counts().response(last)
    within = (
        np.convolve(photons, poisson_weights(dark))[: last + 1].sum()
        for photons, dark in zip(
            output_distributions(light, last),
            DetectorBank(detector, light.modes).dark_counts,
            strict=True,
        )
    )
    outputs = max(light.modes - float(sum(within)), 0.0)
    # Where the response has stopped changing, repeating its last column is right.
    last_step = float(np.abs(table[:, -1] - table[:, -2]).sum() / 2)
    return [
        _check(
            "response range",
            outputs * last_step <= _PAST_THE_TABLE,
            f"The response table ends at {last} photons, and {outputs:.2g} outputs per shot get "
            "more; they are taken to respond as its last column does.",
            "Add columns to the detector's response file; if it saturates there, repeat the last.",
        )
    ]


def _reaches_parity(part: PhotonStatistics, samples: int) -> bool:
    """A parity is a mean of exp(-2z), which needs about exp(D) samples. D is the relative entropy
    of the samples that dominate it (Chatterjee and Diaconis, Ann. Appl. Probab. 28, 1099)."""
    stretch = 1 / np.maximum(1 + 2 * part.variances, 1e-12)
    entropy = (stretch - 1 - np.log(stretch)).sum() / 2
    spread = math.sqrt(((stretch - 1) ** 2).sum() / 2)
    # Errors turn too small well before the samples run out, hence the margins.
    return bool(entropy + 3 * spread <= math.log(samples) * 2 / 3)


def _check(name: str, passed: bool | np.bool_, finding: str, advice: str) -> Check:
    return Check(name, bool(passed), finding if passed else f"{finding} {advice}")


def _overflow() -> Check:
    return _check("finite sums", False, "Some samples overflowed.", _DISTRUST)


def _mean_and_error(values: FloatArray) -> tuple[float, float]:
    """The mean and the standard error of a number that each batch gives."""
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))


def _moment(name: str, photons: Estimate, scores: Array, exact: float, allowance: float) -> Check:
    sampled, error = _mean_and_error(photons.batches @ scores)
    cut_tails = 10 * float(np.max(photons.resolution)) * float(np.abs(scores).max())
    return _check(
        name,
        abs(sampled - exact) <= _SIGMAS * error + allowance + cut_tails,
        f"The sampled {name} is {sampled:.6g} ± {error:.2g}, and the exact value is {exact:.6g}.",
        _DISTRUST,
    )


def _distribution(photons: Estimate, exact: FloatArray) -> Check:
    misses = np.abs(photons.probability - exact)
    # No error bar can know of a region that is too rare for any sample to have reached it.
    allowed = _SIGMAS * photons.stderr + 1 / photons.samples + _MOMENT_ROUNDING * exact
    worst = int(np.argmax(misses / allowed))
    return _check(
        "photon distribution",
        misses[worst] <= allowed[worst],
        "The sampled distribution of total photons differs most from the exact one at the photon "
        f"number {photons.origin[0] + worst}: {photons.probability[worst]:.4g} ± "
        f"{photons.stderr[worst]:.2g} against {exact[worst]:.4g}.",
        _DISTRUST,
    )


def _heavy_tails(estimate: Estimate) -> Check:
    """A few wild samples show as a few batches that hold most of the scatter."""
    batches = estimate.batches.reshape(len(estimate.batches), -1)
    batches = batches / max(np.abs(batches).max(), 1e-300)
    mean = batches.mean(axis=0)
    harmless = _HARMLESS_VARIANCE * (mean @ mean) * len(batches) / estimate.samples
    scatter = ((batches - mean) ** 2).sum(axis=1) + max(harmless, 1e-100)
    effective = float(scatter.sum() ** 2 / (scatter**2).sum())
    return _check(
        "heavy tails",
        # Batches of only a few samples are uneven even in a healthy run.
        effective >= min(_LEAST_SHARE_OF_BATCHES * len(batches), estimate.samples / 128),
        f"The table's variance comes from effectively {effective:.3g} of {len(batches)} batches, "
        f"and the largest contributes {scatter.max() / scatter.sum():.0%} of it.",
        _DISTRUST,
    )


def _squeezing_depth(variances: FloatArray) -> Check:
    """Deep squeezing can give tails so heavy that a run misses them, and shows no sign of it.

    A sample's tail index can fall to 1 / |variance|, and at 2 its variance is infinite. The mirror
    projection tames one mode, so the second deepest counts.
    """
    second = float(np.sort(np.append(variances, [0.0, 0.0]))[1])
    decibels = 10 * math.log10(1 / max(1 + 2 * second, 1e-30))
    return _check(
        "squeezing depth",
        decibels <= _DEEPEST_SQUEEZING_DB,
        f"The second most squeezed mode reaches the detectors with {decibels:.1f} dB.",
        f"Above {_DEEPEST_SQUEEZING_DB:g} dB, error bars can be too small if the interferometer "
        "mixes weakly: compare runs with a few different seeds, or lower device.squeezing or "
        "device.efficiency.",
    )


def _error_size(estimate: Estimate) -> Check:
    mass = min(float(np.abs(estimate.probability).sum()), 1.0)
    ratio = float(estimate.stderr.sum()) / max(mass, 1e-300)
    return _check(
        "error size",
        ratio <= _USELESS_ERROR,
        f"The table's standard errors add up to {100 * ratio:.3g}% of its probability.",
        f"Raise ensemble.samples to about {estimate.samples * min(ratio / 0.1, 1e9) ** 2:.0e} to "
        "bring that down to 10%, or use fewer groups.",
    )


def _window(estimate: Estimate, statistic: Statistic, detector: Detector, modes: int) -> Check:
    """The mass on edges that counts could pass, and for groups the mass that is not there."""
    window, probability = estimate.window, estimate.probability
    edges = 0.0
    for axis, limit in enumerate(statistic.highest_values(modes, detector.max_clicks)):
        if window.origin[axis] > 0:
            edges += abs(float(probability.take(0, axis).sum()))
        if window.stop[axis] <= limit:
            edges += abs(float(probability.take(-1, axis).sum()))
    finding = f"The edges of the table's window hold a probability of {edges:.2g}"
    missing = 0.0
    if statistic.counts_every_shot:
        missing = abs(1 - float(probability.sum()))
        finding += f", and its sum differs from 1 by {missing:.2g}"
    return _check(
        "window",
        max(edges, missing) <= _LOST_MASS,
        f"{finding}.",
        "Part of the distribution is cut off or drowned in noise: raise ensemble.samples, use "
        "fewer groups, or limit orbits.max_doubles.",
    )


def _coverage(estimate: Estimate, statistic: Statistic) -> Check:
    covered = max(float(estimate.probability.sum()), 0.0)
    return _check(
        "orbit coverage",
        covered >= _LEAST_COVERAGE,
        f"The computed orbits cover {100 * covered:.3g}% of events.",
        "Tests on them ignore the rest, and the errors of such rare orbits may be too small: "
        f"{statistic.coverage_advice}.",
    )
