import numpy as np
import pytest

from gbs_core import Device, OnOff, sample_patterns
from tests.lab import rows, tiny


@pytest.mark.slow
def test_a_study_with_a_subset_of_pairs_says_so_everywhere(lab):
    device = {"modes": 12, "inputs": 4, "squeezing": 0.9, "thermalization": 0.6}
    shots = np.asarray(sample_patterns(Device.haar(**device), OnOff(), 20_000))
    np.save(lab.folder / "shots.npy", shots)
    np.save(lab.folder / "theirs.npy", shots[:5000, ::-1])
    study = tiny(
        device=device | {"thermalization": 0.2},
        hypotheses=["squeezed"],
        detectors={"own": {"kind": "on-off"}},
        orbits=False,
        groups={"total": 1},
        experiment={"patterns": "shots.npy", "paired_outputs": 6},
        imitations={"theirs": {"patterns": "theirs.npy"}},
        fit={"parameters": ["output_scales", "thermalization"]},
    )
    printed, summary = " ".join(lab.run(study).split()), lab.summary()

    words = "a random 6 of the 12 outputs (23% of all pairs)"
    assert words in printed
    assert words in (lab.results / "tiny/report.html").read_text(encoding="utf-8")
    tests = rows(summary["correlations"], statistic="covariances")
    assert [(each["terms"], words in each["note"]) for each in tests] == [(15, True)] * 4
    paired = summary["pair_subset"]["paired"]
    assert lab.open("counts/experiment/own/moments").paired_outputs.values.tolist() == paired
    store = lab.open("correlations/squeezed/own")
    assert store.paired_outputs.values.tolist() == paired
    wanted = np.cov(shots[:, paired].T)[np.triu_indices(6, 1)]
    assert store.covariances_measured.values == pytest.approx(wanted)
    (fitted,) = rows(summary["fit"], parameter="thermalization")
    assert abs(fitted["value"] - 0.6) < 4 * fitted["stderr"] < 0.2
