"""What the machine can hold."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from gbs_core.errors import InputError
from gbs_core.predict.streams import CHUNK_SAMPLES

_PROCESS_BYTES = 300e6
_SMALL_RUN_BYTES = 1e9
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


class MemoryNeed(NamedTuple):
    """The memory that a run needs, in bytes."""

    total: float
    largest_process: float


def machine_memory() -> int:
    """Bytes for all processes together, within any limit of a container or a batch system."""
    from distributed.system import memory_limit  # It takes most of a second to import.

    return min([memory_limit(), *_nested_cgroup_limits()])


def _nested_cgroup_limits() -> Iterator[int]:
    """Dask reads only the root cgroup, but SLURM and systemd limit one further down."""
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers:  # Version 2.
            root, names = _CGROUP_ROOT, ["memory.max", "memory.high"]
        elif "memory" in controllers.split(","):
            root, names = _CGROUP_ROOT / "memory", ["memory.limit_in_bytes"]
        else:
            continue
        cgroup = PurePosixPath(path.lstrip("/"))
        for file in (root / group / name for group in (cgroup, *cgroup.parents) for name in names):
            with suppress(OSError, ValueError):  # No limit is written as "max".
                yield int(file.read_text())


def _process_limits() -> Iterator[tuple[str, int]]:
    """The memory limits that Linux enforces on a process.

    Dask reads only `ulimit -m`, which Linux does not enforce.
    """
    if sys.platform != "win32":
        import resource

        for flag, kind in (("-v", resource.RLIMIT_AS), ("-d", resource.RLIMIT_DATA)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield f"ulimit {flag}", limit


def run_memory(modes: int, inputs: int, workers: int, table_bytes: int = 0) -> MemoryNeed:
    """The memory that a run needs with so many local workers.

    `table_bytes` is the size of the sums of its largest ensemble.
    """
    matrix = 16 * modes * inputs
    client = _PROCESS_BYTES + 9 * matrix + 5 * table_bytes
    worker = _PROCESS_BYTES + 4 * matrix + 64 * CHUNK_SAMPLES * modes + 4 * table_bytes
    return MemoryNeed(client + workers * worker, max(client, worker if workers else 0))


def check_device_memory(modes: int, inputs: int) -> None:
    needed = run_memory(modes, inputs, workers=1)
    # Quick commands are spared the import of Dask. A run checks again before it samples.
    if needed.total > _SMALL_RUN_BYTES:
        subject = f"device: {modes:,} modes and {inputs:,} inputs"
        check_memory(needed, subject, "use fewer of either")


def check_memory(needed: MemoryNeed, subject: str, advice: str) -> None:
    if needed.total > (memory := machine_memory()):
        raise InputError(
            f"{subject} need about {needed.total / 1e9:.1f} GB of memory, and this machine has "
            f"{memory / 1e9:.1f} GB; {advice}."
        )
    for name, limit in _process_limits():
        if needed.largest_process > limit:
            raise InputError(
                f"{subject} need about {needed.largest_process / 1e9:.1f} GB of memory in one "
                f"process, and `{name}` allows {limit / 1e9:.1f} GB; raise that limit, or {advice}."
            )
