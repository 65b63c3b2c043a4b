"""Threads that a run need not wait for when it is interrupted."""

import atexit
import os
import sys
import threading
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_GRACE_SECONDS = 3


class DaemonThreads(futures.Executor):
    """A thread for each call. Python's own pools make the process wait for theirs at its end."""

    def __init__(self) -> None:
        self._running: set[futures.Future[Any]] = set()

    def submit(
        self, function: Callable[..., _Result], /, *arguments: Any, **keywords: Any
    ) -> futures.Future[_Result]:
        outcome: futures.Future[_Result] = futures.Future()
        outcome.set_running_or_notify_cancel()
        self._running.add(outcome)
        outcome.add_done_callback(self._running.discard)

        def work() -> None:
            try:
                outcome.set_result(function(*arguments, **keywords))
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return outcome

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if futures.wait(self._running.copy(), _GRACE_SECONDS if wait else 0).not_done:
            atexit.register(self._exit_if_running)

    def _exit_if_running(self) -> None:
        """Only a failed run leaves calls behind. Unloading BLAS or LLVM under them would crash."""
        if self._running:
            sys.stdout.flush()
            os._exit(1)
