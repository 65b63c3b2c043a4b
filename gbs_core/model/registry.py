"""Named detectors, hypotheses, statistics, parameters and observables, which packages can add."""

import hashlib
import inspect
import linecache
import marshal
import re
import sys
import threading
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any, TypeVar

from gbs_core.errors import InputError, RunError

ENTRY_POINT_GROUP = "gbs.extensions"
EXPERIMENT = "experiment"
"""Names measured data, in the places where a hypothesis names simulated data."""

_Entry = TypeVar("_Entry")


class Registry(Mapping[str, _Entry]):
    """Entries by name, in the order of registration.

    Installed extensions register on the first look-up.
    """

    hashes_classes = True
    """Whether the source of an entry includes that of its class, beside that of its fields."""

    def __init__(self, subject: str, entries: Mapping[str, _Entry]) -> None:
        self._subject, self._entries = subject, dict(entries)
        self._source_hashes: dict[str, str] = {}

    def register(self, name: str, entry: _Entry) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][\w-]*", name, re.ASCII) or name == EXPERIMENT:
            raise InputError(
                f"{self._subject}: got {name!r}; use letters, digits, hyphens and underscores."
            )
        if name in self._entries:
            raise InputError(f"{self._subject}: {name!r} is registered already; use another name.")
        self._entries[name], self._source_hashes[name] = (
            entry,
            _source_hash(entry, self.hashes_classes),
        )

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
        _EXTENSIONS.load()
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        _EXTENSIONS.load()
        return iter(self._entries)

    def __len__(self) -> int:
        return len(list(iter(self)))


def _source_hash(entry: Any, hashes_classes: bool) -> str:
    """A hash of the code that registers an entry, and of the modules that define its parts."""
    frames = (frame_info.frame for frame_info in inspect.stack(0))
    caller = next(f for f in frames if not f.f_globals.get("__name__", "").startswith("gbs_core."))
    texts = [
        "".join(linecache.getlines(caller.f_code.co_filename)) or str(marshal.dumps(caller.f_code))
    ]
    parts = list(entry.__mro__ if isinstance(entry, type) else vars(entry).values())
    if hashes_classes and not isinstance(entry, type):
        parts += type(entry).__mro__
    for module in (inspect.getmodule(getattr(part, "func", part)) for part in parts):
        package = module.__name__.partition(".")[0] if module else "gbs_core"
        if package != "gbs_core" and package not in sys.stdlib_module_names:
            texts += linecache.getlines(getattr(module, "__file__", None) or "")
    return hashlib.sha256("".join(texts).encode()).hexdigest()


class _Extensions:
    """The installed extensions, which are loaded once, on the first look-up in any registry."""

    def __init__(self) -> None:
        self._waiting: list[metadata.EntryPoint] | None = None
        self._failure: str | None = None
        self._lock = threading.RLock()

    def load(self) -> None:
        with self._lock:
            # A failed extension may have registered only some entries, so it is not tried again.
            if self._failure is not None:
                raise RunError(self._failure)
            if self._waiting is None:
                entry_points = metadata.entry_points(group=ENTRY_POINT_GROUP)
                self._waiting = sorted(entry_points, key=lambda entry_point: entry_point.name)
            # Each is taken off the list first, since it may look at a registry as it loads.
            while self._waiting:
                self._load_one(self._waiting.pop(0))

    def _load_one(self, entry_point: metadata.EntryPoint) -> None:
        try:
            entry_point.load()
        except BaseException as error:
            self._failure = (
                f"The extension {entry_point.name} ({entry_point.value}) failed to load: "
                f"{type(error).__name__}: {error}. Mend or uninstall it, and start Python again."
            )
            if isinstance(error, Exception):
                raise RunError(self._failure) from error
            raise


_EXTENSIONS = _Extensions()
