import resource
import subprocess
import sys

import distributed.system
import pytest

from gbs_core.config import limits
from gbs_core.errors import InputError

GB = 10**9


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/job/step", {"job/memory.max": 2 * GB, "job/step/memory.max": "max"}, 2),
        ("0::/job/step", {"job/memory.max": 4 * GB, "job/step/memory.high": 3 * GB}, 3),
        ("5:cpu:/\n4:memory:/slurm/job/step", {"memory/slurm/job/memory.limit_in_bytes": GB}, 1),
        ("0::/job", {"other/memory.max": GB}, 64),
    ],
)
def test_the_tightest_cgroup_above_the_run_counts(tmp_path, monkeypatch, own, files, expected):
    for name, content in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(distributed.system, "memory_limit", lambda: 64 * GB)
    assert limits.machine_memory() == expected * GB


@pytest.mark.parametrize(("flag", "kind"), [("v", resource.RLIMIT_AS), ("d", resource.RLIMIT_DATA)])
def test_a_ulimit_holds_for_each_process_alone(monkeypatch, flag, kind):
    monkeypatch.setattr(limits, "machine_memory", lambda: 64 * GB)
    monkeypatch.setattr(
        resource, "getrlimit", lambda asked: (2 * GB if asked == kind else resource.RLIM_INFINITY,)
    )
    limits.check_memory(limits.run_memory(400, 200, workers=32), "tables", "use fewer")
    with pytest.raises(InputError, match=rf"3\.9 GB .* `ulimit -{flag}` allows 2\.0 GB"):
        limits.check_device_memory(5000, 5000)


def test_a_small_device_is_checked_without_importing_dask():
    code = (
        "import sys; from gbs_core.config.limits import check_device_memory as check; "
        "check(400, 200); print('distributed' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
