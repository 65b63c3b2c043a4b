"""Plain messages for a full disk, a folder that cannot be written, and a lack of memory."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gbs_core.errors import RunError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_RESUMES = "the same command then resumes"
# A failed write is taken back, so the disk seldom shows no room at all afterwards.
_NEARLY_FULL_BYTES = 2**20


def system_error(error: BaseException, results: Path | None = None) -> RunError | None:
    """What to tell the user, if the machine is the cause of this error or of one behind it."""
    for cause in _chain(error):
        if isinstance(cause, MemoryError) or getattr(cause, "errno", None) == errno.ENOMEM:
            return RunError(
                "The memory ran out. Use fewer cores or smaller groups, or raise the limit that "
                "`ulimit` or the batch system sets."
            )
        if isinstance(cause, OSError) and (message := _message(cause, results)):
            return RunError(message)
    return None


def full_disk(results: Path) -> RunError | None:
    """The error to report if a disk is full, and otherwise None.

    It is for a failure that left no error to go by, since its log could not be written either.
    """
    for folder in (results, *_temporary_folder()):
        try:
            check_room(folder)
        except OSError as error:
            if error.errno in NO_ROOM:
                return system_error(error, results)
    return None


def check_room(folder: Path) -> None:
    """Raises the system's own error unless the folder takes a small file. Quotas show only so."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(_NEARLY_FULL_BYTES // 4))
            probe.flush()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)


def _message(error: OSError, results: Path | None) -> str | None:
    named = error.filename if isinstance(error.filename, str | bytes | os.PathLike) else None
    path = None if named is None else Path(os.fsdecode(named)).absolute()
    if error.errno in NO_ROOM:
        path = path or _fullest(results)
    is_result = results is not None and (
        path is None or path.is_relative_to(results) or results.is_relative_to(path)
    )
    place = results if is_result else path
    disk = f"The disk under {place}" if place else "The disk"
    if error.errno == errno.EFBIG:
        return (
            f"{disk} is full, or limits the size of files ({error.strerror}). Free some space or "
            f"raise `ulimit -f`; {_RESUMES}."
        )
    if error.errno in NO_ROOM:
        is_temporary = place and any(map(place.is_relative_to, _temporary_folder()))
        other = ", or set TMPDIR to another folder" if is_temporary and not is_result else ""
        return f"{disk} is full ({error.strerror}). Free some space{other}; {_RESUMES}."
    if error.errno == errno.EROFS:
        other = "results folder with --results" if is_result else "folder"
        return f"{disk} is read-only. Choose another {other}."
    if error.errno in (errno.EACCES, errno.EPERM) and path:
        verb = "read" if os.path.lexists(path) and not os.access(path, os.R_OK) else "written"
        other = "results folder with --results" if is_result else "place"
        return f"{path} may not be {verb}. Change the permissions, or choose another {other}."
    return None


def _fullest(results: Path | None) -> Path | None:
    """A failed write names no file. The results are written most, so they are the default."""
    for folder in (results, *_temporary_folder()):
        with suppress(OSError):
            if folder and shutil.disk_usage(folder).free < _NEARLY_FULL_BYTES:
                return folder
    return results


def _temporary_folder() -> Iterator[Path]:
    with suppress(OSError):
        yield Path(tempfile.gettempdir())
