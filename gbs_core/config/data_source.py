"""Where one set of a study's data comes from, and what is to be counted in it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gbs_core.arrays import IntArray
from gbs_core.config.schema import RecordFormat, SelectionConfig
from gbs_core.data.data_set import Role, Selection
from gbs_core.data.moments import MeasuredMoments
from gbs_core.io.readers.shots import ShotTotals, count_shots
from gbs_core.model.binning import Groups


@dataclass(frozen=True)
class PatternTest:
    """Which shots are tested by their exact probabilities."""

    outputs: Groups
    fewest_clicks: int
    most_clicks: int
    shots: int

    def within(self, selection: Selection | None) -> "PatternTest":
        """The test of shots that were selected by their total clicks."""
        if selection is None:
            return self
        fewest, most = max(self.fewest_clicks, selection.min), min(self.most_clicks, selection.max)
        return PatternTest(self.outputs, fewest, most, self.shots)


@dataclass(frozen=True, eq=False, kw_only=True)
class DataSource:
    """The experiment or an imitation. Small files are read at once; shots are only checked."""

    name: str
    """Its name in paths and records."""
    role: Role
    key: str
    """Its section of the study."""
    parameters: dict[str, Any]
    """Its keys, with each file as its name and hash."""
    detector: str
    shot_files: tuple[Path, ...]
    first_shots: dict[str, ShotTotals]
    """What the start of each of those files holds, by study key."""
    record_format: RecordFormat
    selection: Selection | None
    wants_correlations: bool
    triples: int
    paired_outputs: int | None
    pattern_test: PatternTest | None
    histograms: dict[str, IntArray] = field(default_factory=dict)
    published_moments: MeasuredMoments | None = None
    kind: str | None = None
    """The sampler of an imitation whose shots gbs draws."""
    drawn_shots: int = 0

    @property
    def is_measured(self) -> bool:
        return self.role == "measured"

    @property
    def has_shots(self) -> bool:
        return bool(self.shot_files or self.drawn_shots)

    @property
    def tests_correlations(self) -> bool:
        """Selection by click number changes every moment, and those are not modelled."""
        return self.has_shots and self.wants_correlations and self.selection is None

    @property
    def has_moments(self) -> bool:
        return self.tests_correlations or self.published_moments is not None

    def estimated_shots(self, modes: int) -> int:
        """The number of shots, from the headers and sizes of the files alone."""
        counts = [
            count_shots(path, modes=modes, record_format=self.record_format)
            for path in self.shot_files
        ]
        return self.drawn_shots + sum(count or 0 for count in counts)

    def has_counts(self, statistic: str) -> bool:
        return self.has_shots or statistic in self.histograms

    def selection_of(self, statistic: str) -> Selection | None:
        """The selection applies to the shots; and to the histograms only if there are no shots."""
        if statistic in self.histograms and self.shot_files:
            return None
        return self.selection


def as_selection(config: SelectionConfig | None) -> Selection | None:
    return None if config is None else Selection(config.min, config.max, config.complete)
