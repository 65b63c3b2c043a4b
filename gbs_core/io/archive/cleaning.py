"""`gbs clean`: accumulators that no study names, and drafts that killed commands left."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from gbs_core.errors import InputError, RunError
from gbs_core.io import stores
from gbs_core.io.accumulators import snapshots_in
from gbs_core.io.archive import contents
from gbs_core.io.archive.survey import MALFORMED, read_study_record
from gbs_core.io.files import UNFINISHED_PREFIX, is_litter, remove
from gbs_core.io.locks import MARKER, is_held, lock_of, try_lock, unlock_advice
from gbs_core.io.paths import ACCUMULATORS, ResultPaths
from gbs_core.io.wording import counted, first_few, physics_text, size_text


@dataclass(frozen=True)
class _Unused:
    path: Path
    size: int
    words: str
    guard: Path | None
    """The folder whose lock its writer would hold, unless that is a study."""


def clean(results: Path, *, delete: bool) -> Iterator[str]:
    """Yields what to tell the user, as the work goes on."""
    _check_folder(results)
    if not contents.is_results(results):
        yield f"Nothing to remove: {results} holds no results of gbs."
        return
    entries = _possible_studies(results)
    studies = contents.studies_in(results)
    with ExitStack() as held:
        for paths in studies:
            if delete and (lock := try_lock(paths.lock)):
                held.callback(lock.release)
            elif delete or is_held(paths.folder):
                raise _running(paths)
        gone = []
        for item in _unused(results, studies):
            is_free = _remove(item, results, entries) if delete else _is_free(item)
            if is_free:
                gone.append(item)
            line = f"{size_text(item.size):>8}  {item.path.relative_to(results)}  {item.words}"
            advice = unlock_advice(item.guard) if item.guard else ""
            yield line if is_free else f"{line} (in use, so it stays){advice}"
    total = f"{counted(len(gone), 'item')}, {size_text(sum(item.size for item in gone))}"
    if not gone:
        yield f"Nothing to remove in {results}."
    elif delete:
        yield f"Removed {total}."
    else:
        yield f"Unused in {results}: {total}. Add --delete to remove what is listed."


def _check_folder(results: Path) -> None:
    if not results.is_dir():
        raise InputError(f"There is no folder {results}. Name the results folder with --results.")
    if ResultPaths(results).study.exists():
        raise InputError(
            f"{results} is one study's folder. Name the results folder that contains it."
        )
    for entry in results.iterdir():
        if entry.is_symlink() and not entry.exists():
            raise InputError(
                f"{entry} is a broken link, and may point to a study that still needs its "
                "samples. Repair or remove the link."
            )


def _possible_studies(results: Path) -> set[Path]:
    return {path for path in results.glob("[!.]*") if path.is_dir() and contents.is_study(path)}


def _running(paths: ResultPaths) -> RunError:
    # Its study.json may still be that of the run before.
    return RunError(
        f"A run is working on {paths.folder}, and may need any stored samples. Try again when it "
        f"has ended.{unlock_advice(paths.folder)}"
    )


def _used_keys(studies: Sequence[ResultPaths]) -> set[str]:
    keys = set()
    for paths in studies:
        if (record := read_study_record(paths)) is not None:
            keys |= set(record["accumulators"])
        # A run that ended before it wrote study.json has no receipts either.
        elif os.path.lexists(paths.study) or any(paths.receipts.glob("*.json")):
            raise InputError(
                f"{paths.study} cannot be read, so the samples that its study needs are unknown. "
                "Run that study again, or remove its folder."
            )
    return keys


def _unused(results: Path, studies: Sequence[ResultPaths]) -> list[_Unused]:
    used, unused = _used_keys(studies), []
    drafts: list[tuple[Path, Path | None]] = []
    pattern = f"{UNFINISHED_PREFIX}*"
    for folder in contents.accumulators_in(results):
        if folder.name in used:
            drafts += [(draft, folder) for draft in folder.glob(pattern)]
        elif not (foreign := _foreign_in(folder)):
            unused.append(_Unused(folder, contents.size_of(folder), _physics(folder), folder))
        else:
            words = f"{_physics(folder)} (gbs did not write {first_few(foreign)}, which stays)"
            sums = (
                snapshot.path
                for snapshot in snapshots_in(folder)
                if snapshot.path.name not in foreign
            )
            unused += [_Unused(path, contents.size_of(path), words, folder) for path in sums]
    for parent in (results, results / ACCUMULATORS):
        drafts += [(d, d if lock_of(d).exists() else None) for d in parent.glob(pattern)]
    for paths in studies:
        for parent_name, folders, files in os.walk(paths.folder):
            draft_names = [n for n in (*folders, *files) if n.startswith(UNFINISHED_PREFIX)]
            drafts += [(Path(parent_name, name), None) for name in draft_names]
            folders[:] = [f for f in folders if f[0] != "." and not f.endswith(".zarr")]
        drafts += [(draft, None) for draft in paths.figure_cache.glob(pattern)]
    words = "an unfinished file from an interrupted command"
    return unused + [_Unused(path, contents.size_of(path), words, guard) for path, guard in drafts]


def _foreign_in(folder: Path) -> list[str]:
    snapshot_paths = [
        snapshot.path
        for snapshot in snapshots_in(folder)
        if stores.holds_only_store_files(snapshot.path)
    ]
    others = (
        path.name
        for path in sorted(
            set(folder.iterdir()) - {lock_of(folder), folder / MARKER, *snapshot_paths}
        )
    )
    return [name for name in others if not (is_litter(name) or name.startswith(UNFINISHED_PREFIX))]


def _physics(folder: Path) -> str:
    """Describe an accumulator by its attributes alone: what is to be removed need not be whole."""
    parameters, largest = None, {}
    for snapshot in snapshots_in(folder):
        largest[snapshot.seed] = snapshot.samples
        try:
            attributes = json.loads((snapshot.path / ".zattrs").read_bytes())
        except MALFORMED:
            continue
        with suppress(KeyError, TypeError):
            stores.check_format(attributes, snapshot.path)
            parameters = attributes["parameters"]
    samples = [f"{count:,} of seed {seed}" for seed, count in largest.items()]
    return "; ".join([physics_text(parameters), *samples])


def _is_free(unused: _Unused) -> bool:
    return unused.guard is None or not is_held(unused.guard)


def _remove(unused: _Unused, results: Path, entries: set[Path]) -> bool:
    with ExitStack() as held:
        if unused.guard is not None:
            if (lock := try_lock(lock_of(unused.guard))) is None:
                return False
            held.callback(lock.release)
        # A new study makes its folder before it looks at any accumulator.
        if newcomers := _possible_studies(results) - entries:
            raise _running(ResultPaths(next(iter(newcomers))))
        remove(unused.path)
        return True
