"""Which parameters are fitted to which data: the checks of a choice, and the default one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gbs_core.data.pairs import MAX_CORRELATED_MODES
from gbs_core.errors import InputError
from gbs_core.infer.fit.observables import (
    COVARIANCES,
    CUMULANTS,
    MEANS,
    OBSERVABLES,
    added_observables,
)
from gbs_core.model.binning import Groups, Statistic
from gbs_core.model.parameters import OUTPUT_SCALES, PARAMETERS, PHASES, SCALE

MOST_PAIRS = 20_000
"""Of more pairs than this, a seeded sample is fitted."""

# By default, the parameters of the sources are fitted only with so many pairs for each.
_PAIRS_PER_PARAMETER = 5
_MOST_DEFAULT_PHASES = 100


@dataclass(frozen=True)
class FitPlan:
    parameters: tuple[str, ...]
    """In the order in which they are added."""
    to: tuple[str, ...]


def is_held_out(
    name: str, targets: Sequence[str], statistics: Mapping[str, Statistic], modes: int
) -> bool:
    """Whether no number that was fitted is part of a statistic, or follows from it.

    Tables of the same outputs share their mean clicks, with each other and with the means.
    """

    def outputs_with_means(statistic: str) -> set[int]:
        if statistic in statistics:
            return {output for group in statistics[statistic].groups(modes) for output in group}
        return set() if statistic in (COVARIANCES, CUMULANTS) else set(range(modes))

    is_of_whole_shots = name not in statistics and name not in OBSERVABLES
    # An extension's observable may use any of the moments.
    if name in targets or is_of_whole_shots or set(targets) & set(added_observables()):
        return False
    return not any(outputs_with_means(name) & outputs_with_means(target) for target in targets)


def coarsest_first(groupings: Mapping[str, Groups]) -> dict[str, Groups]:
    """The fewest and largest groups first."""

    def fineness(name: str) -> tuple[int, int]:
        groups = groupings[name].outputs
        return len(groups), -sum(len(group) for group in groups)

    return {name: groupings[name] for name in sorted(groupings, key=fineness)}


def available_targets(
    groupings: Mapping[str, Groups], *, has_means: bool, has_pairs: bool, has_batches: bool
) -> list[str]:
    """What a fit may be made to. The `groupings` count the clicks of unselected shots."""
    names = []
    if has_means:
        names.append(MEANS)
    if has_pairs:
        names.append(COVARIANCES)
    if has_batches:
        names += added_observables()
    return [*names, *coarsest_first(groupings)]


def plan_fit(
    available: Sequence[str],
    modes: int,
    sources: int,
    parameters: Sequence[str] | None = None,
    to: Sequence[str] | None = None,
    paired: int | None = None,
) -> FitPlan:
    """Check a choice, and make one where there is none.

    `available` comes from `available_targets`. A device that is not given by its sources has 0 of
    them. `paired` counts the outputs with pairs, if not all have them.
    """
    _check_targets(to or (), available)
    _check_parameters(parameters or (), sources)
    pairs = min(math.comb(min(paired or modes, modes), 2), MOST_PAIRS)
    if to is None:
        to = _default_targets(available, pairs)
    if parameters is None:
        parameters = _default_parameters(to, modes, pairs, sources)
    if OUTPUT_SCALES in parameters and MEANS not in to:
        if MEANS not in available:
            raise InputError(
                "parameters: output_scales are found from the mean clicks of each output, which "
                "these data do not give. Add mode_means or shots, or fit transmission_scale."
            )
        to = [MEANS, *to]
    return FitPlan(tuple(parameters), tuple(name for name in available if name in to))


def _check_targets(to: Sequence[str], available: Sequence[str]) -> None:
    if not available:
        raise InputError(
            "to: there is nothing to fit to. Give shots that were not selected by their clicks, a "
            "histogram of such shots, or mode_means."
        )
    _check_named_once("to", to)
    for name in to:
        if name in added_observables() and name not in available:
            raise InputError(f"to: {name} needs shots that were not selected by their clicks.")
        if name not in available:
            raise InputError(
                f"to: got {name!r}, but these data give only {', '.join(available)}. Covariances "
                "need shots or pair_means, a grouping must count clicks, and selected shots give "
                "none."
            )


def _check_parameters(parameters: Sequence[str], sources: int) -> None:
    _check_named_once("parameters", parameters)
    by_key: dict[str, str] = {}
    for name in parameters:
        if name not in PARAMETERS:
            raise InputError(f"parameters: got {name!r}; use any of {', '.join(PARAMETERS)}.")
        other = by_key.setdefault(PARAMETERS[name].key, name)
        if other != name and {other, name} != {SCALE, OUTPUT_SCALES}:
            raise InputError(
                f"parameters: {other} and {name} both set {PARAMETERS[name].key}; fit only one."
            )
        if PARAMETERS[name].needs_sources and not sources:
            others = [known for known in PARAMETERS if not PARAMETERS[known].needs_sources]
            raise InputError(
                f"parameters: {name} belongs to sources, and a covariance matrix or a graph does "
                f"not describe them. Use any of {', '.join(others)}."
            )


def _check_named_once(key: str, names: Sequence[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{key}: got {name} twice; name it once.")


def _default_targets(available: Sequence[str], pairs: int) -> list[str]:
    groupings = [name for name in available if name not in OBSERVABLES]
    if COVARIANCES in available and (pairs >= _PAIRS_PER_PARAMETER or not groupings):
        return [MEANS, COVARIANCES]
    return groupings[:1] or [MEANS]


def _default_parameters(to: Sequence[str], modes: int, pairs: int, sources: int) -> list[str]:
    chosen = [OUTPUT_SCALES if MEANS in to and COVARIANCES in to else SCALE]
    if not sources or list(to) == [MEANS]:
        return chosen
    chosen.append("thermalization")
    room = pairs // _PAIRS_PER_PARAMETER if COVARIANCES in to else 0
    # Internal modes multiply the time and memory, which the largest devices cannot spare.
    if room >= 3 and modes <= MAX_CORRELATED_MODES:
        if sources > 1:
            chosen.append("indistinguishability")
        chosen.append("purity")
    if 1 < sources <= min(room - 3, _MOST_DEFAULT_PHASES):
        chosen.append(PHASES)
    return chosen
