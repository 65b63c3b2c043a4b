"""The tasks of one `Cluster.map` that are begun and not yet taken, in their order."""

import threading
import uuid
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from distributed import Client, KilledWorker

from gbs_core.execution import worker

_QUEUED_PER_THREAD = 3


@dataclass
class _Task:
    index: int
    arguments: bytes
    attempts: int = 0
    place: str | None = None
    future: Any = None


class Batch:
    def __init__(self, client: Client, function: Callable[..., Any], shared: Any) -> None:
        self._client, self._function, self._shared = client, function, shared
        self._name = uuid.uuid4().hex
        self._parcel = self._send_shared()
        self._tasks: deque[_Task] = deque()
        self.news = threading.Event()
        """Set when a task ends."""

    def __len__(self) -> int:
        return len(self._tasks)

    @property
    def first(self) -> Any:
        """The future whose result is due next."""
        return self._tasks[0].future

    def drop_first(self) -> None:
        self._tasks.popleft().future.release()

    def idlest_worker(self, threads: Mapping[str, int], lead: int) -> str | None:
        """Left to itself, Dask would queue every task where their shared data happen to lie."""
        if len(self) >= lead * sum(threads.values()):
            return None
        busy = Counter(task.place for task in self._tasks if not task.future.done())
        place = min(threads, key=lambda address: busy[address] / threads[address])
        return place if busy[place] < _QUEUED_PER_THREAD * threads[place] else None

    def add(self, index: int, arguments: tuple[Any, ...], place: str) -> None:
        task = _Task(index, worker.pack(arguments))
        self._submit(task, place)
        self._tasks.append(task)

    def most_attempts_killed(self) -> int:
        return max((task.attempts for task in self._tasks if _is_killed(task.future)), default=0)

    def resubmit_killed(self, threads: Mapping[str, int]) -> None:
        """Each keeps its place in the order, so that its result is still taken exactly once."""
        if _is_killed(self._parcel):
            self._parcel.release()
            self._parcel = self._send_shared()
        places = list(threads)
        for task in self._tasks:
            if _is_killed(task.future):
                task.future.release()
                self._submit(task, places[task.index % len(places)] if places else None)

    def release(self) -> None:
        for future in (self._parcel, *(task.future for task in self._tasks)):
            future.release()

    def _send_shared(self) -> Any:
        # A task rather than scattered data, so that the scheduler can send it to a new worker.
        key = f"shared-{uuid.uuid4().hex}"
        return self._client.submit(worker.unpack, *worker.pack_apart(self._shared), key=key)

    def _submit(self, task: _Task, place: str | None) -> None:
        task.attempts, task.place = task.attempts + 1, place
        task.future = self._client.submit(
            worker.call,
            self._function,
            self._parcel,
            task.arguments,
            # The scheduler counts dead workers by key, so each attempt has its own.
            key=f"{self._function.__name__}-{self._name}{task.index:08x}{task.attempts:02x}",
            priority=-task.index,
            workers=[place] if place else None,
            allow_other_workers=bool(place),
        )
        task.future.add_done_callback(lambda _: self.news.set())


def _is_killed(future: Any) -> bool:
    return bool(future.status == "error" and isinstance(future.exception(), KilledWorker))
