import numpy as np
import pytest
from scipy import optimize

from gbs_core.infer.fit.costs import Point, Prior
from gbs_core.infer.fit.optimiser import Box, minimise


def test_costs_add_up_to_bounded_linear_least_squares():
    generator = np.random.default_rng(0)
    first = Prior(np.array([1.0, -2.0, 0.5]), generator.normal(size=(4, 3)))
    second = Prior(np.array([0.0, -1.0, 2.0]), generator.normal(size=(2, 3)))
    box = Box(np.array([-9, 0, -9.0]), np.full(3, 9.0), np.array([1, 0.1, 5]), np.full(3, 1e-5))
    objective = first + second
    solution = minimise(lambda x: objective.residuals(Point(x, {}, x, None)), np.ones(3), box)

    matrix = np.vstack([first.weights, second.weights])
    wanted = np.concatenate([first.weights @ first.centre, second.weights @ second.centre])
    expected = optimize.lsq_linear(matrix, wanted, (box.lowest, box.highest), "bvls")
    assert solution.vector == pytest.approx(expected.x, abs=1e-3)
    assert (
        solution.at_bound.tolist() == (expected.active_mask != 0).tolist() == [False, True, False]
    )
