"""Workers that come and go on a real scheduler with Dask's default settings.

They share this process, which makes nine of them cheap. One dies by dropping its connection.
"""

import asyncio
import errno
import threading
import time
from contextlib import ExitStack, contextmanager

import dask
import pytest
from distributed import LocalCluster, get_worker

from gbs_core.errors import RunError
from gbs_core.execution import scheduler
from gbs_core.execution.cluster import Cluster, InterruptedRunError

NUMBERS = [(number,) for number in range(40)]
SQUARES = [number**2 for (number,) in NUMBERS]
may_finish = threading.Event()


@pytest.fixture(autouse=True)
def free_tasks(unchanged_process):
    may_finish.set()
    yield
    may_finish.set()


@contextmanager
def own_cluster(tmp_path, workers, stop=None, **options):
    with (
        ExitStack() as at_the_end,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=tmp_path,
            memory_limit=0,
        ) as theirs,
    ):
        stop = stop or threading.Event()
        ours = Cluster(1, theirs.scheduler_address, tmp_path / "dask.log", stop, **options)
        try:
            yield theirs, ours
        finally:
            ours.close()
            # Closing would wait 30 s for a scheduler that a test has ended.
            at_the_end.enter_context(dask.config.set({"distributed.comm.timeouts.connect": "1s"}))


def kill(victim):
    victim.loop.add_callback(lambda: victim.batched_stream.abort())


def square(_, number):
    while not may_finish.wait(0.01) and get_worker().status.name == "running":
        pass
    return number**2


def kill_every_worker(_, number):
    if number == 2:
        kill(victim := get_worker())
        while victim.status.name == "running":
            time.sleep(0.01)
    return number


def fill_the_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device", "/scratch/dask")


def test_eight_of_nine_workers_may_die_in_a_row(tmp_path, capfd):
    async def kill_eight():
        """Always the one that holds the first task, which is the worst case."""
        for _ in range(8):
            holders = []
            while not holders:
                await asyncio.sleep(0.1)
                tasks = [task for task in theirs.scheduler.tasks.values() if task.processing_on]
                holders = [task.processing_on for task in sorted(tasks, key=lambda t: t.priority)]
            kill(theirs.workers[holders[0].name])
            while holders[0].address in theirs.scheduler.workers:
                await asyncio.sleep(0.01)
        may_finish.set()

    with own_cluster(tmp_path, 9) as (theirs, ours):
        assert theirs.scheduler.allowed_failures == 3
        may_finish.clear()
        theirs.loop.add_callback(kill_eight)
        assert list(ours.map(square, None, NUMBERS)) == SQUARES
        assert len(theirs.scheduler.workers) == 1
    assert "submitted again" in capfd.readouterr().err


def test_a_task_that_kills_every_worker_ends_the_run(tmp_path):
    with own_cluster(tmp_path, 13) as (_, ours), pytest.raises(RunError, match="died repeatedly"):
        list(ours.map(kill_every_worker, None, NUMBERS[:3]))


def test_an_adaptive_cluster_starts_from_no_workers(tmp_path, capfd):
    with own_cluster(tmp_path, 0, worker_wait=100) as (theirs, ours):
        theirs.adapt(minimum=0, maximum=2, interval="100ms")
        assert list(ours.map(square, None, NUMBERS)) == SQUARES
    assert "A worker joined" in capfd.readouterr().err


@pytest.mark.parametrize("then", ["one joins", "none joins", "Ctrl-C", "the scheduler ends"])
def test_a_run_waits_when_all_workers_have_left(tmp_path, monkeypatch, then):
    def react(message, **_):
        if "all have left" in message:
            actions[then]()

    monkeypatch.setattr("gbs_core.execution.cluster.say", react)
    stop, limit = threading.Event(), 1 if then == "none joins" else 100
    with own_cluster(tmp_path, 1, stop, worker_wait=limit) as (theirs, ours):
        actions = {
            "one joins": lambda: theirs.scale(2),
            "none joins": lambda: None,
            "Ctrl-C": stop.set,
            "the scheduler ends": lambda: theirs.sync(theirs.scheduler.close),
        }
        results = ours.map(square, None, NUMBERS)
        first = next(results)
        kill(theirs.workers[0])
        if then == "one joins":
            assert [first, *results] == SQUARES
            return
        message = {"none joins": "--worker-wait", "the scheduler ends": "scheduler was lost"}
        with pytest.raises(RunError, match=message.get(then, str(InterruptedRunError()))):
            list(results)


def test_a_full_disk_on_a_worker_is_not_blamed_on_the_scheduler(tmp_path):
    message = "A Dask worker failed: The disk under /scratch/dask is full"
    with own_cluster(tmp_path, 1) as (_, ours), pytest.raises(RunError, match=message):
        list(ours.map(fill_the_disk, None, NUMBERS))


@pytest.mark.parametrize(("text", "fault"), [(None, "cannot be read"), ("[]", "holds no address")])
def test_a_bad_scheduler_file_is_named(tmp_path, monkeypatch, text, fault):
    monkeypatch.setattr(scheduler, "_CONNECT_SECONDS", 0)
    file = tmp_path / "scheduler.json"
    if text:
        file.write_text(text)
    cluster = Cluster(1, None, tmp_path / "dask.log", threading.Event(), scheduler_file=file)
    assert cluster.address
    with pytest.raises(RunError, match=rf"scheduler\.json {fault}"):
        cluster.connect()
    cluster.close()
