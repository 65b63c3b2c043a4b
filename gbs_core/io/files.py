"""Replacing and removing files, so that none is ever half there and no user's work is lost."""

import itertools
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gbs_core.io.terminal import say

UNFINISHED_PREFIX = ".unfinished-"
TIMESTAMP = ".snakemake_timestamp"

_LITTER = ("__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini", TIMESTAMP)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A free name beside `path`. What is written there takes the place of `path` at the end."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = unfinished_name(path)
    try:
        yield draft
        if path.is_dir():
            remove(path)
        draft.replace(path)
    finally:
        remove(draft)


def remove(path: Path) -> None:
    """Remove a file or folder, if it is there, without ever leaving half of it under its name."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path.rename(unfinished_name(path)), ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def set_aside(path: Path, why: str) -> None:
    kept = free_name(path, "changed")
    path.rename(kept)
    say(f"{path} {why}, so it is kept as {kept.name}.", stderr=True)


def free_name(path: Path, word: str) -> Path:
    """A file keeps its extension. A store does not, so that nothing takes it for a result."""
    stem, suffix = (path.name, "") if path.suffix == ".zarr" else (path.stem, path.suffix)
    words = (word if number == 1 else f"{word}-{number}" for number in itertools.count(1))
    names = (path.with_name(f"{stem}.{label}{suffix}") for label in words)
    return next(name for name in names if not os.path.lexists(name))


def is_litter(name: str) -> bool:
    """What file managers and Snakemake leave behind."""
    return name in _LITTER or name.startswith("._")


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as draft:
        text = json.dumps(content, indent=1, allow_nan=False, ensure_ascii=False)
        draft.write_text(text + "\n", encoding="utf-8")


def unfinished_name(path: Path) -> Path:
    return path.with_name(f"{UNFINISHED_PREFIX}{uuid.uuid4().hex}")
