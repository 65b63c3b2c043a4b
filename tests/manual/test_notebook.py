"""The tutorial runs in a real Jupyter kernel, and finds the flaws that it planted."""

import re

import nbformat
import pytest
from nbclient import NotebookClient
from traitlets.config import Config

from tests.reference import ROOT


@pytest.mark.slow
def test_the_tutorial_finds_its_flaws(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    # A user's own kernels and settings stay out, and the kernel opens no network port.
    own = {name: str(tmp_path) for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_CONFIG_DIR")}
    sockets = {"KernelManager": {"transport": "ipc"}}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in own.items():
            patch.setenv(name, value)
        patch.delenv("MPLBACKEND", raising=False)
        patch.chdir(tmp_path)
        # By default, output that arrives 4 s late is dropped.
        limits = dict.fromkeys(("timeout", "startup_timeout", "iopub_timeout"), 600)
        NotebookClient(notebook, config=Config(sockets), **limits).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(each.text for each in outputs if each.output_type == "stream")
    pages = "".join(each.data.get("text/html", "") for each in outputs if "data" in each)
    assert "Warning" not in printed
    assert "Output 5 has an efficiency" in printed
    found = re.findall(r"([\d.]+) ± ([\d.]+); the truth is ([\d.]+)\.", printed)
    assert len(found) == 2
    for value, error, truth in (map(float, each) for each in found):
        assert abs(value - truth) < 4 * error < 0.05
    assert "Fitted squashed light is rejected" in printed
    assert re.search(r"Delta H = 0\.\d*[1-9]", printed)
    assert "Verdict on the fitted model: consistent" in pages
    assert re.search(r"<td>squeezed</td>\s*<td>rejected</td>", pages)
    assert sum("image/png" in each.get("data", {}) for each in outputs) == 1
