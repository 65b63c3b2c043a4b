"""Locks that the system drops when their process dies, so that no run needs unlocking.

Where the file system has no `flock`, a marker file beside the lock names its holder. filelock
takes over the marker of a dead process on this machine; about other machines it cannot tell.
"""

import errno
import shlex
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from gbs_core.errors import RunError
from gbs_core.io.paths import ResultPaths
from gbs_core.io.terminal import say

MARKER = ".lock-holder"

# From Lustre with `noflock`, NFS without its lock daemon, FUSE, and the kernel's own ENOTSUPP.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524)
_flock_by_device: dict[int, bool] = {}


def try_lock(path: Path) -> BaseFileLock | None:
    """The lock, held; None if another holds it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock: BaseFileLock
    if _has_flock(path.parent):
        lock = FileLock(path, thread_local=False)
    else:
        if not path.exists():
            path.touch()  # It also shows that the folder is from gbs, so it outlasts the marker.
        lock = SoftFileLock(path.with_name(MARKER), thread_local=False)
    try:
        lock.acquire(timeout=0.2)
    except Timeout:
        return None
    return lock


def _has_flock(folder: Path) -> bool:
    device = folder.stat().st_dev
    if sys.platform != "win32" and device not in _flock_by_device:
        import fcntl

        try:
            with tempfile.TemporaryFile(dir=folder) as probe:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                return True  # If the folder cannot be written, taking the lock says so.
            _flock_by_device[device] = False
    return _flock_by_device.setdefault(device, True)


def unlock_advice(folder: Path) -> str:
    """To append where a lock was refused. Empty if its holder is sure to be alive."""
    marker = folder.absolute() / MARKER
    try:
        lines = marker.read_text(errors="replace").splitlines()
    except OSError:
        return ""
    holder = f"process {lines[0]} on {lines[1].partition('?')[0]}" if lines[1:] else "a process"
    return (
        f" This file system has no flock, so the lock of {holder} may be left over from a run "
        f"that has ended. If that run has ended, remove its lock: rm {shlex.quote(str(marker))}"
    )


def drop_moved_marker(folder: Path) -> None:
    """Remove the lock's marker from a folder that was renamed while locked.

    Releasing the lock looks for the marker under the folder's old name.
    """
    (folder / MARKER).unlink(missing_ok=True)


def lock_study(paths: ResultPaths) -> BaseFileLock:
    lock = try_lock(paths.lock)
    if lock is None:
        raise RunError(
            f"Another run is already working on {paths.folder}. Wait for it to end, or give "
            f"this study another name or results folder.{unlock_advice(paths.folder)}"
        )
    return lock


def lock_of(folder: Path) -> Path:
    """The path of the lock of a study, an accumulator or a draft."""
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
        advice = unlock_advice(accumulator)
        say(f"Waiting for a run that is adding samples to {accumulator}.{advice}", stderr=True)
    while lock is None:
        check_stop()
        lock = try_lock(lock_of(accumulator))
    try:
        yield
    finally:
        lock.release()
