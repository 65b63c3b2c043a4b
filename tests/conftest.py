import os
import shutil
import signal

import pytest
from filelock import FileLock

from tests.lab import Lab, tiny
from tests.sharing import imported


def pytest_configure():
    """A shell starts a background job with Ctrl-C ignored, and commands would inherit that."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def unchanged_environment():
    """Dask sets variables when it starts a worker, and every later command would start cold."""
    before = dict(os.environ)
    yield
    for name in os.environ.keys() - before.keys():
        del os.environ[name]
    os.environ.update(before.items() - os.environ.items())


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path / "my lab")


@pytest.fixture
def finished(tmp_path, tmp_path_factory, worker_id):
    """A lab in which the tiny study has run. All test processes share that one run."""
    root = tmp_path_factory.getbasetemp()
    original = Lab((root if worker_id == "master" else root.parent) / "finished")
    with FileLock(original.folder.with_suffix(".lock")):
        if not (original.results / "tiny/report.html").exists():
            original.run(tiny())
    return Lab(shutil.copytree(original.folder, tmp_path / "copied lab"))


@pytest.fixture
def results(tmp_path):
    """A results folder that holds the stored version-1 study."""
    return imported(tmp_path / "results")
