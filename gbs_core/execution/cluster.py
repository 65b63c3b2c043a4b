"""The Dask cluster of one run: a local one, started when first needed, or the user's own."""

import logging
import signal
import tempfile
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, TypeVar

import dask
from distributed import Client, KilledWorker, LocalCluster
from distributed.client import ClosedClientError, FutureCancelledError

from gbs_core._version import __version__
from gbs_core.errors import RunError
from gbs_core.execution import worker

_Shared = TypeVar("_Shared")
_Result = TypeVar("_Result")

_CONNECT_SECONDS = 8
_WAIT_SECONDS = 12
_LOST_WORKERS_SECONDS = 120
_LOOK_SECONDS = 2
_QUEUED_PER_THREAD = 3
_SETTINGS = {
    # Tasks that only waited on a worker that was killed count as failures too.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.admin.large-graph-warning-threshold": "1 TB",
    # The profilers and monitors take processor time from the kernels.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.low-level-log-length": 100,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class InterruptedRunError(RunError):
    def __init__(self) -> None:
        super().__init__("Interrupted. The same command resumes from here.")


class Cluster:
    def __init__(self, cores: int, address: str | None, log: Path, stop: threading.Event) -> None:
        self.cores, self.address, self._log, self._stop = cores, address, log, stop
        self.task_seconds = 0.0
        self._client: Client | None = None
        self._resources = ExitStack()
        self._changing = threading.Lock()
        self._checked_workers: set[str] = set()
        self._threads: dict[str, int] = {}
        self._last_look = self._last_seen_workers = 0.0

    def warm_up(self) -> None:
        """Start the local cluster while Snakemake plans. `connect` reports any failure."""

        def start() -> None:
            with suppress(Exception):
                self.connect()

        threading.Thread(target=start, daemon=True).start()

    def connect(self) -> Client:
        with self._changing:
            self._pause(0)
            if self._client is None:
                self._resources.enter_context(dask.config.set(_SETTINGS))
                self._log_to_file()
                self._client = self._join() if self.address else self._start()
                self._last_seen_workers = time.monotonic()
                while not self._look_at_workers(self._client, _WAIT_SECONDS):
                    self._pause(0.5)
            return self._client

    def map(
        self,
        function: Callable[..., _Result],
        shared: _Shared,
        arguments: Iterable[tuple[Any, ...]],
        *,
        lead: int = 5,
    ) -> Iterator[_Result]:
        """`function(shared, *each)`, in the order given.

        At most `lead` tasks per thread are begun and not yet taken, which bounds the memory.
        """
        client, run = self.connect(), uuid.uuid4().hex
        self._last_seen_workers = time.monotonic()
        # A task rather than scattered data, so that the scheduler can send it to a new worker.
        parcel = client.submit(worker.unpack, worker.pack(shared), key=f"shared-{run}")
        numbered, news = enumerate(arguments), threading.Event()
        upcoming = next(numbered, None)
        pending: deque[tuple[str, Any]] = deque()
        try:
            while pending or upcoming:
                self._pause(0)
                news.clear()
                if time.monotonic() - self._last_look > _LOOK_SECONDS:
                    self._look_at_workers(client, _LOST_WORKERS_SECONDS)
                while upcoming and (place := self._idlest_worker(pending, lead)):
                    index, each = upcoming
                    future = client.submit(
                        worker.call,
                        function,
                        parcel,
                        worker.pack(each),
                        key=f"{function.__name__}-{run}{index:08x}",
                        priority=-index,
                        workers=[place],
                        allow_other_workers=True,
                    )
                    future.add_done_callback(lambda _: news.set())
                    pending.append((place, future))
                    upcoming = next(numbered, None)
                if pending and pending[0][1].done():
                    yield self._result(pending.popleft()[1])
                else:
                    news.wait(0.2)
        except KilledWorker:
            raise RunError(
                "Workers died again and again on the same task, most likely for lack of "
                f"memory. Use fewer cores or smaller groups; {self._log} may say more."
            ) from None
        except (FutureCancelledError, ClosedClientError, OSError) as error:
            raise RunError(
                f"The Dask scheduler was lost ({error}). The same command resumes from here."
            ) from None
        finally:
            for future in (parcel, *(future for _, future in pending)):
                future.release()

    def close(self) -> None:
        # If closing fails, the results are safe, and workers die with this process.
        with self._changing, suppress(Exception):
            self._client = None
            self._resources.close()

    def _start(self) -> Client:
        scratch = self._resources.enter_context(tempfile.TemporaryDirectory(prefix="gbs-"))
        self._resources.enter_context(dask.config.set({"temporary-directory": scratch}))
        _shield_children_from_ctrl_c()
        cluster = LocalCluster(
            n_workers=self.cores,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            dashboard=False,
            memory_limit=0,
            silence_logs=logging.WARNING,
            preload=[worker.__name__],
            env={worker.LOG_VARIABLE: str(self._log)},
        )
        self._resources.callback(cluster.close, timeout=5)
        client = Client(cluster, set_as_default=False)
        self._resources.callback(client.close, timeout=5)
        return client

    def _join(self) -> Client:
        try:
            client = Client(self.address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # Dask raises many types for a bad address or a wrong server.
            raise RunError(
                f"No Dask scheduler answers at {self.address} ({str(error).rstrip('.')}). "
                "Check the address and that `dask scheduler` runs there."
            ) from None
        self._resources.callback(client.close, timeout=5)
        return client

    def _idlest_worker(self, pending: Collection[tuple[str, Any]], lead: int) -> str | None:
        """Left to itself, Dask would queue every task where their shared data happen to lie."""
        if len(pending) >= lead * sum(self._threads.values()):
            return None
        busy = Counter(place for place, future in pending if not future.done())
        place = min(self._threads, key=lambda each: busy[each] / self._threads[each])
        return place if busy[place] < _QUEUED_PER_THREAD * self._threads[place] else None

    def _result(self, future: Any) -> Any:
        version, result, seconds = future.result()
        # A worker may have joined since the last look.
        _check_version("A worker", version)
        self.task_seconds += seconds
        return result

    def _look_at_workers(self, client: Client, patience: float) -> bool:
        """Whether there are any. Each new one must run this version."""
        threads = self._threads = client.nthreads()
        self._last_look = time.monotonic()
        if not threads:
            if self._last_look - self._last_seen_workers > patience:
                raise RunError(
                    f"The Dask scheduler at {self.address} has no workers. "
                    f"Start some with `dask worker {self.address}`, then run again."
                    if self.address
                    else f"The local workers do not start; see {self._log}."
                )
            return False
        self._last_seen_workers = self._last_look
        new = sorted(threads.keys() - self._checked_workers)
        if new and self.address:
            answers = client.run(worker.version_probe(), workers=new, on_error="ignore")
            for address, versions in answers.items():
                for version in versions:
                    _check_version(f"The worker at {address}", version)
            self._checked_workers.update(answers)
        return True

    def _pause(self, seconds: float) -> None:
        if self._stop.wait(seconds):
            raise InterruptedRunError

    def _log_to_file(self) -> None:
        self._log.parent.mkdir(parents=True, exist_ok=True)
        self._log.write_text("")
        worker.log_to(self._log)
        logging.captureWarnings(True)


def _shield_children_from_ctrl_c() -> None:
    """Ctrl-C is for the run, which then stops its workers. They inherit this thread's mask."""
    if hasattr(signal, "pthread_sigmask"):
        resource_tracker.ensure_running()  # Starting it later would clear the mask.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _check_version(subject: str, version: str | None) -> None:
    if version != __version__:
        found = "no gbs-core" if version is None else f"gbs-core version {version}"
        raise RunError(
            f"{subject} has {found}, and this run uses version {__version__}. "
            "Install the same version on every worker, and restart them."
        )
