"""From the keys of a study to its interferometer."""

import numpy as np

from gbs_core.arrays import Array, ComplexArray
from gbs_core.config.device_schema import MAX_MODES, DeviceConfig
from gbs_core.config.inputs import InputFiles
from gbs_core.config.limits import check_device_memory
from gbs_core.config.rounding import passive
from gbs_core.config.squeezing import of_paired_inputs
from gbs_core.errors import InputError, under
from gbs_core.io.readers.arrays import read_matrix, read_real_matrix
from gbs_core.io.wording import counted
from gbs_core.model.interferometer import Interferometer


def resolve_interferometer(
    config: DeviceConfig, files: InputFiles, squeezing: Array
) -> Interferometer:
    if config.interferometer == "haar":
        return _haar(config)
    matrix = read_matrix_files("device.interferometer", config.interferometer, files)
    return _from_matrix(config, matrix, _layout(config, matrix, squeezing), files)


def _haar(config: DeviceConfig) -> Interferometer:
    if config.modes is None:
        raise InputError("device.modes: this key is missing; a Haar interferometer needs it.")
    inputs = config.inputs or config.modes
    if inputs > config.modes:
        raise InputError(
            f"device.inputs: got {inputs} for {config.modes} modes; use 1 to {config.modes} inputs."
        )
    check_device_memory(config.modes, inputs)
    return Interferometer(config.modes, inputs, config.interferometer_seed)


def read_matrix_files(key: str, written: str | dict[str, str], files: InputFiles) -> ComplexArray:
    """Read a complex matrix from one file, or from one each for its real and imaginary parts."""
    if isinstance(written, str):
        path = files.find(key, written)
        with under(key):
            return read_matrix(path, files.notes[key])
    paths = {
        f"{key}.{part}": files.find(f"{key}.{part}", written[part]) for part in ("real", "imag")
    }
    with under(key):
        real, imag = (read_real_matrix(path, files.notes[part]) for part, path in paths.items())
        if real.shape != imag.shape:
            raise InputError(
                f"the real part has shape {real.shape} and the imaginary part {imag.shape}; "
                "give two parts of one matrix."
            )
    return np.asarray(real + 1j * imag, dtype=np.complex128)


def _layout(config: DeviceConfig, matrix: ComplexArray, squeezing: Array) -> str:
    """The matrix's layout: as given, or else the one that the number of squeezing values fits."""
    rows, columns = matrix.shape
    if config.layout or not squeezing.ndim or rows == columns:
        return config.layout or "outputs-by-inputs"
    fed = [squeezing.size * (2 if config.sources == "two-mode" else 1)]
    if config.sources == "two-mode" and of_paired_inputs(squeezing) is not None:
        fed.append(squeezing.size)
    fits_as_stored = (config.inputs or columns) in fed and (config.inputs or 0) <= columns
    if rows not in fed or config.modes == rows:
        return "outputs-by-inputs"
    if len(fed) > 1 and fits_as_stored and config.modes is None and (config.inputs or 0) <= rows:
        raise InputError(
            f"device.layout: the {squeezing.size} squeezing values come in pairs, so they may be "
            f"one per two-mode source or one per input. The {rows} x {columns} matrix may then "
            f"have {rows} outputs or {columns} outputs. Set outputs-by-inputs for {rows}, or "
            f"inputs-by-outputs for {columns}."
        )
    is_too_few = len(fed) > 1 and (config.inputs or 0) > rows
    return "outputs-by-inputs" if is_too_few else "inputs-by-outputs"


def _from_matrix(
    config: DeviceConfig, matrix: ComplexArray, layout: str, files: InputFiles
) -> Interferometer:
    rows, columns = matrix.shape
    matrix = matrix.T if layout == "inputs-by-outputs" else matrix
    modes, inputs = matrix.shape
    matrix_has = f"the {rows} x {columns} matrix, read as {layout}, has"
    if max(modes, inputs) > MAX_MODES:
        raise InputError(
            f"device.interferometer: {matrix_has} more modes than the limit, {MAX_MODES}."
        )
    for key, given, is_wrong, actual in (
        ("modes", config.modes, config.modes not in (None, modes), f"{modes} outputs"),
        ("inputs", config.inputs, (config.inputs or 0) > inputs, f"{inputs} inputs"),
    ):
        if is_wrong:
            raise InputError(
                f"device.{key}: got {given}, but {matrix_has} {actual}. "
                "Leave the key out, or set device.layout."
            )
    inputs = config.inputs or inputs
    check_device_memory(modes, inputs)
    matrix = np.ascontiguousarray(matrix[:, :inputs])
    with under("device", "."):
        matrix, divisor = passive(matrix)
    for key in files.under_key("device.interferometer"):
        files.tell(key, f"{layout}: {counted(modes, 'output')}, {counted(inputs, 'lit input')}")
        if divisor != 1:
            files.tell(key, f"taken as rounded, and divided by {divisor} to make it passive")
    return Interferometer(modes, inputs, given=matrix, layout=layout)
