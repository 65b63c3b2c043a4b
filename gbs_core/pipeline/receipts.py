"""Whether a job's outputs are current, judged by contents and never by times.

A finished job leaves a receipt: the fingerprints of its settings, and the hashes of what it read
and made. Its outputs are current for as long as all of those stay the same.
"""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from gbs_core import compat
from gbs_core._version import __version__
from gbs_core.io import stores
from gbs_core.io.files import write_json
from gbs_core.io.fingerprints import fingerprint
from gbs_core.io.paths import ResultPaths
from gbs_core.io.wording import first_few
from gbs_core.pipeline.job import FINGERPRINT, Job


def receipt_path(paths: ResultPaths, job: Job) -> Path:
    return paths.receipts / f"{job.name}.json"


def write_receipt(paths: ResultPaths, job: Job, read: Iterable[Path], made: Iterable[Path]) -> None:
    files = {"read": read, "made": [*job.outputs, *made]}
    hashes = {
        key: {paths.relative(p): stores.digest(p) for p in file_paths}
        for key, file_paths in files.items()
    }
    write_json(receipt_path(paths, job), {"parts": _parts(paths, job), **hashes})


def reasons_to_run(paths: ResultPaths, jobs: Iterable[Job]) -> dict[str, str]:
    """Why each job that is out of date is so. Give each job after those that it reads from."""
    reasons: dict[str, str] = {}
    pending: dict[str, str] = {}
    for job in jobs:
        # Published averages leave `experiment` nothing to write, and Snakemake never runs it.
        if job.outputs and (reason := _reason(paths, job, pending)):
            reasons[job.name] = reason
            pending |= dict.fromkeys(map(paths.relative, job.outputs), job.name)
    return reasons


def _parts(paths: ResultPaths, job: Job) -> dict[str, str]:
    parts = {name: fingerprint(value) for name, value in job.settings.items()}
    parts |= {
        paths.relative(path): attributes[FINGERPRINT] for path, attributes in job.stores.items()
    }
    return parts | {"the version of gbs": __version__}


def _reason(paths: ResultPaths, job: Job, pending: Mapping[str, str]) -> str | None:
    """`pending` has the files that are out of date, each with its job."""
    try:
        receipt = json.loads(receipt_path(paths, job).read_bytes())
        before, read, made = (dict(receipt[key]) for key in ("parts", "read", "made"))
    except (OSError, ValueError, KeyError, TypeError):
        if stores.has_lost_hidden_files(paths.device):
            return f"this copy {stores.LOST_HIDDEN_FILES}"
        is_older = compat.has_older_receipts(paths.receipts, job.name)
        return "an earlier release made its result" if is_older else "it has no result yet"
    now = _parts(paths, job)
    if changed := [part for part in now | before if now.get(part) != before.get(part)]:
        return f"changed: {first_few(changed)}"
    if upstream := dict.fromkeys(pending[file] for file in read if file in pending):
        return f"it depends on {', '.join(upstream)}"
    for file, digest in (read | made).items():
        path = Path(os.path.normpath(paths.folder / file))
        if not path.exists():
            return f"{file} is missing"
        # No job reads a figure or a table, and users may edit them.
        if not paths.is_figure_or_table(path) and (current_digest := stores.digest(path)) != digest:
            return f"{file} {'has changed' if current_digest else stores.fault_of(path)}"
    return None
