"""The extension that docs/architecture.md showed in gbs 0.3.0. It must keep working unchanged."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from gbs_core.model.binning import GROUP_STATISTICS, Groups
from gbs_core.model.detectors import DETECTORS, Detector
from gbs_core.model.hypotheses import HYPOTHESES, Hypothesis, light_with_coherence


@dataclass(frozen=True)
class LossyCounter(Detector):
    title = "photon counter with its own loss"

    efficiency: float

    @property
    def max_clicks(self):
        return None

    def _photon_response(self, max_photons):
        counts = np.arange(max_photons + 1)
        return stats.binom.pmf(counts[:, None], counts, self.efficiency)


def partly_squashed(share, device):
    return light_with_coherence(device, share * np.sinh(device.spectral_squeezing) ** 2)


class LitOutputs(Groups):
    def score(self, clicks):
        return clicks > 0


DETECTORS.register("lossy", LossyCounter)
HYPOTHESES.register(
    "half-squashed",
    Hypothesis(
        partial(partly_squashed, 0.5), 100, is_classical=True, description="is half thermal"
    ),
)
GROUP_STATISTICS.register("lit-outputs", LitOutputs)
