"""Two sizes of a misfit, which the tests and the scores of imitations share.

    total variation distance = 1/2 sum_b |measured share of bin b - its probability|
    slope = sum_t (x_t - mean x) y_t / sum_t (x_t - mean x)^2

The slope is that of the measured terms y against the predicted ones x, with an intercept.
"""

import numpy as np

from gbs_core.arrays import BoolArray, FloatArray


def with_rest_pooled(values: FloatArray, resolved: BoolArray, total: float = 1.0) -> FloatArray:
    """The resolved bins of a table, and one bin for all that lies elsewhere."""
    return np.append(values[resolved], total - values[resolved].sum())


def total_variation_distance(
    shares: FloatArray, probability: FloatArray, resolved: BoolArray
) -> float:
    """All that lies outside the model's table or in its unresolved bins counts as one bin."""
    return float(np.abs(with_rest_pooled(shares - probability, resolved, 0.0)).sum()) / 2


def slope_weights(predicted: FloatArray) -> FloatArray:
    """The slope is the product of these with the measured terms."""
    centred = predicted - predicted.mean()
    return np.asarray(centred / (centred @ centred))
