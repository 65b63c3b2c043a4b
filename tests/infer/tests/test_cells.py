import numpy as np
import pytest

from gbs_core.infer.tests import cells as module
from gbs_core.infer.tests.cells import kept_bins, pool
from gbs_core.model.tables import Estimate, Window


def test_thin_bins_join_their_nearest_thin_neighbours():
    model = Estimate((3,), np.array([[1.0, 1, 9, 2, 3, 3, 9, 1, 1]] * 2), 1)
    cells = pool([model], model.window, kept_bins(None, model.window), lambda mass: mass.mean > 3)
    members = {tuple(np.flatnonzero(cells.labels == cell)) for cell in range(cells.count)}
    assert members == {(2,), (6,), (4, 5), (0, 1, 3)}


@pytest.mark.parametrize("shape", [(37,), (9, 14), (5, 1, 6), (4, 5, 3, 6)])
def test_every_cell_suffices_and_sums_its_kept_bins(shape, monkeypatch):
    monkeypatch.setattr(module, "_VALUES_AT_ONCE", 1000)
    generator = np.random.default_rng(0)
    batches = generator.random(shape) + generator.standard_normal((16, *shape))
    model = Estimate((1,) * len(shape), batches, 16)
    window = Window((0,) * len(shape), tuple(size + 2 for size in shape))
    kept = generator.random(window.shape) < 0.8
    cells = pool([model], window, kept, lambda mass: mass.exceeds(4))

    labels, mass = cells.labels.reshape(window.shape), cells.mass(model)
    sums = np.array(
        [
            np.pad(batches, [(0, 0)] + [(1, 1)] * len(shape))[:, labels == cell].sum(axis=1)
            for cell in range(cells.count)
        ]
    )
    assert cells.sizes.max() > 1
    assert np.all(labels[~kept] == cells.count)
    assert mass.exceeds(4).all()
    assert mass.mean == pytest.approx(sums.mean(axis=1))
    assert mass.stderr == pytest.approx(sums.std(axis=1, ddof=1) / 4)
