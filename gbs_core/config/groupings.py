"""A study's statistics."""

import numpy as np

from gbs_core.config.schema import GroupingConfig, StudyConfig
from gbs_core.errors import InputError, under
from gbs_core.infer.candidates import PATTERNS
from gbs_core.infer.fit.observables import OBSERVABLES
from gbs_core.model.binning import GROUP_STATISTICS, Groups, Orbits, Statistic

ORBITS = "orbits"


def is_reserved(name: str) -> bool:
    """Whether it names another statistic in summary.json, or a store beside a grouping's counts."""
    reserved = (ORBITS, PATTERNS, "moments", *OBSERVABLES)
    return name.casefold() in [other.casefold() for other in reserved]


def resolve_statistics(config: StudyConfig, modes: int) -> dict[str, Statistic]:
    statistics: dict[str, Statistic] = {}
    if config.orbits is not None:
        most = config.orbits.max_doubles
        statistics[ORBITS] = Orbits(None if most == "all" else most, config.orbits.method)
    groupings = dict(config.groups)
    measured = config.experiment.histograms if config.experiment else ()
    if "total" in (*measured, *((config.fit and config.fit.to) or ())):
        groupings.setdefault("total", GroupingConfig(blocks=1))
    for name, grouping in sorted(groupings.items()):
        with under(f"groups.{name}"):
            if is_reserved(name):
                raise InputError("this name is reserved; choose another.")
            statistics[name] = _groups(grouping, modes)
    if not statistics:
        raise InputError("orbits: got false, and there are no groups; add `groups: {total: 1}`.")
    return statistics


def _groups(config: GroupingConfig, modes: int) -> Groups:
    if config.outputs is not None and config.blocks is None and config.permutation_seed is None:
        outputs = config.outputs
    elif config.blocks is not None and config.outputs is None:
        if config.blocks > modes:
            raise InputError(f"got {config.blocks} groups for {modes} modes; use fewer.")
        order = np.arange(modes)
        if config.permutation_seed is not None:
            order = np.random.default_rng(config.permutation_seed).permutation(modes)
        outputs = [block.tolist() for block in np.array_split(order, config.blocks)]
    else:
        raise InputError("give either outputs, or blocks with an optional permutation_seed.")
    groups = GROUP_STATISTICS[config.kind](tuple(tuple(sorted(group)) for group in outputs))
    groups.check(modes)
    return groups
