"""Short ways to ask for tables."""

import numpy as np

from gbs_core.model.binning import Groups
from gbs_core.model.detectors import APD, PNR, OnOff, ResponseTable
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.simulate import estimate_from_sums
from gbs_core.predict.streams import Stream, whole_chunks
from tests.shortcuts import sum_samples

# It loses photons, clicks in the dark, and has crosstalk.
MEASURED = [
    [0.97, 0.10, 0.01, 0.00],
    [0.03, 0.80, 0.20, 0.05],
    [0.00, 0.08, 0.70, 0.25],
    [0.00, 0.02, 0.09, 0.70],
]
NOISY_DETECTORS = [
    PNR(dark_counts=0.1),
    OnOff(dark_counts=0.05),
    APD(0.25, dark_counts=0.3),
    ResponseTable(MEASURED),
    ResponseTable(MEASURED, dark_counts=0.05),
]


def split(modes, groups):
    return Groups(tuple(tuple(part.tolist()) for part in np.array_split(np.arange(modes), groups)))


def everything(modes):
    return split(modes, 1)


def estimates(ensemble, pairs, samples, seed=0, sampler=None):
    """A table for each (detector, statistic), all from the same samples."""
    specs = [ensemble.table_spec(*pair) for pair in pairs]
    stream = Stream(seed, "ensemble", "squeezed")
    sums = sum_samples(sampler or ensemble.sampler, specs, stream, 0, samples)
    return [estimate_from_sums(table, samples) for table in sums]


def simulate(light, detector, statistic, *, samples, seed, hypothesis="squeezed", precision="auto"):
    """One table. `hypothesis` only names the random stream."""
    ensemble, samples = Ensemble(light, precision), whole_chunks(samples)
    specs = [ensemble.table_spec(detector, statistic)]
    (sums,) = sum_samples(ensemble.sampler, specs, Stream(seed, "ensemble", hypothesis), 0, samples)
    return estimate_from_sums(sums, samples)
