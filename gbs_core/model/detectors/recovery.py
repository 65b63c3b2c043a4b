"""The response of a pulse counter that recovers gradually, or whose light has a shaped pulse.

For coherent light of intensity z, the chance of k more clicks, as a function of the time at which
the dead time ends, follows from that of k - 1 by one Volterra operator. The operator is discretised
on polynomial panels, which are split until they resolve every such function. Since
exp(z) P(k | z) = sum_n P(k | n) z^n / n!, a Fourier transform over a circle of radius R gives the
photon numbers n near R. Every function carries the factor exp((z - R) * light still to come), which
keeps it under 1 in size on the whole circle.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy  # It loads scipy.stats, which is slow to import, only on first use.

from gbs_core.arrays import ComplexArray, FloatArray
from gbs_core.errors import InputError
from gbs_core.model.detectors.recovery_operator import Pulse, TooCostlyError, Volterra

MAX_PHOTONS = 10_000
# Each circle serves this range of sqrt(photons); its Poisson weights then span a factor near 100.
_RING_WIDTH = 3
# Poisson weights are below rounding this far from the mean, in sqrt(photons).
_ALIAS_DISTANCE = 4.2
_MAX_PANELS = 400
_MAX_REFINEMENTS = 30
# A kink that is passed on through this many clicks is smoother than the panels can tell.
_KINKS_FOLLOWED = 10
_FEW_KNOTS = 33
_ANGLES_AT_ONCE = 8
# Multiplications for one circle: about ten seconds.
_MAX_WORK = 1e10


def recovery_response(
    dead_time: float,
    relaxation_time: float,
    pulse_shape: Sequence[float] | None,
    max_clicks: int,
    max_photons: int,
) -> FloatArray:
    """P(clicks | photons) as (max_clicks + 1, max_photons + 1). The last row takes any more clicks.

    The absolute error is under 1e-9 for a rectangular pulse and 1e-6 for a shaped one.
    """
    shape = (1.0, 1.0) if pulse_shape is None else tuple(pulse_shape)
    response = np.zeros((max_clicks + 1, max_photons + 1))
    try:
        if max_photons > MAX_PHOTONS:
            raise TooCostlyError
        # The brightest ring is the most costly, so a refusal comes at once.
        for ring in reversed(range(math.isqrt(max_photons) // _RING_WIDTH + 1)):
            first = (ring * _RING_WIDTH) ** 2
            columns = _ring_response(dead_time, relaxation_time, shape, ring)
            columns = columns[:, : max_photons + 1 - first]
            block = response[:, first : first + columns.shape[1]]
            block[: len(columns)] = columns[: max_clicks + 1]
            block[-1] += columns[max_clicks + 1 :].sum(axis=0)
    except TooCostlyError:
        raise InputError(
            f"detectors: the response to {max_photons} photons in one output is too costly for "
            f"dead_time {dead_time:g} and relaxation_time {relaxation_time:g}. Use dimmer light, "
            "a smoother pulse_shape with fewer samples, or kind pnr if these times are negligible."
        ) from None
    return response


@lru_cache(maxsize=256)
def _ring_response(
    dead_time: float, relaxation_time: float, shape: tuple[float, ...], ring: int
) -> FloatArray:
    """The columns for the photon numbers that one circle serves."""
    low, high = ring * _RING_WIDTH, (ring + 1) * _RING_WIDTH
    root = (low + high) / 2
    photons = np.arange(low**2, high**2)
    most = math.ceil(min(high**2 - 1, 1 / max(dead_time, 1e-9) - 1e-9))
    points = 2 * math.ceil(((root + _ALIAS_DISTANCE) ** 2 - low**2) / 2 + root)
    circle = root**2 * np.exp(2j * np.pi * np.arange(points // 2 + 1) / points)
    tolerance = 1e-10 if len(set(shape)) == 1 else 1e-6
    operator = _resolved_operator(dead_time, relaxation_time, Pulse(shape), root, most, tolerance)

    values = np.zeros((most + 1, len(circle)), dtype=np.complex128)
    for start in range(0, len(circle), _ANGLES_AT_ONCE):
        if operator.work(most) * (start + _ANGLES_AT_ONCE) > _MAX_WORK:
            raise TooCostlyError
        for index in range(start, min(start + _ANGLES_AT_ONCE, len(circle))):
            values[:, index] = operator.solve(circle[index], most)[0]
        # A saturated detector's response is smooth in n, so its transform ends early.
        if np.abs(values[:, start : start + _ANGLES_AT_ONCE]).max() < 1e-4 * tolerance:
            break
    weighted = np.fft.irfft(values.conj(), points, axis=1)[:, photons % points]
    columns = weighted / scipy.stats.poisson.pmf(photons, root**2)

    clicks = np.arange(most + 1)[:, None]
    columns[(clicks > photons) | (clicks == 0)] = 0.0
    columns[0, photons == 0] = 1.0
    if not (columns.min() > -1e-5 and np.abs(columns.sum(axis=0) - 1).max() < 1e-5):
        raise TooCostlyError
    columns = np.maximum(columns, 0.0)
    return np.asarray(columns / columns.sum(axis=0))


def _resolved_operator(
    dead_time: float, relaxation_time: float, pulse: Pulse, root: float, most: int, tolerance: float
) -> Volterra:
    """The operator on panels that resolve the solutions at a few points of the circle."""
    radius = root**2
    probes: ComplexArray = radius * np.exp(1j * np.minimum(np.array([0, 2, 4]) / root, np.pi))
    edges = _first_edges(dead_time, relaxation_time, pulse, root)
    for _ in range(_MAX_REFINEMENTS):
        if len(edges) > _MAX_PANELS:
            break
        operator = Volterra(dead_time, relaxation_time, pulse, edges, radius)
        if operator.work(most) * _ANGLES_AT_ONCE > _MAX_WORK:
            break
        errors = np.max([operator.solve(z, most)[1] for z in probes], axis=0)
        # A panel matters only as far as a click can end its dead time there.
        clicks = -radius * np.diff(pulse.remaining(edges - dead_time))
        rough = np.flatnonzero(errors * np.minimum(clicks, 1.0) > tolerance)
        if not len(rough):
            return operator
        edges = np.union1d(edges, _cuts(edges[rough], edges[rough + 1], pulse.times))
    raise TooCostlyError


def _first_edges(dead_time: float, relaxation_time: float, pulse: Pulse, root: float) -> FloatArray:
    """Panel edges at the known kinks, and at every scale that splitting might overlook."""
    shares = np.linspace(0, 1, math.ceil(root) + 2) ** 2
    by_light = np.interp(shares, pulse.remaining(pulse.times)[::-1], pulse.times[::-1])
    kinks = 1 - dead_time * np.arange(_KINKS_FOLLOWED)
    layer = 1 - relaxation_time * np.array([2.0, 6.0, 14.0])
    knots = pulse.times if len(pulse.times) <= _FEW_KNOTS else np.empty(0)
    edges = np.unique(np.concatenate([by_light, kinks, layer, knots]))
    edges = edges[(edges > dead_time + 1e-12) & (edges < 1 - 1e-12)]
    edges = edges[np.diff(edges, prepend=-1.0) > 1e-12]
    return np.unique(np.concatenate([[dead_time], edges, [1.0]]))


def _cuts(starts: FloatArray, stops: FloatArray, knots: FloatArray) -> FloatArray:
    """The panels' middles, or a knot of the pulse where one is near."""
    middles = (starts + stops) / 2
    nearest = knots[np.rint(middles * (len(knots) - 1)).astype(int)]
    return np.where(np.abs(nearest - middles) < 0.4 * (stops - starts), nearest, middles)
