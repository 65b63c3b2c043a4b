"""The matrix functionals of arXiv:2403.03184, Section II, for matrices from anywhere."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gbs_core.arguments import checked_flag, square_matrix
from gbs_core.arrays import ComplexArray
from gbs_core.errors import InputError
from gbs_core.model.detectors import ClickArray, Detector
from gbs_core.model.detectors.base import check_detector
from gbs_core.model.gaussian_state import EPSILON, Blocks, GaussianState
from gbs_core.simulation.exact import precision
from gbs_core.simulation.exact.arithmetic import ComplexDoubleDouble, Floats, working_digits
from gbs_core.simulation.exact.elimination import apply_rules, series_length
from gbs_core.simulation.exact.plan import MAX_CLOSED_FORM_CLICKS, check_clicks_in_one_output
from gbs_core.simulation.exact.probability import checked_pattern, pattern_probability
from gbs_core.simulation.exact.repeated_rows import exact_hafnian, exact_hafnian_seconds
from gbs_core.simulation.exact.rules import Rule, click_array_rule, photon_number_rule

_SYMMETRY_TOLERANCE = 1e-10
# Four real products for a complex one, but one matrix where the cost model counts two.
_COMPLEX_COST = 2.5
_COMPLEX_FLOAT_COST = 0.7
_BALANCING_STEPS = 8
# With more different rows, neither method would ever finish.
_MAX_REPEATED_ROWS = 100

_Number = TypeVar("_Number", float, complex)


@dataclass(frozen=True)
class FunctionalValue(Generic[_Number]):
    value: _Number
    error: float
    """An estimated bound on the absolute error."""


def hafnian(
    matrix: ArrayLike, repeats: Sequence[int] | None = None, *, force: bool = False
) -> FunctionalValue[complex]:
    """The sum over the perfect matchings of a symmetric matrix of the products of their entries.

    Row and column i are taken `repeats[i]` times, by default once. An odd size gives 0, and an
    empty matrix 1. Where float64 leaves under 8 digits, the sum is carried in 32. A few rows with
    many repeats are summed in exact integers, at a cost that is polynomial in the repeats.
    """
    given = square_matrix("matrix", matrix)
    _check_equal(given, given.T, "a symmetric matrix")
    limit = precision.time_limit(force)
    once = np.ones(len(given))
    counts = checked_pattern(once if repeats is None else repeats, len(given), "repeats")
    pairs, odd = divmod(int(counts.sum()), 2)
    if odd or not pairs:
        return FunctionalValue(complex(not odd), 0.0)
    rules = [photon_number_rule(1)] * min(pairs, 1000)
    seconds, exact_cost = precision.seconds(rules), math.inf
    used = np.flatnonzero(counts)
    given, counts = given[np.ix_(used, used)], counts[used]
    if counts.max() > 1 and len(used) <= _MAX_REPEATED_ROWS:
        exact_cost = exact_hafnian_seconds(given, counts)
    if exact_cost <= min(_COMPLEX_COST * seconds, limit):
        return _rounded(*exact_hafnian(given, counts))
    if (cost := _COMPLEX_FLOAT_COST * seconds) > limit:
        raise _too_costly(f"a hafnian of size {2 * pairs}", min(cost, exact_cost))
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
        value, error = _complex_sum(summands, rules, limit)
        scale = Decimal(2) ** exponent
        real, imaginary = (_as_float(Decimal(part) * scale) for part in (value.real, value.imag))
        return FunctionalValue(complex(real, imaginary), _as_float(error * scale) + math.ulp(0.0))


def _too_costly(subject: str, cost: float) -> InputError:
    return precision.too_costly(subject, cost, "matrix", "Use fewer rows or repeats")


def _rounded(*parts: Fraction) -> FunctionalValue[complex]:
    with working_digits(precision.RULE_DIGITS):
        floats = [_as_float(Decimal(part.numerator) / part.denominator) for part in parts]
    return FunctionalValue(complex(*floats), sum(map(math.ulp, floats)))


def _complex_sum(
    summands: ComplexArray, rules: Sequence[Rule], limit: float
) -> tuple[complex, Decimal]:
    if precision.tries_floats(rules, precision.FLOAT_TOLERANCE):
        parts, squares = apply_rules(Floats(series_length(rules)), summands, rules)
        error = precision.rounding_error(precision.FLOAT_ERROR, squares)
        if float(error) <= precision.FLOAT_TOLERANCE * abs(parts[0, 0]):
            return complex(parts[0, 0]), error
    if (cost := _COMPLEX_COST * precision.seconds(rules)) > limit:
        raise _too_costly("its terms cancel, and with 32 digits it", cost)
    parts, squares = apply_rules(ComplexDoubleDouble(series_length(rules)), summands, rules)
    value = complex(parts[0, 0], parts[2, 0])
    error = precision.rounding_error(precision.DOUBLE_DOUBLE_ERROR, squares)
    return value, error + Decimal(EPSILON * abs(value))


def torontonian(matrix: ArrayLike, *, force: bool = False) -> FunctionalValue[float]:
    """The sum over subsets Z of the N modes of (-1)^(N - |Z|) / sqrt det(I - A_Z).

    A = I - sigma_Q^-1 is 2N by 2N, with mode i in rows i and N + i, as in thewalrus. It has the
    form [[C, B], [conj(B), conj(C)]] with C Hermitian and B symmetric.
    """
    modes = len(square_matrix("matrix", matrix)) // 2
    return kensingtonian(matrix, [1] * modes, 1, force=force)


def kensingtonian(
    matrix: ArrayLike, clicks: Sequence[int], bins: int, *, force: bool = False
) -> FunctionalValue[float]:
    """P(clicks) / P(vacuum) for arrays of `bins` on-off detectors, with A as in `torontonian`.

    It is the sum over 0 <= j_i <= c_i of prod_i [C(bins, c_i) C(c_i, j_i) (-1)^(c_i - j_i)]
    / sqrt det(I - diag(j / bins) A). Precision rises until the sum no longer cancels.
    """
    blocks = _checked_blocks(matrix)
    bins, limit = ClickArray(bins).bins, precision.time_limit(force)
    counts = checked_pattern(clicks, len(blocks.normal), "clicks")
    if np.any(counts > bins):
        return FunctionalValue(0.0, 0.0)
    check_clicks_in_one_output(counts, MAX_CLOSED_FORM_CLICKS)
    lit = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
    if not len(lit):
        return FunctionalValue(1.0, 0.0)
    blocks = Blocks(*(block[np.ix_(lit, lit)] for block in blocks))
    if not (np.abs(blocks.normal) + np.abs(blocks.anomalous)).any(axis=1).all():
        return FunctionalValue(0.0, 0.0)

    def make_rules() -> list[Rule]:
        return [click_array_rule(bins, count) for count in counts[lit].tolist()]

    with working_digits(precision.RULE_DIGITS):
        if (cost := precision.seconds(make_rules())) > limit:
            raise precision.too_costly(f"{counts.sum()} clicks", cost)
    rounding = EPSILON * np.abs(np.array(blocks))
    result = precision.evaluate(blocks, rounding, make_rules, precision.TIGHTEST, limit)
    with working_digits(precision.RULE_DIGITS):
        value = _as_float(result.value)
        error = _as_float(result.arithmetic_error + 2 * result.input_error)
    return FunctionalValue(value, error + math.ulp(value))


def detector_functional(
    matrix: ArrayLike, detector: Detector, clicks: Sequence[int], *, force: bool = False
) -> FunctionalValue[float]:
    """The general functional, with A as in `torontonian`: P(clicks) sqrt det sigma_Q.

    For an APD it is the paper's closed form, extended to collisions, and for an SNSPD its time
    integral. A must belong to a physical state, as the rows of any outputs of a state's A do.
    """
    check_detector(detector)
    blocks, force = _checked_blocks(matrix), checked_flag("force", force)
    counts = checked_pattern(clicks, len(blocks.normal), "clicks")
    if not len(counts):
        return FunctionalValue(1.0, 0.0)
    state = GaussianState._from_matrix(blocks)
    result = pattern_probability(state, detector, counts, force=force)
    if result.log_probability == -math.inf:
        # A probability that is lost in the state's rounding is no larger than that rounding.
        bound = result.relative_error * state._log_vacuum_uncertainty()
        return FunctionalValue(0.0, bound * math.exp(-state._log_vacuum))
    with working_digits(precision.RULE_DIGITS):
        value = _as_float(Decimal(result.log_probability - state._log_vacuum).exp())
    return FunctionalValue(value, value * result.relative_error + math.ulp(value))


def _as_float(number: Decimal) -> float:
    if not math.isfinite(float(number)):
        raise InputError(
            f"matrix: the result, near {number:.1e}, overflows float64; scale the matrix down."
        )
    return float(number)


def _checked_blocks(matrix: ArrayLike) -> Blocks:
    given = square_matrix("matrix", matrix)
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


def _balanced(matrix: ComplexArray) -> tuple[ComplexArray, int]:
    """Rows scaled by powers of two to a like size, and the power by which the hafnian shrank."""
    total = 0
    for _ in range(_BALANCING_STEPS):
        exponents = np.frexp(np.abs(matrix).max(axis=1))[1] // 2
        factors = np.ldexp(1.0, -exponents)
        matrix = matrix * factors[:, None] * factors
        total += int(exponents.sum())
    return matrix, total
