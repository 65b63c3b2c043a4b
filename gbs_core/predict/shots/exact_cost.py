"""What exact shots will cost, from the distribution of their photons and without drawing any.

The rare bright shots take most of the time and all of the memory. Their number is known exactly.
Their work is counted on made-up patterns, which bunch as thermal photons do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.jit import kernel
from gbs_core.model.photon_numbers import PhotonStatistics
from gbs_core.predict.shots.chain_rule import MAX_LIT, MAX_PHOTONS, MAX_TERMS
from gbs_core.predict.shots.loop_hafnian import add_mode, count_terms
from gbs_core.predict.shots.parts import (
    TOO_BRIGHT_ADVICE,
    InterferingPart,
    Part,
    TwoModePart,
)

# Seconds on one core of a current server.
_PER_MULTIPLICATION = 3e-9
_PER_MODE = 4e-7
_PER_MATRIX_ENTRY = 2e-10
_PER_OUTPUT = 2e-8
_PER_PART = 2e-6
_PER_SQUARED_PHOTON = 1e-8

_PATTERNS = 48
_TOTALS = 40
# A run is refused if it is more likely than this to meet a shot that cannot be drawn.
_ACCEPTED_RISK = 0.05


@dataclass(frozen=True)
class ExactCost:
    seconds: float
    """Per shot that is tried."""
    risk: float
    """The chance that a shot does not fit in memory."""
    safe_photons: int
    """A cap up to which every shot is expected to fit."""

    @classmethod
    def of(cls, parts: Sequence[Part], outputs: int, cap: int) -> "ExactCost":
        seconds, risk, safe = _PER_OUTPUT * outputs + _PER_PART * len(parts), 0.0, cap
        for part in parts:
            if isinstance(part, InterferingPart):
                part_cost = _of_hafnians(part, cap)
                seconds, risk = seconds + part_cost.seconds, risk + part_cost.risk
                safe = min(safe, part_cost.safe_photons)
            elif isinstance(part, TwoModePart):
                seconds += _PER_SQUARED_PHOTON * (part.total.variance + (part.total.mean + 2) ** 2)
            else:
                seconds += _PER_MODE * outputs
        return cls(seconds, min(risk, 1.0), safe)

    def check(self, shots: float) -> None:
        """Refuses light so bright that some of so many shots could not be drawn."""
        if self.risk * shots > _ACCEPTED_RISK:
            odds = float(f"{1 / self.risk:.1g}")
            share = "Most shots" if self.risk > 0.5 else f"About 1 shot in {odds:,.0f}"
            raise InputError(
                f"The device is too bright for exact shots. {share} would not fit in memory, "
                f"which holds up to about {self.safe_photons} photons. {TOO_BRIGHT_ADVICE}"
            )


def _of_hafnians(part: InterferingPart, cap: int) -> ExactCost:
    variances, axes = np.linalg.eigh(part.state.quadrature_covariance())
    total = PhotonStatistics(variances.astype(float), (part.state.means.view(float) @ axes) ** 2)
    most = min(max(total.ceiling(), 2), MAX_PHOTONS)
    chances = total.distribution(most)
    beyond = max(1 - chances.sum(), 0.0) if most == MAX_PHOTONS else 0.0
    means, generator = part.state.mode_photons(), np.random.default_rng(0)
    grid = np.unique(np.geomspace(1, most, _TOTALS).round().astype(np.int64))
    work, failures = np.empty((2, len(grid)))
    for index, photons in enumerate(grid):
        shares = generator.exponential(size=(_PATTERNS, len(means))) * (means + 1e-300)
        patterns = generator.multinomial(photons, shares / shares.sum(axis=1, keepdims=True))
        work[index], failures[index] = _mean_work(patterns, min(cap, MAX_PHOTONS))
    totals = np.arange(most + 1)
    seconds = _PER_MULTIPLICATION * np.exp(np.interp(totals, grid, np.log1p(work)))
    modes = len(means)
    fixed = modes * (_PER_MODE + _PER_MATRIX_ENTRY * (modes + 3 * len(part.state.means)))
    risk = chances @ np.interp(totals, grid, failures) + beyond * (cap >= MAX_PHOTONS)
    safe = grid[np.cumsum(failures) == 0].max() if failures.any() else min(cap, MAX_PHOTONS - 1)
    return ExactCost(
        float(fixed + chances @ seconds + beyond * seconds[-1]), float(risk), int(safe)
    )


@kernel
def _mean_work(patterns: IntArray, cap: int) -> FloatArray:
    """The multiplications per pattern, and the share of patterns that do not fit."""
    modes, photons = np.zeros(MAX_LIT + 1, np.int64), np.zeros(MAX_LIT + 1, np.int64)
    starts, sums = np.zeros((MAX_LIT + 1, MAX_PHOTONS + 3), np.int64), np.zeros(2)
    for pattern in patterns:
        lit, total, work = 0, 0, 0.0
        for mode in range(len(pattern) - 1):
            if pattern[mode]:
                add_mode(modes, photons, lit, mode, pattern[mode])
                lit, total = lit + 1, total + pattern[mode]
                if total > cap:
                    break
                longest, work = count_terms(starts, photons, lit, total)
                if longest > MAX_TERMS:
                    sums[1] += 1
                    break
            sums[0] += work
    return sums / len(patterns)
