"""A lossless matrix that was saved with few digits seems to amplify light a little."""

import math

import numpy as np

from gbs_core.arrays import ComplexArray
from gbs_core.errors import InputError
from gbs_core.model.device import check_transmission

_DIGITS = (4, 5, 6)
_MOST_EXCESS = 1e-3


def passive(matrix: ComplexArray) -> tuple[ComplexArray, float]:
    """The matrix, and what it was divided by. A gain that rounding does not explain is refused."""
    try:
        check_transmission(matrix)
    except InputError:
        allowed = min(_rounding_error(matrix), _MOST_EXCESS)
        if not allowed or (gain := float(np.linalg.norm(matrix, 2))) > 1 + allowed:
            raise
        # Rounded up, so that machines that sum differently agree on the device.
        divisor = math.ceil(gain * 1e8) / 1e8
        return matrix / divisor, divisor
    return matrix, 1.0


def _rounding_error(matrix: ComplexArray) -> float:
    """The most that rounding can have added to a singular value; 0 if all digits are there."""
    parts = matrix.view(np.float64).ravel()
    parts = parts[parts != 0]
    magnitudes = np.floor(np.log10(np.abs(parts))) + 1
    for digits in _DIGITS:
        # So many decimals, or so many significant digits.
        for steps in np.full(len(parts), 10.0**-digits), 10.0 ** (magnitudes - digits):
            if np.abs(parts / steps - np.rint(parts / steps)).max(initial=0) < 1e-6:
                return float(np.linalg.norm(steps)) / 2
    return 0.0
