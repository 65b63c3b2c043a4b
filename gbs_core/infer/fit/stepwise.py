"""Fits a hypothesis to measured data, one parameter more at a time. docs/fit.md has the method."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gbs_core.arrays import Array, FloatArray
from gbs_core.infer.fit.linearization import RATIO, SCALES, VECTOR, Linearization
from gbs_core.infer.fit.observables import Observable
from gbs_core.infer.fit.optimiser import Descent, Solution
from gbs_core.infer.fit.problem import Problem
from gbs_core.infer.fit.residual_tests import residual_scores
from gbs_core.infer.fit.result import Fit
from gbs_core.infer.records import Degeneracy, FitGain, FitOutcome, FittedValue
from gbs_core.model.device import Device
from gbs_core.model.parameters import OUTPUT_SCALES, PARAMETERS, PHASES, SCALE, Family, Values
from gbs_core.predict.prediction import Prediction

_DEGENERATE = 0.95
# Values are rounded, so that machines that sum differently agree on the fitted device.
_DECIMALS = 8
_USUAL_ITERATIONS = 7


class _Progress:
    """Counts predictions against a guess of how many each stage takes."""

    def __init__(self, advance: Callable[[float], None], guesses: Sequence[float]) -> None:
        self._advance, self._total, self._guesses = advance, sum(guesses), iter(guesses)
        self._left = 0.0

    def next_stage(self) -> None:
        self._advance(self._left / self._total)
        self._left = next(self._guesses, 0.0)

    def __call__(self) -> None:
        done = min(1.0, self._left / 10)
        self._left -= done
        self._advance(done / self._total)


def fit_hypothesis(
    problem: Problem, hypothesis: str, advance: Callable[[float], None] = lambda _: None
) -> Fit:
    """Its errors are not yet widened: see `Fit.concluded`.

    `advance` is called often, with the share of the work just done. It may raise to stop.
    """
    family, (seen, held) = problem.family(hypothesis), problem.parts
    names = [name for name in problem.plan.parameters if family.applies(name)]
    sizes = np.cumsum([0, *(len(family.given(n)) * (n != OUTPUT_SCALES) for n in names)]) + 1.0
    progress = _Progress(advance, [*(_USUAL_ITERATIONS * sizes), 4 * sizes[-1]])
    solver = problem.rate_solver(family) if OUTPUT_SCALES in names else None
    values: Values = {}
    gains: list[FitGain] = []
    for count in range(len(names) + 1):
        progress.next_stage()
        descent = Descent(problem, family, names[:count], solver, progress)
        solution = descent.solve(seen.values(), descent.start(values))
        values, model = descent.predict(solution.vector)
        added, size = names[count - 1] if count else None, sum(map(len, values.values()))
        gains += [
            FitGain(
                added=added,
                parameters=size,
                statistic=name,
                fitted=_mean_square(seen.get(name), model),
                held_out=_mean_square(held.get(name), model),
            )
            for name in seen | held
        ]
    progress.next_stage()
    if any(seen[name] is not target for name, target in problem.targets.items()):
        solution = descent.solve(problem.targets.values(), descent.start(values))
    fit = _described(Linearization(descent, _passive(descent, solution)), names, gains)
    progress.next_stage()
    return fit


def _mean_square(observable: Observable | None, model: Prediction) -> float | None:
    residuals = observable.residuals(model) if observable else np.empty(0)
    return float(np.mean(residuals**2)) if len(residuals) else None


def _passive(descent: Descent, solution: Solution) -> Solution:
    """If the output scales make the matrix amplify, cuts the highest and fits the rest anew."""
    for is_last in (False, True) if descent.solver else ():
        assert descent.solver is not None
        values = descent.predict(solution.vector)[0]
        ceiling = descent.family.passive_ceiling(values[OUTPUT_SCALES])
        if np.isinf(ceiling):
            break
        descent.solver.highest = np.minimum(descent.solver.highest, ceiling)
        if not is_last:
            solution = descent.solve(descent.problem.targets.values(), descent.start(values))
    return solution


def _described(linear: Linearization, names: Sequence[str], gains: list[FitGain]) -> Fit:
    descent, problem, solution = linear.descent, linear.problem, linear.solution
    family = descent.family
    # A value at a bound might as well lie inside it, so the errors let every value move.
    replicas = linear.replicas(np.ones(len(solution.vector), dtype=bool))
    vector, scales, ratio = (linear.error_rows(key, replicas) for key in (VECTOR, SCALES, RATIO))
    values = dict(linear.values)
    rows = {name: vector[:, descent.owners == name] for name in descent.names}
    at_bound = {name: solution.at_bound[descent.owners == name] for name in descent.names}
    mean_scale = linear.centre[SCALES].mean(keepdims=True), scales.mean(axis=1, keepdims=True)
    if descent.solver:
        is_lit = descent.solver.is_lit(family.unscaled_light(values))
        at_bound[OUTPUT_SCALES] = is_lit & (~linear.is_solved | (values[OUTPUT_SCALES] == 0))
        rows[OUTPUT_SCALES] = scales
    errors = {name: np.linalg.norm(each, axis=0) for name, each in rows.items()}
    if descent.solver:
        errors[OUTPUT_SCALES] = _scale_errors(linear, errors[OUTPUT_SCALES], is_lit)
        # Beside the output scales, the one scale is their mean.
        values[SCALE], at_bound[SCALE] = mean_scale[0], np.zeros(1, dtype=bool)
        errors[SCALE] = np.linalg.norm(mean_scale[1], axis=0)

    def plain(name: str, array: Array) -> Any:
        return array.item() if PARAMETERS[name].one_per == "device" else array.tolist()

    has_scale, has_sources = {SCALE, OUTPUT_SCALES} & {*names}, isinstance(family.device, Device)
    return Fit(
        values=[
            FittedValue(
                model=family.hypothesis,
                parameter=name,
                value=plain(name, np.round(values[name], _DECIMALS) + 0.0),
                stderr=plain(name, errors[name]),
                given=plain(name, family.given(name)),
                at_bound=plain(name, at_bound[name]),
            )
            for name in names
        ],
        outcome=FitOutcome(
            model=family.hypothesis,
            to=list(problem.plan.to),
            converged=solution.converged,
            chi2_per_term=_chi2_per_freedom(linear),
            coherence_ratio=linear.centre[RATIO][0] if has_sources else None,
            coherence_ratio_stderr=float(np.linalg.norm(ratio)) if has_sources else None,
            mean_scale=mean_scale[0][0] if has_scale else None,
            mean_scale_stderr=float(np.linalg.norm(mean_scale[1])) if has_scale else None,
            degeneracies=list(_degeneracies(rows, family)),
            gains=gains,
        ),
        scores=residual_scores(linear),
        table_covariances={name: c.tolist() for name, c in linear.table_covariances().items()},
        shape_errors=linear.shape_errors(),
        remarks=list(_remarks(linear, names)),
    )


def _scale_errors(linear: Linearization, errors: FloatArray, is_lit: Array) -> FloatArray:
    """A scale that does not follow its rate has no error from the replicas, so it gets its own."""
    moments, scales = linear.problem.moments, linear.values[OUTPUT_SCALES]
    assert moments is not None
    unscaled = linear.descent.family.unscaled_light(linear.values).output_photons()
    photons = np.maximum(moments.shots * unscaled, 1e-300)
    counting = np.sqrt(scales**2 + np.sqrt(moments.shots * moments.means + 1) / photons) - scales
    own = np.where(is_lit, counting, np.inf).clip(max=PARAMETERS[OUTPUT_SCALES].width)
    return np.where(linear.is_solved & (scales > 0), errors, own)


def _chi2_per_freedom(linear: Linearization) -> float | None:
    residuals = [each.residuals(linear.model) for each in linear.problem.targets.values()]
    used = int(linear.is_solved.sum() + (~linear.solution.at_bound).sum())
    freedom = sum(map(len, residuals)) - used + len(linear.descent.gauge)
    return sum(float(each @ each) for each in residuals) / freedom if freedom > 0 else None


def _degeneracies(rows: dict[str, FloatArray], family: Family) -> Iterator[Degeneracy]:
    """Between single numbers, and the mean sizes of lists."""
    sizes = {
        name: each @ np.where(family.given(name) < 0, -1.0, 1.0)
        for name, each in rows.items()
        if name != PHASES and each.any()
    }
    for (one, first), (other, second) in itertools.combinations(sizes.items(), 2):
        correlation = float(first @ second / np.linalg.norm(first) / np.linalg.norm(second))
        if abs(correlation) > _DEGENERATE:
            yield Degeneracy(parameters=(one, other), correlation=correlation)


def _remarks(linear: Linearization, names: Sequence[str]) -> Iterator[str]:
    descent, problem, family = linear.descent, linear.problem, linear.descent.family
    if tables := linear.unfollowed_tables:
        yield (
            f"The p-values of {', '.join(tables)} allow for the fit only in means and covariances. "
            "On so few outputs they can be too small, so do not reject the model on these alone."
        )
    for name in filter(family.replaces_a_list, names):
        yield f"A single fitted value of {name} replaces the list that was given."
    if len(descent.gauge):
        yield (
            "A phase common to all sources has no observable effect, so the mean phase is kept "
            "as given."
        )
    if (
        problem.moments
        and not problem.moments.batches
        and {"means", "covariances"} & {*problem.plan.to}
    ):
        yield "Without shots the noise comes from the model, so the errors are approximate."
