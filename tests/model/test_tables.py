import numpy as np
import pytest

from gbs_core.model.tables import Estimate, Table, Window


def test_a_table_is_cropped_to_a_window_and_zero_beyond_its_own():
    table = Table((2, 1), np.array([[1, 2], [3, 4]]))
    assert table.on(Window((3, 0), (2, 2))).tolist() == [[0, 3], [0, 0]]
    assert table.on(Window((9, 9), (1, 2))).tolist() == [[0, 0]]


def test_leading_axes_are_carried_along():
    table = Table((1,), np.array([[1, 2], [3, 4]]))
    assert table.window == Window((1,), (2,))
    assert table.on(Window((0,), (2,))).tolist() == [[0, 1], [0, 3]]


def test_tables_add_on_the_union_of_their_windows():
    total = Table((1,), np.array([1, 2])) + Table((2,), np.array([10, 0, 30]))
    assert (total.origin, total.values.tolist()) == ((1,), [1, 12, 0, 30])
    assert total.window.counts(0).tolist() == [1, 2, 3, 4]


def test_an_estimate_has_the_mean_and_standard_error_of_its_batches():
    estimate = Estimate((5,), np.array([[0.1, 1e-12], [0.3, 1e-12]]), 2048, resolution=1e-10)
    assert estimate.window == Window((5,), (2,))
    assert estimate.probability.tolist() == [pytest.approx(0.2), 0.0]
    np.testing.assert_allclose(estimate.stderr, [0.1, 1e-10])
