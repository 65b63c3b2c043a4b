"""From many tests and checks to verdicts and warnings."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from gbs_core.infer.records import DirectCheck, FitTest, ModelVerdict, SelfCheck
from gbs_core.infer.significance import p_value_of, verdict_of
from gbs_core.iterables import grouped

_DIRECT_SIGMAS = 5
_TABLES_NAMED = 6


def verdicts(tests: Sequence[FitTest]) -> list[ModelVerdict]:
    """One for each detector, data set and model: the strongest test, with Bonferroni's factor."""
    return list(map(_verdict, grouped(tests, lambda t: (t.detector, t.data, t.model))))


def _verdict(tests: Sequence[FitTest]) -> ModelVerdict:
    names = tests[0].model_dump(include={"detector", "data", "model"})
    if tests[0].held_out is not None:
        names["held_out"] = all(test.held_out for test in tests)
    scores = {test: test.z for test in tests if test.z is not None}
    if not scores:
        return ModelVerdict(**names, statistic=None, verdict="not enough data", tests=0)
    count = len(scores)
    # A rejection rests on a table that failed a self-check only if no sound one rejects.
    sound_rejections = [
        test
        for test, z in scores.items()
        if test.checks_passed and verdict_of(z, count) == "rejected"
    ]
    strongest = max(sound_rejections or scores, key=scores.__getitem__)
    return ModelVerdict(
        **names,
        statistic=strongest.statistic,
        doubles=strongest.doubles,
        z=strongest.z,
        p_value=min(1.0, count * p_value_of(scores[strongest])),
        verdict=verdict_of(strongest.z, count),
        tests=count,
        checks_passed=bool(sound_rejections) or all(test.checks_passed for test in scores),
    )


def best_imitation(hypotheses: Sequence[str]) -> str:
    """Squashed light is the classical state closest to squeezed light. Without it, the last."""
    return "squashed" if "squashed" in hypotheses else hypotheses[-1]


def check_warnings(checks: Sequence[SelfCheck]) -> list[str]:
    """One for each hypothesis and failed check, with the figures of the first table it names."""
    warnings = []
    failed = [check for check in checks if not check.passed]
    for group in grouped(failed, lambda check: (check.hypothesis, check.name)):
        first = group[0]
        tables = list(dict.fromkeys(f"{check.detector} {check.statistic}" for check in group))
        more = len(tables) - _TABLES_NAMED
        others = ", ".join(tables[1:_TABLES_NAMED]) + (f" and {more} more" if more > 0 else "")
        warnings.append(
            f"The {first.name} check failed for {first.hypothesis} light, {tables[0]}"
            f"{f' (also {others})' if others else ''}. {first.detail}"
        )
    return warnings


def direct_warnings(orbits: Sequence[DirectCheck]) -> list[str]:
    apart = [orbit for orbit in orbits if abs(orbit.z) > _DIRECT_SIGMAS]
    worst = [max(g, key=lambda r: abs(r.z)) for g in grouped(apart, lambda r: r.detector)]
    return [
        f"The direct estimator and phase space disagree for {orbit.detector} at {orbit.singles} "
        f"singles and {orbit.doubles} doubles: {orbit.direct:.3g} against {orbit.phase_space:.3g} "
        f"(z = {orbit.z:.1f}). Raise direct.patterns and ensemble.samples; if they still "
        "disagree, trust neither."
        for orbit in worst
    ]


def direct_check(
    hypothesis: str, detector: str, orbit: Mapping[Any, Any], samples: int
) -> DirectCheck:
    """`orbit` holds the counts and both estimates, by the names of the record's fields."""
    check = DirectCheck(hypothesis=hypothesis, detector=detector, z=0.0, **orbit)
    # Pattern probabilities are skewed: a mean that falls low has too low an error as well.
    widening = max(1.0, check.phase_space / check.direct) if check.direct > 0 else 1.0
    # No ensemble's error can know of what none of its samples reached.
    error = math.hypot(widening * check.direct_stderr, check.phase_space_stderr, 1 / samples)
    return check.model_copy(update={"z": (check.direct - check.phase_space) / error})
