from collections import Counter

import numpy as np
import pytest

from gbs_core.errors import InputError
from gbs_core.model.binning import Groups, Orbits


def as_counter(table):
    return Counter(
        {
            tuple((index + table.origin).tolist()): table.values[tuple(index)]
            for index in np.argwhere(table.values)
        }
    )


@pytest.fixture(params=[np.uint8, np.uint16])
def patterns(request):
    return np.random.default_rng(0).poisson(0.4, (500, 37)).astype(request.param)


def test_orbits_count_singles_and_doubles_and_drop_triples(patterns):
    slow = Counter((row.count(1), row.count(2)) for row in patterns.tolist() if max(row) <= 2)
    assert 0 < slow.total() < len(patterns)
    assert as_counter(Orbits().count(patterns)) == slow


@pytest.mark.parametrize("outputs", [(tuple(range(37)),), ((5, 0), (36,), (1, 2, 3), (20, 9))])
def test_groups_sum_their_outputs(patterns, outputs):
    patterns = patterns * 20 if len(outputs) == 1 else patterns  # Sums that pass 255.
    slow = Counter(
        tuple(sum(row[i] for i in group) for group in outputs) for row in patterns.tolist()
    )
    assert as_counter(Groups(outputs).count(patterns)) == slow


@pytest.mark.parametrize("shots", [np.zeros((0, 4), np.uint8), np.full((2, 4), 3, np.uint8)])
def test_nothing_to_count_gives_an_empty_table(shots):
    assert Orbits().count(shots).values.tolist() == [[0]]


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ((), "got 0 groups"),
        (((0,), (1,), (2,), (3,), (4,)), "got 5 groups"),
        (((0,), ()), "empty group"),
        (((0, 6),), "outputs from 0 to 5"),
        (((-1,),), "got output -1"),
        (((0, 1), (1,)), "output 1 twice"),
    ],
)
def test_bad_groups_are_refused(outputs, message):
    with pytest.raises(InputError, match=message):
        Groups(outputs).check(6)
