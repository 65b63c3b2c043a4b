"""`gbs import`: an archive is unpacked aside and checked whole, and only then moved into place."""

import filecmp
import os
import shlex
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

import yaml

from gbs_core.errors import InputError, RunError
from gbs_core.io import stores
from gbs_core.io.accumulators import Accumulator, Snapshot, snapshots_in
from gbs_core.io.archive import contents
from gbs_core.io.archive.survey import MALFORMED, Description, survey_snapshot
from gbs_core.io.archive.zip_file import Archive, open_archive
from gbs_core.io.files import UNFINISHED_PREFIX, replacing
from gbs_core.io.locks import MARKER, drop_moved_marker, lock_study, waiting_for
from gbs_core.io.paths import ACCUMULATORS, ResultPaths
from gbs_core.io.system_errors import NO_ROOM
from gbs_core.io.wording import counted, first_few

_LONGEST_STEM_BYTES = 80


def import_archive(path: Path, results: Path) -> list[str]:
    """Returns what to tell the user."""
    try:
        with open_archive(path) as archive, _staging(archive, results) as staged:
            description = archive.unpack(staged)
            if description["damage"]:
                raise archive.refusal(first_few(description["damage"], "; "))
            return _take_in(description, staged, results)
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise RunError(
            f"The disk under {results} is full. Free some space, and import again."
        ) from None


@contextmanager
def _staging(archive: Archive, results: Path) -> Iterator[Path]:
    """A draft within the results, so that what it holds can be renamed into place."""
    wanted = (results / ACCUMULATORS, results, *results.parents)
    existing = next(folder for folder in wanted if os.path.lexists(folder))
    if not existing.is_dir():
        raise InputError(f"{existing} is not a folder, so it cannot hold results. Choose another.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing.absolute()} is not writable. Choose another results folder.")
    archive.check_room(existing, "Free some space, or choose another results folder.")
    draft = results / f"{UNFINISHED_PREFIX}{uuid.uuid4().hex}"
    try:
        lock = lock_study(ResultPaths(draft))  # So that gbs clean leaves it alone.
        try:
            yield draft
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            lock.release()
    finally:
        for made in wanted[1 : wanted.index(existing)]:
            with suppress(OSError):  # It is not empty after a success.
                made.rmdir()


def _take_in(description: Description, staged: Path, results: Path) -> list[str]:
    name = description["name"]
    arrivals = [
        (Accumulator(results, described["parameters"]), snapshot)
        for described in description["accumulators"]
        for snapshot in snapshots_in(staged / ACCUMULATORS / described["key"])
    ]
    # This reads the local snapshots, so one of a newer format stops the import before it begins.
    lacking = [arrival for arrival in arrivals if _is_lacking(*arrival)]
    with ExitStack() as held:
        # The study goes first, and locked, so that neither a run nor gbs clean finds it half there.
        held.callback(lock_study(ResultPaths(staged / name)).release)
        folder, is_new = _place_study(staged / name, results)
        if is_new:
            held.callback(drop_moved_marker, folder)
        added = sum(_merge(*arrival) for arrival in lacking)
    lines = [f"Imported {name} as {folder}." if is_new else f"{folder} already holds this study."]
    if folder.name != name:
        lines.append(
            f"{results / name} differs from it and is left as it was. To run the imported study "
            f"in its own folder, add --set {shlex.quote(f'name={folder.name}')}."
        )
    lines.append(
        f"Added {counted(added, 'snapshot')} of sums; {len(arrivals) - added:,} already here."
    )
    if (study := ResultPaths(folder).inputs / "study.yaml").exists():
        command = ["gbs", "run", str(study), "--results", str(results)]
        if folder.name != name and _name_in(study) == name:
            command += ["--set", f"name={folder.name}"]
        lines.append(f"Run it with: {shlex.join(command)}")
    return lines + _pooling_advice([accumulator for accumulator, _ in arrivals])


def _name_in(study: Path) -> object:
    with suppress(yaml.YAMLError, *MALFORMED):
        return yaml.safe_load(study.read_bytes())["name"]
    return None


def _place_study(source: Path, results: Path) -> tuple[Path, bool]:
    """Where the study now lies, and whether it is new there."""
    stem = source.name.encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore")
    locks = (ResultPaths(source).lock, source / MARKER)
    files = [file for file in contents.files_in(source) if file not in locks]
    for attempt in count():
        ending = "-imported" if attempt == 1 else f"-imported-{attempt}"
        folder = results / (stem + ending if attempt else source.name)
        if not os.path.lexists(folder):
            source.rename(folder)  # This fails rather than replace what a run has just begun.
            return folder, True
        # The folder that an export came from has its inputs elsewhere.
        is_origin = ResultPaths(folder).source.exists() and not ResultPaths(folder).inputs.exists()
        compared = [
            f for f in files if not (is_origin and f.is_relative_to(ResultPaths(source).inputs))
        ]
        if all(_is_same(file, folder / file.relative_to(source)) for file in compared):
            break
    return folder, False


def _is_same(file: Path, local: Path) -> bool:
    return local.is_file() and filecmp.cmp(file, local, shallow=False)


def _is_lacking(accumulator: Accumulator, snapshot: Snapshot) -> bool:
    """A checkpoint is of no use beside a snapshot that has gone as far."""
    return not any(
        not survey_snapshot(local)["damage"]
        for local in accumulator.snapshots(snapshot.seed)
        if local.path.name == snapshot.path.name
        or (snapshot.is_checkpoint and local.samples >= snapshot.samples)
    )


def _merge(accumulator: Accumulator, snapshot: Snapshot) -> bool:
    with waiting_for(accumulator.folder):
        if not _is_lacking(accumulator, snapshot):  # The run that held the lock has made it.
            return False
        with replacing(accumulator.folder / snapshot.path.name) as draft:
            shutil.move(snapshot.path, draft)
            stores.discard_store(accumulator.folder / snapshot.path.name)
        return True


def _pooling_advice(accumulators: list[Accumulator]) -> list[str]:
    seeds: set[int] = set()
    for accumulator in accumulators:
        finished_seeds = {
            snapshot.seed for snapshot in accumulator.snapshots() if not snapshot.is_checkpoint
        }
        if accumulator.parameters.get("kind") == "ensemble" and len(finished_seeds) > 1:
            seeds |= finished_seeds
    if not seeds:
        return []
    return [
        "Samples of the same model are now stored for seeds "
        f"{', '.join(map(str, sorted(seeds)))}. To pool them for smaller errors, add `ensemble: "
        "{pool: true}` to the study, or run it with --set ensemble.pool=true."
    ]
