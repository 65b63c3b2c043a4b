"""The ideal photon counter."""

from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import FloatArray
from gbs_core.model.detectors.base import ClosedForm, Detector


@dataclass(frozen=True)
class PNR(Detector):
    """Ideal photon-number resolution."""

    title = "photon-number resolving"
    closed_form = ClosedForm("photons")

    @property
    def max_clicks(self) -> None:
        return None

    def _photon_response(self, max_photons: int) -> FloatArray:
        return np.eye(max_photons + 1)
