"""A detector's mean clicks from n photons, as a constant plus a short sum of c_a (1 - u_a)^n.

Moments of clicks are then sums of the photons' generating function over the nodes u_a. An array of
on-off detectors has one node. For other detectors, the fewest nodes on a line or a circle are found
that reproduce the response wherever the light has photons.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import Array, FloatArray
from gbs_core.model.detectors import Detector, DetectorBank

_LINE_LENGTHS = (0.1, 0.25, 0.5, 0.75, 1.0, 1.3, 1.6)
_MOST_ON_A_LINE = 32
# The centres and radii of circles of u, all within |1 - u| <= 1.
_CIRCLES = ((0.05, 0.05), (0.1, 0.1), (0.2, 0.2), (0.4, 0.4), (0.7, 0.7), (1.0, 0.6), (1.0, 1.0))
_MOST_ON_A_CIRCLE = 64
_ROUNDING = 2e-16


@dataclass(frozen=True, eq=False)
class ExponentialSum:
    nodes: Array
    """(nodes,): u. If they are complex, the second half mirrors the first in the real axis."""
    coefficients: Array
    """(outputs, nodes)"""


def array_sum(bins: float, dark_counts: FloatArray) -> ExponentialSum:
    """An array's clicks are its bins less the dark ones, and a dark bin is a vacuum projection."""
    return ExponentialSum(np.array([1 / bins]), -bins * np.exp(-dark_counts[:, None] / bins))


def response_sum(
    detector: Detector, distributions: FloatArray, size: int, tolerance: float
) -> ExponentialSum:
    """The detector's mean clicks as a sum of exponentials, for products of `size` outputs.

    `distributions` holds the distributions of their photons, as (outputs, photons). The mean error
    of each output's clicks, and rounding in the products, stay under `tolerance` times the largest
    mean.
    """
    detectors, index = DetectorBank(detector, len(distributions)).distinct()
    clicks = np.array(
        [
            click_powers(output_detector, distributions.shape[1] - 1)[0]
            for output_detector in detectors
        ]
    ).T
    clicks, bound = clicks - clicks[0], distributions.max(axis=0)
    photons = np.arange(len(bound))
    allowed = tolerance * float((bound @ np.abs(clicks)).max())
    for nodes in _candidates(len(bound)):
        basis = (1 - nodes) ** photons[:, None] - 1
        # The ridge keeps the coefficients, whose rounding the products amplify, small.
        ridge = allowed * (_ROUNDING / tolerance) ** (1 / size) * np.eye(len(nodes)) / 3
        system = np.vstack([bound[:, None] * basis, ridge])
        wanted = np.pad(bound[:, None] * clicks, ((0, len(nodes)), (0, 0)))
        coefficients = np.linalg.lstsq(system, wanted, rcond=1e-17)[0]
        if np.iscomplexobj(
            coefficients
        ):  # Rounding breaks the mirror symmetry, which callers rely on.
            coefficients = (
                coefficients + np.roll(coefficients, len(coefficients) // 2, axis=0).conj()
            ) / 2
        # In a product, one output's error is also multiplied by the others'.
        residuals = np.abs(basis @ coefficients - clicks)
        error = (bound @ (residuals * (1 + residuals) ** (size - 1))).max()
        logs = np.minimum(np.abs(nodes) * (bound @ photons), 1.0)
        rounding = (
            _ROUNDING
            * np.abs(coefficients).sum(axis=0) ** (size - 1)
            * (logs @ np.abs(coefficients))
        )
        if max(error, rounding.max()) <= allowed:
            return ExponentialSum(nodes, coefficients.T[index])
    # With a node for each photon number, the sum is a Fourier series, and exact.
    count = len(bound) + len(bound) % 2
    turned = clicks * np.exp(1j * np.pi * photons / count)[:, None]
    upper = np.fft.ifft(turned, count, axis=0)[: count // 2].conj()
    return ExponentialSum(_circle(1.0, 1.0, count), np.vstack([upper, upper.conj()]).T[index])


def click_powers(detector: Detector, max_photons: int) -> FloatArray:
    """(2, max_photons + 1): the mean clicks from each number of photons, and their mean square."""
    # A few sizes serve all light, since a response may take long and is cached by its size.
    step = 1 << max(max_photons.bit_length() - 2, 3)
    response = detector.response(-(-max_photons // step) * step)[:, : max_photons + 1]
    clicks = np.arange(len(response))
    return np.asarray(np.stack([clicks, clicks**2]) @ response)


def _candidates(photon_numbers: int) -> Iterator[Array]:
    """Sets of nodes to try, by rising cost: real ones are several times cheaper than complex."""
    for count in range(1, _MOST_ON_A_LINE + 1):
        chebyshev = (1 - np.cos(np.pi * np.arange(1, count + 1) / count)) / 2
        yield from (length * chebyshev for length in _LINE_LENGTHS)
    for count in range(4, min(photon_numbers, _MOST_ON_A_CIRCLE), 2):
        yield from (_circle(centre, radius, count) for centre, radius in _CIRCLES)


def _circle(centre: float, radius: float, count: int) -> Array:
    half = centre - radius * np.exp(2j * np.pi * (np.arange(count // 2) + 0.5) / count)
    return np.concatenate([half, half.conj()])
