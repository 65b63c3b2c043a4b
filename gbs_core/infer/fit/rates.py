"""The scale of each output that gives it its measured rate.

Rates are far stiffer than correlations, and would stall a joint descent. Each depends on one scale
alone, so they are solved for inside every prediction instead.
"""

from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import BoolArray, FloatArray
from gbs_core.model.detectors import Detector
from gbs_core.model.light import Light
from gbs_core.model.parameters import scaled
from gbs_core.predict.moments.clicks import exact_means

_MOST_STEPS = 40
_TOLERANCE = 1e-11
_NO_LIGHT = 1e-12


@dataclass(eq=False)
class RateSolver:
    rates: FloatArray
    given: FloatArray
    """The scales that outputs keep if the model sends them no light."""
    highest: FloatArray

    def __post_init__(self) -> None:
        # Each solution starts from the last, which is close.
        self._logs = np.log(np.maximum(self.given, 1e-3))
        self._slopes = np.full(len(self.rates), 2.0)

    def is_lit(self, unscaled: Light) -> BoolArray:
        return unscaled.output_photons() > _NO_LIGHT

    def scales(self, unscaled: Light, detector: Detector) -> FloatArray:
        """By the secant method on logarithms, in which the relation is nearly straight."""
        response = detector.responses(len(self.rates), 1)[:, :, 0]
        dark, most = response @ np.arange(response.shape[1]), detector.max_clicks or np.inf

        def log_brightness(rates: FloatArray) -> FloatArray:
            excess, headroom = rates - dark, 1 - rates / most
            return np.asarray(np.log(np.maximum(excess, 1e-300) / np.maximum(headroom, 1e-12)))

        def misses(logs: FloatArray) -> FloatArray:
            found = log_brightness(exact_means(scaled(unscaled, np.exp(logs)), detector))
            return np.where(is_solved, found - wanted, 0.0)

        is_lit, wanted = self.is_lit(unscaled), log_brightness(self.rates)
        is_solved, ceiling = is_lit & (self.rates > dark + _NO_LIGHT), np.log(self.highest)
        logs = np.minimum(self._logs, ceiling)
        miss = misses(logs)
        for _ in range(_MOST_STEPS):
            steps = np.minimum(np.clip(-miss / self._slopes, -2.0, 0.5), ceiling - logs)
            logs = logs + steps
            if np.abs(steps).max() < _TOLERANCE:
                break
            earlier, miss = miss, misses(logs)
            moved = np.abs(steps) > 1e-9
            self._slopes[moved] = np.clip((miss - earlier)[moved] / steps[moved], 0.2, 50.0)
        self._logs = logs
        solved = np.where(logs < ceiling, np.exp(logs), self.highest)
        return np.where(is_lit, solved * is_solved, self.given)
