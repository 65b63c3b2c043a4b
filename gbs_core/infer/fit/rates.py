"""The scale of each output that gives it its measured rate.

Rates are far stiffer than correlations, and would stall a joint descent. Each depends on one scale
alone, so they are solved for inside every prediction instead. The unknowns are the logarithms of
the scales, in which the logarithm of the brightness

    (rate - dark rate) / (1 - rate / most clicks)

is nearly straight, so the secant method needs few steps.
"""

import math

import numpy as np

from gbs_core.arrays import BoolArray, FloatArray
from gbs_core.model.device import MAX_GAIN
from gbs_core.model.model import Model
from gbs_core.model.parameters import OUTPUT_SCALES, PARAMETERS
from gbs_core.predict.prediction import Prediction

_MOST_STEPS = 40
_TOLERANCE = 1e-11
_NO_LIGHT = 1e-12


class RateSolver:
    def __init__(self, model: Model, rates: FloatArray) -> None:
        self._setup, self._rates = model.setup, rates
        self.highest = PARAMETERS[OUTPUT_SCALES].bounds(model)[1]
        # Each solution starts from the last, which is close.
        self._log_scales = np.log(np.maximum(model.setup.transmission_scale, 1e-3))
        self._slopes = np.full(len(rates), 2.0)

    def scales(self, unscaled: Prediction) -> FloatArray:
        """An output that the model sends no light keeps the scale that it was given."""
        vacuum_response = unscaled.detectors.responses(1)[:, :, 0]
        dark_rates = vacuum_response @ np.arange(vacuum_response.shape[1])
        most_clicks = unscaled.detectors.max_clicks or np.inf
        has_light = is_lit(unscaled)
        is_solved = has_light & (self._rates > dark_rates + _NO_LIGHT)

        def log_brightness(rates: FloatArray) -> FloatArray:
            excess, headroom = rates - dark_rates, 1 - rates / most_clicks
            return np.asarray(np.log(np.maximum(excess, 1e-300) / np.maximum(headroom, 1e-12)))

        def misses_at(log_scales: FloatArray) -> FloatArray:
            predicted = unscaled.scaled(np.exp(log_scales)).means
            return np.where(is_solved, log_brightness(predicted) - log_brightness(self._rates), 0.0)

        ceiling = np.log(self.highest)
        log_scales = np.minimum(self._log_scales, ceiling)
        misses = misses_at(log_scales)
        for _ in range(_MOST_STEPS):
            steps = np.minimum(np.clip(-misses / self._slopes, -2.0, 0.5), ceiling - log_scales)
            log_scales = log_scales + steps
            if np.abs(steps).max() < _TOLERANCE:
                break
            earlier, misses = misses, misses_at(log_scales)
            moved = np.abs(steps) > 1e-9
            self._slopes[moved] = np.clip((misses - earlier)[moved] / steps[moved], 0.2, 50.0)
        self._log_scales = log_scales
        solved = np.where(log_scales < ceiling, np.exp(log_scales), self.highest)
        return np.where(has_light, solved * is_solved, self._setup.transmission_scale)

    def keep_passive(self, scales: FloatArray) -> bool:
        """If these scales make the matrix amplify light, lower `highest` and return True."""
        ceiling = self._passive_ceiling(scales)
        self.highest = np.minimum(self.highest, ceiling)
        return math.isfinite(ceiling)

    def _passive_ceiling(self, scales: FloatArray) -> float:
        """The highest value at which the scales can be cut off so that the matrix is passive."""
        setup, most_gain = self._setup, (1 + MAX_GAIN) / 2
        if (scales**2 * setup.efficiency).max() <= 1 or setup.gain(scales) <= most_gain:
            return math.inf
        low, high = 0.0, float(scales.max())
        while high - low > 1e-7:
            middle = (low + high) / 2
            if setup.gain(np.minimum(scales, middle)) <= most_gain:
                low = middle
            else:
                high = middle
        return low


def is_lit(prediction: Prediction) -> BoolArray:
    """Whether any light reaches each output."""
    return prediction.output_photons() > _NO_LIGHT


def without_scales(model: Model) -> Model:
    return model.with_device_fields(transmission_scale=np.ones(model.modes))
