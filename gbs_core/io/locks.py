"""Locks that the system drops when their process dies, so that no run needs unlocking."""

from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from gbs_core.errors import RunError
from gbs_core.io.paths import ResultPaths


def try_lock(path: Path) -> BaseFileLock | None:
    """The lock, held; None if another holds it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path, thread_local=False)
    try:
        lock.acquire(timeout=0.2)
    except Timeout:
        return None
    return lock


def lock_study(paths: ResultPaths) -> BaseFileLock:
    lock = try_lock(paths.lock)
    if lock is None:
        raise RunError(
            f"Another run is already working on {paths.folder}. Wait for it to end, or give "
            "this study another name or results folder."
        )
    return lock
