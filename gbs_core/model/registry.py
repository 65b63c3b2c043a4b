"""Named kinds of detector, hypothesis and statistic, to which other packages can add."""

import hashlib
import inspect
import linecache
import marshal
import sys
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
        self._source_hashes: dict[str, str] = {}

    def register(self, name: str, entry: _Entry) -> None:
        if not (name.isascii() and name.replace("-", "").isalnum()) or name == EXPERIMENT:
            raise InputError(f"{self._subject}: got {name!r}; use letters, digits and hyphens.")
        if name in self._entries:
            raise InputError(f"{self._subject}: {name!r} is registered already; use another name.")
        self._entries[name], self._source_hashes[name] = entry, _source_hash(entry)

    def source_parameters(self, name: str) -> dict[str, str]:
        """An extension's source names its stored sums, so that an edited one never reuses them."""
        return {"source_sha256": self._source_hashes[name]} if name in self._source_hashes else {}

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


def _source_hash(entry: Any) -> str:
    """Of the code that registers an entry, and of the modules that define its parts."""
    frames = (each.frame for each in inspect.stack(0))
    caller = next(f for f in frames if not f.f_globals.get("__name__", "").startswith("gbs_core."))
    texts = [
        "".join(linecache.getlines(caller.f_code.co_filename)) or str(marshal.dumps(caller.f_code))
    ]
    parts = entry.__mro__ if isinstance(entry, type) else vars(entry).values()
    for module in (inspect.getmodule(getattr(part, "func", part)) for part in parts):
        package = module.__name__.partition(".")[0] if module else "gbs_core"
        if package != "gbs_core" and package not in sys.stdlib_module_names:
            texts += linecache.getlines(getattr(module, "__file__", None) or "")
    return hashlib.sha256("".join(texts).encode()).hexdigest()


@cache
def _extensions() -> list[metadata.EntryPoint]:
    return sorted(metadata.entry_points(group=ENTRY_POINT_GROUP), key=lambda each: each.name)


def _load_extensions() -> None:
    # Each is taken off the list first, since it may look at a registry as it loads.
    while _extensions():
        _extensions().pop(0).load()
