"""What the results of gbs 0.1 lack: fields of the summary, and the marks of rare bins."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from gbs_core.infer.findings import detector_info, statistic_info
from gbs_core.model.binning import Groups, Orbits
from gbs_core.model.detectors.kinds import detector_from_parameters
from gbs_core.predict.phase_space.resolution import surely_resolved
from gbs_core.predict.self_checks import Check, is_trusted


def is_of_first_release(summary: Mapping[str, Any]) -> bool:
    return "statistics" not in summary


def missing_fields(parameters: Mapping[str, Any]) -> dict[str, Any]:
    detectors = {n: detector_from_parameters(p) for n, p in parameters["detectors"].items()}
    statistics = {
        name: Orbits() if each["kind"] == "orbits" else Groups(tuple(map(tuple, each["outputs"])))
        for name, each in parameters["statistics"].items()
    }
    return {
        "hypotheses": parameters["hypotheses"],
        "detectors": {name: detector_info(each) for name, each in detectors.items()},
        "statistics": {name: statistic_info(each) for name, each in statistics.items()},
        "distances": [],
        "total_clicks": {},
        "conditioning": {},
    }


def with_marks(store: xr.Dataset) -> xr.Dataset:
    """A store of probabilities, with the variable `resolved` that gbs 0.1 did not write."""
    if "resolved" in store:
        return store
    probability, checks = store["probability"], (Check(**each) for each in store.attrs["checks"])
    resolved = surely_resolved(probability.values, store["stderr"].values, store.attrs["samples"])
    return store.assign(resolved=(probability.dims, resolved & is_trusted(checks)))
