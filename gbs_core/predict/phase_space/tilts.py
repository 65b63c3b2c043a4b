"""Importance sampling of the tails: a few samples are drawn dimmer or brighter than they occur.

A tilt multiplies the density of the normals by exp(-rate * s), where s is about the sample's total
intensity. That only rescales and shifts each normal. Samples come from a mixture of tilts, and are
weighted by the plain density over the mixture's, so no weight exceeds 1 / (the untilted share).

The photon number has the generating function G(t) = <exp(-(1 - t) s)>, and the samples that make
up P(n) are those of the tilt at a saddle point of G(t) / t^n. Rates under 1 give the smooth part
of the distribution. Rates over 1 give its even/odd structure.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import optimize, special

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.jit import in_place_kernel
from gbs_core.predict.phase_space.total_intensity import TotalIntensity

_RAREST = 1e-13
"""No tilt is spent on photon numbers that are rarer than this."""
# Distances between neighbouring tilts, in standard deviations of s.
_FIRST_STEP, _STEP = 2.5, 2.0
_MOST_STEPS = 200
# Shares of the samples. Bright tilts get more, since saturating detectors make their bins noisy.
_DIM_SHARE, _BRIGHT_SHARE, _MOST_TILTED = 0.02, 0.12, 0.35


@dataclass(frozen=True, eq=False)
class Tilts:
    """The mixture. Its components run from the dimmest to the brightest, and one has the rate 0."""

    rates: FloatArray
    shares: FloatArray
    log_norms: FloatArray
    scales: FloatArray
    """(normals, components), as are the shifts."""
    shifts: FloatArray

    @classmethod
    def of(cls, intensity: TotalIntensity, is_mirrored: bool) -> "Tilts | None":
        """None for light whose intensity does not vary. A mirror supplies the rates over 1."""
        has_parity = not is_mirrored and bool(np.any(intensity.quadratic < 0))
        dim, bright = _useful_rates(intensity, 1, has_parity), _useful_rates(intensity, -1, False)
        if not dim and not bright:
            return None
        rates = np.array([*reversed(dim), 0.0, *bright])
        shares = np.array([_DIM_SHARE] * len(dim) + [0.0] + [_BRIGHT_SHARE] * len(bright))
        shares *= min(1.0, _MOST_TILTED / shares.sum())
        shares[len(dim)] = 1 - shares.sum()
        variances, means = np.stack([intensity.tilted(rate) for rate in rates], axis=2)
        log_norms = np.array([intensity.log_norm(rate) for rate in rates])
        return cls(rates, shares, log_norms, np.sqrt(variances), means)

    def choose(self, uniforms: FloatArray) -> tuple[IntArray, FloatArray]:
        """The component of each sample, and what is left of its uniform number."""
        starts = np.cumsum(self.shares) - self.shares
        chosen = np.searchsorted(starts[1:], uniforms, side="right")
        return chosen, np.clip((uniforms - starts[chosen]) / self.shares[chosen], 0.0, 1.0)

    def apply(self, normals: Array, components: IntArray) -> None:
        tilted = np.flatnonzero(self.rates[components])
        _rescale(normals, tilted, components[tilted], self.scales, self.shifts)

    def log_density_ratio(self, intensities: FloatArray) -> FloatArray:
        """The mixture's density over the plain one, for samples with these s."""
        exponents = np.multiply.outer(-self.rates, intensities)
        exponents += (np.log(self.shares) - self.log_norms)[:, None]
        largest = exponents.max(axis=0)
        return np.asarray(largest + np.log(np.exp(exponents - largest).sum(axis=0)))


def _useful_rates(intensity: TotalIntensity, sign: int, has_parity: bool) -> list[float]:
    rates = []
    for rate, previous in islice(_ladder(intensity, sign), _MOST_STEPS):
        is_smooth, is_rare = rate + previous < 2, _log_tail(intensity, rate) < math.log(_RAREST)
        # Only samples of negative intensity tell even numbers from odd ones.
        if not is_rare and (
            is_smooth or (has_parity and intensity.mean(rate) < intensity.spread(rate))
        ):
            rates.append(rate)
        # Past the empty valley between them, the parity at a rate of 2 may be large again.
        elif not has_parity or (is_rare and rate > 2):
            break
    return rates


def _log_tail(intensity: TotalIntensity, rate: float) -> float:
    """Chernoff's bound on the photon numbers that this tilt serves."""
    t = 1 - rate
    photons = max(t * intensity.mean(rate), 0.0)
    return float(intensity.log_norm(rate) - special.xlogy(photons, abs(t)))


def _ladder(intensity: TotalIntensity, sign: int) -> Iterator[tuple[float, float]]:
    """Each rate with the one before it, from 0 towards dim light (+1) or bright light (-1)."""

    def past_step(rate: float, start: float, step: float) -> float:
        # The squared distance is the sum of the two relative entropies.
        return (rate - start) * (intensity.mean(start) - intensity.mean(rate)) - step**2

    steepest = float(np.max(-sign * intensity.quadratic, initial=0.0))
    pole, rate, step = 0.5 / steepest if steepest else math.inf, 0.0, _FIRST_STEP
    while spread := intensity.spread(rate):
        far = sign * min(pole * (1 - 1e-9), abs(rate) + 1e3 / spread)
        if past_step(far, rate, step) <= 0:
            return
        previous, rate = rate, optimize.brentq(past_step, rate, far, (rate, step))
        yield rate, previous
        step = _STEP


@in_place_kernel
def _rescale(
    normals: Array, samples: IntArray, components: IntArray, scales: FloatArray, shifts: FloatArray
) -> None:
    for index in range(len(normals)):
        row, scale, shift = normals[index], scales[index], shifts[index]
        for at in range(len(samples)):
            sample, component = np.uintp(samples[at]), np.uintp(components[at])
            row[sample] = row[sample] * scale[component] + shift[component]
