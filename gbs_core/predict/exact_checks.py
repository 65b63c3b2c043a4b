"""The self-check of an exact table of photon counts."""

import numpy as np

from gbs_core.model.tables import Estimate
from gbs_core.predict.photon_counts import PhotonCounts
from gbs_core.predict.self_checks import Check

_TOLERANCE = 1e-6


def exact_checks(counts: PhotonCounts, table: Estimate) -> list[Check]:
    """Its sum, and the mean and variance of its total, which follow without any table."""
    whole = counts.counts_in(tuple(output for group in counts.groups for output in group))
    offsets = counts.statistic.total_clicks(table.window) - whole.mean
    scores = offsets / np.sqrt(whole.variance + 1)
    moments = np.array([(table.probability * scores**power).sum() for power in range(3)])
    misses = np.abs(moments - [1, 0, whole.variance / (whole.variance + 1)])
    # The window cuts off a little probability, far from the mean.
    cut = 10 * min(table.beyond, _TOLERANCE) * np.abs(scores).max() ** np.arange(3)
    passed = bool(np.all(misses <= _TOLERANCE + cut))
    detail = (
        f"The exact table's sum differs from 1 by {misses[0]:.2g}, and the mean and variance of "
        f"its total from their closed forms by {misses[1:].max():.2g} of the spread."
    )
    advice = " Do not trust this table: rounding has spoilt it. Use dimmer light or fewer groups."
    return [Check("exact moments", passed, detail if passed else detail + advice)]
