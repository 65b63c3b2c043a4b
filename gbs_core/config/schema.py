"""Every key of a study file. The reference in docs/study.md is generated from this module."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from gbs_core.config.detectors import DetectorConfig
from gbs_core.config.device_schema import MAX_MODES, DeviceConfig
from gbs_core.config.section import Section, Switch
from gbs_core.config.values import (
    File,
    Files,
    Flag,
    Name,
    Number,
    Positive,
    PositiveOrData,
    Seed,
    Text,
    as_number,
    whole,
    whole_number,
)
from gbs_core.data.pairs import MAX_CORRELATED_MODES
from gbs_core.model.binning import GROUP_STATISTICS
from gbs_core.model.hypotheses import HYPOTHESES
from gbs_core.model.parameters import PARAMETERS
from gbs_core.predict.shots.imitations import check_kind

# The stratified radii repeat after 2**32 samples.
MAX_SAMPLES = 4_000_000_000
MAX_EVENTS = 10**15
DEFAULT_TRIPLES = 1000

Samples = Annotated[int, whole(1, MAX_SAMPLES)]
Patterns = Annotated[int, whole(0, 10**12)]
Events = Annotated[int, whole(1, MAX_EVENTS)]
Clicks = Annotated[int, whole(0, 10**6)]
RecordFormat = Literal["auto", "jiuzhang1", "jiuzhang2", "jiuzhang3"]
Output = Annotated[int, whole(0, MAX_MODES - 1)]


def _registered(registry: Mapping[str, Any]) -> PlainValidator:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value not in registry:
            raise ValueError(f"use one of {', '.join(registry)}")
        return value

    return PlainValidator(check)


HypothesisName = Annotated[str, _registered(HYPOTHESES)]


class EnsembleConfig(Section):
    samples: Samples | None = None
    """The number of phase-space samples; at least this many are used. By default 1e6. If
    `target_error` is set, this is the starting number, and its default is 16,384."""
    target_error: PositiveOrData | None = None
    """Doubles the samples of each table until no bin has a `stderr` above this value. With `data`,
    until its error is [a tenth of that of the counts](methods.md#how-many-samples) that it is
    tested on."""
    max_samples: Samples = 100_000_000
    """The number of samples at which `target_error` gives up, with a warning."""
    pool: Flag = False
    """Whether to [also use stored samples](stores.md#pooling) of the same model from other
    seeds."""
    precision: Literal["auto", "double"] = "auto"
    """`auto` uses float32 on devices where its bias is negligible, and `double` never does."""


def _max_doubles(value: Any) -> int | str:
    try:
        return "all" if value == "all" else whole_number(0, MAX_MODES)(value)
    except ValueError as error:
        raise ValueError(f"{error}, or all") from None


class OrbitConfig(Section):
    max_doubles: Annotated[int | Literal["all"], PlainValidator(_max_doubles)] = 2
    """The largest number of doubles (outputs with two clicks) to compute, or `all`."""
    method: Literal["auto", "full", "folded"] = "auto"
    """How the probabilities are computed. `full` and `folded` use the paper's Fourier grids, and
    are far slower than `auto`."""


class ClassicalConfig(Section):
    patterns: Patterns = 1_000_000
    """The number of patterns to draw from each classical hypothesis; 0 for none."""
    per_detector: dict[Name, Patterns] = Field(default_factory=dict)
    """A different number of patterns for some detectors, by detector name."""
    keep_patterns: Flag = False
    """Whether to store the patterns themselves, as well as their histograms."""


class GroupingConfig(Section):
    blocks: Annotated[int, whole(1, 4)] | None = None
    """Splits the outputs into this many consecutive groups of equal size. If they do not divide
    evenly, the first groups get one more.
    `NAME: 2` is short for `NAME: {blocks: 2}`."""
    permutation_seed: Seed | None = None
    """Shuffles the outputs with this seed before splitting them into `blocks`."""
    outputs: list[list[Output]] | None = None
    """One to four lists of outputs, counted from 0. `NAME: [[0, 2], [1]]` is short for this."""
    kind: Annotated[str, _registered(GROUP_STATISTICS)] = "groups"
    """What is summed over each group: its clicks, or a statistic that an
    [extension](architecture.md#extending-gbs) adds."""


def _grouping(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    return {"outputs": value} if isinstance(value, list) else {"blocks": value}


class DirectConfig(Section):
    patterns: Annotated[int, whole(2, 10**7)] = 100
    """The number of random patterns to use from each orbit."""
    max_clicks: Annotated[int, whole(0, 64)] = 16
    """Only orbits with at most this many clicks are checked."""
    seconds: Positive = 60.0
    """The budget of estimated processor time for each detector. The cheapest orbits come first.
    Orbits that are already stored are shown even if they exceed the budget."""


class SelectionConfig(Section):
    min: Clicks = 0
    """The smallest total number of clicks in a selected shot."""
    max: Clicks = 10**6
    """The largest total number of clicks in a selected shot."""
    complete: Flag = False
    """Whether every shot in that range was kept. If not, the tests are conditioned on the
    total of each shot."""


class PatternTestConfig(Section):
    outputs: list[Output] | None = None
    """The outputs to use. By default, all of them."""
    max_clicks: Annotated[int, whole(1, 64)] = 10
    """Only shots with at most this many clicks in those outputs are used."""
    shots: Annotated[int, whole(1, 10**7)] = 1000
    """The number of such shots to use, starting from the first."""


def _shots(value: Any) -> int | str:
    is_file = isinstance(value, str) and value.strip() and as_number(value) is None
    return str(value) if is_file else whole_number(1, MAX_EVENTS)(value)


class ExperimentConfig(Section):
    detector: Name | None = None
    """The detector that took the data. It may be left out if the study has only one."""
    patterns: Files | None = None
    """A file of shots, with one row per shot and one column per output; or a list of such files."""
    format: RecordFormat = "auto"
    """The layout of raw `.bin` records."""
    histograms: dict[Name, File] = Field(default_factory=dict)
    """A histogram file for each grouping, by name. It is used instead of that grouping's counts
    from `patterns`. `total` needs no entry under `groups`."""
    mode_means: File | None = None
    """A file with the mean clicks per shot of each output. It is used if there are no unselected
    shots."""
    pair_means: File | None = None
    """A file with the mean product of the clicks in each pair of outputs, from the same shots as
    `mode_means`: a matrix, or its entries i < j row by row."""
    triple_means: File | None = None
    """The same for all triples i < j < l, in lexicographic order. It needs `pair_means`."""
    shots: Annotated[int | str, PlainValidator(_shots)] | None = None
    """The number of measured shots, or a file that holds it. If it is given, histograms may hold
    frequencies. `mode_means` needs it, and by default uses the total of the largest histogram."""
    correlations: Flag = True
    """Whether to test the means, covariances and third-order cumulants of the shots."""
    triples: Annotated[int, whole(0, 100_000)] = DEFAULT_TRIPLES
    """The number of random triples of outputs whose cumulants are tested, from shots or from
    `triple_means`."""
    paired_outputs: Annotated[int, whole(3, MAX_CORRELATED_MODES)] | None = None
    """How many outputs, drawn at random, have their pairs and triples
    [tested](correlations.md#large-devices). By default all, or 1,024 of more than 2,048."""
    selected_clicks: Annotated[SelectionConfig | None, Switch] = None
    """Declares that `patterns`, or else the histograms, were selected by total clicks."""
    exact: Annotated[PatternTestConfig | None, Switch] = None
    """Turns on the Bayesian test with exact pattern probabilities."""


class ImitationConfig(Section):
    kind: Annotated[str, PlainValidator(check_kind)] | None = None
    """The sampler: `moment-matched`, or one of the study's hypotheses other than `squeezed`."""
    shots: Annotated[int, whole(1, 10**12)] = 1_000_000
    """The number of shots to draw."""
    patterns: Files | None = None
    """Instead of `kind`: a file of shots from any other sampler, or a list of such files."""
    format: RecordFormat = "auto"
    """The layout of raw `.bin` records."""
    selected_clicks: Annotated[SelectionConfig | None, Switch] = None
    """Declares that `patterns` were selected by total clicks."""
    detector: Name | None = None
    """The detector. By default, that of the experiment, or the only one in the study."""


class TestConfig(Section):
    events: Events = 10_000_000
    """The number of events for which the error of a predicted Delta H is given."""


class FigureConfig(Section):
    scale: Literal["linear", "log"] = "linear"
    """The scale of the probability axis in figures of orbits."""
    dpi: Annotated[int, whole(50, 1200)] = 300
    """The resolution of PNG files."""


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


ParameterName = Annotated[str, _registered(PARAMETERS)]


class FitConfig(Section):
    parameters: (
        Annotated[list[ParameterName], BeforeValidator(_listed), Field(min_length=1)] | None
    ) = None
    """[What to fit](fit.md#parameters), in the order in which the parameters are added. By
    default, those that the available data can determine."""
    to: Annotated[list[Name], BeforeValidator(_listed), Field(min_length=1)] | None = None
    """The data to fit: any of `means`, `covariances` and the names of groupings. By default, the
    means and covariances, or the coarsest grouping if there are no covariances."""


class StudyConfig(Section):
    name: Name | None = None
    """The name of the study's folder of results. By default, the name of the study file."""
    description: Text = ""
    """Free text, which is shown in the report."""
    seed: Seed = 0
    """The seed for all random sampling."""
    device: DeviceConfig
    """The sources, the interferometer and the loss; or a covariance matrix, or a graph."""
    hypotheses: Annotated[list[HypothesisName], BeforeValidator(_listed)] = Field(
        default=["squeezed", "thermal", "squashed"], min_length=1
    )
    """What the sources may emit: `squeezed`, `thermal`, `squashed` or `distinguishable` light.
    All hypotheses give each source the same mean photon number."""
    detectors: dict[Name, DetectorConfig] = Field(min_length=1)
    """Detectors, by name: each has a `kind`, and [the keys of that kind](detectors.md)."""
    ensemble: EnsembleConfig = EnsembleConfig()
    """Settings for positive-P sampling."""
    orbits: Annotated[OrbitConfig | None, Switch] = OrbitConfig()
    """Settings for orbit probabilities; `false` turns them off."""
    classical: ClassicalConfig = ClassicalConfig()
    """Settings for the click patterns that are simulated for the classical hypotheses."""
    groups: dict[Name, Annotated[GroupingConfig, BeforeValidator(_grouping)]] = Field(
        default_factory=dict
    )
    """Groupings, by name. Each is the joint distribution of the clicks in one to four groups of
    outputs."""
    direct: Annotated[DirectConfig | None, Switch] = None
    """Turns on the cross-check of orbit probabilities against exact pattern probabilities."""
    experiment: ExperimentConfig | None = None
    """Measured data."""
    fit: Annotated[FitConfig | None, Switch] = None
    """Turns on the [fit](fit.md) of the device to the measured data."""
    imitations: dict[Name, ImitationConfig] = Field(default_factory=dict)
    """[Classical imitations](imitations.md), by name. Each is tested in the same way as the
    experiment, and compared with it."""
    tests: TestConfig = TestConfig()
    """Settings for the statistical tests."""
    sweep: dict[str, Annotated[list[Number], Field(min_length=1, max_length=200)]] = Field(
        default_factory=dict
    )
    """Values for a dotted key under `device` or `detectors`, such as
    `detectors.apd.dead_time: [0.02, 0.05, 0.1]`. Keys are swept one at a time."""
    figures: Annotated[FigureConfig | None, Switch] = FigureConfig()
    """Settings for figures; `false` gives a report with tables only."""
    scheduler: Text | None = None
    """The address of a running Dask scheduler. By default, a local cluster is started."""
    scheduler_file: File | None = None
    """Instead of `scheduler`, the file that `dask scheduler --scheduler-file` writes."""
    worker_wait: Annotated[int, whole(0, 100_000_000)] = 43_200
    """How many seconds to wait while your own scheduler has no workers. The default is 12 hours."""
