"""The tables of the fit."""

from collections.abc import Iterator

import numpy as np

from gbs_core.infer.fit.result import owner_of
from gbs_core.infer.records import FitOutcome, FittedValue, Summary
from gbs_core.iterables import grouped
from gbs_core.model.parameters import OUTPUT_SCALES
from gbs_core.report.diagnosis.fitted_device import FittedDevice
from gbs_core.report.results import Results
from gbs_core.report.tables import Cell, ReportTable, estimate, footnote, number, whole, words
from gbs_core.report.wording import percent

_WIDENED = "The model is rejected, so the errors are widened and are not confidence intervals."


def fit_tables(results: Results) -> Iterator[ReportTable]:
    summary = results.summary
    outcomes = {outcome.model: outcome for outcome in summary.fit_outcomes}
    rows = []
    for model, outcome in outcomes.items():
        fitted_values = [fitted for fitted in summary.fit if fitted.model == model]
        rows += [
            _row(fitted, outcome) for fitted in fitted_values if not isinstance(fitted.value, list)
        ]
        derived = [("|m|/n", outcome.coherence_ratio, outcome.coherence_ratio_stderr)]
        if not any(fitted.parameter == "thermalization" for fitted in fitted_values):
            derived.clear()  # The hypothesis then fixes it, and the data say nothing.
        if any(fitted.parameter == OUTPUT_SCALES for fitted in fitted_values):
            derived.insert(0, ("mean output scale", outcome.mean_scale, outcome.mean_scale_stderr))
        rows += [
            [
                *(*words(model=model, parameter=name), number("given", None)),
                *(estimate("Fitted", value=value, stderr=error), *words(status="derived")),
                footnote(_WIDENED if outcome.rejected else ""),
            ]
            for name, value, error in derived
            if value is not None
        ]
    caption = "Errors are one standard deviation. Classical light has |m|/n of at most 1."
    yield ReportTable("fit-values", "Fitted values", caption, rows)
    yield from _improvement_table(summary)
    yield from map(_gain_table, outcomes.values())
    rows = [
        words(model=outcome.model) + words("Notice", notice=note)
        for outcome in outcomes.values()
        for note in outcome.notes
    ]
    yield ReportTable("fit-notices", "Read before quoting a value", "", rows)
    lists = [fitted for fitted in summary.fit if isinstance(fitted.value, list)]
    for same in grouped(lists, lambda fitted: fitted.parameter):
        name, owner = same[0].parameter, owner_of(same[0].parameter)
        rows = [
            [whole(owner, index), *_row(_entry(fitted, index), outcomes[fitted.model])]
            for fitted in same
            for index in range(np.size(fitted.value))
        ]
        title = f"Fitted {name.replace('_', ' ')}, by {owner}"
        yield ReportTable(f"fit-{name.replace('_', '-')}", title, "", rows)


def _improvement_table(summary: Summary) -> Iterator[ReportTable]:
    if device := FittedDevice.of(summary):
        rows = [
            [
                *words(statistic=improvement.statistic),
                number("given", improvement.given.misfit, "As given", percent),
                number("fitted", improvement.fitted.misfit, show=percent),
                number("from_noise", improvement.fitted.noise, "From noise", percent),
                *words(
                    "Still significant",
                    significant="yes" if improvement.fitted.is_significant else "no",
                ),
            ]
            for improvement in device.improvements
        ]
        caption = (
            "For moments, the rms residual divided by the rms value. For tables, the total "
            "variation distance."
        )
        title = f"The misfit of {device.outcome.model} light, before and after the fit"
        yield ReportTable("fit-misfits", title, caption, rows)


def _entry(value: FittedValue, index: int) -> FittedValue:
    return value.model_copy(update={k: v[index] for k, v in value if isinstance(v, list)})


def _row(value: FittedValue, outcome: FitOutcome) -> list[Cell]:
    given, fitted, error = (np.array(e).item() for e in (value.given, value.value, value.stderr))
    status = []
    if value.undetermined:
        status.append("undetermined")
    if value.at_bound:
        status.append("at a bound")
    return [
        *(*words(model=value.model, parameter=value.parameter), number("given", given)),
        *(estimate("Fitted", value=fitted, stderr=error), *words(status=", ".join(status))),
        footnote(_WIDENED if outcome.rejected else ""),
    ]


def _gain_table(outcome: FitOutcome) -> ReportTable:
    rows = []
    for step in grouped(outcome.gains, lambda gain: gain.added):
        row = [*words(added=step[0].added or "none"), whole("values", step[0].parameters)]
        for gain in step:
            # What is no target may still share numbers with one, so it is not called held out.
            unseen = "held_out" if gain.statistic in outcome.to else "not_fitted"
            for part, value in ("fitted", gain.fitted), (unseen, gain.held_out):
                heading = f"{gain.statistic}, {part.replace('_', ' ')}"
                if value is not None:  # What is matched by construction leaves only rounding.
                    row.append(number(f"{gain.statistic}_{part}", round(value, 9), heading))
        rows.append(row)
    return ReportTable(
        f"fit-gains-{outcome.model}",
        f"How each parameter improves the fit of {outcome.model} light",
        "χ² per term, with each line adding a parameter to those above it. A parameter is worth "
        "having only if it lowers the held-out figures. Values grow with the number of shots, and "
        "the held-out part of a histogram has a fifth of them. Except for a single group of photon "
        "counters, a table's terms are mostly the means and covariances of its groups, so its "
        "figures are not the χ²/k of its bins.",
        rows,
    )
