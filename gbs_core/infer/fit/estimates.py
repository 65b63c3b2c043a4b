"""The fitted values with their errors, and what follows from them."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gbs_core.arrays import Array, BoolArray, FloatArray
from gbs_core.infer.fit.costs import Point
from gbs_core.infer.fit.linearization import Linearization, Quantity
from gbs_core.infer.fit.rates import is_lit, without_scales
from gbs_core.infer.records import Degeneracy, FitGain, FitOutcome, FittedValue
from gbs_core.model.parameters import OUTPUT_SCALES, PARAMETERS, SCALE
from gbs_core.predict.prediction import Prediction

_DEGENERATE = 0.95
# Values are rounded, so that machines that sum differently agree on the fitted device.
_DECIMALS = 8


def _coherence_ratio(point: Point) -> FloatArray:
    """|m| / n, summed over the sources' first spectral modes. Classical light has at most 1."""
    coherence = photons = 0.0
    for weight, light in point.prediction.components:
        is_first = light.spectral_mode == 0
        coherence += weight * np.abs(light.coherence[is_first]).sum()
        photons += weight * light.photons[is_first].sum()
    return np.array([coherence / max(photons, 1e-300)])


COHERENCE_RATIO = Quantity(_coherence_ratio)


def fitted_values(linear: Linearization, names: Sequence[str]) -> list[FittedValue]:
    space, records = linear.space, []
    for name in names:
        if name in space.names:
            entries = space.entries_of(name)
            values, at_bound = linear.point.values[name], linear.solution.at_bound[entries]
            errors = np.linalg.norm(linear.error_replicas(linear.values)[:, entries], axis=0)
        elif name == OUTPUT_SCALES:
            values = linear.point.scales
            errors, at_bound = _output_scale_errors(linear)
        else:  # Beside the output scales, the common scale is their mean.
            mean, error = _mean_scale(linear)
            values, errors, at_bound = np.array([mean]), np.array([error]), np.array([False])
        records.append(
            FittedValue(
                model=space.model.hypothesis,
                parameter=name,
                value=_plain(name, np.round(values, _DECIMALS) + 0.0),
                stderr=_plain(name, errors),
                given=_plain(name, PARAMETERS[name].given(space.model)),
                at_bound=_plain(name, at_bound),
            )
        )
    return records


def outcome_of(linear: Linearization, names: Sequence[str], gains: list[FitGain]) -> FitOutcome:
    model = linear.space.model
    ratio = ratio_error = mean_scale = mean_scale_error = None
    if "squeezing" in model.setup.fields:
        ratio = linear.centre[COHERENCE_RATIO][0]
        ratio_error = float(np.linalg.norm(linear.error_replicas(COHERENCE_RATIO)))
    if SCALE in names or OUTPUT_SCALES in names:
        mean_scale, mean_scale_error = _mean_scale(linear)
    return FitOutcome(
        model=model.hypothesis,
        to=list(linear.problem.plan.to),
        converged=linear.solution.converged,
        chi2_per_term=_reduced_chi_square(linear),
        coherence_ratio=ratio,
        coherence_ratio_stderr=ratio_error,
        mean_scale=mean_scale,
        mean_scale_stderr=mean_scale_error,
        degeneracies=_degeneracies(linear),
        gains=gains,
    )


def _plain(name: str, array: Array) -> Any:
    return array.item() if PARAMETERS[name].one_per == "device" else array.tolist()


def _mean_scale(linear: Linearization) -> tuple[float, float]:
    replicas = linear.error_replicas(linear.scales).mean(axis=1)
    return float(linear.point.scales.mean()), float(np.linalg.norm(replicas))


def _output_scale_errors(linear: Linearization) -> tuple[FloatArray, BoolArray]:
    """Their errors, and whether each is at a bound."""
    point, moments = linear.point, linear.problem.moments
    assert moments is not None
    model = without_scales(linear.space.model.with_values(point.values))
    unscaled = Prediction.of(model, linear.problem.pairs)
    follows_its_rate = linear.is_solved & (point.scales > 0)
    errors = np.linalg.norm(linear.error_replicas(linear.scales), axis=0)
    # The replicas do not move any other scale, so it gets the error of counting its clicks.
    photons = np.maximum(moments.shots * unscaled.output_photons(), 1e-300)
    clicks_error = np.sqrt(moments.shots * moments.means + 1)
    counting = np.sqrt(point.scales**2 + clicks_error / photons) - point.scales
    counting = np.where(is_lit(unscaled), counting, np.inf)
    counting = counting.clip(max=PARAMETERS[OUTPUT_SCALES].prior_width)
    return np.where(follows_its_rate, errors, counting), is_lit(unscaled) & ~follows_its_rate


def _reduced_chi_square(linear: Linearization) -> float | None:
    costs = linear.problem.targets.values()
    residuals = np.concatenate([cost.residuals(linear.point) for cost in costs])
    fitted = int(linear.is_solved.sum() + (~linear.solution.at_bound).sum())
    freedom = len(residuals) - fitted + len(linear.space.gauge.weights)
    return float(residuals @ residuals) / freedom if freedom > 0 else None


def _degeneracies(linear: Linearization) -> list[Degeneracy]:
    """The strong correlations between single numbers and the mean sizes of lists."""
    space, of_values = linear.space, linear.error_replicas(linear.values)
    replicas = {name: of_values[:, space.entries_of(name)] for name in space.names}
    if space.solver:
        replicas[OUTPUT_SCALES] = linear.error_replicas(linear.scales)
    sizes = {}
    for name, rows in replicas.items():
        if rows.any() and not PARAMETERS[name].is_angle:
            sizes[name] = rows @ np.where(PARAMETERS[name].given(space.model) < 0, -1.0, 1.0)
    degeneracies = []
    for (one, first), (other, second) in itertools.combinations(sizes.items(), 2):
        correlation = float(first @ second / np.linalg.norm(first) / np.linalg.norm(second))
        if abs(correlation) > _DEGENERATE:
            degeneracies.append(Degeneracy(parameters=(one, other), correlation=correlation))
    return degeneracies
