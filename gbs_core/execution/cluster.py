"""The Dask cluster of one run: a local one, started when first needed, or the user's own."""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import dask
from distributed import Client, KilledWorker
from distributed.client import ClosedClientError, FutureCancelledError

from gbs_core._version import __version__
from gbs_core.errors import InputError, RunError
from gbs_core.execution import local, scheduler, worker
from gbs_core.execution.batch import Batch
from gbs_core.execution.threads import DaemonThreads
from gbs_core.io.system_errors import full_disk, system_error
from gbs_core.io.terminal import duration, say

_Shared = TypeVar("_Shared")
_Result = TypeVar("_Result")

_LOCAL_WAIT_SECONDS = 120
_LOOK_SECONDS = 2
_FIRST_REMINDER_SECONDS = 60
_LONGEST_SILENCE_SECONDS = 600
_ATTEMPTS = 3
_SETTLE_SECONDS = 1
_SETTINGS = {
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
    def __init__(
        self,
        cores: int,
        address: str | None,
        log: Path,
        stop: threading.Event,
        *,
        scheduler_file: Path | None = None,
        worker_wait: float = _LOCAL_WAIT_SECONDS,
    ) -> None:
        if address and scheduler_file:
            raise InputError("scheduler_file: `scheduler` is set too; remove one of the two.")
        self.cores, self._log, self._stop = cores, log, stop
        self.address = str(scheduler_file) if scheduler_file else address
        """The address of the user's scheduler, or its file until that is read. None if local."""
        self.task_seconds = 0.0
        self._scheduler_file = scheduler_file
        self._worker_wait = worker_wait if self.address else _LOCAL_WAIT_SECONDS
        self._client: Client | None = None
        self._resources = ExitStack()
        self._changing = threading.Lock()
        self._checked_workers: set[str] = set()
        self._threads: dict[str, int] = {}
        self._last_look = 0.0
        self._demand: Any = None
        self._is_brief: bool | None = None
        self._has_log = False

    def expect(self, processor_seconds: float) -> None:
        """Say, between calls of `map`, about how long the run's tasks take in all.

        Brief work is done by threads. Once more is expected, worker processes take over for good.
        """
        is_brief = processor_seconds <= local.BRIEF_SECONDS and not self.address
        if self._is_brief and not is_brief:
            self.close()
        if self._is_brief is not False:
            self._is_brief = is_brief and (self._is_brief or self._client is None)

    def warm_up(self) -> None:
        """Start the local cluster while Snakemake plans. `connect` reports any failure."""

        def start() -> None:
            with suppress(Exception):
                self.connect()

        threading.Thread(target=start, daemon=True).start()

    def connect(self) -> Client:
        with self._changing, self._plain_errors():
            self._pause(0)
            if self._client is None:
                self._resources.enter_context(dask.config.set(_SETTINGS))
                self._log_to_file()
                self._client = self._join() if self.address else self._start()
                self._wait_for_workers(self._client)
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
        client, numbered = self.connect(), enumerate(arguments)
        upcoming = next(numbered, None)
        with self._plain_errors(), ExitStack() as held:
            batch = Batch(client, function, shared)
            held.callback(batch.release)
            while batch or upcoming:
                batch.news.clear()
                self._watch(client)
                while upcoming and (place := batch.idlest_worker(self._threads, lead)):
                    batch.add(*upcoming, place)
                    upcoming = next(numbered, None)
                if not (batch and batch.first.done()):
                    batch.news.wait(0.2)
                    continue
                try:
                    result = self._result(client, batch.first)
                except KilledWorker:
                    self._resubmit(client, batch)
                else:
                    batch.drop_first()
                    yield result

    def close(self) -> None:
        # If closing fails, the results are safe, and workers die with this process.
        with self._changing, suppress(Exception):
            self._client, self._demand, self._threads = None, None, {}
            self._resources.close()

    def _start(self) -> Client:
        cluster = local.workers(self.cores, self._log, in_threads=bool(self._is_brief))
        client = Client(self._resources.enter_context(cluster), set_as_default=False)
        self._resources.callback(client.close, timeout=5)
        return client

    def _join(self) -> Client:
        if self._scheduler_file:
            self.address = scheduler.address_in(self._scheduler_file, self._pause)
        client = scheduler.join(str(self.address))
        self._resources.callback(client.close, timeout=5)
        return client

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:  # Before the first job, Ctrl-C does not yet set `stop`.
            raise InterruptedRunError from None
        except (FutureCancelledError, ClosedClientError, OSError) as error:
            if isinstance(error, OSError) and (error.filename or system_error(error)):
                raise  # From a disk, and not from the network.
            raise RunError(
                f"The Dask scheduler was lost ({error}). The same command resumes from here."
            ) from None

    def _result(self, client: Client, future: Any) -> Any:
        try:
            # If its worker has just died, this lasts until another has computed it again.
            version, result, seconds = _await(future.result, lambda: self._watch(client))
        except (OSError, MemoryError) as error:
            if future.status != "error":
                raise
            raise RunError(f"A Dask worker failed: {system_error(error) or error}") from None
        # A worker may have joined since the last look.
        _check_version("A worker", version)
        self.task_seconds += seconds
        return result

    def _resubmit(self, client: Client, batch: Batch) -> None:
        """The scheduler blames a task for each worker that died while it was merely queued there.

        How many it allows is the scheduler's own setting, which a client cannot change.
        """
        if batch.most_attempts_killed() >= _ATTEMPTS:
            logs = "the workers' logs" if self.address else self._log
            raise RunError(
                "Workers died repeatedly on the same task, most likely for lack of memory. Use "
                f"fewer cores or smaller groups; {logs} may say more."
            )
        say("Dask workers died, so their tasks are submitted again.", stderr=True)
        # Workers often go one after another. That must cost one attempt, however many they are.
        while True:
            self._wait_for_workers(client)
            earlier = set(self._threads)
            self._pause(_SETTLE_SECONDS)
            if self._look_at_workers(client) and earlier <= self._threads.keys():
                break
        batch.resubmit_killed(self._threads)

    def _watch(self, client: Client) -> None:
        self._pause(0)
        if time.monotonic() - self._last_look > _LOOK_SECONDS:
            self._wait_for_workers(client)

    def _wait_for_workers(self, client: Client) -> None:
        start, had_workers = time.monotonic(), bool(self._threads)
        if self._look_at_workers(client):
            return
        if self.address:
            # An adaptive cluster starts workers only for tasks, and keeps one that holds a result.
            self._demand = client.submit(int, key=f"demand-{uuid.uuid4().hex}")
            say(
                f"Waiting up to {duration(self._worker_wait)} for a worker to join {self.address}"
                f"{', since all have left or died' if had_workers else ''}. Ctrl-C stops the run.",
                stderr=True,
            )
        reminder = _FIRST_REMINDER_SECONDS
        while not self._look_at_workers(client):
            waited = time.monotonic() - start
            if waited >= self._worker_wait:
                raise self._no_workers(had_workers)
            if self.address and waited > reminder:
                say(f"Still no worker after {duration(waited)}.", stderr=True)
                reminder += min(reminder, _LONGEST_SILENCE_SECONDS)
            self._pause(0.5)
        if self.address:
            say(f"A worker joined after {duration(time.monotonic() - start)}.", stderr=True)

    def _no_workers(self, had_workers: bool) -> RunError:
        if not self.address:
            failure = RunError(f"The local workers do not start; see {self._log}.")
            return full_disk(self._log.parent) or failure
        gone = ""
        if had_workers:
            gone = " All left or died during the run; their logs may say whether memory ran out."
        return RunError(
            f"The Dask scheduler at {self.address} has no workers after "
            f"{duration(self._worker_wait)}.{gone} Start some with `dask worker "
            f"{self.address}`, or wait longer with --worker-wait SECONDS; the run then resumes."
        )

    def _look_at_workers(self, client: Client) -> bool:
        """Whether there are any. Each new one must run this version."""

        def check() -> None:
            self._pause(0)
            if client.status != "running":
                raise ConnectionError("the connection was closed")

        check()
        threads = self._threads = _await(client.nthreads, check)
        new = sorted(threads.keys() - self._checked_workers)
        if new and self.address:
            answers = _await(
                lambda: client.run(worker.version_probe(), workers=new, on_error="ignore"),
                check,
            )
            for address, versions in answers.items():
                for version in versions:
                    _check_version(f"The worker at {address}", version)
            self._checked_workers.update(answers)
        self._last_look = time.monotonic()
        return bool(threads)

    def _pause(self, seconds: float) -> None:
        if self._stop.wait(seconds):
            raise InterruptedRunError

    def _log_to_file(self) -> None:
        if self._has_log:
            return
        self._log.parent.mkdir(parents=True, exist_ok=True)
        self._log.write_text("")
        worker.log_to(self._log)
        logging.captureWarnings(True)
        self._has_log = True


def _await(call: Callable[[], _Result], meanwhile: Callable[[], None]) -> _Result:
    """Dask's calls block while a peer is missing, and the run must still notice Ctrl-C."""
    outcome = DaemonThreads().submit(call)
    while not wait([outcome], timeout=0.2).done:
        meanwhile()
    return outcome.result()


def _check_version(subject: str, version: str | None) -> None:
    if version != __version__:
        installed = "no gbs-core" if version is None else f"gbs-core version {version}"
        raise RunError(
            f"{subject} has {installed}, and this run uses version {__version__}. "
            "Install the same version on every worker, and restart them."
        )
