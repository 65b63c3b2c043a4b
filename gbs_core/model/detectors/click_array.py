"""On-off detectors, alone or as an array (arXiv:2403.03184, Appendix A)."""

from dataclasses import dataclass, field

import numpy as np

from gbs_core.arguments import whole_number
from gbs_core.arrays import FloatArray
from gbs_core.model.detectors.base import ClosedForm, Detector


@dataclass(frozen=True)
class ClickArray(Detector):
    """Light split evenly over `bins` on-off detectors."""

    title = "array of {bins} on-off detectors"

    bins: int

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "bins", whole_number("bins", self.bins, 1))

    @property
    def max_clicks(self) -> int:
        return self.bins

    @property
    def closed_form(self) -> ClosedForm:
        return ClosedForm("bins", self.bins)

    def _photon_response(self, max_photons: int) -> FloatArray:
        lit_share = np.arange(min(self.bins, max_photons) + 1) / self.bins
        response = np.zeros((len(lit_share), max_photons + 1))
        response[0, 0] = 1.0
        # Photon by photon, since the closed form's alternating sum cancels.
        for photons in range(max_photons):
            response[:, photons + 1] = response[:, photons] * lit_share
            response[1:, photons + 1] += response[:-1, photons] * (1 - lit_share[:-1])
        return response


@dataclass(frozen=True)
class OnOff(ClickArray):
    """A threshold detector: an array of one bin."""

    title = "on-off"

    bins: int = field(default=1, init=False, repr=False)
