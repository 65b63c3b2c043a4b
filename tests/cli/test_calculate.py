"""The commands that answer without a workflow."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests.lab import TINY, tiny
from tests.reference import REFERENCE, ROOT, small_device
from tests.small_study import exact_orbits, small_study


def test_probability_prints_one_line_of_json_a_pattern(lab):
    study, modes = lab.write(small_study(lab)), small_device().modes
    exact = exact_orbits("thermal", "apd")
    np.savetxt(lab.folder / "p.csv", [*np.eye(modes), [21] + [0] * (modes - 1)], "%d", ",")
    command = ["probability", study, "--detector", "apd", "--hypothesis", "thermal"]
    *singles, impossible = map(json.loads, lab.gbs(*command, "--patterns", "p.csv").splitlines())
    assert sum(line["probability"] for line in singles) == pytest.approx(exact[1, 0], rel=1e-8)
    assert impossible == {"probability": 0.0, "log_probability": None, "relative_error": 0.0}

    vacuum = json.loads(lab.gbs(*command, "--pattern", ",".join("0" * modes)))
    assert vacuum["log_probability"] == pytest.approx(np.log(exact[0, 0]), rel=1e-8)
    assert "--pattern" in lab.gbs(*command, "--pattern", "0,1,-1", status=2)


def test_preview_gives_the_haar_average_of_table_three(lab):
    preview = json.loads(lab.gbs("preview", ROOT / "config/paper-b.yaml", "--json"))
    assert preview["warnings"] == []
    found = {row["detector"]: row["delta_h"] for row in preview["bayes"]}
    assert found == pytest.approx(REFERENCE["paper_table_III"]["haar_average"], rel=2e-3)

    uneven = lab.write(tiny(device=TINY["device"] | {"squeezing": [0.2, 0.5, 0.9]}))
    assert "Warning" in lab.gbs("preview", uneven)


def test_help_imports_no_numerical_library():
    code = "import sys, gbs_core.cli; print(sorted({'numpy', 'dask'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
