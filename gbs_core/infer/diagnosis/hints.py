"""Warnings for measured data that are valid, but suggest a common mistake."""

from collections.abc import Iterator

import numpy as np

from gbs_core.infer.tests.tables import Comparison
from gbs_core.model.registry import EXPERIMENT
from gbs_core.model.tables import Estimate

# So many expected events are never all absent by chance.
_SURELY_SEEN = 100


def data_hints(comparison: Comparison) -> Iterator[str]:
    """From measured counts of a statistic that covers all outputs."""
    counts, statistic = comparison.data[EXPERIMENT], comparison.statistic
    selection = comparison.selection
    events, totals = int(counts.values.sum()), statistic.total_clicks(counts.window)
    if not events or not comparison.models:
        return
    fewest, most = (int(end(totals[counts.values > 0])) for end in (np.min, np.max))

    def all_expect_events(where: np.ufunc, bound: int) -> bool:
        def mass(model: Estimate) -> float:
            chosen = where(statistic.total_clicks(model.window), bound)
            return float((model.probability - 5 * model.stderr)[chosen].sum())

        return events * min(map(mass, comparison.models.values())) > _SURELY_SEEN

    if selection is not None:
        outside = int(counts.values[(totals < selection.min) | (totals > selection.max)].sum())
        if outside:
            yield (
                f"{outside:,} of {events:,} shots lie outside experiment.selected_clicks, and are "
                f"not tested. The shots have {fewest} to {most} clicks."
            )
    elif all_expect_events(np.less, fewest) or all_expect_events(np.greater, most):
        yield (
            f"The shots have only {fewest} to {most} clicks, and every model expects many outside "
            "that range. If they were selected by click number, set experiment.selected_clicks."
        )
    if statistic.is_tested_by_doubles and not counts.values[:, 1:].any():
        doubles = min(float(model.probability[:, 1:].sum()) for model in comparison.models.values())
        if events * doubles > _SURELY_SEEN:
            yield (
                f"No output ever gave two clicks, which {comparison.detector} often would. If the "
                "shots are from on-off detectors, use kind: on-off."
            )
