"""Everything that exists only for the results of gbs 0.1, which every release must still open.

That release sampled without tilts, so its sums do not reach rare bins. They still answer a study
that needs no more samples, by that release's rules, so that its published numbers do not change.
They are never extended or pooled.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gbs_core.arrays import FloatArray
from gbs_core.infer.findings import detector_info, statistic_info
from gbs_core.model.binning import Groups, Orbits
from gbs_core.model.binning.fourier_grid import CHARACTERISTIC, FourierGrid
from gbs_core.model.detectors import Detector
from gbs_core.model.detectors.kinds import detector_from_parameters
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.tables import Estimate, Table
from gbs_core.predict.patterns.direct_orbits import rough_orbit_seconds
from gbs_core.predict.phase_space.resolution import surely_resolved
from gbs_core.predict.phase_space.simulate import estimate_from_sums
from gbs_core.predict.self_checks import Check, is_trusted

UNTILTED_VERSION = 1
"""The sampling version of its ensembles."""
UNTILTED_NOTE = "the samples of gbs 0.1 miss rare bins, so they are not extended or pooled"
UNSURE_FILE_NOTE = "is from gbs 0.1, which cannot tell whether it was edited"
NO_FIGURES_NOTE = (
    "These results are from gbs 0.1, which stored too little to draw from. Run the study again; "
    "that reuses its samples."
)

# Its kernel trimmed coefficients up to this share of a table's largest.
_TRIMMED_SHARE = 1e-10
_PATTERNS_COSTED = 3


def has_untilted_sums(attributes: Mapping[str, Any]) -> bool:
    """Whether a store of sampled probabilities with these attributes rests on its sums."""
    return bool(attributes["parameters"]["sampling_version"] == UNTILTED_VERSION)


def untilted_estimate(sums: Table, samples: int) -> Estimate:
    estimate = estimate_from_sums(sums, samples, _TRIMMED_SHARE)
    return replace(estimate, is_tilted=False, corrects_selection_bias=False)


def as_published(estimate: Estimate, probability: FloatArray) -> FloatArray:
    """It gave bins below the resolution as 0. They are all unresolved, or cannot occur."""
    if estimate.is_tilted:
        return probability
    return np.where(abs(probability) > estimate.resolution, probability, 0.0)


def as_tested(estimate: Estimate) -> Estimate:
    """Its tests knew no marks, and took every bin as resolved."""
    if estimate.is_tilted:
        return estimate
    return replace(estimate, resolved=np.array(True))


def has_whole_grid(sums: Mapping[str, Table], grid: FourierGrid) -> bool:
    """It kept only the coefficients of the wanted orbits, and not the characteristic function."""
    return CHARACTERISTIC in sums and sums[CHARACTERISTIC].window.shape == grid.shape


def first_release_orbit_seconds(
    state: GaussianState, detector: Detector, singles: int, doubles: int, *, patterns: int
) -> float:
    """The estimate by which it chose the orbits of the direct estimator."""
    return rough_orbit_seconds(state, detector, singles, doubles, patterns, _PATTERNS_COSTED)


def has_older_receipts(receipts: Path, job: str) -> bool:
    """It kept several receipts for one job."""
    return any(receipts.glob(f"{job}.*.json"))


def files_in_receipts(
    receipts: Path, folders: Sequence[Path], content_hash: Callable[[Path], str]
) -> tuple[dict[str, str], list[Path]]:
    """The hashes of the files that it wrote, and the files that a user may have edited since.

    It noted its files only in its receipts, with one hash for the whole of each of the `folders`.
    """
    hashes: dict[str, str] = {}
    unsure: list[Path] = []
    for receipt in receipts.glob("*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            made = json.loads(receipt.read_bytes())["made"]
            hashes |= {name: digest for name, digest in made.items() if ".zarr" not in name}
            for folder in folders:
                digest = hashes.pop(folder.name, None)
                if digest is None:
                    continue
                files = [path for path in folder.iterdir() if path.is_file()]
                if digest == content_hash(folder):
                    hashes |= {f"{folder.name}/{file.name}": content_hash(file) for file in files}
                else:
                    finished = receipt.stat().st_mtime
                    unsure += [file for file in files if file.stat().st_mtime <= finished]
    return hashes, unsure


def is_of_first_release(summary: Mapping[str, Any]) -> bool:
    return "statistics" not in summary


def missing_fields(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that its summary lacks, from the parameters of the study."""
    detectors = {n: detector_from_parameters(p) for n, p in parameters["detectors"].items()}
    statistics = {
        name: Orbits()
        if settings["kind"] == "orbits"
        else Groups(tuple(map(tuple, settings["outputs"])))
        for name, settings in parameters["statistics"].items()
    }
    return {
        "hypotheses": parameters["hypotheses"],
        "detectors": {name: detector_info(detector) for name, detector in detectors.items()},
        "statistics": {name: statistic_info(statistic) for name, statistic in statistics.items()},
        "distances": [],
        "total_clicks": {},
        "conditioning": {},
    }


def with_marks(store: xr.Dataset) -> xr.Dataset:
    """A store of probabilities, with the variable `resolved` that gbs 0.1 did not write."""
    if "resolved" in store:
        return store
    probability, checks = (
        store["probability"],
        (Check(**stored_check) for stored_check in store.attrs["checks"]),
    )
    resolved = surely_resolved(probability.values, store["stderr"].values, store.attrs["samples"])
    return store.assign(resolved=(probability.dims, resolved & is_trusted(checks)))
