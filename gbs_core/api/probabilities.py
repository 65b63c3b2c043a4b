"""From a device and a detector to labelled probabilities."""

from collections.abc import Sequence
from typing import Literal, get_args

import xarray as xr

from gbs_core.api.inputs import checked_groups, checked_model, checked_seed, most_doubles
from gbs_core.api.prediction import predicted_table, warn
from gbs_core.arguments import check_choice
from gbs_core.io.datasets import labelled, labelled_estimate
from gbs_core.model.binning import OrbitMethod, Orbits, Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.detectors.base import check_detector
from gbs_core.model.device import Device, check_device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.hypotheses import light_of
from gbs_core.model.model import Model
from gbs_core.predict.haar_average import (
    haar_assumption_warnings,
    haar_average_resolved,
    haar_average_table,
)


def orbit_probabilities(
    device: Device | GaussianState,
    detector: Detector,
    *,
    hypothesis: str = "squeezed",
    samples: float = 100_000,
    seed: int = 0,
    max_doubles: int | Literal["all"] = 2,
    method: OrbitMethod = "auto",
) -> xr.Dataset:
    """Estimate the probabilities of orbits by phase-space sampling.

    Parameters
    ----------
    device : Device or GaussianState
        The light. A state has no sources, so it allows only `squeezed`, which takes it as it is,
        and `thermal`, which removes its <a a>.
    detector : Detector
        The detector on every output, such as `OnOff()`.
    hypothesis : str
        What the sources emit: `squeezed`, `thermal`, `squashed` or `distinguishable` light.
    samples : int
        The number of phase-space samples, which is rounded up to a multiple of 1,024.
    seed : int
        With the same seed and number of samples, a study stores the same table.
    max_doubles : int or "all"
        The largest number of outputs with two clicks.
    method : {"auto", "full", "folded"}
        `full` and `folded` use the Fourier grids of arXiv:2403.03184, and are far slower.

    Returns
    -------
    xarray.Dataset
        `probability`, its standard error `stderr`, and `resolved`, over `(singles, doubles)`.
        Do not trust the value or the error of a bin whose `resolved` is false.

    Warns
    -----
    SelfCheckWarning
        If a self-check fails. The text is also in `.attrs["warnings"]`.

    Notes
    -----
    The orbit (singles, doubles) holds the patterns in which that many outputs gave one click and
    two clicks, and none gave more. The table is not normalised: its sum is the share of the shots
    that it covers.

    Examples
    --------
    >>> from gbs_core import Device, OnOff, orbit_probabilities
    >>> device = Device.haar(6, 3, squeezing=0.5, efficiency=0.7)
    >>> orbits = orbit_probabilities(device, OnOff(), samples=20_000)
    >>> round(orbits.probability.sel(singles=0, doubles=0).item(), 2)
    0.72
    """
    model = checked_model(device, detector, hypothesis)
    check_choice("method", method, get_args(OrbitMethod))
    orbits = Orbits(most_doubles(max_doubles), method)
    return _probabilities(model, orbits, samples, seed)


def group_probabilities(
    device: Device | GaussianState,
    detector: Detector,
    groups: Sequence[Sequence[int]] | None = None,
    *,
    hypothesis: str = "squeezed",
    samples: float = 100_000,
    seed: int = 0,
) -> xr.Dataset:
    """Compute the joint distribution of the clicks in groups of outputs.

    Parameters
    ----------
    device : Device or GaussianState
        The light, as in `orbit_probabilities`.
    detector : Detector
        The detector on every output.
    groups : list of list of int, optional
        One to four disjoint lists of outputs, counted from 0. By default all outputs form one
        group, which gives the distribution of total clicks.
    hypothesis : str
        What the sources emit: `squeezed`, `thermal`, `squashed` or `distinguishable` light.
    samples : int
        The number of phase-space samples, if the table is sampled.
    seed : int
        With the same seed and number of samples, a study stores the same table.

    Returns
    -------
    xarray.Dataset
        `probability`, `stderr` and `resolved` over `group_0`, `group_1` and so on. The coordinates
        are click numbers and need not start at 0, so select bins with `.sel`.

    Warns
    -----
    SelfCheckWarning
        If a self-check fails. The text is also in `.attrs["warnings"]`.

    Notes
    -----
    Photon counts are computed exactly, unless there are several groups and sampling costs less.
    `.attrs["method"]` is `exact` or `sampled`.

    Examples
    --------
    A squeezed vacuum is empty with the probability 1 / cosh r.

    >>> from gbs_core import PNR, Device, group_probabilities
    >>> total = group_probabilities(Device([[1]], squeezing=1.0), PNR())
    >>> total.attrs["method"], round(total.probability.sel(group_0=0).item(), 6)
    ('exact', 0.648054)
    """
    model = checked_model(device, detector, hypothesis)
    statistic = checked_groups(groups, device.modes)
    return _probabilities(model, statistic, samples, seed)


def haar_average_orbits(
    device: Device,
    detector: Detector,
    *,
    hypothesis: str = "squeezed",
    max_doubles: int | Literal["all"] = 2,
) -> xr.Dataset:
    """Compute orbit probabilities averaged over Haar-random interferometers, in closed form.

    Parameters
    ----------
    device : Device
        Only its number of outputs and its distribution of total photons are used.
    detector : Detector
        The detector on every output.
    hypothesis : str
        What the sources emit, as in `orbit_probabilities`.
    max_doubles : int or "all"
        The largest number of outputs with two clicks.

    Returns
    -------
    xarray.Dataset
        `probability` and `resolved` over `(singles, doubles)`.

    Warns
    -----
    SelfCheckWarning
        If this device may be far from the average: with unequal sources, uneven loss, few modes,
        or a matrix that does not look random.

    Examples
    --------
    >>> from gbs_core import ClickArray, Device, haar_average_orbits
    >>> device = Device.haar(144, 50, squeezing=0.5, efficiency=0.8)
    >>> orbits = haar_average_orbits(device, ClickArray(2), max_doubles="all")
    >>> round(orbits.probability.sum().item(), 6)
    1.0
    """
    check_device(device)
    check_detector(detector)
    light = light_of(device, hypothesis)
    table = haar_average_table(light, detector, most_doubles(max_doubles))
    resolved = haar_average_resolved(light, detector, table)
    dataset = labelled(Orbits.axes, table.window, probability=table.values, resolved=resolved)
    warn(remarks := haar_assumption_warnings(device))
    return dataset.assign_attrs(hypothesis=hypothesis, method="exact", warnings=remarks)


def _probabilities(model: Model, statistic: Statistic, samples: float, seed: int) -> xr.Dataset:
    table = predicted_table(model, statistic, samples, seed)
    failed = [check.detail for check in table.checks if not check.passed]
    warn(failed)
    return labelled_estimate(statistic.axes, table.estimate).assign_attrs(
        hypothesis=model.hypothesis,
        method=table.estimate.method,
        samples=table.estimate.samples,
        seed=checked_seed(seed),
        warnings=failed,
    )
