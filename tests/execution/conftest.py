import pytest

from gbs_core.execution import worker
from gbs_core.execution.cluster import Cluster


@pytest.fixture
def unchanged_process(monkeypatch):
    """For workers in the test's own process, whose BLAS and logging other tests rely on."""
    monkeypatch.setattr(worker, "_use_one_blas_thread", lambda: None)
    monkeypatch.setattr(Cluster, "_log_to_file", lambda _: None)
