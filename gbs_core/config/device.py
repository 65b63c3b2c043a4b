"""From the keys under `device` to a checked device."""

import math

import numpy as np
from scipy import optimize

from gbs_core.arrays import Array, FloatArray, array_hash
from gbs_core.config.device_schema import CovarianceConfig, DeviceConfig
from gbs_core.config.inputs import InputFiles
from gbs_core.config.interferometer import read_matrix_files, resolve_interferometer
from gbs_core.config.limits import check_device_memory
from gbs_core.config.squeezing import SQUEEZING_KEYS, given_squeezing, of_paired_inputs
from gbs_core.errors import InputError, under
from gbs_core.io.readers.arrays import read_real_matrix, read_rows
from gbs_core.io.wording import counted
from gbs_core.model.decompositions import check_symmetric, takagi, xxpp_at_unit_hbar
from gbs_core.model.device import Device, checked_scale
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.interferometer import Interferometer
from gbs_core.model.setups import GraphSetup, Setup, SourceSetup, StateSetup, setup_of
from gbs_core.model.sources import (
    MAX_SQUEEZING,
    checked_displacement,
    checked_range,
    checked_spectral_weights,
    checked_squeezing,
    source_count,
)

ALTERNATIVE_KEYS = (SQUEEZING_KEYS, ("spectral_weights", "purity"))
"""A device has at most one key of each set."""
_OUTPUT_KEYS = {"modes", "efficiency", "transmission_scale"}


def resolve_device(config: DeviceConfig, files: InputFiles) -> Setup:
    if config.covariance is not None:
        _refuse_other_keys(config, "covariance")
        return _from_covariance(config, config.covariance, files)
    if config.graph is not None:
        _refuse_other_keys(config, "graph", "mean_photons")
        return _from_graph(config, config.graph, files)
    return _from_sources(config, files)


def _from_sources(config: DeviceConfig, files: InputFiles) -> SourceSetup:
    squeezing = given_squeezing(config, files)
    interferometer = resolve_interferometer(config, files, squeezing)
    paired = of_paired_inputs(squeezing) if config.sources == "two-mode" else None
    if paired is not None and squeezing.size == interferometer.inputs:
        squeezing = paired
        for key in "device.squeezing", "device.squeezing_db":
            files.tell(key, f"one per input, taken as {counted(len(paired), 'two-mode source')}")
    efficiency, scale = _losses(config, files, interferometer)
    thermalization = files.fractions("device.thermalization", config.thermalization)
    overlap = files.fractions("device.indistinguishability", config.indistinguishability)
    purity = None if config.purity is None else files.fractions("device.purity", config.purity)
    displacement, _ = files.quantity("device.displacement", config.displacement, is_real=False)
    phase, weights = _phases(config, files), _spectral_weights(config, files)
    with under("device", "."):
        count = source_count(interferometer.inputs, config.sources)
        squeezing, phase = checked_squeezing(squeezing, None, phase, count)
        fields: dict[str, Array] = {
            "squeezing": squeezing,
            "efficiency": efficiency,
            "transmission_scale": scale,
            "squeezing_phase": phase,
            "displacement": checked_displacement(displacement, interferometer.inputs),
            "indistinguishability": checked_range("indistinguishability", overlap, count, "source"),
            "spectral_weights": checked_spectral_weights(weights, purity, count),
            "thermalization": checked_range("thermalization", thermalization, count, "source"),
        }
        setup = SourceSetup(fields, interferometer, config.sources)
        if config.mean_photons is None:
            return setup
        return setup.with_fields(
            squeezing=np.full(count, _equal_squeezing(config.mean_photons, setup))
        )


def _losses(
    config: DeviceConfig, files: InputFiles, network: Interferometer
) -> tuple[FloatArray, FloatArray]:
    """The efficiency and the transmission scale of each output."""
    efficiency = files.fractions("device.efficiency", config.efficiency)
    scale, _ = files.quantity("device.transmission_scale", config.transmission_scale)
    with under("device", "."):
        if config.modes not in (None, network.modes):
            raise InputError(
                f"modes: got {config.modes}, but the matrix is for {network.modes} outputs. "
                "Leave the key out."
            )
        efficiency = checked_range("efficiency", efficiency, network.modes, "output")
        return efficiency, checked_scale(scale, efficiency, lambda: network.matrix)


def _phases(config: DeviceConfig, files: InputFiles) -> FloatArray:
    key = "device.squeezing_phase"
    phases, unit = files.quantity(
        key,
        config.squeezing_phase,
        ("degrees",),
        refused=("milliradians", "multiples of pi", "turns"),
        wanted="radians",
    )
    files.tell(key, "in degrees, converted to radians" if unit else "in radians")
    return np.radians(phases) if unit else phases


def _spectral_weights(config: DeviceConfig, files: InputFiles) -> FloatArray | None:
    key, given = "device.spectral_weights", config.spectral_weights
    if isinstance(given, str):
        path = files.find(key, given)
        with under(key):
            return read_rows(path, files.notes[key])
    if given is None:
        return None
    rows = [np.asarray(row) for row in (given if isinstance(given[0], list) else [given])]
    return np.array([np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows])


def _equal_squeezing(mean_photons: float, unsqueezed: SourceSetup) -> float:
    displaced, survival = unsqueezed.mean_photons, unsqueezed.survival.sum()
    if mean_photons < displaced:
        raise InputError(
            f"mean_photons: got {mean_photons:g}, but the displacement alone gives "
            f"{displaced:.4g}; ask for more."
        )
    _check_reach(mean_photons, displaced + survival * math.sinh(MAX_SQUEEZING) ** 2)
    # Rounded, so that machines that sum differently agree on the device.
    return float(f"{math.asinh(math.sqrt((mean_photons - displaced) / survival)):.12g}")


def _check_reach(mean_photons: float, most: float) -> None:
    if mean_photons > most:
        raise InputError(
            f"mean_photons: got {mean_photons:g}, but with this loss the highest squeezing, "
            f"r = {MAX_SQUEEZING:g}, gives {most:.3g}; ask for fewer."
        )


def _refuse_other_keys(config: DeviceConfig, *allowed_keys: str) -> None:
    if other_keys := config.model_fields_set - _OUTPUT_KEYS - set(allowed_keys):
        allowed = ", ".join([*allowed_keys[1:], "efficiency"])
        raise InputError(
            f"device.{min(other_keys)}: it does not apply, since device.{allowed_keys[0]} takes "
            f"the place of the sources and the interferometer. Only {allowed} and "
            "transmission_scale go with it; remove one of the two keys."
        )


def _from_graph(
    config: DeviceConfig, written: str | dict[str, str], files: InputFiles
) -> GraphSetup:
    """The sources have tanh r in proportion to the graph's singular values (arXiv:1712.06729)."""
    if (wanted := config.mean_photons) is None:
        raise InputError(
            "device.mean_photons: this key is missing; a graph needs it to set the squeezing."
        )
    graph = read_matrix_files("device.graph", written, files)
    if graph.shape[0] != graph.shape[1] or not graph.any():
        actual = f"shape {graph.shape}" if graph.any() else "only zeros"
        raise InputError(f"device.graph: got {actual}; give a square, symmetric adjacency matrix.")
    check_symmetric("device.graph", graph)
    check_device_memory(*graph.shape)
    values, columns = takagi((graph + graph.T) / 2)
    network = Interferometer(len(graph), len(values), given=columns)
    efficiency, scale = _losses(config, files, network)
    survival = network.survival(efficiency * scale**2)

    def squeezing(strongest: float) -> FloatArray:
        return np.asarray(np.arctanh(math.tanh(strongest) * values / values[0]))

    def photons(strongest: float) -> float:
        return float(survival @ np.sinh(squeezing(strongest)) ** 2)

    # The margin keeps rounding from passing the limit.
    highest = MAX_SQUEEZING * (1 - 1e-9)
    with under("device", "."):
        _check_reach(wanted, photons(highest))
    strongest = optimize.brentq(lambda r: photons(r) - wanted, 0, highest, xtol=1e-200)
    device = Device(columns, squeezing(strongest), efficiency=efficiency, transmission_scale=scale)
    name = {"matrix_sha256": array_hash(graph), "mean_photons": wanted}
    return GraphSetup(setup_of(device).fields, network, "single-mode", name)


def _from_covariance(
    config: DeviceConfig, given: CovarianceConfig, files: InputFiles
) -> StateSetup:
    key = "device.covariance.file"
    path = files.find(key, given.file)
    with under(key):
        matrix = read_real_matrix(path, files.notes[key])
    means = (
        None if given.means is None else files.quantity("device.covariance.means", given.means)[0]
    )
    if means is not None and means.shape != (len(matrix),):
        raise InputError(
            f"device.covariance.means: got {counted(means.size, 'value')}; give one for each of "
            f"the covariance's {len(matrix)} rows."
        )
    with under("device", "."):
        covariance, centre = xxpp_at_unit_hbar(matrix, means, given.ordering, given.hbar)
    modes = len(covariance) // 2
    check_device_memory(2 * modes, 2 * modes)
    with under("device", "."):
        state = GaussianState.from_covariance(covariance, ordering="xxpp", hbar=1, means=centre)
    files.tell(key, f"{counted(modes, 'output')}, {given.ordering}, hbar = {given.hbar:g}")
    # The state may have lost no light at all, so nothing may make up for loss but the efficiency.
    identity = Interferometer(modes, modes, given=np.eye(modes, dtype=np.complex128))
    fingerprint = array_hash(np.vstack([covariance, centre]))
    efficiency, scale = _losses(config, files, identity)
    fields = {"efficiency": efficiency, "transmission_scale": scale}
    return StateSetup(fields, state.light, fingerprint)
