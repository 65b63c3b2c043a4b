"""The rows of summary.json that a verdict rests on."""

from collections.abc import Sequence
from typing import Any

from gbs_core.model.registry import EXPERIMENT
from gbs_core.report.wording import Row, distinct, where

_ORDER = ("squeezed", "thermal", "squashed")


def in_order(hypotheses: Sequence[str]) -> list[str]:
    return sorted(set(hypotheses), key=_ORDER.index)


def simulated(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["data"] != EXPERIMENT]


def one_way(bayes: Sequence[Row]) -> list[Row]:
    """Without the mirror images, in which model and alternative are swapped."""
    return [row for row in bayes if _ORDER.index(row["model"]) < _ORDER.index(row["alternative"])]


def failed_controls(summary: dict[str, Any]) -> list[Row]:
    """Classical models that reject their own patterns."""
    rejected = where(summary["verdicts"], verdict="rejected")
    return [row for row in rejected if row["data"] == row["model"]]


def favoured(bayes: Sequence[Row]) -> Row | None:
    """Of one statistic's rows, that of the model that beats every other, against the runner-up."""
    for model in distinct(bayes, "model"):
        own = where(bayes, model=model)
        if all(row["events_for_confidence"] and row["delta_h"] > 0 for row in own):
            return min(own, key=lambda row: row["delta_h"])
    return None


def closest_rivals(bayes: Sequence[Row]) -> list[Row]:
    """For each detector, the predicted Delta H of the first hypothesis against the last.

    Squashed light comes last, and is the best imitation. Orbits are used where there are any.
    """
    rows = [row for row in one_way(bayes) if row["data"] == row["model"]]
    if not rows:
        return []
    first, *_, last = in_order(distinct(rows, "model") + distinct(rows, "alternative"))
    rows = where(rows, model=first, alternative=last)
    return where(rows, statistic=rows[0]["statistic"]) if rows else rows
