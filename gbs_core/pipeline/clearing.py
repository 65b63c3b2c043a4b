"""Removing what a study no longer gives, so that no interruption can leave it in view."""

import json
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from gbs_core.io import stores
from gbs_core.io.paths import STORE_FOLDERS, ResultPaths
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import FINGERPRINT, Attributes, Job
from gbs_core.pipeline.receipts import receipt_path


def clear_stale_results(context: Context, jobs: Sequence[Job], due: Collection[str]) -> None:
    """Stores go by their own fingerprints, so those that a rerun would leave alone stay."""
    paths, current = context.paths, [job for job in jobs if job.name not in due]
    kept = {path for job in current for path in (receipt_path(paths, job), *job.files)}
    stale = {*paths.receipts.glob("*"), *paths.sums("any").parent.glob("*.json"), paths.summary}
    if "report" in due:
        stale |= {paths.report, paths.figures, paths.tables}
    for path in sorted(stale - kept):
        stores.remove(path)
    wanted = {path: attributes for job in jobs for path, attributes in job.stores.items()}
    for entry in paths.folder.iterdir():
        if entry.name in STORE_FOLDERS or entry == paths.device or _is_draft(entry):
            _prune(entry, wanted)
    if "report" in due:  # Now already, so that `gbs clean` spares the sums of an unfinished run.
        description = {
            "format_version": stores.FORMAT_VERSION,
            "versions": stores.package_versions(),
            "parameters": context.study.parameters(),
            "accumulators": sorted(
                {a["accumulator"] for a in wanted.values() if "accumulator" in a}
            ),
        }
        stores.write_json(paths.study, description)


def remove_timestamps(paths: ResultPaths, outputs: Iterable[Path]) -> None:
    """Zarr warns of Snakemake's marks. Without one, Snakemake goes by the folder's own time."""
    for folder in (*outputs, paths.figures, paths.tables):
        with suppress(OSError):
            marked = (folder / stores.TIMESTAMP).stat().st_mtime_ns
            (folder / stores.TIMESTAMP).unlink()
            os.utime(folder, ns=(marked, marked))


def _is_draft(path: Path) -> bool:
    return path.name.startswith(stores.UNFINISHED_PREFIX)


def _prune(path: Path, wanted: Mapping[Path, Attributes]) -> None:
    """Remove stores with another fingerprint, and folders left empty. Other files stay."""
    if _is_draft(path):
        stores.remove(path)
    elif path.suffix == ".zarr":
        try:
            found = json.loads((path / ".zattrs").read_bytes())[FINGERPRINT]
        except (OSError, ValueError, KeyError, TypeError):
            return  # Someone else's, or damaged: its job says so and replaces it.
        if path not in wanted or found != wanted[path][FINGERPRINT]:
            stores.remove(path)
    elif path.is_dir() and not path.is_symlink():
        for entry in list(path.iterdir()):
            _prune(entry, wanted)
        with suppress(OSError):
            path.rmdir()
