"""The statistics by which shots are binned."""

from gbs_core.model.binning.groups import GROUP_STATISTICS, Groups
from gbs_core.model.binning.orbits import OrbitMethod, Orbits
from gbs_core.model.binning.statistic import Statistic

__all__ = ["GROUP_STATISTICS", "Groups", "OrbitMethod", "Orbits", "Statistic"]
