"""How far light is from a mixture of coherent states: by its model, and by the counts alone."""

from collections.abc import Sequence

import numpy as np
import scipy  # It loads scipy.stats, which is slow to import, only on first use.

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.data.data_set import Data
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import symmetric
from gbs_core.infer.diagnosis.residuals import EVENTS_FOR_A_FINDING
from gbs_core.infer.records import Witness
from gbs_core.infer.significance import z_of_log_p
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import PhotonStatistics
from gbs_core.model.tables import Window

_SHOTS_FOR_A_WITNESS = 10_000
_BATCHES = 40


def squeezed_photons(light: Light) -> float:
    """A lower bound on the photons that no random displacement of a purer state explains.

    Each quadrature with l < 1 times the vacuum's variance needs squeezing that holds
    (l + 1/l - 2) / 4 photons. Internal modes count as modes. Oh et al. (arXiv:2306.03709) find the
    least number by a semidefinite programme.
    """
    if light.is_classical:
        return 0.0
    variances = PhotonStatistics.of(light).variances
    below = variances[variances < 0]
    return float((below**2 / np.maximum(1 + 2 * below, 1e-300)).sum())


def shot_noise_witnesses(data: Data) -> list[Witness]:
    """The witness of the moments of photon counters, and that of each published histogram.

    Shots that were selected by their total would pass for non-classical, and are not used.
    """
    witnesses = []
    if data.moments is not None and data.moments.batches:
        witnesses.append(shot_noise_witness(data.moments.among_paired().batches, "covariances"))
    for name in data.histograms:
        counts = data.tables[name]
        if counts.has_unbiased_clicks:
            from_zero = Window((0,) * len(counts.table.origin), counts.table.window.stop)
            witnesses.append(
                shot_noise_witness(histogram_batches(counts.table.on(from_zero)), name)
            )
    return [witness for witness in witnesses if witness is not None]


def shot_noise_witness(batches: Sequence[MeasuredMoments], statistic: str) -> Witness | None:
    """The least variance of a weighted sum of photon counts, over that of Poisson counts.

    No classical light gives under 1, whatever the losses. Half of the batches choose the weights,
    and the others measure the variance. None if there is too little to go by.
    """
    shots = sum(batch.shots for batch in batches)
    if shots < _SHOTS_FOR_A_WITNESS or batches[0].variances is None:
        return None
    choosing, measuring = batches[::2], batches[1::2]
    means = np.mean([batch.means for batch in choosing], axis=0)
    lit = np.flatnonzero(means * shots > 4 * EVENTS_FOR_A_FINDING)
    if not len(lit):
        return None
    scale = 1 / np.sqrt(means[lit])
    mean_excess = sum(map(_excess, choosing), np.zeros(1))[np.ix_(lit, lit)] * np.outer(
        scale, scale
    )
    weights = np.zeros(len(means))
    weights[lit] = scipy.linalg.eigh(mean_excess, subset_by_index=(0, 0))[1][:, 0] * scale
    shot_noise = np.mean([batch.means for batch in measuring], axis=0) @ weights**2
    values = np.array([weights @ _excess(batch) @ weights for batch in measuring])
    # Rare events may be absent from every batch, which then all agree.
    least = np.abs(weights).max() ** 2 / (shots / 2)
    stderr = max(values.std(ddof=1) / np.sqrt(len(values)), least)
    log_p = scipy.stats.t.logcdf(values.mean() / stderr, len(values) - 1)
    return Witness(
        statistic=statistic,
        variance_ratio=1 + values.mean() / max(shot_noise, least),
        stderr=stderr / max(shot_noise, least),
        p_value=np.exp(log_p),
        z=z_of_log_p(log_p),
    )


def histogram_batches(counts: IntArray) -> list[MeasuredMoments]:
    """The moments of the groups of a histogram, with its shots dealt into batches at random."""
    bins = np.argwhere(counts)
    dealt = np.random.default_rng(0).multinomial(counts[counts > 0], [1 / _BATCHES] * _BATCHES)
    batches = []
    for batch in dealt.T:
        shots = int(batch.sum())
        products = (bins.T * batch.astype(np.float64)) @ bins / max(shots, 1)
        pairs, means = products[np.triu_indices(counts.ndim, 1)], batch @ bins / max(shots, 1)
        batches.append(
            MeasuredMoments.of_averages(shots, means, pairs, squares=np.diagonal(products))
        )
    return batches


def _excess(moments: MeasuredMoments) -> FloatArray:
    """Cov(n) - diag<n>: the covariance of the intensities, if the light is classical."""
    assert moments.variances is not None
    pairs = symmetric(moments.covariances, len(moments.means))
    return np.asarray(pairs + np.diag(moments.variances - moments.means))
