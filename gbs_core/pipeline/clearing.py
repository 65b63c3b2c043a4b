"""Removing what a study no longer gives, so that no interruption can leave it in view."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from gbs_core.config.portable import describe_source
from gbs_core.io import stores
from gbs_core.io.files import TIMESTAMP, UNFINISHED_PREFIX, remove, write_json
from gbs_core.io.ownership import WrittenFiles, attributes_if_in_place
from gbs_core.io.paths import STORE_FOLDERS, ResultPaths
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import FINGERPRINT, Attributes, Job
from gbs_core.pipeline.receipts import receipt_path
from gbs_core.versions import FORMAT_VERSION


def clear_stale_results(context: Context, jobs: Sequence[Job], due: Collection[str]) -> None:
    """Stores go by their own fingerprints, so those that a rerun would leave alone stay."""
    paths, written = context.paths, WrittenFiles(context.paths)
    current = [job for job in jobs if job.name not in due]
    kept = {path for job in current for path in (receipt_path(paths, job), *job.files)}
    written.record([])  # Receipts of gbs 0.1 hold the only record of its files.
    for path in sorted({path for job in jobs for path in job.files} - kept):
        written.make_room(path)
    folders = [paths.sums("any").parent, paths.fit("any").parent]
    if "report" in due:
        folders += [paths.figures, paths.tables]
    for folder in folders:
        written.empty(folder, kept)
    for receipt in set(paths.receipts.glob("*")) - kept:
        remove(receipt)
    wanted = {path: attributes for job in jobs for path, attributes in job.stores.items()}
    for entry in paths.folder.iterdir():
        if entry.name in STORE_FOLDERS or entry == paths.device or _is_draft(entry):
            _prune(paths, entry, wanted)
    if "report" in due:  # Now already, so that `gbs clean` spares the sums of an unfinished run.
        description = {
            "format_version": FORMAT_VERSION,
            "versions": stores.package_versions(),
            "parameters": context.study.parameters(),
            "accumulators": sorted(
                {a["accumulator"] for a in wanted.values() if "accumulator" in a}
            ),
        }
        write_json(paths.study, description)
        written.record([paths.study])
    write_json(paths.source, describe_source(context.study, paths.folder))


def remove_timestamps(paths: ResultPaths, outputs: Iterable[Path]) -> None:
    """Zarr warns of Snakemake's marks. Without one, Snakemake goes by the folder's own time."""
    for folder in (*outputs, paths.figures, paths.tables):
        with suppress(OSError):
            marked = (folder / TIMESTAMP).stat().st_mtime_ns
            (folder / TIMESTAMP).unlink()
            os.utime(folder, ns=(marked, marked))


def _is_draft(path: Path) -> bool:
    return path.name.startswith(UNFINISHED_PREFIX)


def _prune(paths: ResultPaths, path: Path, wanted: Mapping[Path, Attributes]) -> None:
    """Remove stores with another fingerprint, and the folders that this empties."""
    if _is_draft(path):
        remove(path)
    elif path.suffix == ".zarr":
        attributes = attributes_if_in_place(paths, path)
        if attributes and attributes.get(FINGERPRINT) != wanted.get(path, {}).get(FINGERPRINT):
            stores.discard_store(path)
    elif path.is_dir() and not path.is_symlink() and (entries := list(path.iterdir())):
        for entry in entries:
            _prune(paths, entry, wanted)
        with suppress(OSError):
            path.rmdir()
