"""Which files in a results folder are gbs's own."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from gbs_core.io.accumulators import SNAPSHOT_NAME
from gbs_core.io.files import UNFINISHED_PREFIX
from gbs_core.io.ownership import attributes_if_in_place
from gbs_core.io.paths import ACCUMULATORS, STORE_FOLDERS, ResultPaths
from gbs_core.io.stores import is_store_file

ACCUMULATOR_KEY = re.compile(r"[0-9a-f]{24}")

_NAMES = ResultPaths(Path())
_FILES = (_NAMES.study.name, _NAMES.summary.name, _NAMES.report.name, _NAMES.written.name)
_SUFFIXES_BY_FOLDER = {
    _NAMES.figures.name: (".pdf", ".png", ".svg"),
    _NAMES.tables.name: (".csv", ".tex"),
    _NAMES.receipts.name: (".json",),
    _NAMES.sums("any").parent.name: (".json",),
}


def is_plain_name(name: str) -> bool:
    """Whether it names an entry of a folder, and no other place, on every system."""
    return name not in ("", ".", "..") and not any(c in "/\\:" or c < " " for c in name)


def is_study_file(parts: Sequence[str]) -> bool:
    """Whether a study's export may have a file at this place within its folder."""
    if not all(is_plain_name(part) for part in parts):
        return False
    if len(parts) == 1:
        return parts[0] in _FILES
    if parts[0] == _NAMES.inputs.name or Path(*parts) == _NAMES.fitted_study(Path(parts[1]).stem):
        return True
    if parts[0] in _SUFFIXES_BY_FOLDER:
        return parts[-1].endswith(_SUFFIXES_BY_FOLDER[parts[0]])
    if parts[0] != _NAMES.device.name and parts[0] not in STORE_FOLDERS:
        return False
    depth = next((i + 1 for i, part in enumerate(parts) if part.endswith(".zarr")), len(parts))
    return is_store_file(parts[depth:])


def is_accumulator_file(parts: Sequence[str]) -> bool:
    """Likewise, within the folder of accumulators."""
    return bool(
        is_store_file(parts[2:])
        and ACCUMULATOR_KEY.fullmatch(parts[0])
        and SNAPSHOT_NAME.fullmatch(parts[1])
    )


def files_in(folder: Path) -> Iterator[Path]:
    """All files under a folder, in a fixed order. A link to a folder counts as a file."""
    for path in sorted(folder.iterdir()):
        if path.is_dir() and not path.is_symlink():
            yield from files_in(path)
        else:
            yield path


def size_of(path: Path) -> int:
    """A running study may take files away meanwhile."""
    total = 0
    walk = os.walk(path) if path.is_dir() else [(str(path.parent), [], [path.name])]
    for folder, _, names in walk:
        for name in names:
            try:
                total += Path(folder, name).lstat().st_size
            except FileNotFoundError:
                continue
    return total


def stores_of(paths: ResultPaths) -> list[Path]:
    store_paths = [paths.device] if paths.device.is_dir() else []
    for name in STORE_FOLDERS:
        for parent, folders, _ in os.walk(paths.folder / name):
            store_paths += [Path(parent, folder) for folder in folders if folder.endswith(".zarr")]
            folders[:] = [f for f in folders if not f.endswith(".zarr") and f[0] != "."]
    return sorted(store_paths)


def is_users_store(paths: ResultPaths, store: Path) -> bool:
    """Whether a store is the user's: it has metadata, and gbs did not write it there."""
    has_metadata = (store / "zarr.json").exists() or (store / ".zattrs").exists()
    if not has_metadata or attributes_if_in_place(paths, store):
        return False
    listed = json.dumps(paths.relative(store), ensure_ascii=False).encode()
    return not any(listed in receipt.read_bytes() for receipt in paths.receipts.glob("*.json"))


def is_study(folder: Path) -> bool:
    """Whether it holds a study, even if its first run has only begun or study.json is lost."""
    paths = ResultPaths(folder)
    return any(path.exists() for path in (paths.study, paths.receipts, paths.lock))


def is_results(folder: Path) -> bool:
    drafts = folder.glob(f"{UNFINISHED_PREFIX}*")
    return (folder / ACCUMULATORS).is_dir() or any(folder.glob("*/.receipts")) or any(drafts)


def studies_in(results: Path) -> list[ResultPaths]:
    """The studies in a results folder, also those moved to a subfolder or linked from elsewhere."""
    studies, seen = [], set()
    for parent, folders, _ in os.walk(results, followlinks=True, onerror=_raise_unless_gone):
        folder = Path(parent)
        if folder.resolve() in seen:
            folders.clear()
        elif folder != results and is_study(folder):
            studies.append(ResultPaths(folder))
        seen.add(folder.resolve())
        folders[:] = sorted(
            name
            for name in folders
            if name not in (ACCUMULATORS, ".snakemake")
            and not (name.startswith(UNFINISHED_PREFIX) or name.endswith(".zarr"))
        )
    return studies


def accumulators_in(results: Path) -> list[Path]:
    folders = (results / ACCUMULATORS).glob("*")
    return sorted(f for f in folders if ACCUMULATOR_KEY.fullmatch(f.name) and f.is_dir())


def _raise_unless_gone(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error
