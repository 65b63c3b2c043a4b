"""What the machine can hold."""

from contextlib import suppress
from pathlib import Path

import psutil

from gbs_core.errors import InputError
from gbs_core.simulation.streams import CHUNK_SAMPLES

_PROCESS_BYTES = 300e6


def machine_memory() -> int:
    """Bytes, within any limit that a container or a batch system sets."""
    memory = int(psutil.virtual_memory().total)
    with suppress(OSError, ValueError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory


def run_memory(modes: int, inputs: int, workers: int, table_bytes: int = 0) -> float:
    """Bytes for a run with so many local workers, whose largest ensemble has such sums."""
    matrix = 16 * modes * inputs
    client = _PROCESS_BYTES + 9 * matrix + 5 * table_bytes
    worker = _PROCESS_BYTES + 4 * matrix + 64 * CHUNK_SAMPLES * modes + 4 * table_bytes
    return client + workers * worker


def check_device_memory(modes: int, inputs: int) -> None:
    check_memory(
        run_memory(modes, inputs, workers=1),
        f"device: {modes:,} modes and {inputs:,} inputs",
        "use fewer of either",
    )


def check_memory(needed: float, subject: str, advice: str) -> None:
    if needed > machine_memory():
        raise InputError(
            f"{subject} need about {needed / 1e9:.1f} GB of memory, and this machine has "
            f"{machine_memory() / 1e9:.1f} GB; {advice}."
        )
