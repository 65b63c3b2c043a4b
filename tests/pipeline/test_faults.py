import os
import resource
import signal
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import gbs_core
from gbs_core.io.accumulators import snapshots_in
from tests.lab import TINY, tiny

ENDLESS = tiny(
    hypotheses=["squeezed"],
    detectors={"apd": TINY["detectors"]["apd"]},
    ensemble={"samples": 4e9},
)


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def saved_samples(lab):
    folders = lab.results.glob("_accumulators/*")
    return max((found.samples for folder in folders for found in snapshots_in(folder)), default=0)


def wait_for_a_new_checkpoint(lab, process):
    before = saved_samples(lab)
    wait_for(lambda: saved_samples(lab) > before or process.poll() is not None)
    assert process.poll() is None, process.stdout.read()


@contextmanager
def endless_run(lab):
    """Yields the run once it is sampling, with its workers. None may outlive it."""
    with lab.start("run", lab.write(ENDLESS), "--cores", 1, start_new_session=True) as process:
        try:
            wait_for_a_new_checkpoint(lab, process)
            family = psutil.Process(process.pid).children(recursive=True)
            yield process, [child for child in family if "spawn_main" in str(child.cmdline())]
        finally:
            process.kill()
    wait_for(lambda: not any(is_alive(child) for child in family))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_every_sample_counts_once_through_a_dead_worker_ctrl_c_and_a_kill(lab):
    with endless_run(lab) as (process, (worker,)):
        family = [psutil.Process(process.pid), worker]
        sockets = [c for each in family for c in each.net_connections() if c.status == "LISTEN"]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        worker.kill()
        wait_for_a_new_checkpoint(lab, process)
        os.killpg(process.pid, signal.SIGINT)
        output, _ = process.communicate(timeout=120)
        assert process.returncode == 1
        assert "The same command resumes" in output
        assert "Traceback" not in output

    with endless_run(lab):
        pass  # Leaving kills the run alone, so its worker must end by itself.
    stored = saved_samples(lab)
    assert f"beyond the {stored:,} stored" in lab.run(ENDLESS, "--dry-run")

    samples = stored + 2048
    lab.run(ENDLESS, "--set", f"ensemble.samples={samples}")
    device = gbs_core.Device.haar(**TINY["device"])
    unbroken = gbs_core.orbit_probabilities(device, gbs_core.APD(0.05), samples=samples, seed=1)
    for name, values in lab.open("orbits/squeezed/apd").items():
        np.testing.assert_allclose(values, unbroken[name], rtol=0, atol=1e-13)
    assert not list(lab.results.glob("_accumulators/*/*checkpoint*"))


def test_a_second_run_is_refused_and_another_study_runs_beside_it(finished):
    with endless_run(finished) as (process, _):
        assert not (finished.results / "tiny/summary.json").exists()
        assert not (finished.results / "tiny/orbits/squeezed/apd.zarr").exists()
        # Paused, so that it leaves the processor to the others; its locks stay.
        os.killpg(process.pid, signal.SIGSTOP)
        try:
            assert "Another run is already working on" in finished.run(ENDLESS, status=1)
            finished.run(tiny(name="other", hypotheses=["thermal"]))
        finally:
            os.killpg(process.pid, signal.SIGCONT)
    assert finished.summary("other")["chi2"]
    assert f"beyond the {saved_samples(finished):,} stored" in finished.run(ENDLESS, "--dry-run")


def test_lost_and_truncated_chunks_are_computed_anew(finished):
    stores = ("orbits/squeezed/apd", "orbits/thermal/onoff", "counts/thermal/apd")
    originals, summary = [finished.open(store) for store in stores], finished.summary()
    (finished.results / "tiny/counts/thermal/apd.zarr/count/0.0").unlink()
    (finished.results / "tiny/orbits/thermal/onoff.zarr/probability/0.0").write_bytes(b"")
    accumulator = finished.results / "_accumulators" / originals[0].attrs["accumulator"]
    (chunk,) = accumulator.glob("*.zarr/table/0*")
    whole = chunk.read_bytes()
    chunk.write_bytes(whole[: len(whole) // 2])

    assert finished.run(tiny()).count("was damaged") == 3
    assert chunk.read_bytes() == whole
    assert finished.summary() == summary
    for store, original in zip(stores, originals, strict=True):
        assert finished.open(store).identical(original)


@pytest.mark.slow
def test_a_disk_that_takes_no_more_is_reported_and_leaves_no_half_store(finished):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (25_000, 25_000))

    snapshots = finished.snapshots()
    study = tiny(hypotheses=["squeezed"], ensemble={"samples": 16_384})
    # Python would cut its bytecode short at the limit, and break the imports of other tests.
    options = {"preexec_fn": limit_file_size, "env": {"PYTHONDONTWRITEBYTECODE": "1"}}
    assert "is full" in finished.run(study, status=1, **options)
    assert finished.snapshots() == snapshots
    assert not list(finished.results.glob("**/.unfinished*"))
    assert not (finished.results / "tiny/summary.json").exists()
    finished.run(study)
    assert finished.open("orbits/squeezed/apd").attrs["samples"] == 16_384
