"""`make test-lowest` runs this. Its name keeps it out of the ordinary suite, which covers it."""

import numpy as np
import openpyxl
from scipy.io import savemat

from tests.lab import Lab, rows, tiny


def test_a_study_with_figures_an_experiment_and_an_export(tmp_path):
    lab, colleague = Lab(tmp_path / "lab"), Lab(tmp_path / "colleague")
    workbook = openpyxl.Workbook()
    for _ in range(3):
        workbook.active.append([0.6])
    workbook.save(lab.folder / "squeezing.xlsx")
    matrix = np.fft.fft(np.eye(6), norm="ortho")[:, :3]
    savemat(lab.folder / "matrix.mat", {"matrix": matrix})
    # Independent clicks, which no hypothesis explains.
    shots = np.random.default_rng(1).random((2000, 6)) < 0.3
    np.savetxt(lab.folder / "shots.csv", shots, fmt="%d", delimiter=",")
    study = tiny(
        device={"interferometer": "matrix.mat", "squeezing": "squeezing.xlsx", "efficiency": 0.7},
        groups={"halves": {"blocks": 2}},
        experiment={"detector": "onoff", "patterns": "shots.csv", "exact": {"shots": 20}},
        direct=True,
        figures={"dpi": 50},
    )

    lab.run(study, cores=2)
    measured = rows(lab.summary()["verdicts"], data="experiment")
    assert {row["verdict"] for row in measured} == {"rejected"}
    assert list(lab.results.glob("tiny/figures/*.png"))
    assert "onoff" in lab.gbs("preview", "study.yaml")

    lab.gbs("export", "results/tiny", tmp_path / "tiny.zip")
    colleague.gbs("import", tmp_path / "tiny.zip")
    assert colleague.open("orbits/squeezed/apd").identical(lab.open("orbits/squeezed/apd"))
