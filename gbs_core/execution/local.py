"""Dask workers on this machine, which listen only on the loopback interface."""

import logging
import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask
from distributed import LocalCluster

from gbs_core.execution import worker
from gbs_core.execution.threads import DaemonThreads

BRIEF_SECONDS = 8.0
"""The processor time of brief work.

Threads finish so much work sooner: a process takes three seconds to start.
"""


@contextmanager
def workers(cores: int, log: Path, *, in_threads: bool) -> Iterator[LocalCluster]:
    """A process for each core; or one worker within this process, with a thread for each core."""
    layout: dict[str, Any]
    if in_threads:
        layout = {"n_workers": 1, "threads_per_worker": cores, "processes": False}
        layout["executor"] = DaemonThreads()
    else:
        layout = {"n_workers": cores, "threads_per_worker": 1, "preload": [worker.__name__]}
        layout["env"] = {worker.LOG_VARIABLE: str(log)}
    with (
        tempfile.TemporaryDirectory(prefix="gbs-") as scratch,
        dask.config.set({"temporary-directory": scratch}),
    ):
        with nullcontext() if in_threads else _children_shielded_from_ctrl_c():
            cluster = LocalCluster(
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                dashboard=False,
                memory_limit=0,
                silence_logs=logging.WARNING,
                **layout,
            )
        try:
            yield cluster
        finally:
            cluster.close(timeout=5)


@contextmanager
def _children_shielded_from_ctrl_c() -> Iterator[None]:
    """Ctrl-C is for the run, which then stops its workers.

    Dask's threads inherit this thread's mask, and pass it on to every worker that they start.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would clear the mask.
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
