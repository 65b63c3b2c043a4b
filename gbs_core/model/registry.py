"""Named kinds of detector, hypothesis and statistic, to which other packages can add."""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import metadata
from typing import Any, TypeVar

from gbs_core.errors import InputError

ENTRY_POINT_GROUP = "gbs.extensions"
EXPERIMENT = "experiment"
"""Names measured data, in the places where a hypothesis names simulated data."""

_Entry = TypeVar("_Entry")


class Registry(Mapping[str, _Entry]):
    """In the order of registration. Installed extensions register on the first look-up."""

    def __init__(self, subject: str, entries: Mapping[str, _Entry]) -> None:
        self._subject, self._entries = subject, dict(entries)

    def register(self, name: str, entry: _Entry) -> None:
        if not (name.isascii() and name.replace("-", "").isalnum()) or name == EXPERIMENT:
            raise InputError(f"{self._subject}: got {name!r}; use letters, digits and hyphens.")
        if name in self._entries:
            raise InputError(f"{self._subject}: {name!r} is registered already; use another name.")
        self._entries[name] = entry

    def named(self, name: str) -> _Entry:
        if not isinstance(name, str) or name not in self:
            raise InputError(f"{self._subject}: got {name!r}; use one of {', '.join(self)}.")
        return self[name]

    def name_of(self, entry: _Entry) -> str:
        return next(name for name, known in self.items() if known is entry)

    def __getitem__(self, name: str) -> _Entry:
        _load_extensions()
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        _load_extensions()
        return iter(self._entries)

    def __len__(self) -> int:
        return len(list(iter(self)))


@cache
def source_parameters(definition: Any) -> dict[str, str]:
    """For a class or function from outside gbs, the hash of its module.

    It goes into the names of stored sums, so that an edited formula never reuses them.
    """
    if definition.__module__.partition(".")[0] == "gbs_core":
        return {}
    source = inspect.getsource(inspect.getmodule(definition) or definition)
    return {"source_sha256": hashlib.sha256(source.encode()).hexdigest()}


@cache
def _extensions() -> list[metadata.EntryPoint]:
    return sorted(metadata.entry_points(group=ENTRY_POINT_GROUP), key=lambda each: each.name)


def _load_extensions() -> None:
    # Each is taken off the list first, since it may look at a registry as it loads.
    while _extensions():
        _extensions().pop(0).load()
