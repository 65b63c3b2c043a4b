"""Turns a state, a detector and a pattern into one rule for each output that needs one."""

import math
from dataclasses import dataclass, replace
from decimal import getcontext
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.model.detectors import Detector, DetectorBank
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.output_matrix import Transmission
from gbs_core.predict.patterns import interpolation, precision
from gbs_core.predict.patterns.arithmetic import working_digits
from gbs_core.predict.patterns.costs import Shape
from gbs_core.predict.patterns.generating import shape_of
from gbs_core.predict.patterns.interpolation import Grid
from gbs_core.predict.patterns.rules import (
    Rule,
    click_array_rule,
    dead_time_rule,
    photon_number_rule,
)

# Building the rules for more would itself be slow.
MAX_CLOSED_FORM_CLICKS = 20_000
MAX_INTERPOLATED_CLICKS = 100
_MAX_AFFORDABLE_OUTPUTS = 64


class Output(NamedTuple):
    mode: int
    detector: Detector
    clicks: int
    gain: float
    """About the factor that a photon here brings to the pattern's probability."""
    ratio: float
    """Its photon numbers fall off about as ratio^photons."""
    grid: Grid | None
    """None where the rule has a closed form."""


class Background(NamedTuple):
    """The outputs that have no rule: each gives no click with chance scale * miss^photons."""

    miss: float | tuple[float, ...]
    """One for all outputs, or one for each."""
    log_scale: float
    error: float

    def miss_at(self, mode: int) -> float:
        return self.miss[mode] if isinstance(self.miss, tuple) else self.miss

    @property
    def transmission(self) -> Transmission:
        if isinstance(self.miss, tuple):
            return tuple(1 - miss for miss in self.miss)
        return 1 - self.miss


@dataclass(frozen=True)
class Plan:
    shape: Shape
    outputs: tuple[Output, ...]
    """The outputs, in the order of elimination."""
    background: Background
    tolerance: float

    @property
    def modes(self) -> IntArray:
        return np.array([output.mode for output in self.outputs])

    @property
    def is_interpolated(self) -> bool:
        return any(output.grid for output in self.outputs)

    def rules(self) -> list[Rule]:
        """At the precision of the surrounding `working_digits`."""
        miss, digits = self.background.miss_at, getcontext().prec
        return [
            _rule(out.detector, out.clicks, out.grid, miss(out.mode), digits)
            for out in self.outputs
        ]

    def refined(self) -> "Plan":
        outputs = (out._replace(grid=out.grid and out.grid.refined()) for out in self.outputs)
        return replace(self, outputs=tuple(outputs))

    def is_spoilt_by_refining(self) -> bool:
        """Whether finer rules would be too large, or mostly amplify the response's rounding."""
        for out in self.outputs:
            if out.grid is None:
                continue
            if out.grid.nodes > out.clicks + interpolation.MAX_NODES:
                return True
            now, then = (
                interpolation.trial(out.detector, out.clicks, out.ratio, grid)[0]
                for grid in (out.grid, out.grid.refined())
            )
            if then > max(1000 * now, self.tolerance):
                return True
        return False

    def seconds(self) -> float:
        """The cost of one evaluation."""
        with working_digits(precision.RULE_DIGITS):
            rules = self.rules()
        gains = [output.gain for output in self.outputs]
        return precision.expected_seconds(rules, gains, self.tolerance, self.shape)

    def total_seconds(self) -> float:
        return self.seconds() + (self.refined().seconds() if self.is_interpolated else 0.0)

    def model_error(self) -> float:
        """The relative error that comes from the detector's response."""
        return self.background.error + sum(
            interpolation.response_error(output.detector, output.clicks, output.ratio)
            for output in self.outputs
            if output.grid
        )


def make_plan(
    state: GaussianState, detector: Detector, pattern: IntArray, tolerance: float
) -> Plan:
    detectors, kinds = _distinct(detector, len(pattern))
    for index in np.flatnonzero(pattern > MAX_INTERPOLATED_CLICKS).tolist():
        closed_form = detectors[kinds[index]].closed_form
        most = MAX_CLOSED_FORM_CLICKS if closed_form else MAX_INTERPOLATED_CLICKS
        check_clicks_in_one_output(pattern[index : index + 1], most)
    ratios = _rounded_ratios(state._widest_variance)
    background = _silent_outputs(detector, ratios, pattern, tolerance)
    outputs = []
    modes = np.flatnonzero(pattern) if background else np.arange(len(pattern))
    for index, gain in zip(modes.tolist(), _gains(state, modes).tolist(), strict=True):
        clicks, ratio = int(pattern[index]), float(ratios[index])
        output_detector = detectors[kinds[index]]
        grid = (
            None
            if output_detector.closed_form
            else interpolation.first_grid(output_detector, clicks, ratio, tolerance)
        )
        outputs.append(Output(index, output_detector, clicks, gain, ratio, grid))
    # The last output is the cheapest place for many branches or a high derivative.
    outputs.sort(key=lambda output: output.grid.nodes if output.grid else output.clicks)
    shape = shape_of(state, modes)
    return Plan(shape, tuple(outputs), background or Background(0.0, 0.0, 0.0), tolerance)


def check_clicks_in_one_output(pattern: IntArray, most: int) -> None:
    if np.any(pattern > most):
        raise InputError(
            f"pattern: got {pattern.max()} clicks in one output; "
            f"this detector's exact probabilities reach {most}."
        )


def is_impossible(state: GaussianState, detector: Detector, pattern: IntArray) -> bool:
    """Whether the detector, a vacuum output or the parity of pure light forbids the pattern."""
    detectors, kinds = _distinct(detector, len(pattern))
    lit = np.flatnonzero(pattern)
    # A detector that sees every photon is silent in the dark, and can always be silent.
    for output in (lit if detector.sees_every_photon else np.arange(len(pattern))).tolist():
        output_detector, clicks = detectors[kinds[output]], int(pattern[output])
        if not _can_give(output_detector, clicks) or (
            _needs_light(output_detector, clicks) and state._is_vacuum(output)
        ):
            return True
    clicking = (detectors[kind] for kind in kinds[lit])
    if np.count_nonzero(pattern % 2) % 2 and detector.sees_every_photon:
        is_exact = all(
            output_detector.counts_photons and not output_detector.dark_counts
            for output_detector in clicking
        )
        return is_exact and all(part.has_only_pairs(lit) for part in state._parts)
    return False


@lru_cache(maxsize=64)
def _distinct(detector: Detector, modes: int) -> tuple[list[Detector], IntArray]:
    return DetectorBank(detector, modes).distinct()


@lru_cache(maxsize=4096)
def _can_give(detector: Detector, clicks: int) -> bool:
    return detector.can_give(clicks)


@lru_cache(maxsize=4096)
def _needs_light(detector: Detector, clicks: int) -> bool:
    if detector.dark_counts > 0:
        return False
    return clicks not in (
        [0] if detector.sees_every_photon else np.flatnonzero(detector.response(0))
    )


@lru_cache(maxsize=1024)
def _rule(detector: Detector, clicks: int, grid: Grid | None, miss: float, digits: int) -> Rule:
    with working_digits(digits):
        match detector.closed_form:
            case ("bins", bins):
                rule = click_array_rule(int(bins), clicks)
            case ("dead time", dead_time):
                rule = dead_time_rule(dead_time, clicks, detector.max_clicks or 0)
            case ("photons", _):
                rule = photon_number_rule(clicks)
            case _:
                assert grid is not None
                rule = interpolation.interpolated_rule(detector, clicks, grid)
        return rule.with_dark_counts(float(detector.dark_counts)).shifted(miss)


def _gains(state: GaussianState, modes: IntArray) -> FloatArray:
    """A photon comes alone, by the diagonal of A, or paired with one in another output."""
    if len(modes) > _MAX_AFFORDABLE_OUTPUTS:
        return np.full(len(modes), 0.5)
    singles, pairs = np.sum([part.photon_rates(modes) for part in state._parts], axis=0)
    return np.asarray(np.minimum(np.sqrt(singles**2 + pairs / 2), 0.99))


def _rounded_ratios(variances: FloatArray) -> FloatArray:
    """Rounded up to a coarse scale, so that similar outputs share their rules."""
    rounded = 2 ** (np.ceil(2 * np.log2(np.clip(variances, 1e-30, 1e6))) / 2)
    return np.asarray(rounded / (1 + rounded))


def _silent_outputs(
    detector: Detector, ratios: FloatArray, pattern: IntArray, tolerance: float
) -> Background | None:
    """None if the chance of no click is not geometric, so that silent outputs need rules too."""
    silent, clicks = pattern == 0, int(pattern.sum())
    if not detector.per_output:
        return _background(detector, ratios[silent], clicks, tolerance)
    detectors, kinds = _distinct(detector, len(pattern))
    if all(output_detector.sees_every_photon for output_detector in detectors):
        return Background(
            0.0, -math.fsum(DetectorBank(detector, len(pattern)).dark_counts[silent]), 0.0
        )
    misses, log_scale, error = [], 0.0, 0.0
    for kind, output_detector in enumerate(detectors):
        background = _background(
            output_detector, ratios[silent & (kinds == kind)], clicks, tolerance
        )
        if background is None:
            return None
        # Also where it clicks, so that every pattern sees the same attenuated state.
        misses.append(0.0 if output_detector.sees_every_photon else _miss(output_detector) or 0.0)
        log_scale, error = log_scale + background.log_scale, error + background.error
    return Background(tuple(misses[kind] for kind in kinds), log_scale, error)


def _miss(detector: Detector) -> float | None:
    """The factor by which one photon lowers the chance of no click, if it does."""
    scale, one_photon = interpolation.bare_response(detector, 0, 1)
    return float(one_photon / scale) if one_photon < scale else None


def _background(
    detector: Detector, ratios: FloatArray, clicks: int, tolerance: float
) -> Background | None:
    """The background of some silent outputs that have the same detector."""
    dark = float(detector.dark_counts)
    if detector.sees_every_photon or not len(ratios):
        return Background(0.0, -dark * len(ratios), 0.0)
    if (miss := _miss(detector)) is None:
        return None
    scale = interpolation.bare_response(detector, 0, 1)[0]
    model = interpolation.photon_model(detector, 0, float(ratios.max()))
    response = interpolation.bare_response(detector, 0, len(model) + clicks - 1)
    geometric = scale * miss ** np.arange(len(response))
    # Each click may herald a photon in a silent output, which shifts its photon numbers.
    gaps = np.correlate(np.abs(response - geometric), model)
    shares = gaps / np.maximum(np.correlate(np.maximum(response, geometric), model), 1e-300)
    error = len(ratios) * shares[0] + shares.max()
    if error > tolerance:
        return None
    log_scale = math.log(scale) + dark * (miss - 1)
    return Background(miss, log_scale * len(ratios), 2 * float(error))
