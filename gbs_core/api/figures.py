"""The report's figures, on a user's axes."""

from collections.abc import Sequence
from dataclasses import replace
from operator import methodcaller
from typing import Any

import matplotlib
from matplotlib.axes import Axes

from gbs_core.api.results import chosen
from gbs_core.arguments import check_choice, check_instance, refusal, whole_number
from gbs_core.errors import InputError
from gbs_core.model.registry import EXPERIMENT
from gbs_core.report import data_plots, drawing
from gbs_core.report.diagnosis import plots as diagnosis
from gbs_core.report.filters import distinct, where
from gbs_core.report.prediction_plots import group_title
from gbs_core.report.results import Results
from gbs_core.report.wording import counted

_OF_ONE_MODEL = {
    "output-rates": ("means", diagnosis.draw_rates),
    "pair-residuals": ("covariances", diagnosis.draw_pair_map),
}


class Figures:
    def __init__(
        self,
        results: Results,
        detector: str,
        models: Any,
        ax: Axes | None,
        residual_ax: Axes | None,
    ) -> None:
        for key, axes in ("ax", ax), ("residual_ax", residual_ax):
            if axes is not None:
                check_instance(key, axes, Axes, "give one matplotlib Axes")
        names = results.summary.hypotheses
        given = [models] if isinstance(models, str) else names if models is None else models
        if not isinstance(given, Sequence) or not given:
            raise refusal("models", models, "give a list of one or more names")
        self.models = [chosen("models", name, names) for name in given]
        self.results, self.detector, self._ax, self.residual_ax = results, detector, ax, residual_ax
        self._names_several = models is not None and len(self.models) > 1
        self._is_measured = bool(results.experiment and results.experiment["detector"] == detector)

    def draw(self, what: str, doubles: int, group: int, scale: str) -> Axes:
        check_choice("scale", scale, ["linear", "log"])
        summary = self.results.summary
        tests = where(summary.correlations, data=EXPERIMENT, detector=self.detector)
        moments = distinct(test.statistic for test in tests)
        others = [name for name, (needed, _) in _OF_ONE_MODEL.items() if needed in moments]
        what = chosen("what", what, [*summary.statistics, *moments, *others])
        with matplotlib.rc_context({"text.parse_math": False}):  # Users' names stay text.
            if what in summary.statistics:
                self._table(what, doubles, group, scale)
            elif what in moments:
                stores = {name: self.results.moments[name] for name in self.models}
                data_plots.draw_moments(self.ax, self.residual_ax, stores, what)
                self.ax.set_xlabel("Predicted")
            elif self._names_several or self.residual_ax:
                raise InputError(f"what: {what} shows one model, and takes no residual_ax.")
            else:
                _OF_ONE_MODEL[what][1](self.ax, self.results, self.models[0])
                return self.ax
            self.ax.legend(*drawing.legend_entries([self.ax]), frameon=False)
        return self.ax

    @property
    def ax(self) -> Axes:
        """Made only when it is needed, so that bad input leaves no empty figure."""
        if self._ax is None:
            from matplotlib import pyplot

            self._ax = pyplot.subplots(layout="constrained")[1]
        return self._ax

    def _table(self, name: str, doubles: int, group: int, scale: str) -> None:
        results, statistic = self.results, self.results.summary.statistics[name]
        tables = results.by_hypothesis(self.detector, name)
        if overflowed := [model for model in self.models if model not in tables]:
            raise InputError(f"models: the table of {overflowed[0]} has overflowed; leave it out.")
        if statistic.is_tested_by_doubles:
            # The table of an on-off detector has bins for doubles too, which are all 0.
            spreads = (tables[model].marginal(1) for model in self.models)
            most = min(
                int(spread.counts[spread.probability != 0].max(initial=0)) for spread in spreads
            )
            doubles = whole_number("doubles", doubles, 0, most)
            view = methodcaller("with_doubles", doubles)
            title, x_label = f"Orbits, {counted(doubles, 'double')}", "Clicks n"
        else:
            group = whole_number("group", group, 0, len(statistic.axes) - 1)
            view = methodcaller("marginal", group)
            title = group_title(name, group, len(statistic.axes))
            x_label = statistic.quantity.capitalize()
        is_measured = self._is_measured and name in results.measured
        if is_measured and (overlay := results.overlay(EXPERIMENT, self.detector, name)):
            shown = {m: overlay.models[m] for m in self.models if m in overlay.models}
            overlay = replace(overlay, models=shown).map(view)
            data_plots.draw_over_models(self.ax, self.residual_ax, overlay, "measured", scale)
        elif self.residual_ax:
            raise InputError(f"residual_ax: {name} has no measured counts; leave it out.")
        else:
            curves = {model: view(tables[model]) for model in self.models}
            span = drawing.visible_span(list(curves.values()), scale)
            drawing.curves(self.ax, curves, drawing.hypothesis_styles(), scale, span)
        self.ax.set(title=title, xlabel=x_label, ylabel="Probability")
        if self.residual_ax:
            self.residual_ax.set_xlabel(x_label)
