"""Hashes of parameters and of files. They depend on contents alone, never on paths or times."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from gbs_core.io.caches import cache_folder

_REMEMBERED_FROM_BYTES = 2**28


def fingerprint(value: Any) -> str:
    """A short hash of anything that JSON can hold; the order of keys does not matter."""
    text = json.dumps(value, sort_keys=True, allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def content_hash(path: Path) -> str:
    """The SHA-256 of a file, or one over all files in a folder but Snakemake's marks."""
    if not path.is_dir():
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    files = (file for file in path.rglob("*") if file.name != ".snakemake_timestamp")
    return fingerprint(
        {file.relative_to(path).as_posix(): content_hash(file) for file in files if file.is_file()}
    )


def input_hash(path: Path) -> str:
    """The `content_hash` of an input file.

    A huge file is read again only if the system says that it changed.
    """
    status, cache = path.stat(), cache_folder()
    if path.is_dir() or status.st_size < _REMEMBERED_FROM_BYTES or cache is None:
        return content_hash(path)
    # Programs can put back a file's modification time, but not its change time.
    identity = [str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    memory = cache / "gbs" / "hashes" / fingerprint(identity)
    with suppress(OSError, UnicodeError):
        if len(remembered := memory.read_text()) == 64:
            return remembered
    digest = content_hash(path)
    with suppress(OSError):
        memory.parent.mkdir(parents=True, exist_ok=True)
        memory.write_text(digest)
    return digest
