"""The short way from a device and a detector to labelled probabilities, in this process."""

import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr

from gbs_core.errors import InputError, SelfCheckWarning
from gbs_core.io.datasets import labelled
from gbs_core.model.binning import Groups, OrbitMethod, Orbits, Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.simulation.haar_average import haar_assumption_warnings, haar_average_table
from gbs_core.simulation.phase_space.ensemble import Ensemble
from gbs_core.simulation.phase_space.simulate import estimate_from_sums, sum_samples
from gbs_core.simulation.streams import Stream, whole_chunks
from gbs_core.validation.self_checks import all_checks


def orbit_probabilities(
    device: Device,
    detector: Detector,
    *,
    hypothesis: str = "squeezed",
    samples: float = 100_000,
    seed: int = 0,
    max_doubles: int | Literal["all"] = 2,
    method: OrbitMethod = "auto",
) -> xr.Dataset:
    """`probability` and `stderr` over (singles, doubles), as a study with this seed gives them.

    A failed self-check raises a `SelfCheckWarning`.
    """
    if method not in ("auto", "full", "folded"):
        raise InputError(f"method: got {method!r}; use auto, full or folded.")
    orbits = Orbits(_most_doubles(max_doubles), method)
    return _sampled(device, detector, orbits, hypothesis, samples, seed)


def group_probabilities(
    device: Device,
    detector: Detector,
    groups: Sequence[Sequence[int]] | None = None,
    *,
    hypothesis: str = "squeezed",
    samples: float = 100_000,
    seed: int = 0,
) -> xr.Dataset:
    """`probability` and `stderr` over the clicks in each of up to four groups of outputs.

    Without `groups`, all outputs form one. A failed self-check raises a `SelfCheckWarning`.
    """
    try:
        lists = [range(device.modes)] if groups is None else groups
        outputs = tuple(tuple(sorted(_whole("groups", o, 0) for o in group)) for group in lists)
    except TypeError:
        raise InputError(
            f"groups: got {groups!r}; give lists of outputs, as in [[0, 1], [2]]."
        ) from None
    statistic = Groups(outputs)
    statistic.check(device.modes)
    return _sampled(device, detector, statistic, hypothesis, samples, seed)


def haar_average_orbits(
    device: Device,
    detector: Detector,
    *,
    hypothesis: str = "squeezed",
    max_doubles: int | Literal["all"] = 2,
) -> xr.Dataset:
    """`probability` over (singles, doubles), averaged over Haar interferometers in closed form.

    A device that does not meet the formula's assumptions raises a `SelfCheckWarning`.
    """
    table = haar_average_table(light_of(device, hypothesis), detector, _most_doubles(max_doubles))
    dataset = labelled(Orbits.axes, table.window, probability=table.values)
    dataset.attrs = {"hypothesis": hypothesis}
    return _with_warnings(dataset, haar_assumption_warnings(device), stacklevel=3)


def _sampled(
    device: Device,
    detector: Detector,
    statistic: Statistic,
    hypothesis: str,
    samples: float,
    seed: int,
) -> xr.Dataset:
    count, ensemble = (
        whole_chunks(_whole("samples", samples, 1)),
        Ensemble(light_of(device, hypothesis)),
    )
    stream = Stream(_whole("seed", seed, 0), "ensemble", hypothesis)
    targets = [ensemble.photon_spec(), ensemble.table_spec(detector, statistic)]
    sums = sum_samples(ensemble.sampler, targets, stream, 0, count)
    photons, estimate = (estimate_from_sums(each, count) for each in sums)
    checks = all_checks(ensemble, detector, statistic, estimate, photons)
    values = {"probability": estimate.probability, "stderr": estimate.stderr}
    dataset = labelled(statistic.axes, estimate.window, **values)
    dataset.attrs = {"hypothesis": hypothesis, "samples": count, "seed": stream.seed}
    failed = [check.detail for check in checks if not check.passed]
    return _with_warnings(dataset, failed, stacklevel=4)


def _with_warnings(dataset: xr.Dataset, remarks: list[str], stacklevel: int) -> xr.Dataset:
    for remark in remarks:
        warnings.warn(remark, SelfCheckWarning, stacklevel=stacklevel)
    return dataset.assign_attrs(warnings=remarks)


def _most_doubles(value: int | Literal["all"]) -> int | None:
    return None if value == "all" else _whole("max_doubles", value, 0)


def _whole(name: str, value: object, lowest: int) -> int:
    if isinstance(value, int | float | np.integer | np.floating) and 0 <= value - lowest < 2**62:
        whole = int(value)
        if whole == value:
            return whole
    raise InputError(f"{name}: got {value!r}; use a whole number, {lowest} or more.")
