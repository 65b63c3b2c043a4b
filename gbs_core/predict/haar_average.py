"""Orbit probabilities averaged over Haar-random interferometers, without sampling.

The average makes all patterns of n photons equally likely. So do independent geometric photon
numbers of any ratio x, once their total is given. With h_k(t) = (1 - x) sum_m P(k|m) (x t)^m,

    P(m1, m2) = M! / (m0! m1! m2!) * sum_n p(n) / q(n) * [t^n] h_0^m0 h_1^m1 h_2^m2,

where p is the light's distribution of total photons and q that of the geometric numbers. The totals
are split into bands, each with the x that centres q on it, so that nothing overflows or cancels.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from gbs_core.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.model.binning import Orbits
from gbs_core.model.detectors import Detector, DetectorBank
from gbs_core.model.device import Device
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import PhotonStatistics
from gbs_core.model.tables import Table, Window
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.resolution import possible_bins

# Far below rounding, since a likelihood ratio needs one hypothesis in the tails of another.
_TAIL = 1e-24
_LOG_TAIL = -math.log(_TAIL)
_MAX_TOTAL_PHOTONS = 200_000
_MAX_OUTPUT_PHOTONS = 10_000
_FEW_MODES = 50
_FEW_INPUTS = 10


def haar_average_table(light: Light, detector: Detector, max_doubles: int | None = 2) -> Table:
    """P(singles, doubles) from (0, 0) on. `max_doubles=None` gives the whole plane.

    A probability that cannot be told from rounding is exactly 0.
    """
    if max_doubles is not None and max_doubles < 0:
        raise InputError(f"max_doubles: got {max_doubles}; use 0 or more, or all.")
    if light.has_internal_modes:
        raise InputError(
            "The Haar average has a closed form only for photons in one internal mode, and these "
            "are partly distinguishable or have several spectral modes. Sample the orbits instead."
        )
    if len(detectors := DetectorBank(detector, light.modes).distinct()[0]) > 1:
        raise InputError(
            "The Haar average has a closed form only for equal detectors, and these differ "
            "between outputs. Sample the orbits instead."
        )
    modes, detector = light.modes, detectors[0]
    photons = PhotonStatistics.of(light)
    ceiling = photons.ceiling(_TAIL)
    most_photons = min(ceiling, math.ceil(_LOG_TAIL / math.log1p(modes / ceiling)))
    if ceiling > _MAX_TOTAL_PHOTONS or most_photons > _MAX_OUTPUT_PHOTONS:
        raise InputError(
            f"squeezing: the Haar average would have to include up to {ceiling} photons in "
            f"{modes} outputs, which is too many; use dimmer light."
        )
    totals = photons.distribution(ceiling)
    response = np.zeros((3, most_photons + 1))
    rows = detector.response(most_photons)[:3]
    response[: len(rows)] = rows

    most_doubles = modes if max_doubles is None else min(max_doubles, modes)
    table = Table((0, 0), np.zeros((1, 1 if max_doubles is None else most_doubles + 1)))
    for band in _bands(modes, ceiling):
        if totals[band].sum() > _TAIL:
            table += _band_table(band, totals[band], response, modes, most_doubles)
    singles, doubles = np.argwhere(table.values).max(axis=0, initial=0).tolist()
    shape = (singles + 1, (doubles if max_doubles is None else most_doubles) + 1)
    return Table((0, 0), table.on(Window((0, 0), shape)))


def haar_average_resolved(light: Light, detector: Detector, table: Table) -> BoolArray:
    """False where its table has 0 for an orbit that can occur, but that rounding hides."""
    return (table.values > 0) | ~possible_bins(
        Ensemble(light), detector, Orbits(None), table.window
    )


def _bands(modes: int, ceiling: int) -> Iterator[IntArray]:
    """Runs of total photon numbers, each about four standard deviations of q wide."""
    low = 0
    while low <= ceiling:
        high = min(low + 3 + int(4 * math.sqrt(low * (1 + low / modes))), ceiling + 1)
        yield np.arange(low, high)
        low = high


def _band_table(
    band: IntArray, totals: FloatArray, response: FloatArray, modes: int, most_doubles: int
) -> Table:
    """What one band of total photon numbers adds to the table."""
    centre = max(float(band.mean()), 0.5)
    ratio = centre / (modes + centre)
    weights = totals / stats.nbinom.pmf(band, modes, 1 - ratio)
    # With this many points on the unit circle, q is under the tail at every alias of the band.
    geometric = PhotonStatistics.undisplaced(np.full(2 * modes, centre / modes))
    points = geometric.ceiling(_TAIL) - int(band[0]) + 1
    points = 2 * (max(points, 4 * len(band)) // 2) + 1
    spectrum = np.fft.rfft(np.bincount(band % points, weights, points)) / points
    spectrum[1:] *= 2

    series = (1 - ratio) * response * ratio ** np.arange(response.shape[1])
    folded = [np.bincount(np.arange(len(row)) % points, row, points) for row in series]
    shares = series.sum(axis=1)
    symbols = np.fft.rfft(folded).conj() / np.where(shares > 0, shares, 1.0)[:, None]

    singles, doubles = _likely_counts(modes, shares[1]), _likely_counts(modes, shares[2])
    doubles = doubles[doubles <= most_doubles]
    if not len(doubles):
        return Table((0, 0), np.zeros((1, 1)))
    values, sizes = _coefficients(symbols, spectrum, modes, singles, doubles)
    multinomial = _multinomial(modes, shares, singles, doubles)
    values *= multinomial
    rounding = 8 * (modes + 8) * np.finfo(np.float64).eps * sizes * multinomial
    values[values <= rounding + _TAIL * weights.max()] = 0.0
    return Table((int(singles[0]), int(doubles[0])), values)


def _likely_counts(modes: int, share: float) -> IntArray:
    logarithms = stats.binom.logpmf(np.arange(modes + 1), modes, min(share, 1.0))
    return np.flatnonzero(logarithms > -_LOG_TAIL)


def _coefficients(
    symbols: ComplexArray, spectrum: ComplexArray, modes: int, singles: IntArray, doubles: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The sums of spectrum * h_0^m0 h_1^m1 h_2^m2 over the circle, and bounds on their size."""
    values, sizes = np.zeros((2, len(singles), len(doubles)))
    # The dark outputs are shared between two factors, so that one matrix product does the sums.
    room = np.minimum(modes - singles, doubles[-1])
    for most in np.unique(room[room >= doubles[0]]):
        ones, twos = singles[room == most, None], doubles[doubles <= most, None]
        left = symbols[1] ** ones * symbols[0] ** (modes - most - ones)
        right = symbols[2] ** twos * symbols[0] ** (most - twos)
        values[room == most, : len(twos)] = ((spectrum * left) @ right.T).real
        sizes[room == most, : len(twos)] = np.abs(left) @ np.abs(right).T
    return values, np.abs(spectrum).max() * sizes


def _multinomial(
    modes: int, shares: FloatArray, singles: IntArray, doubles: IntArray
) -> FloatArray:
    dark = modes - singles[:, None] - doubles
    logarithm = special.gammaln(modes + 1)
    for count, share in zip((np.maximum(dark, 0), singles[:, None], doubles), shares, strict=True):
        logarithm = logarithm + special.xlogy(count, share) - special.gammaln(count + 1)
    return np.asarray(np.exp(np.where(dark >= 0, logarithm, -np.inf)))


def haar_assumption_warnings(device: Device) -> list[str]:
    """Why this device may lie far from the average over Haar interferometers."""
    arms = len(device.displacement) // len(device.squeezing)
    photons = np.repeat(np.sinh(device.squeezing) ** 2, arms) + np.abs(device.displacement) ** 2
    lit = photons > 0
    powers = np.abs(device.transmission[:, lit]) ** 2
    modes, inputs = powers.shape
    warnings = []
    if modes < _FEW_MODES or inputs < _FEW_INPUTS:
        warnings.append(
            f"The device is small ({modes} outputs, {inputs} lit inputs), so one interferometer "
            "can lie far from the Haar average."
        )
    if not powers.any():
        return warnings
    sent = photons[lit] * powers.sum(axis=0)
    if sent.std() > 0.1 * sent.mean() or np.ptp(device.thermalization) > 0.05:
        warnings.append(
            "The sources are unequal. The Haar average allows for that, but the fewer sources "
            "carry the light, the further one interferometer can lie from it."
        )
    # An output's share of a Haar matrix is Beta(inputs, modes - inputs) distributed.
    received = powers.sum(axis=1)
    by_chance = max(modes - inputs, 0) / (inputs * (modes + 1)) * (1 + 8 / math.sqrt(modes))
    uneven_matrix = received.var() / received.mean() ** 2 > by_chance + 0.05**2
    efficiency = device.efficiency * device.transmission_scale**2
    if uneven_matrix or efficiency.std() > 0.02 * efficiency.mean():
        warnings.append(
            "The outputs differ in loss, or in the light that they get, and the Haar average "
            "treats them all alike."
        )
    columns = powers[:, sent > 0] / powers[:, sent > 0].mean(axis=0)
    contrast, expected = float(np.mean(columns**2)), 2 * modes / (modes + 1)
    if abs(contrast - expected) > 0.2 + 10 / math.sqrt(columns.size):
        warnings.append(
            f"The matrix does not look Haar-random: <|T|^4> / <|T|^2>^2 is {contrast:.3g}, "
            f"where a Haar matrix has {expected:.3g}."
        )
    return warnings
