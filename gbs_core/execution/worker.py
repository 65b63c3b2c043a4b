"""What runs in a Dask worker around each task. Workers read and write no result files."""

import atexit
import gc
import logging
import os
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from gbs_core._version import __version__
from gbs_core.execution.allocator import reuse_freed_memory

LOG_VARIABLE = "GBS_DASK_LOG"
_LARGE_BYTES = 2**25


def pack(value: Any) -> bytes:
    """Pickle a value to send it through Dask.

    Otherwise Dask would search containers for tasks, and the scheduler import classes.
    """
    return pickle.dumps(value, protocol=5)


def pack_apart(value: Any) -> list[bytes]:
    """Large arrays follow apart. A worker keeps the bytes anyway, and then reads them in place."""
    large: list[bytes] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if is_large := buffer.raw().nbytes >= _LARGE_BYTES:
            large.append(bytes(buffer.raw()))
        return not is_large

    return [pickle.dumps(value, protocol=5, buffer_callback=stays_inside), *large]


def unpack(packed: bytes, *large: bytes) -> Any:
    return pickle.loads(packed, buffers=large)


def call(function: Callable[..., Any], shared: Any, arguments: bytes) -> tuple[str, Any, float]:
    """This package's version, the result, and the processor seconds that it took."""
    _use_one_blas_thread()
    reuse_freed_memory()
    start = time.thread_time()
    return __version__, function(shared, *unpack(arguments)), time.thread_time() - start


def version_probe() -> Callable[[], list[str | None]]:
    """A function that travels by value, so that it runs where this package is missing."""

    def versions() -> list[str | None]:
        from importlib import metadata

        try:
            imported_version = [import_module("gbs_core._version").__version__]
        except ImportError:
            return [None]
        return (
            imported_version
            + [package.version for package in metadata.distributions(name="gbs-core")][:1]
        )

    return versions


class _QuietLog(logging.FileHandler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # A late line may find its folder removed.
            super().emit(record)

    def handleError(self, record: logging.LogRecord) -> None:
        """On a full disk, each lost line would print a traceback."""


def log_to(path: Path) -> None:
    handler = _QuietLog(path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s %(message)s"))
    for name in ("distributed", "tornado", "asyncio", "py.warnings"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [handler], False


def dask_setup(_: Any) -> None:
    """Dask calls this in each local worker."""
    log_to(Path(os.environ[LOG_VARIABLE]))
    import_module("gbs_core.execution.tasks")
    gc.freeze()
    atexit.register(os._exit, 0)  # Unloading the compiler would keep the run waiting.


@cache
def _use_one_blas_thread() -> None:
    import scipy.linalg  # noqa: F401  The limit reaches only libraries that are loaded.

    threadpool_limits(1)
