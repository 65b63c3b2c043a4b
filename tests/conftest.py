import shutil

import pytest
from filelock import FileLock

from tests.lab import Lab, tiny
from tests.sharing import imported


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
