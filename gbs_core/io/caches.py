"""The user's cache folder, which a batch node may offer read-only, full or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gbs_core.io.system_errors import check_room

_VARIABLE = "XDG_CACHE_HOME"


def cache_folder() -> Path | None:
    """None for a user without a home."""
    try:
        return Path(os.environ.get(_VARIABLE) or Path.home() / ".cache")
    except RuntimeError:
        return None


@contextmanager
def writable_cache() -> Iterator[None]:
    """Snakemake cannot start without one, so a temporary folder stands in if need be."""
    if _is_usable(cache_folder()):
        yield
        return
    earlier = os.environ.get(_VARIABLE)
    with tempfile.TemporaryDirectory(prefix="gbs-cache-", ignore_cleanup_errors=True) as folder:
        os.environ[_VARIABLE] = folder
        try:
            yield
        finally:
            del os.environ[_VARIABLE]
            os.environ.update({} if earlier is None else {_VARIABLE: earlier})


def _is_usable(cache: Path | None) -> bool:
    if cache is None:
        return False
    try:
        check_room(cache / "snakemake")
    except OSError:
        return False
    return True
