"""One set of shots, reduced to what the tests and the fit use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gbs_core.arrays import Array, IntArray
from gbs_core.data.moments import MeasuredMoments
from gbs_core.model.binning import Groups, Statistic
from gbs_core.model.tables import Table

Role = Literal["measured", "imitation", "simulated"]
"""Models are fitted to `measured` data and ranked on them. An `imitation` is tested in the same
way and scored beside them. `simulated` data come from a classical hypothesis, and get only
chi-square tests."""


@dataclass(frozen=True)
class Selection:
    """Shots were kept only if their total clicks lay in this range, ends included."""

    min: int
    max: int
    complete: bool
    """Whether every shot in the range was kept."""


@dataclass(frozen=True, eq=False)
class Counts:
    """The histogram of one statistic."""

    statistic: Statistic
    table: Table
    shots: int
    """All that were binned, including those that the statistic does not count."""
    selection: Selection | None = None

    @property
    def has_unbiased_clicks(self) -> bool:
        """Whether its bins are numbers of clicks, of shots that were not selected."""
        return self.statistic.click_weights is not None and self.selection is None


@dataclass(frozen=True, eq=False)
class KeptPatterns:
    """The shots that are tested by their exact probabilities."""

    patterns: Array
    """Clicks, as shots by `outputs`."""
    outputs: Groups
    fewest_clicks: int
    most_clicks: int
    selection: Selection | None = None

    @property
    def total_clicks(self) -> IntArray:
        return np.asarray(self.patterns.sum(axis=1, dtype=np.int64))


@dataclass(frozen=True, eq=False)
class Data:
    name: str
    role: Role
    detector: str = ""
    """The name of the detectors that took it. It is set against the models that have them."""
    tables: Mapping[str, Counts] = field(default_factory=dict)
    """By the name of the statistic."""
    moments: MeasuredMoments | None = None
    kept: KeptPatterns | None = None
    histograms: Sequence[str] = ()
    """The tables that were given as histograms, and not counted from the shots of `moments`."""

    @property
    def is_measured(self) -> bool:
        return self.role == "measured"
