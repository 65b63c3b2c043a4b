"""From many rows of tests and checks to verdicts and warnings."""

from collections.abc import Sequence

from gbs_core.iterables import grouped
from gbs_core.validation.chi_square import REJECTION_LEVEL
from gbs_core.validation.comparisons import Row

_DIRECT_SIGMAS = 5
_TABLES_NAMED = 6


def verdicts(*tests: Sequence[Row]) -> list[Row]:
    """One for each detector, data set and model: the strongest test, with Bonferroni's factor."""
    rows = [row for each in tests for row in each]
    found = []
    for group in grouped(rows, lambda row: f"{row['detector']}/{row['data']}/{row['model']}"):
        tested = [row for row in group if row["z"] is not None]
        verdict = {key: group[0][key] for key in ("detector", "data", "model")}
        verdict |= dict.fromkeys(("statistic", "doubles", "z", "p_value"))
        verdict |= {"verdict": "not enough data", "tests": len(tested), "checks_passed": True}
        if tested:
            # A rejection rests on a table that failed a self-check only if no sound one rejects.
            level = REJECTION_LEVEL / len(tested)
            sound = [r for r in tested if r.get("checks_passed", True) and r["p_value"] < level]
            strongest = max(sound or tested, key=lambda row: row["z"])
            verdict |= {key: strongest.get(key) for key in ("statistic", "doubles", "z")}
            verdict |= {
                "p_value": min(1.0, len(tested) * strongest["p_value"]),
                "verdict": "rejected" if strongest["p_value"] < level else "consistent",
                "checks_passed": bool(sound) or all(r.get("checks_passed", True) for r in tested),
            }
        found.append(verdict)
    return found


def check_warnings(checks: Sequence[Row]) -> list[str]:
    """One for each hypothesis and failed check, with the figures of the first table it names."""
    warnings = []
    failed = [check for check in checks if not check["passed"]]
    for group in grouped(failed, lambda check: f"{check['hypothesis']}/{check['name']}"):
        first = group[0]
        tables = [f"{check['detector']} {check['statistic']}" for check in group]
        more = len(tables) - _TABLES_NAMED
        others = ", ".join(tables[1:_TABLES_NAMED]) + (f" and {more} more" if more > 0 else "")
        warnings.append(
            f"The {first['name']} check failed for {first['hypothesis']} light, {tables[0]}"
            f"{f' (also {others})' if others else ''}. {first['detail']}"
        )
    return warnings


def direct_warnings(rows: Sequence[Row]) -> list[str]:
    apart = [row for row in rows if abs(row["z"]) > _DIRECT_SIGMAS]
    worst = [max(g, key=lambda r: abs(r["z"])) for g in grouped(apart, lambda r: r["detector"])]
    return [
        f"The direct estimator and phase space disagree for {row['detector']} at {row['singles']} "
        f"singles and {row['doubles']} doubles: {row['direct']:.3g} against "
        f"{row['phase_space']:.3g} (z = {row['z']:.1f}). Raise direct.patterns and "
        "ensemble.samples; if it stays, trust neither."
        for row in worst
    ]
