"""Which parameters are fitted to which data: the checks of a choice, and the default one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gbs_core.data.pairs import MAX_CORRELATED_MODES
from gbs_core.errors import InputError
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

    def saw(self, name: str, statistics: Mapping[str, Statistic], modes: int) -> bool:
        """Whether a fitted number is part of a statistic, or follows from it.

        Tables of the same outputs share their mean clicks, with each other and with the means.
        """

        def outputs(each: str) -> set[int]:
            if each not in statistics:
                return set() if each in ("covariances", "cumulants") else set(range(modes))
            return {output for group in statistics[each].groups(modes) for output in group}

        is_of_whole_shots = name not in (*statistics, "means", "covariances", "cumulants")
        shares_outputs = any(outputs(name) & outputs(target) for target in self.to)
        return name in self.to or is_of_whole_shots or shares_outputs


def coarsest_first(groupings: Mapping[str, Groups]) -> dict[str, Groups]:
    """The fewest and largest groups first."""
    sizes = {n: (len(each.outputs), -sum(map(len, each.outputs))) for n, each in groupings.items()}
    return {name: groupings[name] for name in sorted(groupings, key=sizes.__getitem__)}


def plan_fit(
    available: Sequence[str],
    modes: int,
    sources: int,
    parameters: Sequence[str] | None = None,
    to: Sequence[str] | None = None,
    paired: int | None = None,
) -> FitPlan:
    """Checks a choice, and makes one where there is none.

    `available` names what was measured, with the coarsest grouping before the others. A device that
    is not given by its sources has 0 of them. `paired` counts the outputs with pairs, if not all.
    """
    if not available:
        raise InputError(
            "to: there is nothing to fit to. Give shots that were not selected by their clicks, a "
            "histogram of such shots, or mode_means."
        )
    for key, names in ("parameters", parameters or ()), ("to", to or ()):
        for twice in (name for name in names if names.count(name) > 1):
            raise InputError(f"{key}: got {twice} twice; name it once.")
    for name in (name for name in to or () if name not in available):
        raise InputError(
            f"to: got {name!r}, but these data give only {', '.join(available)}. Covariances need "
            "shots or pair_means, a grouping must count clicks, and selected shots give none."
        )
    for name in parameters or ():
        if name not in PARAMETERS:
            raise InputError(f"parameters: got {name!r}; use any of {', '.join(PARAMETERS)}.")
        if PARAMETERS[name].needs_sources and not sources:
            others = ", ".join(n for n, each in PARAMETERS.items() if not each.needs_sources)
            raise InputError(
                f"parameters: {name} belongs to sources, and a covariance matrix or a graph does "
                f"not describe them. Use any of {others}."
            )
    pairs = min(math.comb(min(paired or modes, modes), 2), MOST_PAIRS)
    groupings = [name for name in available if name not in ("means", "covariances")]
    if to is None:
        has_pairs = "covariances" in available and (pairs >= _PAIRS_PER_PARAMETER or not groupings)
        to = ["means", "covariances"] if has_pairs else groupings[:1] or ["means"]
    if parameters is None:
        parameters = _default_parameters(to, modes, pairs, sources)
    if OUTPUT_SCALES in parameters and "means" not in to:
        if "means" not in available:
            raise InputError(
                "parameters: output_scales are found from the mean clicks of each output, which "
                "these data do not give. Add mode_means or shots, or fit transmission_scale."
            )
        to = ["means", *to]
    return FitPlan(tuple(parameters), tuple(name for name in available if name in to))


def _default_parameters(to: Sequence[str], modes: int, pairs: int, sources: int) -> list[str]:
    chosen = [OUTPUT_SCALES if {"means", "covariances"} <= set(to) else SCALE]
    if not sources or list(to) == ["means"]:
        return chosen
    chosen.append("thermalization")
    room = pairs // _PAIRS_PER_PARAMETER if "covariances" in to else 0
    # Internal modes multiply the time and memory, which the largest devices cannot spare.
    if room >= 3 and modes <= MAX_CORRELATED_MODES:
        chosen += ["indistinguishability"] * (sources > 1) + ["purity"]
    return chosen + [PHASES] * (1 < sources <= min(room - 3, _MOST_DEFAULT_PHASES))
