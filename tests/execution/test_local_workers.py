import os
import signal
import sys
import threading
from contextlib import closing
from itertools import pairwise

import psutil
import pytest

from gbs_core.config.study import load_study
from gbs_core.execution import local
from gbs_core.execution.cluster import Cluster
from gbs_core.pipeline.run import Run
from tests.lab import tiny

pytestmark = [
    pytest.mark.filterwarnings("ignore:Setting `dashboard`"),
    pytest.mark.usefixtures("unchanged_process"),
]


def process_of_tasks(cluster):
    (found,) = set(cluster.map(lambda _: os.getpid(), None, [()] * 4))
    return found


def listening():
    return {c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"}


def test_threads_do_brief_work_until_more_is_expected(tmp_path):
    before = listening()
    with closing(Cluster(1, None, tmp_path / "dask.log", threading.Event())) as cluster:
        cluster.expect(local.BRIEF_SECONDS)
        assert process_of_tasks(cluster) == os.getpid()
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        cluster.expect(2 * local.BRIEF_SECONDS)
        assert (worker := process_of_tasks(cluster)) != os.getpid()
        cluster.expect(0)
        assert process_of_tasks(cluster) == worker


def test_samples_that_a_target_adds_count_as_expected(lab):
    study = tiny(hypotheses=["thermal"], ensemble={"target_error": 2e-5, "max_samples": 100_000})
    run, expected = Run(load_study(lab.write(study)), lab.results, 1), []
    job, cluster = run.jobs["ensemble-thermal"], run.context.cluster
    cluster.expect(foreseen := sum(each.processor_seconds for each in job.forecast()))
    cluster.expect = expected.append
    with closing(cluster):
        job.work()
    assert expected[0] == pytest.approx(foreseen)
    assert len(expected) > 1
    assert all(later > earlier for earlier, later in pairwise(expected))


def test_an_interrupt_does_not_wait_for_a_task_that_was_expected_to_be_brief(lab):
    script = """
import contextlib, pathlib, threading, time
from gbs_core.execution.cluster import Cluster, InterruptedRunError
def task(_):
    print("begun", flush=True)
    time.sleep(1000)
cluster = Cluster(1, None, pathlib.Path("dask.log"), threading.Event())
cluster.expect(1)
with contextlib.closing(cluster), contextlib.suppress(InterruptedRunError):
    list(cluster.map(task, None, [()]))
"""
    with lab.start("-c", script, program=sys.executable) as process:
        try:
            assert process.stdout.readline() == "begun\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=100)[0] == ""
        finally:
            process.kill()
    assert process.returncode == 1
