"""A model together with the predictions on which it is judged."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field

from gbs_core.arrays import FloatArray
from gbs_core.infer.fit.result import Fit
from gbs_core.infer.records import CorrelationTest, Diagnosis, SelfCheck
from gbs_core.model.binning import Statistic
from gbs_core.model.model import Model
from gbs_core.model.tables import Estimate
from gbs_core.predict.self_checks import Check

PATTERNS = "patterns"
"""Names the test by exact pattern probabilities, where the name of a statistic would stand."""


@dataclass(frozen=True, eq=False)
class PredictedTable:
    statistic: Statistic
    estimate: Estimate
    checks: Sequence[Check] = ()


@dataclass(frozen=True, eq=False)
class MomentResults:
    """The tests of one model on the moments of one set of data, and their diagnosis."""

    tests: Sequence[CorrelationTest]
    predicted: Mapping[str, FloatArray]
    """The model's terms, by kind of moment."""
    diagnosis: Diagnosis
    warnings: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Candidate:
    """Tables and pattern probabilities can take a cluster hours, so the caller supplies them."""

    model: Model
    tables: Mapping[str, PredictedTable] = field(default_factory=dict)
    """By the name of the statistic."""
    fit: Fit | None = None
    """The fit to the measured data that gave the model."""
    moments: Mapping[str, MomentResults] = field(default_factory=dict)
    """By the name of the data, those that are already known. The others are computed."""
    log_probabilities: Mapping[str, FloatArray] = field(default_factory=dict)
    """By the name of the data, ln P of each pattern that was kept."""
    pattern_totals: PredictedTable | None = None
    """The distribution of the total clicks in the outputs of those patterns."""

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def detector(self) -> str:
        return self.model.detectors.name

    def check_records(self, name: str, table: PredictedTable) -> list[SelfCheck]:
        return [
            SelfCheck(
                hypothesis=self.name,
                detector=self.detector,
                statistic=name,
                samples=table.estimate.samples,
                **asdict(check),
            )
            for check in table.checks
        ]
