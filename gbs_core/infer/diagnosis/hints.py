"""Warnings for measured data that are valid, but suggest a common mistake."""

from collections.abc import Collection

import numpy as np

from gbs_core.data.data_set import Counts
from gbs_core.model.tables import Estimate

# So many expected events are never all absent by chance.
_SURELY_SEEN = 100


def data_hints(counts: Counts, models: Collection[Estimate], detector: str) -> list[str]:
    """The hints from the counts of a statistic that covers all outputs."""
    table, statistic, selection = counts.table, counts.statistic, counts.selection
    events, totals = int(table.values.sum()), statistic.total_clicks(table.window)
    if not events or not models:
        return []
    fewest, most = int(totals[table.values > 0].min()), int(totals[table.values > 0].max())

    def all_expect_events(beyond: np.ufunc, bound: int) -> bool:
        for model in models:
            is_beyond = beyond(statistic.total_clicks(model.window), bound)
            if not events * (model.probability - 5 * model.stderr)[is_beyond].sum() > _SURELY_SEEN:
                return False
        return True

    hints = []
    if selection is not None:
        outside = int(table.values[(totals < selection.min) | (totals > selection.max)].sum())
        if outside:
            hints.append(
                f"{outside:,} of {events:,} shots lie outside experiment.selected_clicks, and are "
                f"not tested. The shots have {fewest} to {most} clicks."
            )
    elif all_expect_events(np.less, fewest) or all_expect_events(np.greater, most):
        hints.append(
            f"The shots have only {fewest} to {most} clicks, and every model expects many outside "
            "that range. If they were selected by click number, set experiment.selected_clicks."
        )
    if statistic.is_tested_by_doubles and not table.values[:, 1:].any():
        doubles = min(float(model.probability[:, 1:].sum()) for model in models)
        if events * doubles > _SURELY_SEEN:
            hints.append(
                f"No output ever gave two clicks, which {detector} often would. If the shots are "
                "from on-off detectors, use kind: on-off."
            )
    return hints
