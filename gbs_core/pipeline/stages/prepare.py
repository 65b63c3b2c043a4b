"""State preparation: the light of each hypothesis, and the device as the study gives it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gbs_core.config.fitted_study import fitted_study
from gbs_core.config.study import Study
from gbs_core.io import stores
from gbs_core.iterables import grouped
from gbs_core.model.detectors import DetectorBank
from gbs_core.model.detectors.kinds import detector_parameters
from gbs_core.model.hypotheses import fitted_name, is_fitted
from gbs_core.model.setups import Setup, SourceSetup
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Job, fingerprinted
from gbs_core.pipeline.state import State, with_parts

_PHOTONS_SHOWN = 10


def states_of(context: Context) -> dict[Path, State]:
    """One for each hypothesis and device: the study's own, and those of its sweeps."""
    states = {}
    for variants in grouped(context.study.variants, lambda variant: variant.setup):
        setup = variants[0].setup
        detectors = _detectors(variants)
        for name in context.study.hypotheses:
            given = {"hypothesis": name, "device": setup.parameters(name), "detectors": detectors}
            states[context.state_path(variants[0], name)] = State(given, partial(setup.light, name))
    if context.study.fit is not None:
        for name in context.study.hypotheses:
            states[context.paths.state(fitted_name(name))] = _fitted_state(context, name)
    return states


def _detectors(variants: Sequence[Study]) -> dict[str, Any]:
    return {
        variant.subfolder: {name: detector_parameters(d) for name, d in variant.detectors.items()}
        for variant in variants
    }


def _fitted_state(context: Context, hypothesis: str) -> State:
    """Until the fit has run, the device as given stands in for forecasts, under another name."""
    fit = context.fits.get(hypothesis)
    study = fitted_study(context.study, hypothesis, fit.arrays) if fit else context.study
    device = study.setup.parameters(hypothesis) | ({} if fit else {"fitted": None})
    given = {"hypothesis": hypothesis, "device": device, "detectors": _detectors([study])}
    return State(given, partial(study.setup.light, hypothesis))


def prepare_job(context: Context, states: dict[Path, State]) -> Job:
    study = context.study
    shown = [states[context.paths.state(hypothesis)] for hypothesis in study.models]
    device = {
        "content": "device",
        "parameters": {
            "device": study.setup.parameters(),
            "hypotheses": study.hypotheses,
            "detectors": shown[0].parameters["detectors"][study.subfolder],
        },
        "inputs": study.files.under_key("device.") | study.files.under_key("detectors."),
        "hypotheses": study.models,
        "detectors": list(study.detectors),
    }
    wanted = {
        context.paths.device: fingerprinted(device, [state.parameters["device"] for state in shown])
    }
    for path, state in states.items():
        state_attributes = {
            "content": "state",
            "parameters": state.parameters,
            "inputs": device["inputs"],
        }
        wanted[path] = fingerprinted(
            state_attributes | ({"hypothesis": path.stem} if is_fitted(path.stem) else {})
        )

    def work() -> None:
        for path, attributes in wanted.items():
            if context.must_write(path, attributes):
                dataset = states[path].dataset() if path in states else _device(context, shown)
                stores.write_store(path, dataset, attributes)

    return Job("prepare", work, wanted, check=lambda: list(map(context.ensemble, states.values())))


def _device(context: Context, states: list[State]) -> xr.Dataset:
    study, setup = context.study, context.study.setup
    ensembles = list(map(context.ensemble, states))
    most = max(ensemble.photons.ceiling(1e-6) for ensemble in ensembles)
    totals = [ensemble.photons.distribution(most) for ensemble in ensembles]
    responses = np.zeros((len(study.detectors), _PHOTONS_SHOWN + 1, _PHOTONS_SHOWN + 1))
    for shown, detector in zip(responses, study.detectors.values(), strict=True):
        response = (
            DetectorBank(detector, setup.modes).responses(_PHOTONS_SHOWN).mean(axis=0)[: len(shown)]
        )
        shown[: len(response)] = response
    variables: dict[str, Any] = {
        "mean_photons": (("output",), ensembles[0].light.output_photons()),
        "photon_distribution": (("hypothesis", "total_photons"), np.array(totals)),
        "response": (("detector", "clicks", "photons"), responses),
    }
    return with_parts(_described(setup) | variables)


def _described(setup: Setup) -> dict[str, Any]:
    if not isinstance(setup, SourceSetup):  # A bare state has only its own modes to show.
        return {"transmission": (("output", "input"), setup.light().transmission)}
    axes = {
        ("output", "input"): ["transmission"],
        ("source",): ["squeezing", "thermalization", "squeezing_phase", "indistinguishability"],
        ("source", "spectral_mode"): ["spectral_weights"],
        ("input",): ["displacement"],
        ("output",): ["efficiency", "transmission_scale"],
    }
    return {
        name: (dimensions, getattr(setup.device, name))
        for dimensions, names in axes.items()
        for name in names
    }
