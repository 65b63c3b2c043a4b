"""The result of fitting one hypothesis, and what must be said about it."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from gbs_core.infer.records import FitOutcome, FittedValue, Record
from gbs_core.infer.tests.fit_allowance import ShapeError
from gbs_core.model.parameters import PARAMETERS, Values

UNDETERMINED_SHARE = 0.25
"""An error above this share of the prior's width says that the data do not determine a value."""

_ENTRIES_NAMED = 5


class Fit(Record):
    values: list[FittedValue]
    outcome: FitOutcome
    scores: dict[str, float | None]
    """By statistic, a z that allows for the fit; None if the fit has left nothing to test."""
    table_covariances: dict[str, list[list[float]]]
    """By table, what `FitAllowance.of` needs to allow for the fit."""
    shape_errors: dict[str, list[ShapeError]] = Field(default_factory=dict)
    """The same, for the tables of small devices."""
    remarks: list[str]
    """The notes that do not depend on the errors."""

    @property
    def arrays(self) -> Values:
        return {value.parameter: np.atleast_1d(value.value) for value in self.values}

    def concluded(self, rejected_at: float | None) -> "Fit":
        """The fit with its notes and final errors.

        `rejected_at` is the largest chi-square per term of the tests that reject the model, if any.
        """
        outcome, values = self.outcome, self.values
        if rejected_at is not None:
            widening = math.sqrt(max(rejected_at, outcome.chi2_per_term or 1, 1))
            values = [_widened(value, widening) for value in values]
            changes: dict[str, object] = {"rejected": True, "widening": widening}
            for key in ("coherence_ratio_stderr", "mean_scale_stderr"):
                if error := getattr(outcome, key):
                    changes[key] = error * widening
            outcome = outcome.model_copy(update=changes)
        values = [_with_undetermined_marked(value) for value in values]
        outcome = outcome.model_copy(update={"notes": [*notices(outcome, values), *self.remarks]})
        return self.model_copy(update={"values": values, "outcome": outcome})


def notices(outcome: FitOutcome, values: Sequence[FittedValue]) -> list[str]:
    """The notes without which no value should be quoted."""
    notes = []
    if not outcome.converged:
        notes.append("The fit did not converge, so do not quote its values. Fit fewer parameters.")
    if outcome.rejected:
        decimals = 1 if outcome.widening < 10 else 0
        notes.append(
            "The fitted model is still rejected. Its errors are widened by a factor of "
            f"{outcome.widening:,.{decimals}f} and are not confidence intervals, and the values "
            "depend on what is fitted."
        )
    lists = [value.parameter for value in values if isinstance(value.value, list)]
    for degeneracy in outcome.degeneracies:
        one, other = (
            f"the mean of {name}" if name in lists else name for name in degeneracy.parameters
        )
        notes.append(
            f"These data can hardly distinguish {one} from {other}: the two are degenerate, with "
            f"a correlation of {degeneracy.correlation:.3f}."
        )
    for value in values:
        if np.any(value.undetermined):
            notes.append(f"The data cannot determine {_subject(value, value.undetermined)}.")
        if np.any(value.at_bound):
            notes.append(_bound_note(value))
    return notes


def owner_of(name: str) -> str:
    """What each entry of a parameter belongs to. Results may come from an absent extension."""
    return PARAMETERS[name].one_per if name in PARAMETERS else "position"


def _widened(value: FittedValue, factor: float) -> FittedValue:
    errors, prior_width = np.asarray(value.stderr), PARAMETERS[value.parameter].prior_width
    wider = np.minimum(errors * factor, np.maximum(errors, prior_width))
    return value.model_copy(update={"stderr": wider.tolist()})


def _with_undetermined_marked(value: FittedValue) -> FittedValue:
    limit = UNDETERMINED_SHARE * PARAMETERS[value.parameter].prior_width
    return value.model_copy(update={"undetermined": (np.asarray(value.stderr) > limit).tolist()})


def _bound_note(value: FittedValue) -> str:
    note = f"The value of {_subject(value, value.at_bound)} is at a bound"
    parameter = PARAMETERS.get(value.parameter)
    if parameter is not None and parameter.bound_reason:
        return f"{note}: {parameter.bound_reason}."
    return f"{note}."


def _subject(value: FittedValue, flags: bool | list[bool]) -> str:
    """The parameter, with the entries that are flagged unless all are."""
    if isinstance(flags, bool) or all(flags):
        return value.parameter
    entries, owner = np.flatnonzero(flags).tolist(), owner_of(value.parameter)
    if len(entries) == 1:
        return f"{value.parameter} for {owner} {entries[0]}"
    listed = ", ".join(str(entry) for entry in entries[:_ENTRIES_NAMED])
    if len(entries) > _ENTRIES_NAMED:
        listed += f" and {len(entries) - _ENTRIES_NAMED} more"
    return f"{value.parameter} for {owner}s {listed}"
