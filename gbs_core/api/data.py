"""From the arrays that a user gives to the `Data` that the fit and the tests take."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gbs_core.api import inputs
from gbs_core.api.prediction import warn
from gbs_core.arguments import real_array, whole_numbers
from gbs_core.arrays import Array
from gbs_core.data.data_set import Counts, Data
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import choose_paired
from gbs_core.data.published import PublishedAverages, check_lower_moments
from gbs_core.data.tallies import CountTally, MomentTally, Tally, add_shots
from gbs_core.errors import InputError, under
from gbs_core.io.readers.histograms import whole_shots
from gbs_core.io.readers.notes import Notes
from gbs_core.io.terminal import progress
from gbs_core.model.binning import Groups, Statistic
from gbs_core.model.detectors import DetectorBank
from gbs_core.model.registry import EXPERIMENT
from gbs_core.model.tables import Table


def measured_data(
    tables: Mapping[str, Counts],
    moments: MeasuredMoments | None = None,
    histograms: Sequence[str] = (),
) -> Data:
    return Data(EXPERIMENT, "measured", tables=tables, moments=moments, histograms=histograms)


def moment_tally(modes: int, triples: int, seed: int) -> MomentTally:
    count, seed = inputs.checked_triple_count(triples), inputs.checked_seed(seed)
    return MomentTally(modes, choose_paired(modes, seed), count, seed)


def tally_patterns(patterns: object, detectors: DetectorBank, tallies: Sequence[Tally]) -> None:
    shots = inputs.shot_array("patterns", patterns)
    with progress("Counting shots", shots.size, in_library=True) as advance:

        def blocks() -> Iterator[Array]:
            for block in inputs.shot_blocks(shots, detectors.modes, detectors.detector):
                yield block
                advance(block.size)

        add_shots(tallies, blocks())


def counts_of(tally: CountTally) -> Counts:
    window = tally.statistic.count_window(tally.table.window)
    return Counts(tally.statistic, Table(window.origin, tally.table.on(window)), tally.shots)


def pattern_counts(patterns: object, detectors: DetectorBank, statistic: Statistic) -> Counts:
    tally = CountTally(statistic)
    tally_patterns(patterns, detectors, [tally])
    return counts_of(tally)


def pattern_moments(
    patterns: object, detectors: DetectorBank, triples: int, seed: int
) -> MeasuredMoments:
    tally = moment_tally(detectors.modes, triples, seed)
    tally_patterns(patterns, detectors, [tally])
    return tally.moments()


def histogram_counts(
    key: str,
    histogram: object,
    statistic: Groups,
    detectors: DetectorBank,
    shots: int | None = None,
) -> Counts:
    """The counts in a user's histogram. With `shots`, the histogram may hold frequencies."""
    values, axes = inputs.histogram_array(key, histogram), len(statistic.axes)
    if values.ndim != axes:
        raise InputError(f"{key}: got shape {values.shape}; give one axis per group, here {axes}.")
    if shots is not None and np.all(np.isfinite(values) & (values >= 0) & (values <= 1)):
        notes = Notes()
        with under(key):
            values = whole_shots("the array", values, shots, notes, "shots").astype(np.float64)
        warn(f"{key}: {warning}" for warning in notes.warnings)
    try:
        counts = whole_numbers(key, values.ravel()).reshape(values.shape)
    except InputError:
        advice = f"Its bins add up to {values.sum():.6g}, and frequencies must add up to 1."
        if shots is None:
            advice = "fit_device takes frequencies if it is given the number of shots."
        raise InputError(
            f"{key}: give whole numbers of shots, 0 or more, and not frequencies. {advice}"
        ) from None
    if shots is not None and counts.sum() != shots:
        warn([f"{key}: taken as the counts of {counts.sum():,} shots, but shots is {shots:,}."])
    if not counts.any():
        raise InputError(f"{key}: it holds no shots; give the number of shots in each bin.")
    limits = statistic.highest_values(detectors.modes, detectors.max_clicks)
    for axis, seen in enumerate(counts.nonzero()):
        if seen.max() > limits[axis]:
            raise InputError(
                f"{key}: it has shots with {seen.max()} clicks in group {axis}, whose detectors "
                f"give at most {limits[axis]}. Check the detector and the groups."
            )
    return Counts(statistic, Table((0,) * axes, counts), int(counts.sum()))


def published_moments(
    averages: Mapping[str, object], detectors: DetectorBank, shots: int, triples: int, seed: int
) -> MeasuredMoments:
    """`averages` has a value for `mode_means`, and perhaps for `pair_means` and `triple_means`."""
    check_lower_moments(list(averages))
    if not shots:
        raise InputError("mode_means: their errors need the number of shots; give shots.")
    published = PublishedAverages(detectors.modes, detectors.max_clicks)
    for key, given in averages.items():
        values, warning = real_array(key, given), None
        with under(key):
            if not np.isfinite(values).all():
                raise InputError("got a value that is not finite; give a number for every entry.")
            if key == "mode_means":
                published.set_means(values)
            elif key == "pair_means":
                warning = published.set_pair_means(values, "the array")
            else:
                warning = published.set_triple_means(values)
        if warning:
            warn([f"{key}: {warning}"])
    return published.moments(shots, choose_paired(detectors.modes, seed), triples, seed)
