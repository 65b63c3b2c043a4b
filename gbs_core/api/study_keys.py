"""A study given as Python objects, turned into the keys and files that a study file would have."""

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gbs_core.api.inputs import histogram_array, shot_array
from gbs_core.arguments import complex_numbers, real_array, refusal
from gbs_core.arrays import Array, array_hash
from gbs_core.io.files import remove, replacing
from gbs_core.model.detectors import Detector
from gbs_core.model.detectors.kinds import DETECTORS, fields_by_key
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState

_SHOTS = re.compile(r"(experiment|imitations\..+)\.patterns")
_HISTOGRAM = re.compile(r"experiment\.histograms\..+")
_MATRIX = re.compile(
    r"device\.((interferometer|graph)(\.real|\.imag)?|covariance\.file)"
    r"|experiment\.(mode|pair|triple)_means|detectors\..+\.response"
)
_OWN_FILE = re.compile(r"[a-z_]+-[0-9a-f]{16}\.npy")


class StudyKeys:
    """Arrays become files in `folder`, named by their contents, so that a rerun finds them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._arrays: dict[Path, Array] = {}

    def plain(self, value: Any, key: str = "") -> Any:
        """The value as JSON holds it. `key` is the dotted key of the value."""
        _check_objects(value, key)
        if isinstance(value, Device | Detector):
            value = _keys_of(value)
        if isinstance(value, Mapping):
            return {str(k): self.plain(v, f"{key}.{k}".lstrip(".")) for k, v in value.items()}
        if value is None or isinstance(value, str | os.PathLike):
            return value and os.fspath(value)
        if _SHOTS.fullmatch(key):
            if isinstance(value, list | tuple) and all(map(_is_whole_set, value)):
                return [self.plain(item, key) for item in value]
            return self._file(key, shot_array(key, value))
        if _HISTOGRAM.fullmatch(key):
            return self._file("histogram", histogram_array(key, value))
        if _MATRIX.fullmatch(key):
            is_flags = getattr(value, "dtype", None) == np.bool_
            matrix = (
                real_array(key, value, booleans=True) if is_flags else complex_numbers(key, value)
            )
            return self._file(key, matrix)
        if hasattr(value, "__array__"):
            if np.ma.is_masked(value):
                raise refusal(key, value, "fill in its masked entries")
            value = np.asarray(value).tolist()
        if isinstance(value, list | tuple | range):
            return [self.plain(item, key) for item in value]
        if isinstance(value, complex):
            return str(value) if value.imag else value.real
        if not isinstance(value, str | int | float):
            raise refusal(key, value, "give numbers, text, lists, arrays, a Device or a detector")
        return value

    def save_arrays(self) -> None:
        for path, array in self._arrays.items():
            with replacing(path) as draft, draft.open("wb") as file:
                np.save(file, array, allow_pickle=False)

    def remove_earlier_arrays(self, keys: str) -> None:
        """Call it once their results are replaced. `keys` is the present study, as text."""
        for path in self.folder.glob("*.npy"):
            if _OWN_FILE.fullmatch(path.name) and path.name not in keys:
                remove(path)

    def _file(self, key: str, array: Array) -> str:
        array = np.asarray(array, order="C")
        path = self.folder / f"{key.rpartition('.')[2]}-{array_hash(array)[:16]}.npy"
        self._arrays[path] = array
        return str(path)


def _check_objects(value: object, key: str) -> None:
    """The library's objects, given where its other functions would take them."""
    if key == "detectors" and isinstance(value, Detector):
        raise refusal(key, value, 'give each detector a name, as in {"pnr": PNR()}')
    if isinstance(value, type) and issubclass(value, Detector):
        raise refusal(key, value, f"call it, as in {value.__name__}(...)")
    if isinstance(value, GaussianState):
        keys = '{"covariance": {"file": matrix, "ordering": "xxpp", "hbar": 2}}'
        raise refusal(key, value, f"a study takes a Device, or a covariance matrix as {keys}")


def _is_whole_set(value: object) -> bool:
    """Whether the value is a whole set of shots, as opposed to one shot."""
    return isinstance(value, str | os.PathLike) or getattr(value, "ndim", 0) > 1


def _keys_of(given: Device | Detector) -> dict[str, Any]:
    if isinstance(given, Detector):
        keys = {
            key: getattr(given, field.name) for key, field in fields_by_key(type(given)).items()
        }
        return {"kind": DETECTORS.name_of(type(given))} | keys
    keys = {field.name: getattr(given, field.name) for field in dataclasses.fields(given)}
    return {"interferometer": keys.pop("transmission"), "layout": "outputs-by-inputs"} | keys
