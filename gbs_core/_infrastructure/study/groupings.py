"""A study's statistics."""

from typing import Any

import numpy as np

from gbs_core._errors import InputError
from gbs_core._infrastructure.study.keys import GroupingKeys, StudyKeys
from gbs_core._infrastructure.study.parsing import under
from gbs_core._methods.statistics import Groups, Orbits, Statistic

ORBITS = "orbits"
PATTERNS = "patterns"
# These name other statistics in summary.json, or other stores beside a grouping's counts.
_RESERVED = (ORBITS, PATTERNS, "means", "covariances", "cumulants", "moments")


def resolve_statistics(keys: StudyKeys, modes: int) -> dict[str, Statistic]:
    statistics: dict[str, Statistic] = {}
    if keys.orbits is not None:
        most = keys.orbits.max_doubles
        statistics[ORBITS] = Orbits(None if most == "all" else most, keys.orbits.method)
    groupings = dict(keys.groups)
    if keys.experiment is not None and "total" in keys.experiment.histograms:
        groupings.setdefault("total", GroupingKeys(blocks=1))
    for name, grouping in sorted(groupings.items()):
        with under(f"groups.{name}"):
            if name.casefold() in _RESERVED:
                raise InputError("this name has a meaning of its own; choose another.")
            statistics[name] = _groups(grouping, modes)
    if not statistics:
        raise InputError("orbits: got false, and there are no groups; add `groups: {total: 1}`.")
    return statistics


def statistic_parameters(statistic: Statistic) -> dict[str, Any]:
    if isinstance(statistic, Groups):
        return {"kind": "groups", "outputs": [list(group) for group in statistic.outputs]}
    most = "all" if statistic.max_doubles is None else statistic.max_doubles
    return {"kind": "orbits", "max_doubles": most, "method": statistic.method}


def _groups(keys: GroupingKeys, modes: int) -> Groups:
    if keys.outputs is not None and keys.blocks is None and keys.permutation_seed is None:
        outputs = keys.outputs
    elif keys.blocks is not None and keys.outputs is None:
        if keys.blocks > modes:
            raise InputError(f"got {keys.blocks} groups for {modes} modes; use fewer.")
        order = np.arange(modes)
        if keys.permutation_seed is not None:
            order = np.random.default_rng(keys.permutation_seed).permutation(modes)
        outputs = [block.tolist() for block in np.array_split(order, keys.blocks)]
    else:
        raise InputError("give either outputs, or blocks with an optional permutation_seed.")
    groups = Groups(tuple(tuple(sorted(group)) for group in outputs))
    groups.check(modes)
    return groups
