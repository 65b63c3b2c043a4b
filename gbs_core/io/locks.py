"""Locks that the system drops when their process dies, so that no run needs unlocking."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from gbs_core.errors import RunError
from gbs_core.io.paths import ResultPaths
from gbs_core.io.terminal import say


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


def lock_of(folder: Path) -> Path:
    """Of a study, an accumulator or a draft."""
    return ResultPaths(folder).lock


def is_held(folder: Path) -> bool:
    if not lock_of(folder).exists():
        return False
    try:
        lock = try_lock(lock_of(folder))
    except OSError:  # Someone else's results may be read all the same.
        return False
    if lock is not None:
        lock.release()
    return lock is None


@contextmanager
def waiting_for(accumulator: Path, check_stop: Callable[[], None] = lambda: None) -> Iterator[None]:
    if (lock := try_lock(lock_of(accumulator))) is None:
        say(f"Waiting for a run that is adding samples to {accumulator}.", stderr=True)
    while lock is None:
        check_stop()
        lock = try_lock(lock_of(accumulator))
    try:
        yield
    finally:
        lock.release()
