"""Where each public name comes from."""

from gbs_core.api import group_probabilities as group_probabilities
from gbs_core.api import haar_average_orbits as haar_average_orbits
from gbs_core.api import orbit_probabilities as orbit_probabilities
from gbs_core.api.comparisons import chi_square as chi_square
from gbs_core.api.comparisons import delta_h as delta_h
from gbs_core.api.fitting import fit_device as fit_device
from gbs_core.api.moments import click_moments as click_moments
from gbs_core.api.results import open_results as open_results
from gbs_core.api.shots import sample_patterns as sample_patterns
from gbs_core.api.studies import run_study as run_study
from gbs_core.model.detectors import APD as APD
from gbs_core.model.detectors import PNR as PNR
from gbs_core.model.detectors import SNSPD as SNSPD
from gbs_core.model.detectors import ClickArray as ClickArray
from gbs_core.model.detectors import OnOff as OnOff
from gbs_core.model.detectors import ResponseTable as ResponseTable
from gbs_core.model.device import Device as Device
from gbs_core.model.gaussian_state import GaussianState as GaussianState
from gbs_core.predict.patterns.direct_orbits import (
    direct_orbit_probability as direct_orbit_probability,
)
from gbs_core.predict.patterns.direct_orbits import orbit_size as orbit_size
from gbs_core.predict.patterns.functionals import detector_functional as detector_functional
from gbs_core.predict.patterns.functionals import hafnian as hafnian
from gbs_core.predict.patterns.functionals import kensingtonian as kensingtonian
from gbs_core.predict.patterns.functionals import loop_hafnian as loop_hafnian
from gbs_core.predict.patterns.functionals import loop_torontonian as loop_torontonian
from gbs_core.predict.patterns.functionals import torontonian as torontonian
from gbs_core.predict.patterns.probability import pattern_probability as pattern_probability
