"""Whether independent batches of residuals have mean zero, however their terms are correlated.

If the batches are normal with mean zero, any rotation that mixes them is as likely as the data. So,
given the eigenvalues of their Gram matrix, their sum is a direction drawn evenly from a sphere
(Langsrud, Rotation tests, 2005). No covariance is estimated, and for one term this is
Student's test.
"""

import math

import numpy as np
import scipy  # It loads scipy.stats, which is slow to import, only on first use.

from gbs_core.arrays import FloatArray
from gbs_core.infer.significance import positive_form_z, z_of_log_p

_BEYOND_DOUBT_Z = 15.0


def rotation_z(gram: FloatArray) -> float:
    """The normal score of the batches' sum, from their (batches, batches) inner products."""
    between = gram - np.diag(np.diagonal(gram))
    if not between.any():
        return 0.0
    # Rare events make the batches' own lengths scatter more than normal ones would. That says
    # nothing about their mean, and left in, it would make the test too lenient.
    lengths = np.diagonal(gram) - np.diagonal(gram).mean()
    normal_scatter = 2 * (between**2).sum() / len(gram)
    if lengths @ lengths > normal_scatter:
        lengths = lengths * math.sqrt(normal_scatter / (lengths @ lengths))
    eigenvalues = np.linalg.eigvalsh(between + np.diag(lengths))
    z = positive_form_z(eigenvalues - between.sum() / len(gram))
    return min(z, _allowing_for_skewness(z, between.sum(axis=1)))


def _allowing_for_skewness(z: float, along_sum: FloatArray) -> float:
    """Hall's cubic correction of Student's statistic, from the batches' parts along their sum.

    Data that happen to lack their rare bright shots lie to one side and scatter too little. The
    batches then have a long tail towards zero.
    """
    centred, batches = along_sum - along_sum.mean(), len(along_sum)
    if not 0 < z < _BEYOND_DOUBT_Z or centred.std() == 0:
        return z
    skewness = float(np.mean((centred / centred.std()) ** 3))
    bend = min(skewness + 0.5 * math.sqrt(6 / batches), 0.0) / (3 * math.sqrt(batches))
    t = float(scipy.stats.t.isf(scipy.stats.norm.sf(z), batches - 1))
    return z_of_log_p(scipy.stats.t.logsf(t * (1 + bend * t + (bend * t) ** 2 / 3), batches - 1))
