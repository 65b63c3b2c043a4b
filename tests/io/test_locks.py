"""Locks on a file system without flock."""

import errno
import fcntl
import multiprocessing
import os
import shlex
import signal
import socket

import pytest

from gbs_core.errors import RunError
from gbs_core.io import locks
from gbs_core.io.archive.cleaning import clean
from gbs_core.io.archive.packing import export_study
from gbs_core.io.paths import ResultPaths
from tests.sharing import imported


@pytest.fixture(autouse=True)
def without_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "_flock_by_device", {})


def hold_and_die(folder, host):
    locks._flock_by_device[folder.stat().st_dev] = False
    socket.gethostname = lambda: host
    if lock := locks.try_lock(locks.lock_of(folder)):
        os.kill(os.getpid(), signal.SIGKILL)
        lock.release()


def kill_a_holder(folder, host):
    process = multiprocessing.get_context("spawn").Process(target=hold_and_die, args=(folder, host))
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    assert (folder / locks.MARKER).exists()


def test_a_living_holder_excludes_others(tmp_path):
    lock = locks.lock_study(ResultPaths(tmp_path))
    assert locks.is_held(tmp_path)
    lock.release()
    assert not locks.is_held(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [".lock"]


def test_the_lock_of_a_run_killed_on_this_machine_is_taken_over(tmp_path):
    kill_a_holder(tmp_path, socket.gethostname())
    lock = locks.lock_study(ResultPaths(tmp_path))
    assert lock.is_locked
    lock.release()


@pytest.mark.slow
def test_for_a_run_killed_elsewhere_every_command_says_what_to_remove(tmp_path, capfd):
    results = imported(tmp_path / "my results")
    assert not list(results.rglob(locks.MARKER))
    (study,) = (path.parent for path in results.glob("*/study.json"))
    marker = study / locks.MARKER
    kill_a_holder(study, "node17")
    for command in (
        lambda: locks.lock_study(ResultPaths(study)),
        lambda: export_study(study, tmp_path / "study.zip", {}, with_shots=False),
        lambda: list(clean(results, delete=True)),
    ):
        with pytest.raises(RunError, match=r"process \d+ on node17 may") as refusal:
            command()
        assert shlex.split(str(refusal.value).rpartition(": ")[2]) == ["rm", str(marker)]

    with locks.waiting_for(study, check_stop=marker.unlink):
        assert f"rm '{marker}'" in capfd.readouterr().err
    assert "Left out" not in " ".join(
        export_study(study, tmp_path / "study.zip", {}, with_shots=False)
    )
