"""A parameter and an observable from outside gbs, as docs/architecture.md adds them."""

import numpy as np

from gbs_core.infer.fit.observables import OBSERVABLES, Observable
from gbs_core.model.parameters import PARAMETERS, Parameter


class Variances(Observable):
    def outputs(self, moments, pairs):
        return np.arange(len(moments.means))[:, None]

    def measured(self, moments, outputs):
        return moments.variances

    def predicted(self, prediction, outputs):
        return prediction.variances


PARAMETERS.register(
    "displacement", Parameter("device.displacement", "device", 0.0, 5.0, prior_width=1.0)
)
OBSERVABLES.register("variances", Variances())
