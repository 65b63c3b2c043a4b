import errno
import os
import resource
import tempfile
from pathlib import Path

import pytest

from gbs_core.io.caches import cache_folder, writable_cache
from gbs_core.io.system_errors import full_disk, system_error

RESULTS = Path("/data/results")


def os_error(number, *path):
    return OSError(number, os.strerror(number), *path)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (os_error(errno.ENOSPC), "disk under /data/results is full"),
        (os_error(errno.EDQUOT, "/data/results/a/report.html"), "disk under /data/results is full"),
        (os_error(errno.ENOSPC, "/home/me/.cache"), "disk under /home/me/.cache is full"),
        (os_error(errno.ENOSPC, f"{tempfile.gettempdir()}/gbs-1"), "set TMPDIR"),
        (os_error(errno.EFBIG), "ulimit -f"),
        (os_error(errno.EROFS, "/data"), "read-only. Choose another results folder"),
        (os_error(errno.EACCES, "/data/results/a"), "/data/results/a may not be written"),
        (MemoryError(), "memory ran out"),
    ],
)
def test_the_cause_is_named_even_behind_a_librarys_own_error(error, message):
    wrapped = RuntimeError("could not save")
    wrapped.__cause__ = error
    assert message in str(system_error(error, RESULTS))
    assert message in str(system_error(wrapped, RESULTS))


def test_other_errors_are_not_blamed_on_the_disk():
    assert system_error(os_error(errno.ECONNRESET), RESULTS) is None
    assert system_error(ValueError("a bug"), RESULTS) is None


def test_a_full_disk_is_found_without_an_error_to_go_by(tmp_path):
    assert full_disk(tmp_path) is None
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        found = full_disk(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert f"The disk under {tmp_path} is full" in str(found)


def test_only_an_unusable_cache_is_replaced_and_only_for_the_run(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with writable_cache():
        assert cache_folder() == tmp_path
    (blocked := tmp_path / "a file stops even root").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    with writable_cache():
        (stand_in := cache_folder() / "snakemake").mkdir()
    assert not stand_in.exists()
    assert cache_folder() == blocked
