"""A study of the small reference device, whose orbits are known exactly."""

import numpy as np

from tests.lab import tiny
from tests.reference import REFERENCE, SMALL, small_device

HYPOTHESES = ["squeezed", "thermal", "squashed"]
PATTERNS = 100_000


def small_study(lab):
    np.save(lab.folder / "the matrix.npy", small_device().transmission)
    device = {key: SMALL[key] for key in ("squeezing", "thermalization")}
    return tiny(
        device=device | {"interferometer": "the matrix.npy"},
        hypotheses=HYPOTHESES,
        detectors=REFERENCE["detectors"],
        ensemble={"samples": "1e5"},
        classical={"patterns": PATTERNS, "per_detector": {"snspd": 30_001}, "keep_patterns": True},
        direct={"max_clicks": 4, "seconds": 1},
    )


def exact_orbits(hypothesis, detector):
    return np.array(SMALL[hypothesis][detector]["orbits_singles_by_doubles"])
