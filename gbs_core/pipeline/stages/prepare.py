"""State preparation: the device as it is simulated, and each detector's response."""

from typing import Any

import numpy as np
import xarray as xr

from gbs_core.io import stores
from gbs_core.model import photon_numbers
from gbs_core.model.detectors.kinds import detector_parameters
from gbs_core.pipeline.job import Context, Job, is_current, with_recipe

_PHOTONS_SHOWN = 10


def prepare_job(context: Context) -> Job:
    study = context.study
    parameters = {
        "device": study.setup.parameters(),
        "hypotheses": study.hypotheses,
        "detectors": {name: detector_parameters(d) for name, d in study.detectors.items()},
    }
    attributes = with_recipe(
        {
            "content": "device",
            "parameters": parameters,
            "inputs": study.files.under_key("device.") | study.files.under_key("detectors."),
            "hypotheses": study.hypotheses,
            "detectors": list(study.detectors),
        }
    )
    return Job(
        "prepare",
        None,
        {},
        lambda: _write(context, attributes),
        {context.layout.device: attributes["recipe"]},
        rehearse=lambda: [context.ensemble(each, study.hypotheses[0]) for each in study.variants],
    )


def _write(context: Context, attributes: dict[str, Any]) -> None:
    study, device = context.study, context.study.setup.device
    if is_current(context.layout.device, attributes):
        return
    ensembles = [context.ensemble(study, hypothesis) for hypothesis in study.hypotheses]
    most = max(photon_numbers.photon_ceiling(each.variances, 1e-6) for each in ensembles)
    totals = [photon_numbers.total_distribution(each.variances, most) for each in ensembles]
    responses = np.zeros((len(study.detectors), _PHOTONS_SHOWN + 1, _PHOTONS_SHOWN + 1))
    for shown, detector in zip(responses, study.detectors.values(), strict=True):
        response = detector.response(_PHOTONS_SHOWN)[: len(shown)]
        shown[: len(response)] = response
    variables: dict[str, Any] = {
        "transmission_real": (("output", "input"), device.transmission.real),
        "transmission_imag": (("output", "input"), device.transmission.imag),
        "squeezing": (("source",), device.squeezing),
        "thermalization": (("source",), device.thermalization),
        "efficiency": (("output",), device.efficiency),
        "mean_photons": (("output",), ensembles[0].light.output_photons()),
        "photon_distribution": (("hypothesis", "total_photons"), np.array(totals)),
        "response": (("detector", "clicks", "photons"), responses),
    }
    stores.write_store(context.layout.device, xr.Dataset(variables), attributes)
