"""One interface for every kind of device: sources and an interferometer, a graph, or a bare state.

A setup is all that lies before the detectors. Its `fields` have the names of those of `Device`.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gbs_core.arrays import Array, ComplexArray, FloatArray
from gbs_core.errors import InputError
from gbs_core.model.device import Device, device_of_checked, largest_gain
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.hypotheses import HYPOTHESES, check_defined_for_state, light_of, light_of_state
from gbs_core.model.interferometer import Interferometer
from gbs_core.model.light import Component, Light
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

OUTPUT_FIELDS = ("efficiency", "transmission_scale")
"""Every kind of setup has these. The others belong to its sources."""


@dataclass(frozen=True, eq=False)
class Setup(ABC):
    fields: Mapping[str, Array]

    @property
    def modes(self) -> int:
        return len(self.efficiency)

    @property
    def efficiency(self) -> FloatArray:
        return self.fields["efficiency"]

    @property
    def transmission_scale(self) -> FloatArray:
        return self.fields["transmission_scale"]

    @property
    def source_count(self) -> int:
        """The number of sources that a lab could name. A graph or a bare state has none."""
        return 0

    @property
    def matrix(self) -> ComplexArray | None:
        """The interferometer, before the loss of each output. None if it is not known."""
        return None

    @property
    def layout(self) -> str | None:
        """How the file of its interferometer was read."""
        return None

    @property
    def mean_photons(self) -> float:
        return self.light().mean_photons

    @abstractmethod
    def light(self, hypothesis: str = "squeezed") -> Light:
        """The Gaussian state that reaches the detectors."""

    def components(self, hypothesis: str) -> tuple[Component, ...]:
        """The light as a mixture of Gaussian states, whose weights add up to 1."""
        return (Component(1.0, self.light(hypothesis)),)

    @abstractmethod
    def check_hypothesis(self, hypothesis: str) -> None:
        """Raise an error if the hypothesis is not defined for this kind of setup."""

    @abstractmethod
    def as_device(self) -> Device | GaussianState:
        """The same setup as an object of the library."""

    def with_fields(self, **fields: Array) -> Self:
        """A copy with other values, which the caller has kept within their limits."""
        return replace(self, fields={**self.fields, **fields})

    def gain(self, scales: FloatArray) -> float:
        """The largest singular value of the network with these scales: at most 1, if passive."""
        amplitudes = scales * np.sqrt(self.efficiency)
        if self.matrix is None:
            return float(amplitudes.max())
        return largest_gain(amplitudes[:, None] * self.matrix)

    def parameters(self, hypothesis: str | None = None) -> dict[str, Any]:
        """All of them, or all that the light of one hypothesis depends on. They name its sums."""
        parameters = self._all_parameters()
        if hypothesis is None:
            return parameters
        ignored = HYPOTHESES[hypothesis].ignored_keys
        used = {key: value for key, value in parameters.items() if key not in ignored}
        return used | HYPOTHESES.source_parameters(hypothesis)

    @abstractmethod
    def _all_parameters(self) -> dict[str, Any]: ...

    def _imperfections(self) -> dict[str, Any]:
        parameters = {}
        for key, ideal in IDEAL_VALUES.items():
            if key in self.fields and np.any(self.fields[key] != ideal):
                parameters[key] = compact(self.fields[key])
        return parameters


@dataclass(frozen=True, eq=False)
class SourceSetup(Setup):
    interferometer: Interferometer
    sources: Sources

    @property
    def squeezing(self) -> FloatArray:
        return self.fields["squeezing"]

    @property
    def source_count(self) -> int:
        return len(self.squeezing)

    @property
    def matrix(self) -> ComplexArray:
        return self.interferometer.matrix

    @property
    def layout(self) -> str | None:
        return self.interferometer.layout

    @cached_property
    def device(self) -> Device:
        return device_of_checked(self.matrix, self.sources, self.fields)

    def as_device(self) -> Device:
        return replace(self.device)  # This checks the values.

    def light(self, hypothesis: str = "squeezed") -> Light:
        self.check_hypothesis(hypothesis)
        return light_of(self.device, hypothesis)

    def check_hypothesis(self, hypothesis: str) -> None:
        HYPOTHESES.named(hypothesis)

    @cached_property
    def survival(self) -> FloatArray:
        """The photons that are detected for each photon in one arm of each source."""
        of_inputs = self.interferometer.survival(self.efficiency * self.transmission_scale**2)
        return np.asarray(of_inputs.reshape(len(self.squeezing), -1).sum(axis=1))

    @property
    def mean_photons(self) -> float:
        if self.fields["displacement"].any():
            return super().mean_photons
        return float(np.sinh(self.squeezing) ** 2 @ self.survival)

    def _all_parameters(self) -> dict[str, Any]:
        return {
            **self.interferometer.parameters,
            "sources": self.sources,
            "squeezing": compact(self.squeezing),
            "efficiency": compact(self.efficiency),
            "thermalization": compact(self.fields["thermalization"]),
            **self._imperfections(),
        }


@dataclass(frozen=True, eq=False)
class GraphSetup(SourceSetup):
    """Its sources and interferometer are Takagi's factors of the graph."""

    graph: Mapping[str, Any]
    """What names it. The factors cannot, since they differ between machines."""

    @property
    def source_count(self) -> int:
        return 0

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
        return {
            "interferometer": "graph",
            **self.graph,
            "modes": self.modes,
            "inputs": len(self.squeezing),
            "efficiency": compact(self.efficiency),
            **self._imperfections(),
        }


@dataclass(frozen=True, eq=False)
class StateSetup(Setup):
    """A Gaussian state that is given without its sources, and the loss behind it."""

    state: Light
    covariance_sha256: str = ""
    """The hash of the covariance and the means, in one convention, if they came from a file."""

    def light(self, hypothesis: str = "squeezed") -> Light:
        lossy = self.state.scaled(np.sqrt(self.efficiency) * self.transmission_scale)
        return light_of_state(lossy, hypothesis)

    def check_hypothesis(self, hypothesis: str) -> None:
        check_defined_for_state(hypothesis)

    def as_device(self) -> GaussianState:
        return GaussianState.from_light(self.light())

    def _all_parameters(self) -> dict[str, Any]:
        return {
            "interferometer": "covariance",
            "matrix_sha256": self.covariance_sha256,
            "modes": self.modes,
            "efficiency": compact(self.efficiency),
            **self._imperfections(),
        }


def setup_of(device: Device | GaussianState) -> Setup:
    """The setup that an object of the library describes."""
    if isinstance(device, GaussianState):
        return StateSetup({key: np.ones(device.modes) for key in OUTPUT_FIELDS}, device.light)
    fields = {field.name: getattr(device, field.name) for field in dataclasses.fields(device)}
    matrix, sources = fields.pop("transmission"), fields.pop("sources")
    modes, inputs = matrix.shape
    return SourceSetup(fields, Interferometer(modes, inputs, given=matrix), sources)


def compact(values: Array) -> Any:
    """One entry if all are equal. JSON has no complex numbers, so those are split."""
    if np.iscomplexobj(values):
        return {"real": compact(values.real), "imag": compact(values.imag)}
    values = values + 0.0  # So that -0.0 hashes like 0.0.
    return (values[0] if np.all(values == values[0]) else values).tolist()
