"""A folder in which tests run the real `gbs` command, as a user would."""

import copy
import json
import os
import subprocess
import sys
from pathlib import Path

import xarray as xr
import yaml

from tests import warm_start

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent

TINY = {
    "name": "tiny",
    "seed": 1,
    "device": {"modes": 6, "inputs": 3, "squeezing": 0.6, "thermalization": 0.1, "efficiency": 0.7},
    "hypotheses": ["squeezed", "thermal"],
    "detectors": {"onoff": {"kind": "on-off"}, "apd": {"kind": "apd", "dead_time": 0.05}},
    "ensemble": {"samples": 8192},
    "classical": {"patterns": 5000},
    "figures": False,
}


def tiny(**changes):
    """The tiny study, with some top-level keys replaced."""
    return copy.deepcopy(TINY) | changes


class Lab:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.results = self.folder / "results"

    def write(self, study, name="study.yaml"):
        (self.folder / name).write_text(yaml.safe_dump(study, sort_keys=False), encoding="utf-8")
        return self.folder / name

    def start(self, *arguments, program="gbs", env=None, **options):
        env = dict(env or {})
        if env.get("PYTHONPATH"):  # The installed package may be that of another checkout.
            env["PYTHONPATH"] += f"{os.pathsep}{ROOT}"
        return subprocess.Popen(
            [BIN / program, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )

    def gbs(self, *arguments, status=0, program="gbs", **options):
        """Run a command to its end, check its exit status, and return all that it printed."""
        if program in ("gbs", "snakemake") and not options and warm_start.is_usable():
            found, output = warm_start.run([BIN / program, *arguments], self.folder)
        else:
            with self.start(*arguments, program=program, **options) as process:
                try:
                    output, _ = process.communicate(timeout=warm_start.TIMEOUT_SECONDS)
                finally:
                    process.kill()
            found = process.returncode
        assert found == status, output
        assert "Traceback" not in output, output
        return output

    def run(self, study, *arguments, cores=1, **options):
        return self.gbs("run", self.write(study), "--cores", cores, *arguments, **options)

    def snakemake(self, *arguments, study="study.yaml", snakefile=ROOT / "Snakefile", **options):
        settings = ["-s", snakefile, "--cores", 1, *(["--configfile", study] if study else [])]
        return self.gbs(*arguments, *settings, program="snakemake", **options)

    def open(self, store, name="tiny"):
        return xr.open_zarr(self.results / name / f"{store}.zarr", chunks=None).load()

    def summary(self, name="tiny"):
        def refuse(constant):
            raise AssertionError(f"summary.json holds {constant}, which is not strict JSON")

        text = (self.results / name / "summary.json").read_text(encoding="utf-8")
        return json.loads(text, parse_constant=refuse)

    def stamps(self, pattern="**/*"):
        """Each file under the results with its change time, to show what a command touched."""
        files = (path for path in self.results.glob(pattern) if path.is_file())
        return {
            path.relative_to(self.results).as_posix(): path.stat().st_ctime_ns
            for path in files
            if path.name != ".lock"
        }

    def snapshots(self):
        """The stored sums. A command that leaves them as they are has sampled nothing."""
        return self.stamps("_accumulators/*/*.zarr/.zattrs")


def rows(table, **wanted):
    return [row for row in table if all(row[key] == value for key, value in wanted.items())]
