"""What a fit can vary, and the light and detector that each choice of values gives."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gbs_core.arrays import FloatArray
from gbs_core.model.detectors import Detector
from gbs_core.model.detectors.base import MAX_DARK_COUNTS
from gbs_core.model.device import MAX_GAIN, Device, largest_gain
from gbs_core.model.hypotheses import HYPOTHESES, light_of, light_of_state
from gbs_core.model.light import Light
from gbs_core.model.sources import MAX_SQUEEZING, checked_spectral_weights

Values = dict[str, FloatArray]
"""By the name of the parameter. Each has one axis, even for a single number."""


@dataclass(frozen=True)
class Parameter:
    key: str
    """Of the device, or of the detector."""
    one_per: Literal["device", "source", "output"]
    lowest: float
    highest: float
    width: float
    """Of a weak normal prior around the given value, which holds it if the data do not."""
    needs_sources: bool = True


OUTPUT_SCALES, SCALE, PHASES = "output_scales", "transmission_scale", "squeezing_phase"
PARAMETERS = {
    SCALE: Parameter(SCALE, "device", 1e-3, math.inf, 0.5, needs_sources=False),
    OUTPUT_SCALES: Parameter(SCALE, "output", 0.0, math.inf, 0.5, needs_sources=False),
    "thermalization": Parameter("thermalization", "device", 0.0, 1.0, 1.0),
    "indistinguishability": Parameter("indistinguishability", "device", 0.0, 1.0, 1.0),
    "purity": Parameter("spectral_weights", "device", 0.5, 1.0, 0.5),
    "dark_counts": Parameter("dark_counts", "device", 0.0, MAX_DARK_COUNTS, 0.5, False),
    PHASES: Parameter(PHASES, "source", -math.inf, math.inf, 2.0),
    "squeezing": Parameter("squeezing", "source", 0.0, MAX_SQUEEZING, 0.5),
}


@dataclass(frozen=True, eq=False)
class LossyState:
    """A Gaussian state that is given without its sources, and the loss behind it."""

    state: Light
    efficiency: FloatArray
    transmission_scale: FloatArray


@dataclass(frozen=True, eq=False)
class Family:
    """The models of one hypothesis. What the values leave out stays as it was given."""

    device: Device | LossyState
    given_detector: Detector
    hypothesis: str

    @property
    def modes(self) -> int:
        return len(self.device.efficiency)

    def applies(self, name: str) -> bool:
        return PARAMETERS[name].key not in HYPOTHESES.named(self.hypothesis).ignored_keys

    def given(self, name: str) -> FloatArray:
        """A single number stands for a list by its mean."""
        values = self._given_list(name)
        return values.mean(keepdims=True) if PARAMETERS[name].one_per == "device" else values

    def replaces_a_list(self, name: str) -> bool:
        """Whether the one number that is fitted loses something of what was given."""
        if PARAMETERS[name].one_per != "device" or name == SCALE:
            return False
        weights = self.device.spectral_weights if isinstance(self.device, Device) else np.ones(1)
        return bool(np.ptp(self._given_list(name))) or (name == "purity" and weights.shape[1] > 2)

    def bounds(self, name: str) -> tuple[FloatArray, FloatArray]:
        parameter, given = PARAMETERS[name], self.given(name)
        lowest, highest = (np.full(len(given), e) for e in (parameter.lowest, parameter.highest))
        if name == "squeezing":  # Its sign is a phase.
            return np.where(given < 0, -highest, lowest), np.where(given < 0, lowest, highest)
        if name == SCALE:
            highest = np.maximum(given, np.round(1 / self.gain(self._profile), 8))
        return lowest, highest

    def scales(self, values: Mapping[str, FloatArray]) -> FloatArray:
        """One scale for all outputs keeps the ratios between those that were given."""
        if OUTPUT_SCALES in values:
            return values[OUTPUT_SCALES]
        return values[SCALE] * self._profile if SCALE in values else self.device.transmission_scale

    def detector(self, values: Mapping[str, FloatArray]) -> Detector:
        if "dark_counts" not in values:
            return self.given_detector
        return replace(self.given_detector, dark_counts=float(values["dark_counts"][0]))

    def source_values(self, values: Mapping[str, FloatArray]) -> Values:
        """By the fields of `Device`."""
        fields = {}
        for name in (name for name in values if PARAMETERS[name].needs_sources):
            each = np.broadcast_to(values[name], self._given_list(name).shape).copy()
            is_purity = name == "purity"
            fields[PARAMETERS[name].key] = (
                checked_spectral_weights(None, each, len(each)) if is_purity else each
            )
        return fields

    def unscaled_light(self, values: Mapping[str, FloatArray]) -> Light:
        """With a transmission scale of 1."""
        if isinstance(self.device, LossyState):
            lossy = scaled(self.device.state, np.sqrt(self.device.efficiency))
            return light_of_state(lossy, self.hypothesis)
        # A new Device would check its matrix again, which costs more than a prediction.
        device = copy.copy(self.device)
        vars(device).update(self.source_values(values), transmission_scale=np.ones(self.modes))
        return light_of(device, self.hypothesis)

    def gain(self, scales: FloatArray) -> float:
        """The largest singular value of the matrix with these scales: at most 1, if passive."""
        amplitudes = scales * np.sqrt(self.device.efficiency)
        if isinstance(self.device, LossyState):
            return float(amplitudes.max())
        return largest_gain(amplitudes[:, None] * self.device.transmission)

    @cached_property
    def highest_scales(self) -> FloatArray:
        """Past these, one output alone would amplify."""
        rows = np.sqrt(self.device.efficiency)
        if isinstance(self.device, Device):
            rows = rows * np.linalg.norm(self.device.transmission, axis=1)
        return np.maximum(1 / np.maximum(rows, 1e-6), self.device.transmission_scale)

    def passive_ceiling(self, scales: FloatArray) -> float:
        """The highest value at which the scales can be cut off so that the matrix is passive."""
        most = (1 + MAX_GAIN) / 2
        if (scales**2 * self.device.efficiency).max() <= 1 or self.gain(scales) <= most:
            return math.inf
        low, high = 0.0, float(scales.max())
        while high - low > 1e-7:
            middle = (low + high) / 2
            is_passive = self.gain(np.minimum(scales, middle)) <= most
            low, high = (middle, high) if is_passive else (low, middle)
        return low

    @cached_property
    def _profile(self) -> FloatArray:
        given = self.device.transmission_scale
        return given / given.mean() if np.ptp(given) else np.ones(self.modes)

    def _given_list(self, name: str) -> FloatArray:
        if name == "dark_counts":
            return self.given_detector.dark_counts_of(self.modes)
        return np.asarray(getattr(self.device, SCALE if name == OUTPUT_SCALES else name))


def scaled(light: Light, scales: FloatArray) -> Light:
    return replace(light, transmission=scales[:, None] * light.transmission)


def coherence_ratio(light: Light) -> float:
    """|m| / n, summed over the sources' first spectral modes. Classical light has at most 1."""
    first = light.spectral_mode == 0
    return float(np.abs(light.coherence[first]).sum() / max(light.photons[first].sum(), 1e-300))
