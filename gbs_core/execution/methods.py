"""Whether a table is computed exactly or sampled. Nothing is timed, so every machine agrees."""

from gbs_core.execution import costs
from gbs_core.model.binning import Statistic
from gbs_core.model.detectors import Detector
from gbs_core.predict.phase_space.ensemble import Ensemble, TableSpec
from gbs_core.predict.photon_counts import PhotonCounts

# A run that samples takes this long to load its kernels and start its workers.
_START_SECONDS = 3.0
_SAMPLED_TAIL = 1e-8


def exact_counts(
    ensemble: Ensemble, detector: Detector, statistic: Statistic, samples: int
) -> PhotonCounts | None:
    """The exact table; None if there is none, or if so many samples cost less."""
    counts = PhotonCounts.of(ensemble, detector, statistic)
    if counts is None or not counts.fits:
        return None
    if len(counts.groups) == 1:
        return counts
    spec = TableSpec(counts.groups, counts.likely_window(_SAMPLED_TAIL), None)
    light = ensemble.light
    per_sample = costs.draw_seconds(light) + costs.table_seconds(light, detector, spec)
    return counts if counts.seconds <= _START_SECONDS + samples * per_sample else None
