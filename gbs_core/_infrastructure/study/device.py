"""A study's device. A Haar matrix is drawn only when it is needed, so that planning is quick."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gbs_core._arrays import ComplexArray, FloatArray
from gbs_core._errors import InputError
from gbs_core._infrastructure.fingerprints import array_hash
from gbs_core._infrastructure.readers.arrays import read_matrix, read_real_matrix
from gbs_core._infrastructure.study.inputs import InputFiles
from gbs_core._infrastructure.study.keys import MAX_MODES, DeviceKeys
from gbs_core._infrastructure.study.limits import check_device_memory
from gbs_core._infrastructure.study.parsing import under
from gbs_core._physics.device import (
    MAX_SQUEEZING,
    Device,
    Sources,
    check_transmission,
    checked_fractions,
    checked_squeezing,
    haar_columns,
    source_count,
)


@dataclass(frozen=True, eq=False)
class Interferometer:
    modes: int
    inputs: int
    haar_seed: int = 0
    given: ComplexArray | None = None
    """Outputs by inputs; None for a Haar matrix."""
    layout: str | None = None
    """How the file was read."""

    @cached_property
    def matrix(self) -> ComplexArray:
        if self.given is None:
            return haar_columns(self.modes, self.inputs, self.haar_seed)
        return self.given

    @cached_property
    def parameters(self) -> dict[str, Any]:
        size = {"modes": self.modes, "inputs": self.inputs}
        if self.given is None:
            return {"interferometer": "haar", "interferometer_seed": self.haar_seed, **size}
        return {"interferometer": "matrix", "matrix_sha256": array_hash(self.given), **size}

    def survival(self, efficiency: FloatArray) -> FloatArray:
        """The share of each input's light that is detected."""
        if self.given is None and np.ptp(efficiency) == 0:
            return np.full(self.inputs, efficiency[0])
        return np.asarray(efficiency @ np.abs(self.matrix) ** 2)


@dataclass(frozen=True, eq=False)
class DeviceSetup:
    interferometer: Interferometer
    sources: Sources
    squeezing: FloatArray
    thermalization: FloatArray
    efficiency: FloatArray

    @property
    def modes(self) -> int:
        return self.interferometer.modes

    @cached_property
    def device(self) -> Device:
        return Device(
            self.interferometer.matrix,
            self.squeezing,
            thermalization=self.thermalization,
            efficiency=self.efficiency,
            sources=self.sources,
        )

    @cached_property
    def mean_photons(self) -> float:
        survival = self.interferometer.survival(self.efficiency).reshape(len(self.squeezing), -1)
        return float(np.sinh(self.squeezing) ** 2 @ survival.sum(axis=1))

    def parameters(self, hypothesis: str = "squeezed") -> dict[str, Any]:
        """All that the light of this hypothesis depends on."""
        parameters = {
            **self.interferometer.parameters,
            "sources": self.sources,
            "squeezing": _compact(self.squeezing),
            "efficiency": _compact(self.efficiency),
        }
        if hypothesis == "squeezed":
            parameters["thermalization"] = _compact(self.thermalization)
        return parameters


def resolve_device(keys: DeviceKeys, files: InputFiles) -> DeviceSetup:
    if (keys.squeezing is None) == (keys.mean_photons is None):
        found = "neither" if keys.squeezing is None else "both"
        raise InputError(f"device: got {found} of squeezing and mean_photons; give exactly one.")
    squeezing = files.numbers("device.squeezing", 0.0 if keys.squeezing is None else keys.squeezing)
    thermalization = files.numbers("device.thermalization", keys.thermalization)
    efficiency = files.numbers("device.efficiency", keys.efficiency)
    if keys.interferometer == "haar":
        interferometer = _haar(keys)
    else:
        fed = squeezing.size * (2 if keys.sources == "two-mode" else 1) if squeezing.ndim else None
        interferometer = _from_matrix(keys, _read_interferometer(keys, files), fed)
    with under("device", "."):
        count = source_count(interferometer.inputs, keys.sources)
        efficiency = checked_fractions("efficiency", efficiency, interferometer.modes, "output")
        if keys.mean_photons is not None:
            squeezing = _squeezing_for(keys.mean_photons, interferometer.survival(efficiency))
        return DeviceSetup(
            interferometer,
            keys.sources,
            checked_squeezing(squeezing, count),
            checked_fractions("thermalization", thermalization, count, "source"),
            efficiency,
        )


def _haar(keys: DeviceKeys) -> Interferometer:
    if keys.modes is None:
        raise InputError("device.modes: this key is missing; a Haar interferometer needs it.")
    inputs = keys.inputs or keys.modes
    if inputs > keys.modes:
        raise InputError(
            f"device.inputs: got {inputs} for {keys.modes} modes; use 1 to {keys.modes} inputs."
        )
    check_device_memory(keys.modes, inputs)
    return Interferometer(keys.modes, inputs, keys.interferometer_seed)


def _read_interferometer(keys: DeviceKeys, files: InputFiles) -> ComplexArray:
    key = "device.interferometer"
    if isinstance(keys.interferometer, str):
        path = files.find(key, keys.interferometer)
        with under(key):
            return read_matrix(path)
    paths = [files.find(f"{key}.{part}", keys.interferometer[part]) for part in ("real", "imag")]
    with under(key):
        real, imag = map(read_real_matrix, paths)
        if real.shape != imag.shape:
            raise InputError(
                f"the real part has shape {real.shape} and the imaginary part {imag.shape}; "
                "give two parts of one matrix."
            )
    return np.asarray(real + 1j * imag, dtype=np.complex128)


def _from_matrix(keys: DeviceKeys, matrix: ComplexArray, fed_inputs: int | None) -> Interferometer:
    rows, columns = matrix.shape
    fits_transposed = fed_inputs == rows != columns and keys.modes != rows
    layout = keys.layout or ("inputs-by-outputs" if fits_transposed else "outputs-by-inputs")
    matrix = matrix.T if layout == "inputs-by-outputs" else matrix
    modes, inputs = matrix.shape
    found = f"the {rows} x {columns} matrix, read as {layout}, has"
    if max(modes, inputs) > MAX_MODES:
        raise InputError(f"device.interferometer: {found} more modes than the limit, {MAX_MODES}.")
    for key, given, is_wrong, actual in (
        ("modes", keys.modes, keys.modes not in (None, modes), f"{modes} outputs"),
        ("inputs", keys.inputs, (keys.inputs or 0) > inputs, f"{inputs} inputs"),
    ):
        if is_wrong:
            raise InputError(
                f"device.{key}: got {given}, but {found} {actual}. "
                "Leave the key out, or set device.layout."
            )
    inputs = keys.inputs or inputs
    check_device_memory(modes, inputs)
    matrix = np.ascontiguousarray(matrix[:, :inputs])
    with under("device", "."):
        check_transmission(matrix)
    return Interferometer(modes, inputs, given=matrix, layout=layout)


def _squeezing_for(mean_photons: float, survival: FloatArray) -> FloatArray:
    most = survival.sum() * math.sinh(MAX_SQUEEZING) ** 2
    if mean_photons > most:
        raise InputError(
            f"mean_photons: got {mean_photons:g}, but with this loss the highest squeezing, "
            f"r = {MAX_SQUEEZING:g}, gives {most:.3g}; ask for fewer."
        )
    # Rounded, so that machines that sum differently agree on the device.
    return np.asarray(float(f"{math.asinh(math.sqrt(mean_photons / survival.sum())):.12g}"))


def _compact(values: FloatArray) -> float | list[float]:
    return float(values[0]) if np.ptp(values) == 0 else list(values.tolist())
