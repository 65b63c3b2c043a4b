"""The matrix functionals of arXiv:2403.03184, Section II, for matrices from anywhere."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from gbs_core._arrays import ComplexArray
from gbs_core._errors import InputError
from gbs_core._methods.exact import precision
from gbs_core._methods.exact.arithmetic import ComplexDoubleDouble, working_digits
from gbs_core._methods.exact.elimination import apply_rules, series_length
from gbs_core._methods.exact.probability import checked_pattern
from gbs_core._methods.exact.rules import Rule, click_array_rule, photon_number_rule
from gbs_core._physics.detectors import ClickArray
from gbs_core._physics.gaussian_state import EPSILON, Blocks, checked_square

_SYMMETRY_TOLERANCE = 1e-10
# Four real products for a complex one, but one matrix where the cost model counts two.
_COMPLEX_COST = 2.5
_BALANCING_STEPS = 8


def hafnian(
    matrix: ArrayLike, repeats: Sequence[int] | None = None, *, force: bool = False
) -> complex:
    """The sum over the perfect matchings of a symmetric matrix of the products of their entries.

    Row and column i are taken `repeats[i]` times, by default once. An odd size gives 0, and an
    empty matrix 1. The sum is carried in 32 digits.
    """
    given = checked_square("matrix", matrix)
    _check_equal(given, given.T, "a symmetric matrix")
    once = np.ones(len(given))
    counts = checked_pattern(once if repeats is None else repeats, len(given), "repeats")
    pairs, odd = divmod(int(counts.sum()), 2)
    if odd or not pairs:
        return complex(not odd)
    rules = [photon_number_rule(1)] * min(pairs, 1000)
    _check_cost(f"a hafnian of size {2 * pairs}", _COMPLEX_COST * precision.seconds(rules), force)
    rows = np.repeat(np.arange(len(given)), counts)
    balanced, exponent = _balanced(given[np.ix_(rows, rows)] * (1 - np.eye(len(rows))))
    # haf(B) is the multilinear coefficient of det(I - diag(t) R B R^T)^(-1/2), where R^T R swaps
    # the two rows of each pair. Each column of R gives its own summands, so nothing is rounded.
    columns = np.array([[1, -1j], [1, 1j]])
    summands = np.array(
        [
            [np.kron(balanced[first::2, second::2], np.outer(columns[first], columns[second]) / 2)]
            for first in range(2)
            for second in range(2)
        ]
    )
    with working_digits(precision.RULE_DIGITS):
        parts, _ = apply_rules(ComplexDoubleDouble(series_length(rules)), summands, rules)
        real, imaginary = (float(Decimal(part) * Decimal(2) ** exponent) for part in parts[::2, 0])
    return complex(real, imaginary)


def torontonian(matrix: ArrayLike, *, force: bool = False) -> float:
    """The sum over subsets Z of the N modes of (-1)^(N - |Z|) / sqrt det(I - A_Z).

    A = I - sigma_Q^-1 is 2N by 2N, with mode i in rows i and N + i, as in thewalrus. It has the
    form [[C, B], [conj(B), conj(C)]] with C Hermitian and B symmetric.
    """
    modes = len(checked_square("matrix", matrix)) // 2
    return kensingtonian(matrix, [1] * modes, 1, force=force)


def kensingtonian(
    matrix: ArrayLike, clicks: Sequence[int], bins: int, *, force: bool = False
) -> float:
    """P(clicks) / P(vacuum) for arrays of `bins` on-off detectors, with A as in `torontonian`.

    It is the sum over 0 <= j_i <= c_i of prod_i [C(bins, c_i) C(c_i, j_i) (-1)^(c_i - j_i)]
    / sqrt det(I - diag(j / bins) A). Precision rises until the sum no longer cancels.
    """
    blocks = _checked_blocks(matrix)
    bins = int(ClickArray(bins).bins)
    counts = checked_pattern(clicks, len(blocks.normal), "clicks")
    if np.any(counts > bins):
        return 0.0
    lit = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
    if not len(lit):
        return 1.0
    blocks = Blocks(*(block[np.ix_(lit, lit)] for block in blocks))
    if not (np.abs(blocks.normal) + np.abs(blocks.anomalous)).any(axis=1).all():
        return 0.0

    def make_rules() -> list[Rule]:
        return [click_array_rule(bins, count) for count in counts[lit].tolist()]

    with working_digits(precision.RULE_DIGITS):
        _check_cost(f"{counts.sum()} clicks", precision.seconds(make_rules()), force)
    limit = precision.time_limit(force)
    rounding = EPSILON * np.abs(np.array(blocks))
    return float(precision.evaluate(blocks, rounding, make_rules, precision.TIGHTEST, limit).value)


def _checked_blocks(matrix: ArrayLike) -> Blocks:
    given = checked_square("matrix", matrix)
    modes, odd = divmod(len(given), 2)
    if odd:
        raise InputError(f"matrix: got shape {given.shape}; give two rows for each mode.")
    blocks = Blocks(given[:modes, :modes], given[:modes, modes:])
    _check_equal(given, given.conj().T, "a Hermitian matrix")
    _check_equal(given, blocks.full(), "the form [[C, B], [conj(B), conj(C)]]")
    largest = np.linalg.eigvalsh(given).max(initial=0.0)
    if largest >= 1:
        raise InputError(
            f"matrix: it has the eigenvalue {largest:.6g}; give I - sigma_Q^-1, whose eigenvalues "
            "are under 1."
        )
    return blocks


def _check_equal(given: ComplexArray, expected: ComplexArray, form: str) -> None:
    gap = np.abs(given - expected).max(initial=0.0)
    if gap > _SYMMETRY_TOLERANCE * np.abs(given).max(initial=0.0):
        raise InputError(f"matrix: entries that should agree differ by {gap:.3g}; give {form}.")


def _check_cost(subject: str, cost: float, force: bool) -> None:
    if cost > precision.time_limit(force):
        raise precision.too_costly(subject, cost)


def _balanced(matrix: ComplexArray) -> tuple[ComplexArray, int]:
    """Rows scaled by powers of two to a like size, and the power by which the hafnian shrank."""
    total = 0
    for _ in range(_BALANCING_STEPS):
        exponents = np.frexp(np.abs(matrix).max(axis=1))[1] // 2
        factors = np.ldexp(1.0, -exponents)
        matrix = matrix * factors[:, None] * factors
        total += int(exponents.sum())
    return matrix, total
