"""The bias of single precision, from the same samples in both precisions."""

import numpy as np

from gbs_core.model.binning import Orbits
from gbs_core.model.detectors import ClickArray, OnOff
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.sampler import Sampler
from gbs_core.predict.streams import Stream
from tests.predict.phase_space.runs import everything
from tests.reference import DETECTORS
from tests.shortcuts import sum_samples

STREAM = Stream(0, "ensemble", "squeezed")


class Twin(Stream):
    """The same radii in other directions."""

    def chunk(self, index):
        return super().chunk(index + 10**9)


def float32_bias(light, samples=1024):
    """The largest, in standard errors of 1e8 samples, in any bin above 1e-6 of the peak."""
    worst = 0.0
    ensemble = Ensemble(light)
    single, double = ensemble.sampler, Sampler.of(light, ensemble.photons, "double")
    assert single.dtype == np.complex64
    specs = [
        *(ensemble.table_spec(detector, Orbits()) for detector in DETECTORS.values()),
        ensemble.table_spec(OnOff(dark_counts=1e-3), Orbits()),
        ensemble.table_spec(ClickArray(3), everything(light.modes)),
        ensemble.photon_spec(),
    ]
    runs = [(single, STREAM), (double, STREAM), (single, Twin(0, "ensemble", "squeezed"))]
    sums = [sum_samples(sampler, specs, stream, 0, samples) for sampler, stream in runs]
    for tables in zip(*sums, strict=True):
        rounded, precise, turned = (table.values for table in tables)
        # The error at 1e8 is bounded from below: what the directions leave falls as N^-1/2, and
        # the rest cannot fall faster than N^-3/2.
        shrink = samples / 1e8
        variance = (rounded - turned).var(axis=0) / 2 * shrink + precise.var(axis=0) * shrink**3
        values = precise.mean(axis=0)
        error = np.sqrt(variance / len(precise) + (1e-10 * values.max()) ** 2)
        # Rounding that differs from sample to sample averages out, and is no bias.
        noise = (rounded - precise).std(axis=0) / np.sqrt(len(precise))
        bias = np.abs((rounded - precise).mean(axis=0)) - 4 * noise
        worst = max(worst, (bias / error)[values > 1e-6 * values.max()].max())
    return float(worst)
