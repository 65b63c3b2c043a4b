import json
import shutil
import signal
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
from distributed import Client

from gbs_core.config.study import load_study
from gbs_core.execution.worker import pack_apart, unpack
from gbs_core.io.stores import read_store
from gbs_core.pipeline.run import Run
from gbs_core.pipeline.stages import experiment
from tests.lab import Lab, tiny
from tests.reference import ROOT

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(lab, *arguments, env=None):
    with lab.start(*arguments, *ON_LOOPBACK, program="dask", env=env) as process:
        threading.Thread(target=process.stdout.read, daemon=True).start()
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()


@pytest.fixture
def elsewhere(tmp_path):
    return Lab(tmp_path / "another machine")


@pytest.fixture
def scheduler(elsewhere):
    file = elsewhere.folder / "scheduler.json"
    with dask(elsewhere, "scheduler", "--port", 0, "--scheduler-file", file) as process:
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert process.poll() is None
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"]


@contextmanager
def worker(lab, address, env=None):
    with dask(lab, "worker", address, "--nthreads", 2, "--no-nanny", env=env):
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=120)
        yield


def test_an_existing_cluster_gives_the_same_numbers(finished, lab, elsewhere, scheduler):
    with worker(elsewhere, scheduler):
        lab.run(tiny(), "--scheduler", scheduler)
    assert "Nanny" not in (lab.results / "tiny/logs/dask.log").read_text()
    assert not list(elsewhere.folder.glob("**/*.zarr"))
    for store in ("orbits/squeezed/apd", "counts/thermal/onoff"):
        for name, values in finished.open(store).items():
            np.testing.assert_allclose(lab.open(store)[name], values, rtol=0, atol=1e-13)


@pytest.mark.slow
def test_under_another_executor_the_jobs_stay_here_and_use_the_scheduler(
    finished, elsewhere, scheduler
):
    remote = ["--executor", "cluster-generic", "--cluster-generic-submit-cmd", "false", "--jobs", 2]
    finished.write(tiny(seed=2, scheduler=scheduler))
    with worker(elsewhere, scheduler):
        finished.snakemake(*remote)
    assert finished.open("orbits/squeezed/apd").attrs["seed"] == 2


def test_a_worker_of_another_version_is_refused(finished, elsewhere, scheduler):
    other = shutil.copytree(
        ROOT / "gbs_core", elsewhere.folder / "gbs_core", ignore=shutil.ignore_patterns("__pyc*")
    )
    (other / "_version.py").write_text('__version__ = "0.0.1"\n')
    before = finished.stamps("tiny/*.json")
    with worker(elsewhere, scheduler, env={"PYTHONPATH": str(elsewhere.folder)}):
        output = finished.run(tiny(seed=2, scheduler=scheduler), status=1)
    assert "has gbs-core version 0.0.1" in output
    assert finished.stamps("tiny/*.json") == before


def test_a_scheduler_without_workers_is_named(lab, scheduler):
    output = lab.run(tiny(), "--scheduler", scheduler, "--worker-wait", 1, status=1)
    assert f"Waiting up to 1 s for a worker to join {scheduler}" in output
    assert "has no workers after 1 s" in output


@pytest.mark.slow
def test_ctrl_c_ends_the_wait_on_a_scheduler_file_beside_the_study(lab, elsewhere, scheduler):
    study = elsewhere.write(tiny(scheduler_file="scheduler.json"))
    with lab.start("run", study) as process:
        try:
            assert f"12.0 h for a worker to join {scheduler}" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            output, _ = process.communicate(timeout=120)
        finally:
            process.kill()
    assert output == "Error: Interrupted. The same command resumes from here.\n"
    assert process.returncode == 1


def test_where_a_study_runs_is_not_among_its_parameters(lab):
    where = [{}, {"scheduler": "tcp://127.0.0.1:1"}, {"scheduler_file": "a", "worker_wait": 5}]
    first, *others = (load_study(lab.write(tiny(**keys))).parameters() for keys in where)
    assert others == [first, first]


@pytest.mark.slow
def test_an_address_where_nothing_answers_is_named(lab):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        output = lab.run(tiny(), "--scheduler", address, status=1)
    assert f"No Dask scheduler answers at {address}" in output


@pytest.mark.slow
def test_workers_count_shots_as_the_run_itself_does(lab, elsewhere, scheduler, monkeypatch):
    shots = np.random.default_rng(0).poisson(0.7, (30_001, 11)).astype(np.uint8)
    np.save(lab.folder / "shots.npy", shots > 0)  # These travel as bits.
    np.save(lab.folder / "more.npy", shots[:5000])
    data = {"patterns": ["shots.npy", "more.npy"], "paired_outputs": 7, "exact": {"shots": 20}}
    study = tiny(detectors={"own": {"kind": "pnr"}}, experiment=data, groups={"halves": 2})
    study["device"]["modes"] = 11

    def counted(folder, **keys):
        run = Run(load_study(lab.write(study | keys)), lab.folder / folder, cores=2)
        job, cluster = run.jobs["experiment"], run.context.cluster
        with closing(cluster):
            job.work()
        return [read_store(path) for path in job.stores], cluster.task_seconds

    here, seconds = counted("here")
    assert seconds == 0
    monkeypatch.setattr(experiment, "_FEWEST_PAIRED_FOR_WORKERS", 0)
    monkeypatch.setattr(experiment, "_FEWEST_COUNTS_FOR_WORKERS", 0)
    monkeypatch.setattr(experiment, "_COUNTS_PER_TASK", 1)
    with worker(elsewhere, scheduler):
        there, seconds = counted("there", scheduler=scheduler)
    assert seconds > 0
    assert len(here) == 4
    assert all(one.equals(other) for one, other in zip(here, there, strict=True))


def test_a_worker_reads_large_shared_arrays_in_place():
    arrays = [np.arange(2**22, dtype=np.float64).reshape(-1, 8).T, np.arange(3)]
    packed = pack_apart(arrays)
    large, small = unpack(*packed)
    assert np.array_equal(large, arrays[0])
    assert np.shares_memory(large, np.frombuffer(packed[1]))
    assert small.flags.writeable
