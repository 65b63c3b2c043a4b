"""Turns a state, a detector and a pattern into one rule for each output that needs one."""

import math
from dataclasses import dataclass, replace
from decimal import getcontext
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gbs_core._arrays import FloatArray, IntArray
from gbs_core._errors import InputError
from gbs_core._methods.exact import interpolation, precision
from gbs_core._methods.exact.arithmetic import working_digits
from gbs_core._methods.exact.interpolation import Grid
from gbs_core._methods.exact.rules import (
    Rule,
    click_array_rule,
    dead_time_rule,
    photon_number_rule,
)
from gbs_core._physics.detectors import (
    PNR,
    SNSPD,
    ClickArray,
    Detector,
    PulseCounter,
    ResponseTable,
)
from gbs_core._physics.gaussian_state import GaussianState

# Building the rules for more would itself be slow.
MAX_CLOSED_FORM_CLICKS = 20_000
MAX_INTERPOLATED_CLICKS = 100
_MAX_AFFORDABLE_OUTPUTS = 64


class Output(NamedTuple):
    mode: int
    clicks: int
    gain: float
    """About the factor that a photon here brings to the pattern's probability."""
    ratio: float
    """Its photon numbers fall off about as ratio^photons."""
    grid: Grid | None
    """None where the rule has a closed form."""


class Background(NamedTuple):
    """The outputs that have no rule: each gives no click with chance scale * miss^photons."""

    miss: float
    log_scale: float
    error: float


@dataclass(frozen=True)
class Plan:
    detector: Detector
    outputs: tuple[Output, ...]
    """In the order of elimination."""
    background: Background
    tolerance: float

    @property
    def is_interpolated(self) -> bool:
        return any(output.grid for output in self.outputs)

    def rules(self) -> list[Rule]:
        """At the precision of the surrounding `working_digits`."""
        miss, digits = self.background.miss, getcontext().prec
        return [_rule(self.detector, out.clicks, out.grid, miss, digits) for out in self.outputs]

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
                interpolation.trial(self.detector, out.clicks, out.ratio, grid)[0]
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
        return precision.expected_seconds(rules, gains, self.tolerance)

    def total_seconds(self) -> float:
        return self.seconds() + (self.refined().seconds() if self.is_interpolated else 0.0)

    def model_error(self) -> float:
        """The relative error that comes from the detector's response."""
        return self.background.error + sum(
            interpolation.response_error(self.detector, output.clicks, output.ratio)
            for output in self.outputs
            if output.grid
        )


def make_plan(
    state: GaussianState, detector: Detector, pattern: IntArray, tolerance: float
) -> Plan:
    closed_form = _has_closed_form(detector)
    most = MAX_CLOSED_FORM_CLICKS if closed_form else MAX_INTERPOLATED_CLICKS
    check_clicks_in_one_output(pattern, most)
    ratios = _rounded_ratios(state._widest_variance)
    background = _background(detector, ratios[pattern == 0], int(pattern.sum()), tolerance)
    outputs = []
    modes = np.flatnonzero(pattern) if background else np.arange(len(pattern))
    for index, gain in zip(modes.tolist(), _gains(state, modes).tolist(), strict=True):
        clicks, ratio = int(pattern[index]), float(ratios[index])
        grid = None if closed_form else interpolation.first_grid(detector, clicks, ratio, tolerance)
        outputs.append(Output(index, clicks, gain, ratio, grid))
    # The last output is the cheapest place for many branches or a high derivative.
    outputs.sort(key=lambda output: output.grid.nodes if output.grid else output.clicks)
    return Plan(detector, tuple(outputs), background or Background(0.0, 0.0, 0.0), tolerance)


def check_clicks_in_one_output(pattern: IntArray, most: int) -> None:
    if np.any(pattern > most):
        raise InputError(
            f"pattern: got {pattern.max()} clicks in one output; "
            f"this detector's exact probabilities reach {most}."
        )


def is_impossible(state: GaussianState, detector: Detector, pattern: IntArray) -> bool:
    """Whether the detector, a vacuum output or the parity of pure light forbids the pattern."""
    if detector.max_clicks is not None and pattern.max() > detector.max_clicks:
        return True
    fewest = {int(clicks): _fewest_photons(detector, int(clicks)) for clicks in np.unique(pattern)}
    if math.inf in fewest.values():
        return True
    if detector.dark_counts > 0:
        return False
    if any(state._is_vacuum(i) for i, clicks in enumerate(pattern.tolist()) if fewest[clicks]):
        return True
    if _counts_photons(detector) and np.count_nonzero(pattern % 2) % 2:
        lit = np.flatnonzero(pattern)
        return bool(np.all(np.abs(state._matrix(lit).normal) <= state._matrix_uncertainty(lit)[0]))
    return False


def _fewest_photons(detector: Detector, clicks: int) -> float:
    if isinstance(detector, ResponseTable):
        return next((m for m, chance in enumerate(detector.table[clicks]) if chance), math.inf)
    if isinstance(detector, PulseCounter) and detector.pulse_shape is not None:
        return clicks if _fits_in_pulse(detector, clicks) else math.inf
    return clicks


def _fits_in_pulse(detector: PulseCounter, clicks: int) -> bool:
    """Whether so many clicks, a dead time apart, can all fall where there is light."""
    shape = np.asarray(detector.pulse_shape)
    times = np.linspace(0, 1, len(shape))
    lit = shape[:-1] + shape[1:] > 0
    starts, stops = times[:-1][lit], times[1:][lit]
    ready = 0.0
    for _ in range(clicks if detector.dead_time else 0):
        stretch = np.searchsorted(stops, ready + 1e-9 * detector.dead_time, side="right")
        if stretch == len(stops):
            return False
        ready = max(ready, starts[stretch]) + detector.dead_time
    return True


def _recovers_at_once(detector: PulseCounter) -> bool:
    return not isinstance(detector, SNSPD) or detector.relaxation_time == 0


def _counts_photons(detector: Detector) -> bool:
    if isinstance(detector, PulseCounter):
        return detector.dead_time == 0 and _recovers_at_once(detector)
    return isinstance(detector, PNR)


def _has_closed_form(detector: Detector) -> bool:
    if isinstance(detector, PulseCounter) and detector.pulse_shape is None:
        return _recovers_at_once(detector)
    return _counts_photons(detector) or isinstance(detector, ClickArray)


@lru_cache(maxsize=1024)
def _rule(detector: Detector, clicks: int, grid: Grid | None, miss: float, digits: int) -> Rule:
    with working_digits(digits):
        if grid:
            rule = interpolation.interpolated_rule(detector, clicks, grid)
        elif isinstance(detector, ClickArray):
            rule = click_array_rule(int(detector.bins), clicks)
        elif isinstance(detector, PulseCounter) and detector.max_clicks is not None:
            rule = dead_time_rule(float(detector.dead_time), clicks, detector.max_clicks)
        else:
            rule = photon_number_rule(clicks)
        return rule.with_dark_counts(float(detector.dark_counts)).shifted(miss)


def _gains(state: GaussianState, modes: IntArray) -> FloatArray:
    """A photon comes alone, by the diagonal of A, or paired with one in another output."""
    if len(modes) > _MAX_AFFORDABLE_OUTPUTS:
        return np.full(len(modes), 0.5)
    normal, anomalous = (np.abs(block) ** 2 for block in state._matrix(modes))
    return np.asarray(np.minimum(np.sqrt(normal.diagonal() + anomalous.sum(axis=1) / 2), 0.99))


def _rounded_ratios(variances: FloatArray) -> FloatArray:
    """Rounded up to a coarse scale, so that similar outputs share their rules."""
    rounded = 2 ** (np.ceil(2 * np.log2(np.clip(variances, 1e-30, 1e6))) / 2)
    return np.asarray(rounded / (1 + rounded))


def _background(
    detector: Detector, ratios: FloatArray, clicks: int, tolerance: float
) -> Background | None:
    """None if the chance of no click is not geometric, so that silent outputs need rules too."""
    dark = float(detector.dark_counts)
    if not isinstance(detector, ResponseTable) or not len(ratios):
        return Background(0.0, -dark * len(ratios), 0.0)
    scale, one_photon = interpolation.bare_response(detector, 0, 1)
    if not one_photon < scale:
        return None
    miss = float(one_photon / scale)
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
