"""The fit of one hypothesis, with one parameter more at each step.

The steps see only part of the data, so that the rest shows what each parameter gains. A last fit to
all the `targets` gives the values, and its `Linearization` their errors.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gbs_core.infer.fit.costs import Cost, Point
from gbs_core.infer.fit.estimates import COHERENCE_RATIO, fitted_values, outcome_of
from gbs_core.infer.fit.linearization import Linearization
from gbs_core.infer.fit.noise import noise_of
from gbs_core.infer.fit.observables import COVARIANCES, MEANS
from gbs_core.infer.fit.optimiser import Solution
from gbs_core.infer.fit.problem import START_STREAM, Problem
from gbs_core.infer.fit.residual_tests import residual_scores
from gbs_core.infer.fit.result import Fit
from gbs_core.infer.fit.space import ParameterSpace
from gbs_core.infer.fit.table_shifts import TableShifts
from gbs_core.infer.records import FitGain
from gbs_core.model.model import Model
from gbs_core.model.parameters import OUTPUT_SCALES, PARAMETERS, Values

_USUAL_ITERATIONS = 7
_ITERATIONS_OF_LAST_STAGE = 4


class _Progress:
    """It counts predictions against a guess of how many each stage takes."""

    def __init__(self, advance: Callable[[float], None], guesses: Sequence[float]) -> None:
        self._advance, self._total, self._guesses = advance, sum(guesses), iter(guesses)
        self._left = 0.0

    def next_stage(self) -> None:
        self._advance(self._left / self._total)
        self._left = next(self._guesses, 0.0)

    def count_prediction(self) -> None:
        done = min(1.0, self._left / 10)
        self._left -= done
        self._advance(done / self._total)


def fit_hypothesis(
    problem: Problem, hypothesis: str, advance: Callable[[float], None] = lambda _: None
) -> Fit:
    """Fit the problem's device as this kind of light. `Fit.concluded` may yet widen the errors.

    `advance` is called often, with the share of the work just done. It may raise to stop.
    """
    model = problem.model.under(hypothesis)
    names = [
        name for name in problem.plan.parameters if PARAMETERS[name].changes_light_of(hypothesis)
    ]
    progress = _Progress(advance, _guess_predictions(model, names))
    solver = problem.rate_solver(model) if OUTPUT_SCALES in names else None
    seen = problem.parts[0]
    values: Values = {}
    gains: list[FitGain] = []
    for count, added in enumerate([None, *names]):
        progress.next_stage()
        space = ParameterSpace(
            model, names[:count], problem.pairs, solver, progress.count_prediction
        )
        solution = space.solve(seen.values(), space.start(values, problem.generator(START_STREAM)))
        point = space.at(solution.vector)
        values = point.values
        gains += _gains(problem, added, point)

    progress.next_stage()
    if any(seen[name] is not cost for name, cost in problem.targets.items()):
        solution = _fit_targets(problem, space, values)
    if space.solver:
        values = space.at(solution.vector).values
        if space.solver.keep_passive(values[OUTPUT_SCALES]):
            solution = _fit_targets(problem, space, values)
            space.solver.keep_passive(space.at(solution.vector).scales)
    fit = _result(problem, space, solution, names, gains)
    progress.next_stage()
    return fit


def _guess_predictions(model: Model, names: Sequence[str]) -> list[float]:
    """About how many predictions each step takes, and then the last stage."""
    per_iteration = [1.0]
    for name in names:
        entries = 0 if name == OUTPUT_SCALES else len(PARAMETERS[name].given(model))
        per_iteration.append(per_iteration[-1] + entries)
    steps = [_USUAL_ITERATIONS * count for count in per_iteration]
    return [*steps, _ITERATIONS_OF_LAST_STAGE * per_iteration[-1]]


def _fit_targets(problem: Problem, space: ParameterSpace, earlier: Values) -> Solution:
    start = space.start(earlier, problem.generator(START_STREAM))
    return space.solve(problem.targets.values(), start)


def _gains(problem: Problem, added: str | None, point: Point) -> list[FitGain]:
    seen, held_out = problem.parts
    return [
        FitGain(
            added=added,
            parameters=sum(len(entries) for entries in point.values.values()),
            statistic=name,
            fitted=_mean_square(seen.get(name), point),
            held_out=_mean_square(held_out.get(name), point),
        )
        for name in seen | held_out
    ]


def _mean_square(cost: Cost | None, point: Point) -> float | None:
    if cost is None:
        return None
    residuals = cost.residuals(point)
    return float(np.mean(residuals**2)) if len(residuals) else None


def _result(
    problem: Problem,
    space: ParameterSpace,
    solution: Solution,
    names: Sequence[str],
    gains: list[FitGain],
) -> Fit:
    point = space.at(solution.vector)
    linear = Linearization(problem, space, solution, point, noise_of(problem, point.prediction))
    tables = TableShifts(problem, point.prediction)
    linear.differentiate([COHERENCE_RATIO, *tables.quantities])
    return Fit(
        values=fitted_values(linear, names),
        outcome=outcome_of(linear, names, gains),
        scores=residual_scores(linear),
        table_covariances=tables.moment_covariances(linear),
        shape_errors=tables.shape_errors(linear),
        remarks=_remarks(problem, space, names, tables),
    )


def _remarks(
    problem: Problem, space: ParameterSpace, names: Sequence[str], tables: TableShifts
) -> list[str]:
    remarks = []
    if unsure := tables.tables_without_shape_errors:
        remarks.append(
            f"The p-values of {', '.join(unsure)} allow for the fit only in means and covariances. "
            "On so few outputs they can be too small, so do not reject the model on these alone."
        )
    for name in names:
        if PARAMETERS[name].replaces_a_list(space.model):
            remarks.append(f"A single fitted value of {name} replaces the list that was given.")
    remarks += space.gauge_notes
    is_published = problem.moments is not None and not problem.moments.batches
    if is_published and (MEANS in problem.plan.to or COVARIANCES in problem.plan.to):
        remarks.append(
            "Without shots the noise comes from the model, so the errors are approximate."
        )
    return remarks
