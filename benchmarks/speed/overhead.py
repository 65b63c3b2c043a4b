"""What Snakemake, Dask and Zarr add to the studies of `make paper`, on two cores.

    python -m benchmarks speed overhead

Overhead is all but the tasks' own processor time, the statistical tests and the report.
"""

import sys

from benchmarks.ratios import Ratio
from benchmarks.speed.workflow import run


def measure() -> list[Ratio]:
    costs = [run(study, 2) for study in ("paper-a", "paper-b")]
    wall = sum(cost.seconds for cost in costs)
    tasks = sum(log["task_seconds"] for cost in costs for log in cost.logs.values()) / 2
    serial = sum(cost.job_seconds(job) for cost in costs for job in ("tests", "report"))
    print(
        f"paper: {wall:.0f} s; tasks {tasks:.0f} s, tests and reports {serial:.0f} s",
        file=sys.stderr,
    )
    return [("make paper: wall time that is not overhead", (tasks + serial) / wall, 0.85)]
