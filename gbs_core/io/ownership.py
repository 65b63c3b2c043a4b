"""Which results gbs wrote and nobody has changed since. Only those are ever removed or replaced."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gbs_core import compat
from gbs_core.io import stores
from gbs_core.io.files import free_name, is_litter, remove, set_aside, write_json
from gbs_core.io.fingerprints import content_hash
from gbs_core.io.paths import ResultPaths
from gbs_core.io.terminal import say
from gbs_core.model.registry import EXPERIMENT

_MALFORMED = (OSError, ValueError, KeyError, TypeError, AttributeError)


class WrittenFiles:
    """The hashes of a study's plain files as gbs wrote them. Stores carry their own checksums."""

    def __init__(self, paths: ResultPaths) -> None:
        self._paths, self._hashes = paths, dict[str, str]()
        self._unsure: list[Path] = []
        try:
            self._hashes = dict(json.loads(paths.written.read_bytes()))
        except _MALFORMED:
            folders = (paths.figures, paths.tables)
            self._hashes, self._unsure = compat.files_in_receipts(
                paths.receipts, folders, content_hash
            )

    def is_own(self, path: Path) -> bool:
        known = self._hashes.get(self._paths.relative(path))
        return path.is_file() and not path.is_symlink() and known == content_hash(path)

    def record(self, files: Iterable[Path]) -> None:
        self._hashes |= {self._paths.relative(file): content_hash(file) for file in files}
        self._save()

    def make_room(self, path: Path) -> None:
        """Free the path for a file that must have this very name.

        What is there is set aside, unless it is as gbs wrote it.
        """
        if os.path.lexists(path) and not self.is_own(path):
            is_known = self._paths.relative(path) in self._hashes
            set_aside(path, "was damaged or edited" if is_known else "is not known to be from gbs")
        remove(path)

    def empty(self, folder: Path, keep: Iterable[Path] = ()) -> None:
        """Remove gbs's own files from a folder, and the folder if nothing else is in it."""
        for path in sorted(set(folder.glob("*")) - set(keep)):
            if self.is_own(path) or (path.is_file() and is_litter(path.name)):
                remove(path)
            elif path in self._unsure:
                set_aside(path, compat.UNSURE_FILE_NOTE)
        with suppress(OSError):
            folder.rmdir()

    def publish(self, drafts: Mapping[Path, Path]) -> dict[Path, Path]:
        """Move each draft to its path; or beside it, if a user's file is there. Returns where."""
        places = {}
        for path, draft in drafts.items():
            digest, places[path] = content_hash(draft), path
            if os.path.lexists(path) and not (self.is_own(path) or stores.digest(path) == digest):
                places[path] = free_name(path, "new")
                say(
                    f"{path} was changed outside gbs, so it stays as it is and may be out of "
                    f"date. The current one is {places[path].name}.",
                    stderr=True,
                )
            self._hashes[self._paths.relative(places[path])] = digest
        folders = {path.parent for path in drafts} | {self._paths.figures}
        for path in sorted(path for folder in folders for path in folder.glob("*")):
            if path not in drafts and self._paths.relative(path) in self._hashes:
                say(
                    f"{path} was changed outside gbs, and belongs to an earlier version of the "
                    "study.",
                    stderr=True,
                )
        self._save()  # First, so that a killed run leaves no file that seems to be a user's.
        for path, draft in drafts.items():
            path.parent.mkdir(exist_ok=True)
            draft.replace(places[path])
        return places

    def _save(self) -> None:
        write_json(self._paths.written, self._hashes)


def attributes_if_in_place(paths: ResultPaths, store: Path) -> dict[str, Any] | None:
    """The attributes of a store that lies where gbs writes it; None for a user's store or copy."""
    with suppress(*_MALFORMED):
        attributes: dict[str, Any] = json.loads((store / ".zattrs").read_bytes())
        source = (
            attributes.get("hypothesis")
            or attributes.get("data")
            or attributes["parameters"].get("hypothesis")
        )
        names: tuple[Any, Any] = (source, attributes.get("detector"))
        data = attributes.get("data", EXPERIMENT)
        sweep = re.match(r"sweep/[^/]+/[-+.e0-9]+(?=/)", paths.relative(store))
        study_paths = paths.within(sweep[0]) if sweep else paths
        places: dict[str, Callable[[], Path]] = {
            "device": lambda: study_paths.device,
            "fit": lambda: study_paths.fit(source),
            "state": lambda: study_paths.state(source),
            "characteristic": lambda: study_paths.characteristic(*names),
            "probabilities": lambda: study_paths.probabilities(*names, attributes["statistic"]),
            "counts": lambda: study_paths.counts(*names, attributes["statistic"]),
            "moments": lambda: study_paths.counts(*names, attributes["statistic"]),
            "patterns": lambda: study_paths.patterns(*names),
            "pattern probabilities": lambda: study_paths.pattern_probabilities(*names, data),
            "direct": lambda: study_paths.direct(*names),
            "correlations": lambda: study_paths.correlations(*names, data),
        }
        return attributes if places[attributes["content"]]() == store else None
    return None
