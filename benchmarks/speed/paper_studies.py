"""Both studies of `make paper` beside the first release's, and whether they give as much.

python -m benchmarks speed paper-studies
"""

import sys

from benchmarks.ratios import Ratio
from benchmarks.speed.release import Version, both_versions

STUDIES = ("paper-a", "paper-b")


def errors_of_delta_h(version: Version) -> dict[tuple[str, ...], float]:
    names = ("detector", "statistic", "model", "alternative", "data")
    return {
        (study, *(row[name] for name in names)): row["stderr"]
        for study in STUDIES
        for row in version.summary(study)["bayes"]
    }


def checked_orbits(version: Version) -> set[tuple[object, ...]]:
    rows = version.summary("paper-a")["direct"]
    return {(row["detector"], row["singles"], row["doubles"]) for row in rows}


def measure() -> list[Ratio]:
    with both_versions() as versions:
        before, now = (
            sum(each.seconds(each.source / f"config/{study}.yaml") for study in STUDIES)
            for each in versions
        )
        old_errors, errors = map(errors_of_delta_h, versions)
        old_orbits, orbits = map(checked_orbits, versions)
    print(f"paper studies: {before:.0f} s, and now {now:.0f} s", file=sys.stderr)
    print(f"orbits cross-checked: {len(old_orbits)}, and now {len(orbits)}", file=sys.stderr)
    gains = sorted(error / errors[key] for key, error in old_errors.items())
    print(f"errors of Delta H: {gains[0]:.3f} to {gains[-1]:.3f} times smaller", file=sys.stderr)
    return [
        ("Both paper studies, against the release", before / now, 2.0),
        ("The release's error of Delta H over today's, at its least", gains[0], 1.0),
        (
            "Share of the release's orbits that are cross-checked",
            len(old_orbits & orbits) / len(old_orbits),
            1.0,
        ),
    ]
