"""From the mapping in a study file to checked keys, with one plain message if it is wrong."""

import copy
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from gbs_core._errors import InputError
from gbs_core._infrastructure.readers.study_text import parse_value
from gbs_core._infrastructure.study.keys import StudyKeys, UnknownKeyError

_SHORT = reprlib.Repr()
_SHORT.maxstring = 120
_MENDS = {
    "dict_type": "give names, each with its value",
    "list_type": "give a list, in square brackets",
    "too_short": "give at least one entry",
}


def parse_keys(mapping: Mapping[str, Any]) -> StudyKeys:
    try:
        return StudyKeys.model_validate(mapping)
    except ValidationError as error:
        raise InputError(_message(error.errors()[0])) from None


def parse_settings(settings: Sequence[str]) -> list[tuple[str, Any]]:
    """Dotted keys and their values, from `KEY=VALUE` texts."""
    pairs = []
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set: got {setting!r}; write KEY=VALUE, as in seed=2.")
        pairs.append((key.strip(), parse_value(text)))
    return pairs


def with_value(mapping: Mapping[str, Any], dotted_key: str, value: Any) -> dict[str, Any]:
    """A copy with one value set. None removes the key."""
    changed = copy.deepcopy(dict(mapping))
    section, rest = changed, dotted_key
    while "." in rest and rest not in section and section is not changed.get("sweep"):
        # A name may hold dots, so the longest name that exists wins.
        names = [name for name in section if rest.startswith(f"{name}.")]
        name = max(names, key=len, default=rest.partition(".")[0])
        inner = section.get(name)
        # A new dictionary, since YAML anchors let two keys share one.
        section[name] = dict(inner) if isinstance(inner, dict) else {}
        section, rest = section[name], rest[len(name) + 1 :]
    if value is None:
        section.pop(rest, None)
    else:
        section[rest] = value
    return changed


@contextmanager
def under(key: str, separator: str = ": ") -> Iterator[None]:
    """Puts a study key before the message of any bad input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}{separator}{error}") from None


def _message(error: Mapping[str, Any]) -> str:
    path = [str(part) for part in error["loc"] if part != "[key]"]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKeyError):
        value = _SHORT.repr(error["input"].get(cause.key))
        return f"{'.'.join([*path, cause.key])}: there is no such key (set to {value}). {cause}"
    if error["type"] == "missing":
        return f"{'.'.join(path)}: this key is missing; add it. `gbs init` writes an example."
    if error["type"] == "literal_error":
        mend = f"use {error['ctx']['expected']}"
    else:
        mend = str(cause or _MENDS.get(error["type"], error["msg"]))
    return f"{'.'.join(path)}: got {_SHORT.repr(error['input'])}; {mend}."
