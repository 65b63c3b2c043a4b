"""A study's detectors. The keys of each kind are the fields of its class."""

import dataclasses
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, Literal, Union, get_type_hints

from pydantic import Field, PlainValidator, TypeAdapter, create_model

from gbs_core.config.inputs import InputFiles
from gbs_core.config.section import Section
from gbs_core.config.values import File, Flag, Number, NumbersOrFile, Text, whole
from gbs_core.errors import under
from gbs_core.io.readers.arrays import read_real_matrix
from gbs_core.model.detectors import DETECTORS, Detector
from gbs_core.model.detectors.bank import check_outputs
from gbs_core.model.detectors.base import PER_OUTPUT
from gbs_core.model.detectors.kinds import detector_from_parameters, fields_by_key

_VALUE_OF_FIELD: dict[Any, Any] = {
    float: Number,
    int: Annotated[int, whole(0, 10**6)],
    bool: Flag,
    str: Text,
    Sequence[float]: NumbersOrFile,
    Sequence[Sequence[float]]: File,
}


def _value_types(kind: str) -> dict[str, Any]:
    hints = get_type_hints(DETECTORS[kind])
    known = _VALUE_OF_FIELD | {hint | None: value for hint, value in _VALUE_OF_FIELD.items()}
    return {
        key: NumbersOrFile
        if field.metadata == PER_OUTPUT
        else known.get(hints[field.name], hints[field.name])
        for key, field in fields_by_key(DETECTORS[kind]).items()
    }


def _section_of(kind: str) -> type[Section]:
    keys: dict[str, Any] = {"kind": Literal[kind]}
    for key, field in fields_by_key(DETECTORS[kind]).items():
        is_required = field.default is dataclasses.MISSING
        keys[key] = (_value_types(kind)[key], ... if is_required else field.default)
    return create_model(kind, __base__=Section, **keys)


@cache
def _any_of(kinds: tuple[str, ...]) -> TypeAdapter[Section]:
    union: Any = Union[tuple(map(_section_of, kinds))]  # noqa: UP007
    return TypeAdapter(Annotated[union, Field(discriminator="kind")])


# The union is made at each use, so that it holds the kinds registered by then.
DetectorConfig = Annotated[
    Section, PlainValidator(lambda given: _any_of(tuple(DETECTORS)).validate_python(given))
]


def resolve_detector(name: str, config: Section, files: InputFiles, modes: int) -> Detector:
    prefix, given = f"detectors.{name}", {key: v for key, v in config if v is not None}
    fields = fields_by_key(DETECTORS[given["kind"]])
    for key, value_type in _value_types(given["kind"]).items():
        if key in given and fields[key].metadata == PER_OUTPUT:
            wanted = "counts per window" if key == "dark_counts" else "units of the window"
            values, _ = files.quantity(
                f"{prefix}.{key}", given[key], refused=("seconds", "hertz"), wanted=wanted
            )
            given[key] = values.tolist()
        elif key in given and value_type == NumbersOrFile:
            given[key] = files.numbers(f"{prefix}.{key}", given[key]).tolist()
        elif key in given and value_type == File:
            path = files.find(f"{prefix}.{key}", given[key])
            with under(f"{prefix}.{key}"):
                given[key] = read_real_matrix(path, files.notes[f"{prefix}.{key}"]).tolist()
    with under(prefix, "."):
        detector = detector_from_parameters(given)
        check_outputs(detector, modes)
    # Equal values are one number, so that they name the same stored sums.
    same: dict[str, Any] = {k: v[0] for k, v in detector.per_output.items() if len(set(v)) == 1}
    return dataclasses.replace(detector, **same)
