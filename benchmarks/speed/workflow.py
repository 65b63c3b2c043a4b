"""The whole pipeline through `gbs run`, beside its baselines: wall time, one run.

    python -m benchmarks speed workflow

The cost of one more sample is the difference between a long run and a short one, which must still
be long enough to start worker processes. Runs on one worker are pinned to one core together with
their scheduler, as the baseline is. Linux only.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from threadpoolctl import threadpool_limits

from benchmarks.ratios import Ratio
from benchmarks.speed.kernels import best, thewalrus_job
from gbs_core.model.hypotheses import light_of
from gbs_core.predict.phase_space.ensemble import Ensemble
from tests.reference import REFERENCE, ROOT, case_a, case_b

SHORT, EXTRA = 614_400, 1_024_000


@dataclass
class Cost:
    seconds: float
    client_bytes: int
    """Peak memory, of the process that also holds the scheduler."""
    worker_bytes: int
    logs: dict[str, dict[str, float]]

    def job_seconds(self, job: str) -> float:
        return self.logs[job]["seconds"]


def run(study: str, cores: int, *settings: str) -> Cost:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    peaks: dict[int, int] = {}
    with tempfile.TemporaryDirectory() as results:
        command = [sys.executable, "-m", "gbs_core", "run", str(ROOT / f"config/{study}.yaml")]
        command += [f"--cores={cores}", f"--results={results}", *(f"--set={s}" for s in settings)]
        start = time.perf_counter()
        process = psutil.Popen(
            command,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                for each in (process, *process.children(recursive=True)):
                    peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss)
            with suppress(psutil.TimeoutExpired):
                process.wait(0.5)
        seconds = time.perf_counter() - start
        files = Path(results).glob("*/logs/*.log")
        logs = {
            f.stem: json.loads(f.read_text()) for f in files if f.stem not in ("dask", "snakemake")
        }
    if "report" not in logs:
        raise SystemExit(f"This failed: {' '.join(command)}")
    return Cost(seconds, peaks.pop(process.pid), max(peaks.values(), default=0), logs)


def sample(study: str, names: list[str], samples: int, cores: int = 1, *more: str) -> Cost:
    detectors = json.dumps({name: REFERENCE["detectors"][name] for name in names})
    alone = ["hypotheses=squeezed", "classical=null", "figures=false", f"detectors={detectors}"]
    fixed = [f"ensemble.samples={samples}", "ensemble.target_error=null"]
    return run(study, cores, *alone, *fixed, *more)


def one_more_sample(
    study: str, names: list[str], cores: int = 1, fewest: int = SHORT, extra: int = EXTRA
) -> float:
    short, long = (sample(study, names, samples, cores) for samples in (fewest, fewest + extra))
    if not short.worker_bytes:
        raise SystemExit(f"{fewest:,} samples of {study} started no worker; take more.")
    job = "ensemble-squeezed"
    seconds = (long.job_seconds(job) - short.job_seconds(job)) / extra
    print(
        f"{study} {'+'.join(names)}, {cores} core(s): {seconds * 1e6:.1f} microseconds a sample; "
        f"{fewest:,} and {fewest + extra:,} samples: {short.seconds:.0f} and {long.seconds:.0f} s, "
        f"{short.client_bytes / 1e6:.0f} and {long.client_bytes / 1e6:.0f} MB in the client, "
        f"{short.worker_bytes / 1e6:.0f} and {long.worker_bytes / 1e6:.0f} MB in a worker",
        file=sys.stderr,
    )
    return seconds


def measure() -> list[Ratio]:
    for study in ("config", "paper-b"):  # Compiles the kernels.
        sample(study, ["onoff", "apd"], 1024)
    with threadpool_limits(1):
        a, b = (Ensemble(light_of(device)) for device in (case_a(), case_b()))
        baseline, baseline_b = best(thewalrus_job(a, 200), thewalrus_job(b, 1000))
    print(
        f"thewalrus: {baseline * 1e6:.0f} and {baseline_b * 1e6:.0f} microseconds", file=sys.stderr
    )
    onoff, apd, snspd = (one_more_sample("config", [name]) for name in ("onoff", "apd", "snspd"))
    onoff_b = one_more_sample("paper-b", ["onoff"], fewest=3 * SHORT, extra=2 * EXTRA)
    six = one_more_sample(
        "config", list(REFERENCE["detectors"]), fewest=SHORT // 3, extra=EXTRA // 2
    )
    two_workers = one_more_sample("config", ["apd"], cores=2, extra=2 * EXTRA)
    return [
        ("gbs run: case A on-off, against thewalrus", baseline / onoff, 150),
        ("gbs run: case A APD orbits, against thewalrus on-off", baseline / apd, 90),
        ("gbs run: case A SNSPD orbits, against thewalrus on-off", baseline / snspd, 90),
        ("gbs run: case B on-off, against thewalrus", baseline_b / onoff_b, 60),
        ("gbs run: six detectors together, against six runs of the APD", 6 * apd / six, 6 / 4),
        ("gbs run: two workers, against one", apd / two_workers, 1.8),
    ]
