"""From many tests and checks to verdicts and warnings."""

from collections.abc import Sequence

from gbs_core.infer.records import DirectCheck, FitTest, Misfit, ModelVerdict, SelfCheck
from gbs_core.infer.tests.chi_square import REJECTION_LEVEL
from gbs_core.iterables import grouped

_DIRECT_SIGMAS = 5
_TABLES_NAMED = 6


def verdicts(tests: Sequence[FitTest]) -> list[ModelVerdict]:
    """One for each detector, data set and model: the strongest test, with Bonferroni's factor."""
    return list(map(_verdict, grouped(tests, lambda t: (t.detector, t.data, t.model))))


def _verdict(tests: Sequence[FitTest]) -> ModelVerdict:
    p_values = {t: t.p_value for t in tests if t.z is not None and t.p_value is not None}
    names = tests[0].model_dump(include={"detector", "data", "model"})
    if tests[0].held_out is not None:
        names["held_out"] = all(test.held_out for test in tests)
    if not p_values:
        return ModelVerdict(**names, statistic=None, verdict="not enough data", tests=0)
    # A rejection rests on a table that failed a self-check only if no sound one rejects.
    level = REJECTION_LEVEL / len(p_values)
    sound = [test for test, p in p_values.items() if test.checks_passed and p < level]
    strongest = max(sound or p_values, key=lambda test: test.z or 0.0)
    return ModelVerdict(
        **strongest.model_dump(
            exclude={"p_value", "verdict", "checks_passed", *Misfit.model_fields}
        )
        | names,
        p_value=min(1.0, len(p_values) * p_values[strongest]),
        verdict="rejected" if p_values[strongest] < level else "consistent",
        tests=len(p_values),
        checks_passed=bool(sound) or all(test.checks_passed for test in p_values),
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
