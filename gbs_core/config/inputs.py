"""The files that a study names."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gbs_core.arrays import FloatArray
from gbs_core.errors import InputError, under
from gbs_core.io.fingerprints import input_hash
from gbs_core.io.readers.arrays import read_vector
from gbs_core.io.readers.files import reading, split_selector


@dataclass
class InputFiles:
    """Finds files beside the study, and keeps a record of them that holds no folder."""

    folder: Path
    records: dict[str, dict[str, str]] = field(default_factory=dict)
    """The `file` name and `sha256` by study key."""
    paths: dict[str, Path] = field(default_factory=dict)

    def find(self, key: str, written: str) -> Path:
        path = self.folder / _expanded(written)
        if not split_selector(path)[0].exists():
            path = self.folder / written.replace("\\", "/")
        file, member = split_selector(path)
        if not file.exists():
            raise InputError(
                f"{key}: got {written!r}, but {file} does not exist. "
                "Check the path, which is relative to the study file."
            )
        if not (file.is_file() or file.suffix.lower() == ".zarr" or _is_zarr(file)):
            raise InputError(f"{key}: got {written!r}, which is not a file. Name a file.")
        with under(key), reading(file, "a file"):
            name = file.name if member is None else f"{file.name}:{member}"
            self.records[key] = {"file": name, "sha256": input_hash(file)}
        self.paths[key] = file
        return path

    def numbers(self, key: str, value: float | list[float] | str) -> FloatArray:
        if not isinstance(value, str):
            return np.asarray(value, dtype=np.float64)
        path = self.find(key, value)
        with under(key):
            return read_vector(path)

    def under_key(self, prefix: str) -> dict[str, dict[str, str]]:
        return {key: record for key, record in self.records.items() if key.startswith(prefix)}


def _expanded(written: str) -> Path:
    return Path(written).expanduser() if written.startswith("~/") else Path(written)


def _is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))
