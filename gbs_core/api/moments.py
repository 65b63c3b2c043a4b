"""Means, covariances and third-order cumulants of the clicks: exact ones, and measured ones."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gbs_core.api.data import pattern_moments
from gbs_core.api.inputs import (
    checked_model,
    checked_seed,
    checked_triple_count,
)
from gbs_core.arrays import FloatArray
from gbs_core.data.pairs import MAX_CORRELATED_MODES
from gbs_core.data.sums import choose_triples
from gbs_core.errors import InputError
from gbs_core.infer.tests.moments import compare_batches
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.predict.moments.clicks import exact_moments

_AXES = {"means": ("output",), "covariances": ("output", "other_output"), "cumulants": ("triple",)}


def click_moments(
    device: Device | GaussianState,
    detector: Detector,
    patterns: ArrayLike | None = None,
    *,
    hypothesis: str = "squeezed",
    triples: int = 1000,
    seed: int = 0,
) -> xr.Dataset:
    """Compute the exact means, covariances and cumulants of the clicks, beside measured ones.

    Parameters
    ----------
    device : Device or GaussianState
        The light, as in `orbit_probabilities`.
    detector : Detector
        The detector on every output.
    patterns : array_like, optional
        Measured clicks, shots by outputs. They must not have been selected by click number.
    hypothesis : str
        What the sources emit: `squeezed`, `thermal`, `squashed` or `distinguishable` light.
    triples : int
        How many random triples of outputs get a cumulant; all, if there are no more than this.
    seed : int
        Chooses the triples, as a study's seed does.

    Returns
    -------
    xarray.Dataset
        `means_predicted` over `output`, `covariances_predicted` over `(output, other_output)`,
        and `cumulants_predicted` over `triple`, whose outputs are in `triple_outputs`. With
        `patterns`, each also has a `_measured` and a `_stderr` variable.

    Notes
    -----
    With k the clicks of an output, the cumulant is <(k_a - <k_a>)(k_b - <k_b>)(k_c - <k_c>)>.
    Measured values are unbiased estimates. The diagonal of the covariances holds the variances,
    whose `_stderr` is NaN. `chi_square(..., statistic="moments")` tests the differences.

    Examples
    --------
    Each arm of a two-mode source has n = sinh(r)**2 photons, and the covariance is n (n + 1).

    >>> import numpy as np
    >>> from gbs_core import PNR, Device, click_moments
    >>> pair = Device(np.eye(2), squeezing=np.arcsinh(1), sources="two-mode")
    >>> moments = click_moments(pair, PNR())
    >>> moments.means_predicted.values.round(6)
    array([1., 1.])
    >>> round(moments.covariances_predicted.sel(output=0, other_output=1).item(), 6)
    2.0
    """
    model = checked_model(device, detector, hypothesis)
    if device.modes > MAX_CORRELATED_MODES:
        raise InputError(
            f"device: {device.modes:,} outputs have too many pairs for a matrix; the limit is "
            f"{MAX_CORRELATED_MODES:,}. Use the marginal state of fewer outputs, or test a subset "
            'of the pairs with chi_square(..., statistic="moments").'
        )
    chosen = choose_triples(device.modes, checked_triple_count(triples), checked_seed(seed))
    measured = None
    if patterns is not None:
        measured = pattern_moments(patterns, model.detectors, triples, seed)
    exact = exact_moments(model.light, detector, chosen)
    values = {(name, "predicted"): getattr(exact, name) for name in _AXES}
    attributes: dict[str, Any] = {"hypothesis": hypothesis}
    if measured:
        errors = {test.statistic: test.stderr for test in compare_batches(exact, measured)}
        for name in _AXES:
            values[name, "measured"] = getattr(measured, name)
            values[name, "stderr"] = errors.get(name, np.empty(0))  # type: ignore[call-overload]
        for column, diagonal in ("measured", measured.variances), ("stderr", np.nan):
            values["covariances", column] = _matrix(
                values["covariances", column], diagonal, device.modes
            )
        attributes["shots"] = measured.shots
    outputs = np.arange(device.modes)
    return xr.Dataset(
        {f"{name}_{column}": (_AXES[name], array) for (name, column), array in values.items()},
        {
            "output": outputs,
            "other_output": outputs,
            "triple_outputs": (("triple", "member"), chosen),
        },
        attributes,
    )


def _matrix(pairs: FloatArray, diagonal: Any, modes: int) -> FloatArray:
    matrix, (first, second) = np.empty((modes, modes)), np.triu_indices(modes, 1)
    matrix[first, second] = matrix[second, first] = pairs
    np.fill_diagonal(matrix, diagonal)
    return matrix
