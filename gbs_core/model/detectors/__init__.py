"""Detectors, without loss: efficiency belongs to the device."""

from gbs_core.model.detectors.bank import DetectorBank
from gbs_core.model.detectors.base import ClosedForm, Detector, poisson_weights
from gbs_core.model.detectors.click_array import ClickArray, OnOff
from gbs_core.model.detectors.kinds import DETECTORS
from gbs_core.model.detectors.pnr import PNR
from gbs_core.model.detectors.pulse_counter import APD, SNSPD
from gbs_core.model.detectors.response_table import ResponseTable

__all__ = [
    "APD",
    "DETECTORS",
    "PNR",
    "SNSPD",
    "ClickArray",
    "ClosedForm",
    "Detector",
    "DetectorBank",
    "OnOff",
    "ResponseTable",
    "poisson_weights",
]
