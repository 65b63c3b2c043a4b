"""Correlations and a fit at the size of today's largest experiment, through `gbs run`.

    python -m benchmarks speed large

The shots are of classical light, from a device that differs from the study's in two parameters.
They take 335 MB in the temporary folder. Memory is the peak of the sum over the run and its two
workers. Linux only.
"""

import json
import resource
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from gbs_core.model.parameters import PARAMETERS

SHOTS, MOST_BYTES = 40_960, 4e9
TRUE = {"transmission_scale": 0.97, "thermalization": 0.3}
DEVICE = {"interferometer": "haar", "modes": 8176, "inputs": 1024}
DEVICE |= {"squeezing": 1.87, "efficiency": 0.5}
DETECTORS = {"clicks": {"kind": "on-off"}}
STUDY = {
    "device": DEVICE,
    "hypotheses": ["squeezed"],
    "detectors": DETECTORS,
    "orbits": False,
    "groups": {"total": 1},
    "ensemble": {"samples": 2048, "target_error": None},
    "experiment": {"patterns": "shots.npy"},
    "fit": True,
}


def gbs(folder: Path, command: str, name: str, study: dict[str, Any], *flags: str) -> list[float]:
    """The peak bytes and the processor seconds of all its processes."""
    (folder / f"{name}.yaml").write_text(json.dumps(study))
    before, peak = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), 0
    words = [sys.executable, "-m", "gbs_core", command, f"{name}.yaml", "--cores=2", *flags]
    process = psutil.Popen(words, cwd=folder, stdout=sys.stderr)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = (process, *process.children(recursive=True))
            peak = max(peak, sum(each.memory_info().rss for each in family))
        with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
            process.wait(0.1)
    return [peak, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before]


def run(folder: Path) -> list[tuple[str, float, float]]:
    peak, seconds = gbs(folder, "run", "large", STUDY)
    summary = json.loads((folder / "results/large/summary.json").read_text())
    print(f"gbs run: {peak / 1e9:.2f} GB, {seconds:.0f} s of processor time", file=sys.stderr)
    for test in summary["correlations"]:
        print(*(test[key] for key in ("model", "statistic", "terms", "z")), file=sys.stderr)
    print(f"faults named, of none: {len(summary['faults'])}", file=sys.stderr)
    for each in summary["fit"]:
        true = TRUE[PARAMETERS[each["parameter"]].key]
        pulls = (np.array(each["value"]) - true) / each["stderr"]
        print(
            f"{each['parameter']}: mean {np.mean(each['value']):.4f}, true {true}, error "
            f"{np.mean(each['stderr']):.2g}, rms pull {np.sqrt(np.mean(pulls**2)):.2f}",
            file=sys.stderr,
        )
    return [
        (
            "4 GB over the peak memory of correlations and a fit, 8,176 outputs",
            MOST_BYTES / peak,
            1.0,
        )
    ]


def measure() -> list[tuple[str, float, float]]:
    """(label, ratio, target) for each row."""
    with tempfile.TemporaryDirectory() as folder:
        real = {"device": DEVICE | TRUE, "detectors": DETECTORS}
        flags = "--detector=clicks", f"--shots={SHOTS}", "--output=shots.npy"
        gbs(Path(folder), "sample", "real", real, *flags)
        return run(Path(folder))
