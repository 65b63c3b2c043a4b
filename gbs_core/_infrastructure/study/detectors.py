"""A study's detectors."""

import dataclasses
import json
from typing import Any

from gbs_core._errors import InputError
from gbs_core._infrastructure.readers.arrays import read_real_matrix
from gbs_core._infrastructure.study.inputs import InputFiles
from gbs_core._infrastructure.study.keys import DetectorKeys
from gbs_core._infrastructure.study.parsing import under
from gbs_core._physics.detectors import APD, PNR, SNSPD, ClickArray, Detector, OnOff, ResponseTable

KINDS: dict[str, type[Detector]] = {
    "pnr": PNR,
    "on-off": OnOff,
    "click": ClickArray,
    "apd": APD,
    "snspd": SNSPD,
    "table": ResponseTable,
}
_KEY_OF_FIELD = {"table": "response"}


def resolve_detector(name: str, keys: DetectorKeys, files: InputFiles) -> Detector:
    prefix, kind = f"detectors.{name}", KINDS[keys.kind]
    fields = {_KEY_OF_FIELD.get(f.name, f.name): f for f in dataclasses.fields(kind) if f.init}
    given = {key: value for key, value in keys if value is not None and key != "kind"}
    for key in sorted(given.keys() - fields.keys()):
        raise InputError(
            f"{prefix}.{key}: got {given[key]!r}, but kind {keys.kind} takes only "
            f"{', '.join(fields)}. Remove the key, or change the kind."
        )
    for key, field in fields.items():
        if key not in given and field.default is dataclasses.MISSING:
            raise InputError(f"{prefix}.{key}: this key is missing; kind {keys.kind} needs it.")
    if keys.pulse_shape is not None:
        given["pulse_shape"] = files.numbers(f"{prefix}.pulse_shape", keys.pulse_shape)
    if keys.response is not None:
        path = files.find(f"{prefix}.response", keys.response)
        with under(f"{prefix}.response"):
            given["response"] = read_real_matrix(path)
    with under(prefix, "."):
        return kind(**{fields[key].name: value for key, value in given.items()})


def detector_parameters(detector: Detector) -> dict[str, Any]:
    """The detector's study keys, with the contents of files in place of their names."""
    parameters = {"kind": next(name for name, kind in KINDS.items() if type(detector) is kind)}
    for field in dataclasses.fields(detector):
        if field.init and (value := getattr(detector, field.name)) is not None:
            parameters[_KEY_OF_FIELD.get(field.name, field.name)] = json.loads(json.dumps(value))
    return parameters
