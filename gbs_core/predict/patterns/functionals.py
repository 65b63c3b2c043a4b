"""The matrix functionals of arXiv:2403.03184, Section II, for matrices from anywhere."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gbs_core.arguments import checked_flag, complex_array, square_matrix
from gbs_core.arrays import ComplexArray, IntArray
from gbs_core.errors import InputError
from gbs_core.model.detectors import ClickArray, Detector
from gbs_core.model.detectors.base import check_detector
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.output_matrix import EPSILON, Blocks
from gbs_core.predict.patterns import costs, generating, precision
from gbs_core.predict.patterns.arithmetic import working_digits
from gbs_core.predict.patterns.hafnians import as_float, matching_sum
from gbs_core.predict.patterns.plan import MAX_CLOSED_FORM_CLICKS, check_clicks_in_one_output
from gbs_core.predict.patterns.probability import checked_pattern, pattern_probability
from gbs_core.predict.patterns.rules import Rule, click_array_rule

_SYMMETRY_TOLERANCE = 1e-10

_Number = TypeVar("_Number", float, complex)


@dataclass(frozen=True)
class FunctionalValue(Generic[_Number]):
    """The value of a matrix functional.

    Attributes
    ----------
    value : float or complex
        The value.
    error : float
        An estimated bound on its absolute error.
    """

    value: _Number
    error: float


def hafnian(
    matrix: ArrayLike, repeats: Sequence[int] | None = None, *, force: bool = False
) -> FunctionalValue[complex]:
    """Compute the hafnian: the sum over perfect matchings of the products of their entries.

    Parameters
    ----------
    matrix : array_like
        A complex symmetric matrix.
    repeats : list of int, optional
        How often each row and its column are taken. By default, once.
    force : bool
        Go ahead even if the estimated time is over a minute.

    Returns
    -------
    FunctionalValue
        The complex `value`, and an estimated bound on its absolute `error`.

    Notes
    -----
    An odd size gives 0, and an empty matrix 1. Where float64 leaves under 8 digits, the sum is
    carried in 32. A few rows with many repeats are summed in exact integers, at a cost that is
    polynomial in the repeats.

    Examples
    --------
    Six points can be paired in 15 ways.

    >>> import numpy as np
    >>> from gbs_core import hafnian
    >>> round(hafnian(np.ones((6, 6))).value.real, 9)
    15.0
    """
    given = square_matrix("matrix", matrix)
    return loop_hafnian(given, np.zeros(len(given)), repeats, force=force)


def loop_hafnian(
    matrix: ArrayLike,
    loops: ArrayLike | None = None,
    repeats: Sequence[int] | None = None,
    *,
    force: bool = False,
) -> FunctionalValue[complex]:
    """Compute the loop hafnian, in which a row may also stay unmatched.

    Parameters
    ----------
    matrix : array_like
        A complex symmetric matrix.
    loops : array_like, optional
        The factor for each row that stays unmatched. By default, the matrix's diagonal.
    repeats : list of int, optional
        How often each row and its column are taken. By default, once.
    force : bool
        Go ahead even if the estimated time is over a minute.

    Returns
    -------
    FunctionalValue
        The complex `value`, and an estimated bound on its absolute `error`.

    Notes
    -----
    Two copies of a row are matched by the diagonal entry, whatever the loops. The arguments are the
    A, D and reps of thewalrus's `loop_hafnian`.

    Examples
    --------
    >>> from gbs_core import loop_hafnian
    >>> round(loop_hafnian([[2, 5], [5, 3]]).value.real, 9)  # 5 + 2 * 3
    11.0
    """
    given = square_matrix("matrix", matrix)
    _check_equal(given, given.T, "a symmetric matrix")
    weights = given.diagonal() if loops is None else _checked_vector("loops", loops, len(given))
    limit = precision.time_limit(force)
    once = np.ones(len(given))
    counts = checked_pattern(once if repeats is None else repeats, len(given), "repeats")
    used = np.flatnonzero(counts)
    result = matching_sum(given[np.ix_(used, used)], weights[used], counts[used], limit)
    return FunctionalValue(*result)


def torontonian(matrix: ArrayLike, *, force: bool = False) -> FunctionalValue[float]:
    r"""Compute the Torontonian, which is P(all on-off detectors click) / P(none clicks).

    Parameters
    ----------
    matrix : array_like
        A = I - inverse(sigma_Q), where sigma_Q is the covariance of the Husimi function of N modes.
        Mode i is in rows i and N + i, as in thewalrus. So A is `[[C, B], [conj(B), conj(C)]]`, with
        C Hermitian and B symmetric.
    force : bool
        Go ahead even if the estimated time is over a minute.

    Returns
    -------
    FunctionalValue
        The real `value`, and an estimated bound on its absolute `error`.

    Notes
    -----
    The sum runs over the subsets Z of the modes, and precision rises until it no longer cancels:

    .. math::

        \mathrm{Tor}(A) = \sum_Z \frac{(-1)^{N - |Z|}}{\sqrt{\det(I - A_Z)}}

    Examples
    --------
    For one thermal mode, it is the mean photon number.

    >>> import numpy as np
    >>> from gbs_core import torontonian
    >>> round(torontonian(np.eye(2) / 3).value, 9)
    0.5
    """
    modes = len(square_matrix("matrix", matrix)) // 2
    return kensingtonian(matrix, [1] * modes, 1, force=force)


def loop_torontonian(
    matrix: ArrayLike, gamma: ArrayLike, *, force: bool = False
) -> FunctionalValue[float]:
    r"""Compute the Torontonian of displaced light.

    Parameters
    ----------
    matrix : array_like
        The matrix A, as in `torontonian`.
    gamma : array_like
        The conjugate of inverse(sigma_Q) @ alpha, where alpha lists every <a> and then their
        conjugates, as in thewalrus's `ltor`. Its second half is the conjugate of its first.
    force : bool
        Go ahead even if the estimated time is over a minute.

    Returns
    -------
    FunctionalValue
        The real `value`, and an estimated bound on its absolute `error`.

    Notes
    -----
    Each term of the Torontonian gains the factor

    .. math::

        \exp\left(\frac{1}{2} \gamma_Z^T (I - A_Z)^{-1} \gamma_Z^*\right)

    Examples
    --------
    A coherent state with one photon gives e - 1.

    >>> import numpy as np
    >>> from gbs_core import loop_torontonian
    >>> round(loop_torontonian(np.zeros((2, 2)), [1, 1]).value, 6)
    1.718282
    """
    blocks = _checked_blocks(matrix)
    modes = len(blocks.normal)
    given = _checked_vector("gamma", gamma, 2 * modes)
    form = "a second half that is the conjugate of the first"
    _check_equal(given, np.roll(given, modes).conj(), form, "gamma")
    loops = (given[:modes].conj() + given[modes:]) / 2
    return _click_sum(blocks, loops, np.ones(modes, np.int64), 1, precision.time_limit(force))


def kensingtonian(
    matrix: ArrayLike, clicks: Sequence[int], bins: int, *, force: bool = False
) -> FunctionalValue[float]:
    r"""Compute the Kensingtonian, which is P(clicks) / P(vacuum) for arrays of on-off detectors.

    Parameters
    ----------
    matrix : array_like
        The matrix A, as in `torontonian`.
    clicks : list of int
        The number of clicks in each mode.
    bins : int
        The number of on-off detectors in each array.
    force : bool
        Go ahead even if the estimated time is over a minute.

    Returns
    -------
    FunctionalValue
        The real `value`, and an estimated bound on its absolute `error`.

    Notes
    -----
    With c the clicks and K the bins, each j runs from 0 to its c. D is diagonal, with j / K in both
    rows of each mode. Precision rises until the sum no longer cancels.

    .. math::

        \sum_j \frac{1}{\sqrt{\det(I - D A)}}
        \prod_i \binom{K}{c_i} \binom{c_i}{j_i} (-1)^{c_i - j_i}

    Examples
    --------
    >>> import numpy as np
    >>> from gbs_core import kensingtonian
    >>> round(kensingtonian(np.eye(2) / 3, [1], bins=2).value, 9)
    0.4
    """
    blocks = _checked_blocks(matrix)
    bins, limit = ClickArray(bins).bins, precision.time_limit(force)
    counts = checked_pattern(clicks, len(blocks.normal), "clicks")
    return _click_sum(blocks, np.zeros(len(counts), np.complex128), counts, bins, limit)


def _click_sum(
    blocks: Blocks, loops: ComplexArray, counts: IntArray, bins: int, limit: float
) -> FunctionalValue[float]:
    if np.any(counts > bins):
        return FunctionalValue(0.0, 0.0)
    check_clicks_in_one_output(counts, MAX_CLOSED_FORM_CLICKS)
    lit = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
    if not len(lit):
        return FunctionalValue(1.0, 0.0)
    blocks = Blocks(*(block[np.ix_(lit, lit)] for block in blocks))
    loops = loops[lit]
    if not np.column_stack([*blocks, loops]).any(axis=1).all():
        return FunctionalValue(0.0, 0.0)

    def make_rules() -> list[Rule]:
        return [click_array_rule(bins, count) for count in counts[lit].tolist()]

    with working_digits(precision.RULE_DIGITS):
        if (cost := costs.seconds(make_rules(), None, costs.Shape(1, bool(loops.any())))) > limit:
            raise precision.too_costly(f"{counts.sum()} clicks", cost)
    rounding = EPSILON * np.abs(np.array(blocks))
    factor = generating.Factor(blocks, rounding, loops, EPSILON * np.abs(loops))
    function = generating.of_factors([factor])
    result = precision.evaluate(function, make_rules, precision.TIGHTEST, limit)
    with working_digits(precision.RULE_DIGITS):
        value = as_float(result.value)
        error = as_float(result.arithmetic_error + 2 * result.input_error)
    return FunctionalValue(value, error + math.ulp(value))


def detector_functional(
    matrix: ArrayLike, detector: Detector, clicks: Sequence[int], *, force: bool = False
) -> FunctionalValue[float]:
    """Compute P(clicks) sqrt(det sigma_Q) for any detector.

    Parameters
    ----------
    matrix : array_like
        The matrix A, as in `torontonian`.
    detector : Detector
        The detector on every mode.
    clicks : list of int
        The number of clicks in each mode.
    force : bool
        Go ahead even if the estimated time is over a minute.

    Returns
    -------
    FunctionalValue
        The real `value`, and an estimated bound on its absolute `error`.

    Notes
    -----
    For an APD it is the closed form of arXiv:2403.03184, extended to collisions, and for an SNSPD
    its time integral. A must belong to a physical state, as the rows of any outputs of a state's A
    do.

    Examples
    --------
    >>> import numpy as np
    >>> from gbs_core import PNR, detector_functional
    >>> round(detector_functional(np.eye(2) / 3, PNR(), [2]).value, 6)  # (1 / 3) ** 2
    0.111111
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
        value = as_float(Decimal(result.log_probability - state._log_vacuum).exp())
    return FunctionalValue(value, value * result.relative_error + math.ulp(value))


def _checked_vector(key: str, values: ArrayLike, size: int) -> ComplexArray:
    vector = complex_array(key, values)
    if vector.shape != (size,) or not np.isfinite(vector).all():
        actual = f"shape {vector.shape}" if vector.shape != (size,) else "NaN or infinity"
        raise InputError(f"{key}: got {actual}; give {size} finite numbers, one for each row.")
    return vector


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


def _check_equal(
    given: ComplexArray, expected: ComplexArray, form: str, key: str = "matrix"
) -> None:
    gap = np.abs(given - expected).max(initial=0.0)
    if gap > _SYMMETRY_TOLERANCE * np.abs(given).max(initial=0.0):
        raise InputError(f"{key}: entries that should agree differ by {gap:.3g}; give {form}.")
