"""The records of summary.json. docs/stores.md says what their fields hold."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from gbs_core.infer.significance import Verdict


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Outcome(Record):
    """The outcome of setting one model against one set of data."""

    detector: str
    model: str
    data: str
    statistic: str | None
    checks_passed: bool = True
    held_out: bool | None = None
    """Of a fitted model: whether the fit saw none of what is tested."""


class Significance(Outcome):
    doubles: int | None = None
    p_value: float | None = None
    z: float | None = None
    verdict: Verdict


class Misfit(Record):
    """A relative size, which does not grow with the shots as z does."""

    misfit: float | None = None
    misfit_from_noise: float | None = None


class ModelVerdict(Significance, Misfit):
    tests: int
    misfit_statistic: str | None = None
    rank: int | None = None


class FitTest(Significance):
    statistic: str
    events: int
    note: str


class ChiSquareTest(FitTest):
    pearson_per_bin: float | None
    bins: int
    left_out_bins: int
    left_out_events: int


class CorrelationTest(FitTest, Misfit):
    chi2_per_term: float | None
    terms: int
    slope: float | None = None
    pearson_r: float | None = None


class PairSubset(Record):
    """Which outputs are paired, on a device where not all are."""

    outputs: int
    paired: list[int]
    """Those whose pairs and triples were measured. None are, if the data hold only means."""


FaultKind = Literal["dead", "weak", "noisy", "bright", "swapped", "crosstalk"]


class Fault(Record):
    kind: FaultKind
    outputs: list[int]
    measured: float | None = None
    expected: float | None = None
    """Mean clicks, or for crosstalk covariances. A swap has neither."""
    z: float
    """Against the scatter of the other terms, not against counting noise alone."""
    copied_share: float | None = None
    """For crosstalk: about the chance that a click is copied."""


class Contribution(Record):
    kind: Literal["output", "pair", "source"]
    members: list[int]
    share: float
    stands_out: bool
    cause: Literal["phase", "strength"] | None = None


class MisfitLocation(Record):
    statistic: str
    factor: float
    factor_share: float
    carriers: list[Contribution]


class LocatedMisfit(MisfitLocation):
    model: str


class Diagnosis(Record):
    """The diagnosis of one model, which its store of correlations holds."""

    faults: list[Fault]
    location: MisfitLocation | None
    """None if neither the means nor the covariances are rejected."""


DriftingQuantity = Literal["total", "rates", "covariances"]


class Drift(Record):
    is_found: bool
    quantity: DriftingQuantity
    outputs: list[int]
    size: float
    z: float
    block_shots: list[int]
    block_clicks: list[float]
    block_stderr: list[float]


class SqueezedPhotons(Record):
    model: str
    at_least: float
    mean_photons: float


class Witness(Record):
    statistic: str
    variance_ratio: float
    stderr: float
    p_value: float
    z: float


class BayesTest(Outcome):
    statistic: str
    alternative: str
    delta_h: float | None
    stderr: float | None
    events_stderr: float
    ensemble_stderr: float
    events: int
    events_for_confidence: int | None
    left_out_share: float
    note: str


class DirectCheck(Record):
    hypothesis: str
    detector: str
    singles: int
    doubles: int
    patterns: int
    direct: float
    direct_stderr: float
    phase_space: float
    phase_space_stderr: float
    direct_resolved: bool = True
    phase_space_resolved: bool = True
    z: float


class SelfCheck(Record):
    hypothesis: str
    detector: str
    statistic: str
    samples: int
    name: str
    passed: bool
    detail: str


class SweepResult(Record):
    parameter: str
    value: int | float
    folder: str
    chi2: list[ChiSquareTest]
    bayes: list[BayesTest]


class Distance(Record):
    statistic: str
    model: str
    shots: int
    distance: float
    distance_from_noise: float


Measure = Literal["distance", "slope", "residual", "cross-entropy"]
Placing = Literal["better", "worse", "undecided"]


class Score(Outcome):
    """One cell of the comparison with imitations."""

    statistic: str
    measure: Measure
    shots: int
    value: float | None = None
    low: float | None = None
    high: float | None = None
    standing: Placing | None = None
    """Of an imitation against the experiment."""
    note: str = ""


class ImitationInfo(Record):
    kind: str | None
    """None for shots from files."""
    detector: str
    shots: int


class ClickMoments(Record):
    mean: float
    mean_stderr: float
    spread: float
    spread_stderr: float


class Conditioning(Record):
    """By model, the factor on the bins with each of the `totals`. Other bins are left out."""

    click_weights: tuple[int, ...]
    totals: list[int]
    scales: dict[str, list[float]]


class FittedValue(Record):
    model: str
    parameter: str
    value: float | list[float]
    stderr: float | list[float]
    given: float | list[float]
    at_bound: bool | list[bool]
    undetermined: bool | list[bool] = False


class FitGain(Record):
    """The chi-square per term of one statistic, once a parameter has joined those before it."""

    added: str | None
    parameters: int
    statistic: str
    fitted: float | None
    held_out: float | None


class Degeneracy(Record):
    parameters: tuple[str, str]
    correlation: float


class FitOutcome(Record):
    model: str
    to: list[str]
    converged: bool
    rejected: bool = False
    chi2_per_term: float | None
    widening: float = 1.0
    coherence_ratio: float | None
    coherence_ratio_stderr: float | None
    mean_scale: float | None
    mean_scale_stderr: float | None
    degeneracies: list[Degeneracy]
    gains: list[FitGain]
    notes: list[str] = []


class DetectorInfo(Record):
    description: str
    is_on_off: bool


class StatisticInfo(Record):
    axes: tuple[str, ...]
    quantity: str
    is_tested_by_doubles: bool


class Summary(Record):
    format_version: int
    name: str
    matrix_layout: str | None
    readings: dict[str, str] = {}
    verdicts: list[ModelVerdict]
    warnings: list[str]
    chi2: list[ChiSquareTest]
    bayes: list[BayesTest]
    correlations: list[CorrelationTest]
    direct: list[DirectCheck]
    sweeps: list[SweepResult]
    checks: list[SelfCheck]
    hypotheses: list[str]
    detectors: dict[str, DetectorInfo]
    statistics: dict[str, StatisticInfo]
    distances: list[Distance]
    total_clicks: dict[str, ClickMoments]
    conditioning: dict[str, Conditioning]
    fit: list[FittedValue] = []
    fit_outcomes: list[FitOutcome] = []
    faults: list[Fault] = []
    misfit_locations: list[LocatedMisfit] = []
    pair_subset: PairSubset | None = None
    drift: Drift | None = None
    squeezed_photons: list[SqueezedPhotons] = []
    witnesses: list[Witness] = []
    imitations: dict[str, ImitationInfo] = {}
    comparison: list[Score] = []
