"""A study's device once it is checked: sources and an interferometer, a graph, or a bare state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gbs_core.arrays import Array, FloatArray
from gbs_core.config.interferometer import Interferometer
from gbs_core.errors import InputError
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import HYPOTHESES, check_defined_for_state, light_of, light_of_state
from gbs_core.model.light import Light
from gbs_core.model.output_matrix import ROUNDING
from gbs_core.model.sources import Sources

IDEAL_VALUES = {
    "transmission_scale": 1,
    "squeezing_phase": 0,
    "displacement": 0,
    "indistinguishability": 1,
    "spectral_weights": 1,
}
"""Keys with these values are left out of the parameters, and so out of the names of stored sums."""


class DeviceSetup(ABC):
    has_sources: ClassVar[bool] = False
    """Whether the inputs of its light are sources that a lab could name."""

    @property
    @abstractmethod
    def modes(self) -> int: ...

    @property
    def layout(self) -> str | None:
        """How the file of its interferometer was read."""
        return None

    @abstractmethod
    def light(self, hypothesis: str = "squeezed") -> Light: ...

    @abstractmethod
    def check_hypothesis(self, hypothesis: str) -> None:
        """Raises if the hypothesis is not defined for it."""

    @property
    def mean_photons(self) -> float:
        return self.light().mean_photons

    @abstractmethod
    def _all_parameters(self) -> dict[str, Any]: ...

    def parameters(self, hypothesis: str | None = None) -> dict[str, Any]:
        """All of them, or all that the light of one hypothesis depends on."""
        parameters = self._all_parameters()
        if hypothesis is None:
            return parameters
        definition = HYPOTHESES[hypothesis]
        used = {key: v for key, v in parameters.items() if key not in definition.ignored_keys}
        return used | HYPOTHESES.source_parameters(hypothesis)


@dataclass(frozen=True, eq=False)
class SourceSetup(DeviceSetup):
    has_sources: ClassVar[bool] = True

    interferometer: Interferometer
    sources: Sources
    squeezing: FloatArray
    thermalization: FloatArray
    efficiency: FloatArray
    imperfections: dict[str, Array] = field(default_factory=dict)
    """Values for the keys of `IDEAL_VALUES`, as `Device` holds them."""

    @property
    def modes(self) -> int:
        return self.interferometer.modes

    @property
    def layout(self) -> str | None:
        return self.interferometer.layout

    @cached_property
    def device(self) -> Device:
        imperfections: dict[str, Any] = self.imperfections
        return Device(
            self.interferometer.matrix,
            self.squeezing,
            thermalization=self.thermalization,
            efficiency=self.efficiency,
            sources=self.sources,
            **imperfections,
        )

    def light(self, hypothesis: str = "squeezed") -> Light:
        self.check_hypothesis(hypothesis)
        return light_of(self.device, hypothesis)

    def check_hypothesis(self, hypothesis: str) -> None:
        HYPOTHESES.named(hypothesis)

    @cached_property
    def survival(self) -> FloatArray:
        """The photons that are detected for each photon in one arm of each source."""
        efficiency = self.efficiency * self.imperfections.get("transmission_scale", 1.0) ** 2
        survival = self.interferometer.survival(efficiency).reshape(len(self.squeezing), -1)
        return np.asarray(survival.sum(axis=1))

    @property
    def mean_photons(self) -> float:
        if np.any(self.imperfections.get("displacement", 0)):
            return super().mean_photons
        return float(np.sinh(self.squeezing) ** 2 @ self.survival)

    def _all_parameters(self) -> dict[str, Any]:
        return {
            **self.interferometer.parameters,
            "sources": self.sources,
            "squeezing": _compact(self.squeezing),
            "efficiency": _compact(self.efficiency),
            "thermalization": _compact(self.thermalization),
            **_unless_ideal(self.imperfections),
        }


@dataclass(frozen=True, eq=False)
class GraphSetup(SourceSetup):
    """Its sources and interferometer are Takagi's factors of the graph."""

    has_sources: ClassVar[bool] = False

    graph: dict[str, Any] = field(default_factory=dict)
    """What names it. The factors cannot, since they differ between machines."""

    def light(self, hypothesis: str = "squeezed") -> Light:
        # The factors' rounding is relative to the strongest source, even where an edge is absent.
        light = super().light(hypothesis)
        strongest = float(light.input_variances().max())
        return replace(light, moment_error=ROUNDING * self.modes**0.5 * strongest)

    def check_hypothesis(self, hypothesis: str) -> None:
        if "indistinguishability" in HYPOTHESES.named(hypothesis).ignored_keys:
            raise InputError(
                f"{hypothesis} light depends on which sources encode the graph, and a graph does "
                "not say. Describe the sources and the interferometer."
            )

    def _all_parameters(self) -> dict[str, Any]:
        size = {"modes": self.modes, "inputs": len(self.squeezing)}
        loss = {"efficiency": _compact(self.efficiency), **_unless_ideal(self.imperfections)}
        return {"interferometer": "graph", **self.graph, **size, **loss}


@dataclass(frozen=True, eq=False)
class CovarianceSetup(DeviceSetup):
    state: Light
    """Before the efficiency."""
    covariance_sha256: str
    """Of the covariance and the means, in one convention."""
    efficiency: FloatArray
    transmission_scale: FloatArray

    @property
    def modes(self) -> int:
        return self.state.modes

    def light(self, hypothesis: str = "squeezed") -> Light:
        amplitudes = np.sqrt(self.efficiency) * self.transmission_scale
        lossy = replace(self.state, transmission=amplitudes[:, None] * self.state.transmission)
        return light_of_state(lossy, hypothesis)

    def check_hypothesis(self, hypothesis: str) -> None:
        check_defined_for_state(hypothesis)

    def _all_parameters(self) -> dict[str, Any]:
        return {
            "interferometer": "covariance",
            "matrix_sha256": self.covariance_sha256,
            "modes": self.modes,
            "efficiency": _compact(self.efficiency),
            **_unless_ideal({"transmission_scale": self.transmission_scale}),
        }


def _unless_ideal(values: dict[str, Array]) -> dict[str, Any]:
    return {key: _compact(v) for key, v in values.items() if np.any(v != IDEAL_VALUES[key])}


def _compact(values: Array) -> Any:
    """One entry if all are equal. JSON has no complex numbers, so those are split."""
    if np.iscomplexobj(values):
        return {"real": _compact(values.real), "imag": _compact(values.imag)}
    values = values + 0.0  # So that -0.0 hashes like 0.0.
    return (values[0] if np.all(values == values[0]) else values).tolist()
