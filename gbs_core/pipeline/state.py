"""What `prepare` hands to every later stage: the light of one hypothesis, and its detectors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gbs_core.arrays import Array, array_hash
from gbs_core.io import stores
from gbs_core.io.fingerprints import fingerprint
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.light import Light
from gbs_core.model.setups import Setup


@dataclass(frozen=True, eq=False)
class State:
    parameters: dict[str, Any]
    """The `hypothesis`, the `device`, and the `detectors` by sweep folder and name."""
    make_light: Callable[[], Light]
    """Called only when needed, since a large matrix is slow to draw or read."""

    @classmethod
    def read(cls, path: Path) -> "State":
        def make_light() -> Light:
            store = stores.read_store(path)
            arrays = {str(name): array.values for name, array in store.items()}
            for name in [name.removesuffix("_real") for name in arrays if name.endswith("_real")]:
                arrays[name] = arrays.pop(f"{name}_real") + 1j * arrays.pop(f"{name}_imag")
            source = arrays.pop("source", np.zeros(1))
            error = float(arrays.pop("moment_error", np.zeros(1))[0])
            return Light(arms=int(np.count_nonzero(source == 0)), moment_error=error, **arrays)

        return cls(stores.verified_attributes(path)["parameters"], make_light)

    @cached_property
    def light(self) -> Light:
        return self.make_light()

    @cached_property
    def light_hash(self) -> str:
        light = self.light
        arrays = (light.transmission, *light.input_arrays().values())
        return fingerprint([light.arms, *map(array_hash, arrays)])

    def share_matrix(self, same: Light) -> None:
        """Use the matrix of light with the same hash, so that a large matrix is held once."""
        if self.light.transmission is not same.transmission:
            vars(self)["light"] = replace(self.light, transmission=same.transmission)

    def dataset(self) -> xr.Dataset:
        light = self.light
        arrays = light.input_arrays() | {"source": np.arange(len(light.photons)) // light.arms}
        variables = {name: (("input",), values) for name, values in arrays.items()}
        if light.moment_error:
            variables["moment_error"] = (("output",), np.full(light.modes, light.moment_error))
        return with_parts({"transmission": (("output", "input"), light.transmission), **variables})


@dataclass(frozen=True, eq=False)
class PreparedSetup(Setup):
    """A setup that `prepare` has reduced to the light of one hypothesis. It cannot be varied."""

    state: State
    given: Setup

    @property
    def modes(self) -> int:
        return self.given.modes

    @property
    def source_count(self) -> int:
        return self.given.source_count

    def light(self, hypothesis: str = "squeezed") -> Light:
        self.check_hypothesis(hypothesis)
        return self.state.light

    def check_hypothesis(self, hypothesis: str) -> None:
        if hypothesis != self.state.parameters["hypothesis"]:
            raise ValueError(f"This state was not prepared as {hypothesis} light.")

    def as_device(self) -> GaussianState:
        return GaussianState.from_light(self.state.light)

    def _all_parameters(self) -> dict[str, Any]:
        return dict(self.state.parameters["device"])


def with_parts(variables: Mapping[str, tuple[tuple[str, ...], Array]]) -> xr.Dataset:
    """Complex variables become `NAME_real` and `NAME_imag`, which every reader of Zarr can open."""
    split: dict[str, Any] = {}
    for name, (axes, values) in variables.items():
        parts = (
            {"_real": values.real, "_imag": values.imag}
            if np.iscomplexobj(values)
            else {"": values}
        )
        split |= {name + suffix: (axes, part) for suffix, part in parts.items()}
    return xr.Dataset(split)
