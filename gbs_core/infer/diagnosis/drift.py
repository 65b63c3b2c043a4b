"""Whether the device changed while it ran. No model enters.

Blocks of consecutive shots scatter by more than counting noise if the device drifts. Batches that
are dealt in turn do not, since they all see the same mixture of times.
"""

import math

import numpy as np
import scipy  # It loads scipy.stats, which is slow to import, only on first use.
from scipy import special

from gbs_core.arrays import BoolArray, FloatArray
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import pairs_among, symmetric
from gbs_core.infer.moment_noise import pair_variances
from gbs_core.infer.records import Drift, DriftingQuantity
from gbs_core.infer.rotation import rotation_z
from gbs_core.infer.significance import weighted_chi_square_z, z_of_log_p

_SHOTS_FOR_DRIFT = 4000
# ComparedMoments with fewer events are far from normal in a block, and are left out.
_EVENTS_OF_A_NORMAL_TERM = 1000.0
_LEVEL = 1e-5


def find_drift(moments: MeasuredMoments) -> Drift | None:
    """None if there are no blocks, or too few shots or clicks."""
    blocks, means = moments.blocks, moments.means
    if len(blocks) < 2 or moments.shots < _SHOTS_FOR_DRIFT or moments.variances is None:
        return None
    if (with_total := moments.with_total) is None:
        with_total = symmetric(moments.covariances, len(means)).sum(axis=1) + moments.variances
    if not _has_events(moments.shots, means.sum(keepdims=True), with_total.sum(keepdims=True))[0]:
        return None
    rates = np.array([block.means for block in blocks])
    shots = np.array([block.shots for block in blocks])
    totals = rates.sum(axis=1)
    z = _z_of_change(totals, with_total.sum(), shots)
    quantity: DriftingQuantity = "total"
    size, outputs = np.ptp(totals) / means.sum(), []

    # Each output, less its usual share of the total.
    shares = means / means.sum()
    variances = moments.variances - 2 * shares * with_total + shares**2 * with_total.sum()
    busy = np.flatnonzero(_has_events(moments.shots, means, variances))
    output_z = np.array(
        [_z_of_change(rates[:, i] - shares[i] * totals, variances[i], shots) for i in busy]
    )
    # One output that drifts also moves the total, and a little the other outputs' shares of it.
    drifting = busy[output_z > max(_threshold(len(busy)), output_z.max(initial=0.0) / 3)]
    if len(drifting) and (
        z < _threshold(1) or (output_z.max() > z and len(drifting) <= len(busy) / 4)
    ):
        ranges = np.ptp(rates[:, drifting], axis=0) / means[drifting]
        quantity, z, size = "rates", output_z.max(), ranges.max()
        outputs = drifting[np.argsort(-ranges)].tolist()
    elif z < _threshold(1) and (change := _drift_of_covariances(moments.among_paired())):
        quantity, (z, size) = "covariances", change
    return Drift(
        is_found=z > _threshold(1),
        quantity=quantity,
        outputs=outputs,
        size=size,
        z=z,
        block_shots=shots.tolist(),
        block_clicks=totals.tolist(),
        block_stderr=np.sqrt(with_total.sum() / shots).tolist(),
    )


def _has_events(shots: int, means: FloatArray, variances: FloatArray) -> BoolArray:
    """Clicks that come in bunches count as fewer events."""
    events = np.minimum(variances, means**2 / np.maximum(variances, 1e-300))
    return np.asarray(shots * events >= _EVENTS_OF_A_NORMAL_TERM)


def _threshold(tries: int) -> float:
    return z_of_log_p(math.log(_LEVEL / max(tries, 1)))


def _deviations(values: FloatArray, shots: FloatArray) -> FloatArray:
    """A row for each part of the shots. Without drift, every row has the variance of one shot."""
    return np.asarray((values - np.average(values, axis=0, weights=shots)).T * np.sqrt(shots)).T


def _trend(deviations: FloatArray, shots: FloatArray) -> FloatArray:
    """The part of the blocks' `_deviations` that grows steadily, with the same variance."""
    times = _deviations(np.cumsum(shots) - shots / 2, shots)
    return np.asarray(times @ deviations / np.linalg.norm(times))


def _z_of_change(values: FloatArray, variance: float, shots: FloatArray) -> float:
    """The stronger of the tests for a trend and for any change, with Bonferroni's factor."""
    scores = _deviations(values, shots) / math.sqrt(variance)
    trend = math.log(2) + special.log_ndtr(-abs(_trend(scores, shots)))
    squares = float(scores @ scores)
    anything = special.log_ndtr(-weighted_chi_square_z(squares, np.ones(len(shots) - 1)))
    return z_of_log_p(math.log(2) + min(trend, anything))


def _drift_of_covariances(moments: MeasuredMoments) -> tuple[float, float] | None:
    """z and the relative rms change, if they change: as when phases wander, which rates ignore.

    The blocks are set against the batches: for any change by Fisher's analysis of variance, and
    for a trend by the rotation test of the correlations.
    """
    assert moments.variances is not None
    if not len(moments.blocks[0].covariances):
        return None
    pairs = pairs_among(np.arange(len(moments.means)))
    rates = pair_variances(moments.variances, pairs, np.abs(moments.covariances))
    kept = moments.shots * rates >= _EVENTS_OF_A_NORMAL_TERM
    if not kept.any():
        return None
    scale = np.sqrt(rates[kept])
    between, within = (
        _deviations(
            np.array([part.covariances[kept] / scale for part in parts]),
            np.array([part.shots for part in parts]),
        )
        for parts in (moments.blocks, moments.batches)
    )
    # Correlated terms count as fewer (Box, 1954), and so do those whose tails are heavy.
    gram = within @ within.T
    lengths, products = np.diagonal(gram), gram[np.triu_indices(len(gram), 1)]
    terms = max(lengths.mean() ** 2 / max(products.var(), lengths.var(ddof=1) / 2, 1e-300), 1.0)
    blocks, batches = len(between) - 1, len(within) - 1
    squares, noise = (between**2).sum(), max(lengths.sum() * blocks / batches, 1e-12)
    log_p = scipy.stats.f.logsf(squares / noise, terms * blocks, terms * batches)
    trend = _trend(between, np.array([block.shots for block in moments.blocks]))
    shifted = within + trend / math.sqrt(len(within))
    log_p = min(max(log_p, -700.0), special.log_ndtr(-rotation_z(shifted @ shifted.T)))
    if (z := z_of_log_p(math.log(2) + log_p)) < _threshold(1):
        return None
    change = max(squares - noise, trend @ trend - noise / blocks, 0.0) / moments.shots
    return z, float(math.sqrt(change) / np.linalg.norm(moments.covariances[kept] / scale))
