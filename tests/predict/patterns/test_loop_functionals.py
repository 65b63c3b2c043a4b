import math
from functools import cache

import numpy as np
import pytest
from thewalrus import _hafnian, _torontonian
from thewalrus.quantum import Qmat, complex_to_real_displacements

from gbs_core import InputError, hafnian, loop_hafnian, loop_torontonian, torontonian
from tests.imperfect import DEVICES, written_out
from tests.predict.patterns.oracles import mp
from tests.walrus import as_plain_python


@pytest.fixture
def uncompiled():
    with as_plain_python():
        yield


def random_graph(size, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size, size, 2)) @ [1, 1j]
    return matrix + matrix.T, rng.normal(size=(size, 2)) @ [1, 1j]


def by_definition(matrix, loops, repeats):
    @cache
    def total(rows):
        if not rows:
            return 1
        first, rest = rows[0], rows[1:]
        pairs = (
            mp.mpc(matrix[first, k]) * total(rest[:i] + rest[i + 1 :]) for i, k in enumerate(rest)
        )
        return mp.mpc(loops[first]) * total(rest) + sum(pairs)

    return total(tuple(np.repeat(np.arange(len(loops)), repeats).tolist()))


@pytest.mark.parametrize(
    "repeats",
    [[1], [1] * 2, [1] * 3, [1] * 8, [1] * 15, [2, 0, 1], [31], [9, 12], [2] * 6 + [1] * 3],
)
@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_loop_hafnians_are_within_their_errors(repeats, scale):
    matrix, loops = random_graph(len(repeats), len(repeats))
    result = loop_hafnian(matrix, scale * loops, repeats)
    expected = by_definition(matrix, scale * loops, repeats)
    assert abs(result.value - expected) <= result.error <= 1e-8 * abs(expected)


def test_loop_hafnians_follow_the_conventions_of_thewalrus(uncompiled):
    matrix, loops = random_graph(5, 0)
    theirs = _hafnian.loop_hafnian
    assert loop_hafnian(matrix).value == pytest.approx(theirs(matrix), rel=1e-10)
    repeats = [2, 1, 0, 3, 1]
    expected = theirs(matrix, loops, repeats)
    assert loop_hafnian(matrix, loops, repeats).value == pytest.approx(expected, rel=1e-10)


def test_loop_hafnians_in_closed_form():
    assert loop_hafnian(np.ones((10, 10))).value == 9496  # Involutions.
    assert loop_hafnian(np.zeros((0, 0))).value == 1
    assert loop_hafnian(np.diag([2, 3, 1j])).value == 6j
    matrix, _ = random_graph(6, 1)
    assert loop_hafnian(matrix, np.zeros(6)) == hafnian(matrix)


def test_the_loop_torontonian_follows_the_conventions_of_thewalrus(uncompiled):
    ((means, covariance),) = written_out(DEVICES["displaced"])
    rows = [0, 1, 2, 12, 13, 14]
    inverse = np.linalg.inv(Qmat(covariance[np.ix_(rows, rows)]))
    matrix, gamma = (
        np.eye(6) - inverse,
        (inverse @ complex_to_real_displacements(means[rows])).conj(),
    )
    expected = _torontonian.ltor(matrix, gamma)
    assert loop_torontonian(matrix, gamma).value == pytest.approx(expected.real, rel=1e-9)
    assert loop_torontonian(matrix, 0 * gamma) == torontonian(matrix)


@pytest.mark.parametrize("size", [1e-9, 0.5, 8])
def test_the_loop_torontonian_of_coherent_light(size):
    fields = size * np.array([1, 0.5j, -0.3 + 0.4j, 0.7])
    result = loop_torontonian(np.zeros((8, 8)), np.concatenate([fields, fields.conj()]))
    expected = math.prod(mp.expm1(abs(mp.mpc(field)) ** 2) for field in fields)
    assert abs(result.value - expected) <= result.error <= 1e-9 * expected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: loop_hafnian(np.eye(2), [1]), r"loops: got shape \(1,\); give 2"),
        (lambda: loop_hafnian([[0, 1], [2, 0]]), "symmetric"),
        (lambda: loop_hafnian(np.ones((81, 81))), "size 81 would take"),
        (lambda: loop_torontonian(np.eye(2) / 3, [1j, 1j]), "gamma: .*conjugate"),
        (lambda: loop_torontonian(np.eye(2) / 3, [1]), "gamma: got shape"),
        (lambda: loop_torontonian(np.eye(80) / 3, np.ones(80)), "40 clicks would take"),
        (lambda: loop_torontonian(np.zeros((2, 2)), [40, 40]), "overflows"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
