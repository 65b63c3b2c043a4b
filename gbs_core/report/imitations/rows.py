"""The rows that the table and the figure share."""

from gbs_core.infer.records import Score, Summary
from gbs_core.iterables import grouped
from gbs_core.model.registry import EXPERIMENT

_ORDERS = {"covariances": "pair covariances", "cumulants": "triple cumulants"}


def data_names(summary: Summary) -> list[str]:
    measured = any(score.data == EXPERIMENT for score in summary.comparison)
    return [EXPERIMENT, *summary.imitations] if measured else list(summary.imitations)


def score_rows(summary: Summary) -> list[list[Score]]:
    """The scores of one model and measure, each in the order of `data_names`."""
    rows = grouped(summary.comparison, lambda score: (score.model, score.statistic, score.measure))
    return [list(row) for row in rows]


def measure_in_words(score: Score) -> str:
    if score.measure == "distance":
        return f"distance on {score.statistic}"
    if score.measure == "cross-entropy":
        return score.measure
    return f"{score.measure} of {_ORDERS[score.statistic]}"
