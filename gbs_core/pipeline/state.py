"""What `prepare` hands to every later stage: the light of one hypothesis, and its detectors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from gbs_core.io import stores
from gbs_core.io.fingerprints import array_hash, fingerprint
from gbs_core.model.light import Light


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
            transmission = store.transmission_real.values + 1j * store.transmission_imag.values
            return Light(transmission, store.photons.values, store.coherence.values)

        return cls(stores.verified_attributes(path)["parameters"], make_light)

    @cached_property
    def light(self) -> Light:
        return self.make_light()

    @cached_property
    def light_hash(self) -> str:
        light = self.light
        return fingerprint(
            list(map(array_hash, (light.transmission, light.photons, light.coherence)))
        )

    def dataset(self) -> xr.Dataset:
        return xr.Dataset(
            {
                "transmission_real": (("output", "input"), self.light.transmission.real),
                "transmission_imag": (("output", "input"), self.light.transmission.imag),
                "photons": ("input", self.light.photons),
                "coherence": ("input", self.light.coherence),
            }
        )
