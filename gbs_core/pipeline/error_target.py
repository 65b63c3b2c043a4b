"""When a sampled table is precise enough: `ensemble.target_error`."""

from dataclasses import dataclass

import numpy as np

from gbs_core.config.study import Study
from gbs_core.infer.candidates import PATTERNS
from gbs_core.model.tables import Estimate
from gbs_core.predict.self_checks import Check

SHARE_OF_COUNTING_ERROR = 0.1
"""What `data` asks for. The error of a residual then grows by half a percent."""

# A bin that expects fewer events is only tested together with its neighbours.
_EVENTS_OF_A_TESTED_BIN = 10


@dataclass(frozen=True)
class ErrorTarget:
    limit: float
    shots: int | None = None
    """If set, the error is taken relative to that of counting so many shots."""

    def error(self, estimate: Estimate) -> float:
        if self.shots is None:
            return float(estimate.stderr.max())
        events, errors = self.shots * estimate.probability, self.shots * estimate.stderr
        bins = np.clip(events / _EVENTS_OF_A_TESTED_BIN, 0, 1).sum()
        return float(
            np.sqrt((errors**2 / np.maximum(events, _EVENTS_OF_A_TESTED_BIN)).sum() / max(bins, 1))
        )

    def needs_more(self, estimate: Estimate) -> bool:
        return self.error(estimate) > self.limit  # False after an overflow, which stays.

    def check(self, estimate: Estimate) -> Check:
        error, after = self.error(estimate), f"after {estimate.samples:,} samples"
        detail = (
            f"The largest standard error is {error:.2g} {after}, and ensemble.target_error is"
            if self.shots is None
            else f"The table's error is {error:.2g} times that of counting {self.shots:,} shots "
            f"{after}, and the target is"
        )
        is_met = error <= self.limit
        advice = "" if is_met else " Raise ensemble.max_samples, or accept a larger error."
        return Check("target error", is_met, f"{detail} {self.limit:g}.{advice}")


def error_target(study: Study, detector: str, statistic: str) -> ErrorTarget | None:
    target = study.config.ensemble.target_error
    if target == "data":
        return ErrorTarget(SHARE_OF_COUNTING_ERROR, _most_shots(study, detector, statistic))
    return None if target is None else ErrorTarget(target)


def _most_shots(study: Study, detector: str, statistic: str) -> int:
    """The most shots in any counts that the table is tested on.

    Without any counts, only Delta H is predicted.
    """
    if statistic == PATTERNS:
        return max(data.pattern_test.shots for data in study.data_sets if data.pattern_test)
    shots = [study.patterns(model, detector) for model in study.models]
    for data in study.data_sets:
        if data.detector == detector and data.has_counts(statistic):
            histogram = data.histograms.get(statistic)
            shots.append(
                data.estimated_shots(study.setup.modes)
                if histogram is None
                else int(histogram.sum())
            )
    return max(shots) or study.config.tests.events
