"""The Volterra operator that takes a pulse counter from one click to the next.

Functions of the time at which the dead time ends are held as values at Gauss nodes on panels.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from gbs_core.arrays import ComplexArray, FloatArray, IntArray
from gbs_core.jit import inline, kernel

ORDER = 12
_NODES = legendre.leggauss(ORDER)[0]
_TO_LEGENDRE = np.ascontiguousarray(np.linalg.inv(legendre.legvander(_NODES, ORDER - 1)))
# Row n holds the nodes and weights of the n-point Gauss rule on [0, 1].
_RULES = np.zeros((ORDER + 1, 2, ORDER))
for _size in range(1, ORDER + 1):
    _RULES[_size, :, :_size] = (np.array(legendre.leggauss(_size)) + np.array([[1], [0]])) / 2
# exp(-36) is below rounding.
_LAST_EXPONENT = 36.0
_PHOTONS_A_STEP = 8.0
_MAX_POINTS = 2_000_000


class TooCostlyError(Exception):
    """The promised accuracy would take too much time or memory."""


class Pulse:
    """A piecewise-linear intensity on [0, 1], scaled to unit area."""

    def __init__(self, shape: Sequence[float]) -> None:
        samples = np.asarray(shape, dtype=np.float64) / max(shape)
        self.times = np.linspace(0, 1, len(samples))
        self.intensity = samples / np.trapezoid(samples, self.times)
        areas = (self.intensity[1:] + self.intensity[:-1]) / 2 * np.diff(self.times)
        self._after = np.append(np.cumsum(areas[::-1])[::-1], 0.0)

    def remaining(self, times: FloatArray) -> FloatArray:
        """The share of the light that comes after each time."""
        times = np.clip(times, 0, 1)
        knot = np.searchsorted(self.times, times)
        mean = (np.interp(times, self.times, self.intensity) + self.intensity[knot]) / 2
        return np.asarray(self._after[knot] + mean * (self.times[knot] - times))


class Volterra:
    """The operator for intensities of modulus `radius`.

    A row is a node, but for the last, which is the window's start with the detector fully awake.
    """

    def __init__(
        self,
        dead_time: float,
        relaxation_time: float,
        pulse: Pulse,
        edges: FloatArray,
        radius: float,
    ) -> None:
        widths = np.diff(edges)
        starts = np.append(edges[:-1, None] + widths[:, None] * (_NODES + 1) / 2, 0.0)
        relaxations = np.append(np.full(len(starts) - 1, float(relaxation_time)), 0.0)
        points = np.empty((_MAX_POINTS, 4))
        self._row_starts, self._unseen = _quadrature(
            starts, relaxations, pulse.intensity, edges - dead_time, radius, _RULES, points
        )
        if self._row_starts[-1] < 0:
            raise TooCostlyError
        times, weights, faded, panels = points[: self._row_starts[-1]].T
        self._radius = radius
        self._to_come = pulse.remaining(starts)
        self._panels = panels.astype(np.int64)
        after_dead_time = pulse.remaining(times + dead_time)
        self._missed = faded + pulse.remaining(times) - after_dead_time
        self._passed = np.repeat(self._to_come, np.diff(self._row_starts)) - after_dead_time
        places = 2 * (times + dead_time - edges[self._panels]) / widths[self._panels] - 1
        self._basis = legendre.legvander(places, ORDER - 1) @ _TO_LEGENDRE * weights[:, None]
        self._bands = np.zeros((len(starts), 2), dtype=np.int64)
        filled = np.flatnonzero(np.diff(self._row_starts))
        self._bands[filled, 0] = self._panels[self._row_starts[filled]] * ORDER
        self._bands[filled, 1] = (self._panels[self._row_starts[filled + 1] - 1] + 1) * ORDER

    def work(self, max_clicks: int) -> float:
        """About the multiplications in one solution, most of whose functions are local."""
        return float(40 * len(self._missed) + np.diff(self._bands).sum() * max_clicks**0.75)

    def solve(self, z: complex, max_clicks: int) -> tuple[ComplexArray, FloatArray]:
        """exp(z - radius) P(clicks | z), and the error of each panel's polynomials."""
        factors = z * np.exp(z * self._missed - self._radius * self._passed)
        no_click = np.exp(z * self._unseen - self._radius * self._to_come)
        no_click[self._unseen < 0] = 0.0
        any_click = np.exp((z - self._radius) * self._to_come) - no_click
        matrix = _assemble(factors, self._basis, self._panels, self._row_starts, self._bands)
        values, errors = _iterate(matrix, self._bands, any_click, max_clicks, _TO_LEGENDRE[-1])
        values[0] = math.exp(-self._radius)
        return values, errors


@inline
def _faded_light(level: float, slope: float, length: float, relaxation: float) -> float:
    """The integral of (level + slope t) exp(-t / relaxation) from 0 to `length`."""
    if relaxation == 0:
        return 0.0
    gone = -math.expm1(-length / relaxation)
    ramp = relaxation * gone - length * math.exp(-length / relaxation)
    return relaxation * (level * gone + slope * ramp)


@kernel
def _quadrature(
    starts: FloatArray,
    relaxations: FloatArray,
    intensity: FloatArray,
    click_edges: FloatArray,
    radius: float,
    rules: FloatArray,
    points: FloatArray,
) -> tuple[IntArray, FloatArray]:
    """Fill `points` with each row's rule over the time of the next click.

    A point is its time, its weight, the light missed while recovering, and its panel. Returns where
    each row's points start (the last is -1 if they do not fit), and the light that each row misses
    if no click comes (-1 if a click is certain).
    """
    pieces, panels = len(intensity) - 1, len(click_edges) - 1
    row_starts = np.zeros(len(starts) + 1, dtype=np.int64)
    unseen = np.empty(len(starts))
    count = 0
    for row in range(len(starts)):
        start, relaxation = starts[row], relaxations[row]
        time, light, faded = start, 0.0, 0.0
        piece, panel = 0, 0
        while time < 1 and radius * (light - faded) < _LAST_EXPONENT:
            while (piece + 1) / pieces <= time:
                piece += 1
            while panel < panels and click_edges[panel + 1] <= time:
                panel += 1
            slope = (intensity[piece + 1] - intensity[piece]) * pieces
            level = intensity[piece] + slope * (time - piece / pieces)
            peak = max(intensity[piece], intensity[piece + 1])
            scale = _PHOTONS_A_STEP / (radius * peak + 1e-300)
            asleep = math.exp((start - time) / relaxation) if relaxation > 1e-14 else 0.0
            if asleep > 1e-15:
                scale = min(scale, max(2 * relaxation, time - start))
            stop = min(time + scale, (piece + 1) / pieces)
            if panel < panels:
                stop = min(stop, click_edges[panel + 1])
                scale = min(scale, click_edges[panel + 1] - click_edges[panel])
            length = stop - time
            if panel < panels and peak * length > 1e-17:
                # The short steps between a finely sampled pulse's knots need few points.
                size = (
                    ORDER if pieces == 1 else min(ORDER, 2 + int(ORDER * (length / scale) ** 0.5))
                )
                if count + size > len(points):
                    row_starts[-1] = -1
                    return row_starts, unseen
                for node in range(size):
                    offset = length * rules[size, 0, node]
                    awake = 1 - asleep * math.exp(-offset / relaxation) if asleep > 0 else 1.0
                    points[count, 0] = time + offset
                    points[count, 1] = (
                        length * rules[size, 1, node] * (level + slope * offset) * awake
                    )
                    points[count, 2] = faded + asleep * _faded_light(
                        level, slope, offset, relaxation
                    )
                    points[count, 3] = panel
                    count += 1
            light += length * (level + slope * length / 2)
            faded += asleep * _faded_light(level, slope, length, relaxation)
            time = stop
        unseen[row] = max(faded, 0.0) if time >= 1 else -1.0
        row_starts[row + 1] = count
    return row_starts, unseen


@kernel
def _assemble(
    factors: ComplexArray,
    basis: FloatArray,
    panels: IntArray,
    row_starts: IntArray,
    bands: IntArray,
) -> ComplexArray:
    """The matrix, each row stored from the first column of its band."""
    width = 1
    for row in range(len(bands)):
        width = max(width, bands[row, 1] - bands[row, 0])
    matrix = np.zeros((len(bands), width), dtype=np.complex128)
    for row in range(len(bands)):
        for point in range(row_starts[row], row_starts[row + 1]):
            first = panels[point] * ORDER - bands[row, 0]
            for node in range(ORDER):
                matrix[row, first + node] += factors[point] * basis[point, node]
    return matrix


@kernel
def _iterate(
    matrix: ComplexArray,
    bands: IntArray,
    any_click: ComplexArray,
    max_clicks: int,
    last_coefficient: FloatArray,
) -> tuple[ComplexArray, FloatArray]:
    """The last row's value for each number of clicks, and each panel's largest last coefficient."""
    values = np.zeros(max_clicks + 1, dtype=np.complex128)
    errors = np.zeros(len(bands) // ORDER)
    current, following = any_click.copy(), any_click.copy()
    low, high = 0, len(bands) - 1
    for clicks in range(1, max_clicks + 1):
        for row in range(len(bands)):
            first = max(bands[row, 0], low)
            entries = matrix[row, first - bands[row, 0] :]
            operands = current[first : min(bands[row, 1], high)]
            total = 0j
            for column in range(len(operands)):
                total += entries[column] * operands[column]
            # Exactly one click is at least one, less at least two.
            following[row] = any_click[row] - total if clicks == 1 else total
        current, following = following, current
        values[clicks] = current[-1]
        low, high = len(bands), 0
        for panel in range(len(errors)):
            tail, size = 0j, 0.0
            for node in range(ORDER):
                value = current[panel * ORDER + node]
                tail += last_coefficient[node] * value
                size += abs(value.real) + abs(value.imag)
            if size > 1e-16:
                errors[panel] = max(errors[panel], abs(tail))
                low, high = min(low, panel * ORDER), (panel + 1) * ORDER
        if high == 0:
            break
    return values, errors
