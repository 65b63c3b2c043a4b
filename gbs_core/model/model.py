"""A model: a device, what its sources are taken to emit, and the detectors on its outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from gbs_core.arrays import Array, FloatArray
from gbs_core.errors import InputError
from gbs_core.model.detectors import Detector, DetectorBank
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.hypotheses import fitted_name
from gbs_core.model.light import Component, Light
from gbs_core.model.parameters import PARAMETERS
from gbs_core.model.setups import Setup, setup_of


@dataclass(frozen=True, eq=False)
class Model:
    setup: Setup
    hypothesis: str
    detectors: DetectorBank
    is_fitted: bool = False

    @classmethod
    def of(
        cls, device: Device | GaussianState, detector: Detector, hypothesis: str = "squeezed"
    ) -> "Model":
        """The model that objects of the library describe."""
        setup = setup_of(device)
        setup.check_hypothesis(hypothesis)
        return cls(setup, hypothesis, DetectorBank(detector, device.modes))

    @property
    def name(self) -> str:
        """Its name in paths and records."""
        return fitted_name(self.hypothesis) if self.is_fitted else self.hypothesis

    @property
    def modes(self) -> int:
        return self.detectors.modes

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """Its light, as weighted Gaussian states."""
        return self.setup.components(self.hypothesis)

    @property
    def light(self) -> Light:
        """Its one Gaussian state, for the methods that cannot take a mixture."""
        if len(self.components) > 1:
            raise InputError(
                f"device: its {self.hypothesis} light is a mixture of Gaussian states, and this "
                "method needs a single one."
            )
        return self.components[0].light

    def under(self, hypothesis: str) -> "Model":
        return replace(self, hypothesis=hypothesis)

    def with_values(self, values: Mapping[str, FloatArray]) -> "Model":
        """The model with other values of some `PARAMETERS`. The rest stay as they were."""
        model = self
        for name in sorted(values, key=list(PARAMETERS).index):
            model = PARAMETERS[name].apply(model, values[name])
        return model

    def as_fitted(self, values: Mapping[str, FloatArray]) -> "Model":
        return replace(self.with_values(values), is_fitted=True)

    def with_device_fields(self, **fields: Array) -> "Model":
        return replace(self, setup=self.setup.with_fields(**fields))

    def with_detector_fields(self, **fields: Any) -> "Model":
        return replace(self, detectors=self.detectors.with_fields(**fields))
