"""What a fit can vary. A parameter is one entry of `PARAMETERS`, and says all about itself."""

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gbs_core.arrays import FloatArray
from gbs_core.errors import InputError
from gbs_core.model.detectors.base import MAX_DARK_COUNTS, PER_OUTPUT
from gbs_core.model.hypotheses import HYPOTHESES
from gbs_core.model.registry import Registry
from gbs_core.model.setups import OUTPUT_FIELDS, compact
from gbs_core.model.sources import MAX_SQUEEZING, checked_spectral_weights

if TYPE_CHECKING:
    from gbs_core.model.model import Model

Values = dict[str, FloatArray]
"""Values by the name of their parameter. Each has one axis, even for a single number."""

OUTPUT_SCALES, SCALE, PHASES = "output_scales", "transmission_scale", "squeezing_phase"

# The other fields of a device have a value for each source.
_OWNERS = {"efficiency": "output", "transmission_scale": "output", "displacement": "input"}


@dataclass(frozen=True)
class Parameter:
    """A real key of the device or of the detector. A subclass may act in another way."""

    key: str
    """The study key that holds its value, as `device.KEY` or `detector.KEY`."""
    one_per: Literal["device", "source", "input", "output"]
    """Its shape. With `device`, one number replaces every entry of the key."""
    lowest: float
    highest: float
    prior_width: float
    """The width of a weak normal prior at the given value, which holds it if the data do not."""
    step: float = 1e-5
    """The step of finite differences, in prior widths: far above the errors of the predictions."""
    is_angle: bool = False
    """A symmetry can hold an angle at its start, and the mean of several means nothing."""
    bound_reason: str = ""
    """Why it cannot pass its bounds, if that is not obvious."""

    def __post_init__(self) -> None:
        if self.owner not in ("device", "detector") or not self.field:
            raise InputError(f"key: got {self.key!r}; use device.KEY or detector.KEY.")
        if self.one_per not in ("device", "source", "input", "output"):
            raise InputError(f"one_per: got {self.one_per!r}; use device, source, input or output.")
        if not (self.lowest < self.highest and self.prior_width > 0 and self.step > 0):
            raise InputError(
                f"{self.key}: give lowest below highest, and a prior_width and a step above 0."
            )

    @property
    def owner(self) -> str:
        return self.key.partition(".")[0]

    @property
    def field(self) -> str:
        """The field of `Device` or of the detector that it changes."""
        return self.key.partition(".")[2]

    @property
    def needs_sources(self) -> bool:
        return self.owner == "device" and self.field not in OUTPUT_FIELDS

    def changes_light_of(self, hypothesis: str) -> bool:
        return self.field not in HYPOTHESES.named(hypothesis).ignored_keys

    def entries(self, model: "Model") -> FloatArray:
        """The model's value for every source, input or output."""
        if self.owner == "detector":
            return self._detector_entries(model)
        arrays = model.setup.fields
        real = [key for key, values in arrays.items() if values.ndim == 1 and not values.imag.any()]
        if self.field not in real:
            raise InputError(
                f"parameters: this device has no real number {self.field} to fit; it has "
                f"{', '.join(real)}."
            )
        owner = _OWNERS.get(self.field, "source")
        if self.one_per not in ("device", owner):
            raise InputError(
                f"parameters: {self.key} has a value for each {owner}, so its one_per must be "
                f"{owner} or device."
            )
        return np.asarray(arrays[self.field].real)

    def _detector_entries(self, model: "Model") -> FloatArray:
        detector = model.detectors.detector
        if not isinstance(getattr(detector, self.field, None), int | float | tuple):
            raise InputError(
                f"parameters: this detector has no real number {self.field} to fit; leave it out."
            )
        per_output = [field.name for field in fields(detector) if field.metadata == PER_OUTPUT]
        if self.one_per != "device" and not (self.one_per == "output" and self.field in per_output):
            raise InputError(
                f"parameters: {self.key} takes no value for each {self.one_per}, so its one_per "
                "must be device."
            )
        return model.detectors.values_of(self.field)

    def given(self, model: "Model") -> FloatArray:
        """Its values in the model. A single number stands for a list by its mean."""
        entries = self.entries(model)
        return entries.mean(keepdims=True) if self.one_per == "device" else entries

    def replaces_a_list(self, model: "Model") -> bool:
        """Whether the one number that is fitted loses something of what was given."""
        return self.one_per == "device" and bool(np.ptp(self.entries(model)))

    def bounds(self, model: "Model") -> tuple[FloatArray, FloatArray]:
        count = len(self.given(model))
        return np.full(count, float(self.lowest)), np.full(count, float(self.highest))

    def gauge(self, model: "Model") -> tuple[FloatArray, str] | None:
        """A direction of its values that no data can see, and a note that says so."""
        return None

    def apply(self, model: "Model", values: FloatArray) -> "Model":
        """The model with these values."""
        if self.owner == "detector":
            return model.with_detector_fields(**{self.field: self.study_value(model, values)})
        entries = np.broadcast_to(values, self.entries(model).shape)
        dtype = model.setup.fields[self.field].dtype
        return model.with_device_fields(**{self.field: entries.astype(dtype)})

    def study_value(self, model: "Model", values: FloatArray) -> Any:
        """What `key` must hold for a study to describe `apply(model, values)`."""
        return values.item() if self.one_per == "device" else values.tolist()


class _CommonScale(Parameter):
    """One scale for all outputs, which keeps the ratios between those that were given."""

    def replaces_a_list(self, model: "Model") -> bool:
        return False

    def bounds(self, model: "Model") -> tuple[FloatArray, FloatArray]:
        passive = np.round(1 / model.setup.gain(self._profile(model)), 8)
        return np.array([self.lowest]), np.maximum(self.given(model), passive)

    def apply(self, model: "Model", values: FloatArray) -> "Model":
        return model.with_device_fields(transmission_scale=values * self._profile(model))

    def study_value(self, model: "Model", values: FloatArray) -> Any:
        return compact(values * self._profile(model))

    def _profile(self, model: "Model") -> FloatArray:
        scales = self.entries(model)
        return scales / scales.mean() if np.ptp(scales) else np.ones(len(scales))


class _OutputScales(Parameter):
    def bounds(self, model: "Model") -> tuple[FloatArray, FloatArray]:
        """Past the upper bound, one output alone would amplify light."""
        setup = model.setup
        amplitudes = np.sqrt(setup.efficiency)
        if setup.matrix is not None:
            amplitudes = amplitudes * np.linalg.norm(setup.matrix, axis=1)
        highest = np.maximum(1 / np.maximum(amplitudes, 1e-6), setup.transmission_scale)
        return np.zeros(setup.modes), highest

    def study_value(self, model: "Model", values: FloatArray) -> Any:
        return compact(values)


class _Purity(Parameter):
    """It gives every source two spectral modes."""

    @property
    def field(self) -> str:
        return "spectral_weights"

    def entries(self, model: "Model") -> FloatArray:
        return np.asarray((model.setup.fields[self.field] ** 2).sum(axis=1))

    def replaces_a_list(self, model: "Model") -> bool:
        return super().replaces_a_list(model) or model.setup.fields[self.field].shape[1] > 2

    def apply(self, model: "Model", values: FloatArray) -> "Model":
        weights = checked_spectral_weights(None, values.item(), len(self.entries(model)))
        return model.with_device_fields(spectral_weights=weights)


class _Phases(Parameter):
    def gauge(self, model: "Model") -> tuple[FloatArray, str] | None:
        if model.setup.fields["displacement"].any():
            return None
        note = (
            "A phase common to all sources has no observable effect, so the mean phase is kept "
            "as given."
        )
        return np.ones(len(self.entries(model))), note


class _Squeezing(Parameter):
    def bounds(self, model: "Model") -> tuple[FloatArray, FloatArray]:
        """Each value keeps its sign, which is a phase."""
        is_negative = self.given(model) < 0
        lowest = np.where(is_negative, -self.highest, self.lowest)
        return lowest, np.where(is_negative, self.lowest, self.highest)


_SCALE_KEY = "device.transmission_scale"
_PASSIVE = "the matrix cannot amplify light, and a scale cannot be negative"

PARAMETERS = Registry[Parameter](
    "parameters",
    {
        SCALE: _CommonScale(_SCALE_KEY, "device", 1e-3, math.inf, 0.5, bound_reason=_PASSIVE),
        OUTPUT_SCALES: _OutputScales(_SCALE_KEY, "output", 0, math.inf, 0.5, bound_reason=_PASSIVE),
        "thermalization": Parameter("device.thermalization", "device", 0.0, 1.0, 1.0),
        "indistinguishability": Parameter("device.indistinguishability", "device", 0.0, 1.0, 1.0),
        "purity": _Purity("device.purity", "device", 0.5, 1.0, 0.5),
        "dark_counts": Parameter("detector.dark_counts", "device", 0.0, MAX_DARK_COUNTS, 0.5),
        PHASES: _Phases(
            "device.squeezing_phase", "source", -math.inf, math.inf, 2.0, is_angle=True
        ),
        "squeezing": _Squeezing("device.squeezing", "source", 0.0, MAX_SQUEEZING, 0.5),
    },
)
"""Values are applied in this order, so the output scales take the place of the common scale."""
