"""Which bins of a table are resolved: those whose value and error can both be trusted."""

from collections.abc import Sequence
from itertools import chain, combinations

import numpy as np
from numpy.typing import ArrayLike

from gbs_core.arrays import BoolArray, FloatArray
from gbs_core.model.binning import Orbits, Statistic
from gbs_core.model.binning.statistic import Outputs
from gbs_core.model.detectors import Detector, DetectorBank
from gbs_core.model.tables import NEGLIGIBLE, Estimate, Window
from gbs_core.predict.phase_space.ensemble import Ensemble

UNSEEN_SAMPLES = 10
"""An ensemble misses a region that weighs this many samples once in 20,000 times."""

# One sample's table is narrower than the mean of all, and so is up to about this much higher.
_SAMPLE_PEAK = 10
# A bin that is this many errors above zero is resolved if many samples make up its variance...
_SIGMAS, _MANY_SAMPLES = 5, 32
# ...and one that is this far above zero, however few do.
_SIGMAS_OF_FEW = 20
_VISIBLE_PARITY = 1e-3
_FEW_OUTPUTS = 16


def resolved_bins(estimate: Estimate, tails_are_sampled: bool) -> BoolArray:
    """The bins of a sampled table that are well above zero, and that many samples have reached.

    A bin that a few large samples make up is usually too low, with an error that is too small.
    """
    batches = len(estimate.batches)
    with np.errstate(over="ignore", invalid="ignore"):  # What overflowed is not resolved.
        squares, fourths = np.zeros((2, *estimate.window.shape))
        for batch in estimate.batches:
            square = ((batch - estimate.probability) / np.maximum(estimate.stderr, 1e-300)) ** 2
            squares += square
            fourths += square**2
        # The batches' excess kurtosis is their number over that of the samples that matter.
        is_shared = fourths <= (3 / batches + 1 / _MANY_SAMPLES) * squares**2
        least = np.where(is_shared, _SIGMAS, _SIGMAS_OF_FEW) * estimate.stderr
        if not tails_are_sampled:
            least = np.maximum(least, least_reached(estimate.samples, estimate.probability.max()))
            # Samples that were missed may outweigh the whole of a table of rare orbits.
            if estimate.probability.sum() * estimate.samples < UNSEEN_SAMPLES:
                least = np.full(least.shape, np.inf)
        return np.asarray(estimate.probability > least)


def surely_resolved(probability: FloatArray, stderr: FloatArray, samples: int) -> BoolArray:
    """The bins of a table from plain samples that are resolved whatever its batches are."""
    least = np.maximum(_SIGMAS_OF_FEW * stderr, least_reached(samples, probability.max()))
    return np.asarray(probability > least)


def has_untilted_tails(ensemble: Ensemble, statistic: Statistic) -> bool:
    """Whether rare bins rest on samples that are negative in some groups and positive in others.

    Those give the even/odd structure of single groups. Tilts and mirrors act on all outputs alike.
    Orbits of many doubles likewise rest on single sources, if those reach only a few outputs.
    """
    light, groups = ensemble.light, statistic.groups(ensemble.light.modes)
    if isinstance(statistic, Orbits) and statistic.highest_values(light.modes, None)[1] > 2:
        shares = np.abs(light.transmission[:, np.abs(light.coherence) > light.photons]) ** 2
        return bool(np.any(_FEW_OUTPUTS * (shares**2).sum(axis=0) > shares.sum(axis=0) ** 2))
    if len(groups) == 1 or light.is_classical:
        return False
    parts = (ensemble.photons_in(union) for union in unions_of(groups)[:-1])
    return any(part.variances.min() < 0 and part.parity > _VISIBLE_PARITY for part in parts)


def unions_of(groups: Sequence[Outputs]) -> list[Outputs]:
    """The outputs of each choice of groups, ending with all of them."""
    choices = (
        combination for size in range(len(groups)) for combination in combinations(groups, size + 1)
    )
    return [tuple(chain(*choice)) for choice in choices]


def least_reached(samples: int, peak: float) -> float:
    """What unseen samples could add to a bin of a table with this peak; 0 for an exact table."""
    weight = UNSEEN_SAMPLES / samples if samples else 0.0
    return weight * min(_SAMPLE_PEAK * abs(peak), 1.0)


def is_resolved_sum(total: FloatArray, bins: ArrayLike, samples: int, peak: float) -> BoolArray:
    """Whether a sum that holds unresolved bins can be used, with the error of the sum."""
    return np.asarray(np.greater(bins, 1) & (total > least_reached(samples, peak)))


def possible_bins(
    ensemble: Ensemble, detector: Detector, statistic: Statistic, window: Window
) -> BoolArray:
    """False for a bin that cannot occur, which is a resolved 0."""
    modes, possible = ensemble.light.modes, np.ones(window.shape, dtype=bool)
    counts = np.ix_(*map(window.counts, range(len(window.shape))))
    for axis, highest in zip(
        counts, statistic.highest_values(modes, detector.max_clicks), strict=True
    ):
        possible &= axis <= highest
    if statistic.click_weights is None:
        return possible
    groups = statistic.groups(modes)
    if isinstance(statistic, Orbits):
        possible &= (sum(counts) <= modes) & ((counts[1] == 0) | (detector.max_clicks != 1))
        counts = (statistic.total_clicks(window),)
    if not detector.sees_every_photon:
        return possible
    dark, photons = DetectorBank(detector, modes).dark_counts, ensemble.light.output_photons()
    for axis, group in zip(counts, groups, strict=True):
        possible &= (axis == 0) | bool((dark + photons)[list(group)].any())
    if detector.counts_photons and not ensemble.light.is_classical:
        # Without loss, photons come in pairs.
        indices = range(len(groups))
        for chosen in (
            combination for size in indices for combination in combinations(indices, size + 1)
        ):
            outputs = tuple(output for index in chosen for output in groups[index])
            part = ensemble.photons_in(outputs).with_poisson(float(dark[list(outputs)].sum()))
            if abs(1 - part.parity) < NEGLIGIBLE:
                possible &= sum(counts[index] for index in chosen) % 2 == 0
    return possible
