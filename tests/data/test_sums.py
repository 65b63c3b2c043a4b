import itertools

import numpy as np
import pytest
from scipy import stats

from gbs_core.data.sums import batch_count, choose_triples, moment_sums
from gbs_core.errors import InputError


@pytest.mark.parametrize("modes", [1, 2, 3, 7])
def test_a_small_device_gets_all_its_triples(modes):
    triples = choose_triples(modes, 1000, 0)
    assert triples.shape[1:] == (3,)
    assert sorted(map(tuple, triples)) == list(itertools.combinations(range(modes), 3))


def test_triples_are_seeded_different_and_even():
    triples = choose_triples(10_000, 3000, 0)
    assert len(np.unique(triples, axis=0)) == 3000
    assert np.all(np.diff(triples) > 0)
    assert stats.kstest(triples.ravel(), stats.uniform(0, 10_000).cdf).pvalue > 1e-3
    np.testing.assert_array_equal(triples, choose_triples(10_000, 3000, 0))
    assert not np.array_equal(triples, choose_triples(10_000, 3000, 1))


def test_a_negative_number_of_triples_is_refused():
    with pytest.raises(InputError, match="triples: got -1"):
        choose_triples(5, -1, 0)


@pytest.mark.parametrize(
    ("lowest", "highest", "dtype"),
    [(0, 1, np.uint8), (126, 127, np.uint8), (200, 255, np.uint8), (0, 3000, np.uint16)],
)
def test_sums_are_exact_however_the_shots_are_cut(lowest, highest, dtype):
    shots = np.random.default_rng(0).integers(lowest, highest + 1, (50_003, 5), dtype=dtype)
    triples, batches = choose_triples(5, 7, 0), batch_count(5)
    cuts = itertools.pairwise([0, 0, 1, 38, 45_000, len(shots)])
    blocks = [moment_sums(shots[start:stop], start, triples) for start, stop in cuts]
    for batch in range(batches):
        own = shots[batch::batches].astype(np.int64)
        expected = {
            "shots": len(own),
            "outputs": own.sum(axis=0),
            "pairs": (own.T @ own)[np.triu_indices(5, 1)],
            "triples": [own[:, a] * own[:, b] @ own[:, c] for a, b, c in triples],
        }
        for key, values in expected.items():
            np.testing.assert_array_equal(sum(block[key][batch] for block in blocks), values)


def test_sums_of_a_large_device_stay_small():
    sums = moment_sums(np.zeros((0, 1152), np.uint8), 0, choose_triples(1152, 1000, 0))
    assert sum(values.nbytes for values in sums.values()) < 60e6
