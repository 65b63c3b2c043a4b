"""All that the API reference shows. The site is generated from it, and the tests check it."""

import gbs_core
from gbs_core.api.fitting import DeviceFit
from gbs_core.api.results import StudyResults
from gbs_core.model.detectors import Detector
from gbs_core.predict.patterns.direct_orbits import DirectEstimate
from gbs_core.predict.patterns.functionals import FunctionalValue
from gbs_core.predict.patterns.probability import PatternProbability

PUBLIC = {name: getattr(gbs_core, name) for name in gbs_core.__all__ if name != "__version__"}
RETURNED = [StudyResults, DeviceFit, PatternProbability, DirectEstimate, FunctionalValue]
MEMBERS = {
    gbs_core.Device: ["haar", "modes"],
    gbs_core.GaussianState: ["from_device", "from_covariance", "marginal", "modes"],
    Detector: ["response", "at", "max_clicks"],
    StudyResults: ["probabilities", "counts", "store", "plot"],
    DirectEstimate: ["resolved"],
}
