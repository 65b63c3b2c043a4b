"""The result of fitting one hypothesis, and what must be said about it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field
from scipy import special

from gbs_core.infer.records import FitOutcome, FittedValue, Record
from gbs_core.infer.tests.chi_square import REJECTION_LEVEL
from gbs_core.infer.tests.fit_allowance import ShapeError
from gbs_core.model.parameters import OUTPUT_SCALES, PARAMETERS, SCALE, Values

UNDETERMINED_SHARE = 0.25
"""Of the width of its prior: a larger error says that the data do not determine a value."""

_NAMED = 5


class Fit(Record):
    values: list[FittedValue]
    outcome: FitOutcome
    scores: dict[str, float | None]
    """By statistic, a z that allows for the fit; None if the fit has left nothing to test."""
    table_covariances: dict[str, list[list[float]]]
    """By table, what `FitAllowance.of` needs to allow for the fit."""
    shape_errors: dict[str, list[ShapeError]] = Field(default_factory=dict)
    """The same, for the tables that are quick to follow."""
    remarks: list[str]
    """The notes that do not depend on the errors."""

    @property
    def arrays(self) -> Values:
        return {each.parameter: np.atleast_1d(each.value) for each in self.values}

    @property
    def is_rejected(self) -> bool:
        """By its own scores. The tests of a study look at more."""
        scores = [z for z in self.scores.values() if z is not None]
        return any(special.ndtr(-z) < REJECTION_LEVEL / len(scores) for z in scores)

    def concluded(self, rejected_at: float | None) -> "Fit":
        """With its notes and final errors.

        `rejected_at` is the largest chi-square per term of the tests that reject the model, if any.
        """
        outcome, values = self.outcome, self.values
        if rejected_at is not None:
            widening = math.sqrt(max(rejected_at, outcome.chi2_per_term or 1, 1))
            values = [_widened(each, widening) for each in values]
            errors = ("coherence_ratio_stderr", "mean_scale_stderr")
            changes = {key: e * widening for key in errors if (e := getattr(outcome, key))}
            outcome = outcome.model_copy(update=changes | {"rejected": True, "widening": widening})
        values = [_judged(each) for each in values]
        notes = [*notices(outcome, values), *self.remarks]
        changed = {"values": values, "outcome": outcome.model_copy(update={"notes": notes})}
        return self.model_copy(update=changed)


def notices(outcome: FitOutcome, values: Sequence[FittedValue]) -> list[str]:
    """The notes without which no value should be quoted."""
    return [*_outcome_notes(outcome), *_value_notes(values)]


def _widened(value: FittedValue, factor: float) -> FittedValue:
    errors = np.asarray(value.stderr)
    wider = np.minimum(errors * factor, np.maximum(errors, PARAMETERS[value.parameter].width))
    return value.model_copy(update={"stderr": wider.tolist()})


def _judged(value: FittedValue) -> FittedValue:
    limit = UNDETERMINED_SHARE * PARAMETERS[value.parameter].width
    return value.model_copy(update={"undetermined": (np.asarray(value.stderr) > limit).tolist()})


def _outcome_notes(outcome: FitOutcome) -> Iterator[str]:
    if not outcome.converged:
        yield "The fit did not converge, so do not quote its values. Fit fewer parameters."
    if outcome.rejected:
        yield (
            "The fitted model is still rejected. Its errors are widened by a factor of "
            f"{outcome.widening:,.{1 if outcome.widening < 10 else 0}f} and are not confidence "
            "intervals, and the values depend on what is fitted."
        )
    for each in outcome.degeneracies:
        one, other = (
            name if PARAMETERS[name].one_per == "device" else f"the mean of {name}"
            for name in each.parameters
        )
        yield (
            f"These data can hardly distinguish {one} from {other}: the two are degenerate, with "
            f"a correlation of {each.correlation:.3f}."
        )


def _value_notes(values: Sequence[FittedValue]) -> Iterator[str]:
    for each in values:
        if np.any(each.undetermined):
            yield f"The data cannot determine {_subject(each, each.undetermined)}."
        if np.any(each.at_bound):
            is_scale = each.parameter in (SCALE, OUTPUT_SCALES)
            why = ": the matrix cannot amplify light, and a scale cannot be negative" * is_scale
            yield f"The value of {_subject(each, each.at_bound)} is at a bound{why}."


def _subject(value: FittedValue, flags: bool | list[bool]) -> str:
    if isinstance(flags, bool) or all(flags):
        return value.parameter
    places, owner = np.flatnonzero(flags).tolist(), PARAMETERS[value.parameter].one_per
    more = f" and {len(places) - _NAMED} more" * (len(places) > _NAMED)
    listed = ", ".join(map(str, places[:_NAMED]))
    return f"{value.parameter} for {owner}{'s' * (len(places) > 1)} {listed}{more}"
