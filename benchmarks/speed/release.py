"""The wait for an answer, beside that of the first release: wall time on two cores, in one run.

    python -m benchmarks speed release

The release is taken from this repository's history, and each version runs its own example studies.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.ratios import Ratio
from tests.reference import ROOT

RELEASE = "5635078"
TURNS = 3

_ERROR_TIMES_SECONDS = """
import time
import gbs_core as gbs
device = gbs.Device.haar(400, 200, 0.3466, thermalization=0.1, efficiency=0.8)
gbs.orbit_probabilities(device, gbs.APD(0.05), samples=16384, seed=0)
start = time.process_time()
table = gbs.orbit_probabilities(device, gbs.APD(0.05), samples=307_200, seed=1)
print(float((table.stderr**2).sum()) * (time.process_time() - start))
"""


@dataclass(frozen=True)
class Version:
    source: Path
    folder: Path

    def python(self, *arguments: object) -> str:
        places = {"PYTHONPATH": str(self.source), "NUMBA_CACHE_DIR": str(self.folder / "kernels")}
        return subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | places | {"OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
            check=True,
        ).stdout

    def seconds(self, study: object, *settings: str, without: tuple[str, ...] = ()) -> float:
        for name in without:
            shutil.rmtree(self.folder / name, ignore_errors=True)
        start = time.perf_counter()
        self.python("-m", "gbs_core", "run", study, "--cores=2", *settings)
        return time.perf_counter() - start

    def summary(self, name: str) -> dict[str, list[dict]]:
        return json.loads((self.folder / "results" / name / "summary.json").read_bytes())


@contextmanager
def both_versions() -> Iterator[tuple[Version, Version]]:
    """The release, and this one."""
    with tempfile.TemporaryDirectory() as temporary:
        source, before, now = (Path(temporary, name) for name in ("source", "before", "now"))
        archive = source.with_suffix(".tar")
        subprocess.run(["git", "-C", ROOT, "archive", f"--output={archive}", RELEASE], check=True)
        shutil.unpack_archive(archive, source)
        before.mkdir()
        now.mkdir()
        yield Version(source, before), Version(ROOT, now)


def starter_seconds(version: Version) -> tuple[float, float, float]:
    """With no compiled kernels, with them, and for a change of a test's setting."""
    (version.folder / "study.yaml").unlink(missing_ok=True)
    version.python("-m", "gbs_core", "init")
    return (
        version.seconds("study.yaml", without=("results", "kernels")),
        version.seconds("study.yaml", without=("results",)),
        version.seconds("study.yaml", "--set=tests.events=1e6"),
    )


def cost_of_error(version: Version) -> float:
    """The summed squared error, times the processor seconds that it took."""
    return float(version.python("-c", _ERROR_TIMES_SECONDS))


def measure() -> list[Ratio]:
    with both_versions() as versions:
        for each in versions:  # As an installation does.
            each.python("-m", "compileall", "-q", each.source / "gbs_core")
        turns = [[(*starter_seconds(v), cost_of_error(v)) for v in versions] for _ in range(TURNS)]
    before, now = ([min(t) for t in zip(*own, strict=True)] for own in zip(*turns, strict=True))
    rows = [("Time to a given error, case A APD orbits", before.pop() / now.pop(), 2.0)]
    cases = ("cold kernel cache", "warm kernel cache", "rerun with another test setting")
    for case, old, new in zip(cases, before, now, strict=True):
        print(f"gbs init study, {case}: {old:.1f} s, and now {new:.1f} s", file=sys.stderr)
        rows.append((f"The gbs init study, {case}", old / new, 1.5))
    return [(f"{label}, against the release", ratio, target) for label, ratio, target in rows]
