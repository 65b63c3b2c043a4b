"""Detectors. Each is its response P(clicks | photons), with times as fractions of the window.

The models are those of arXiv:2403.03184, Appendix A.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import special

from gbs_core._arrays import FloatArray
from gbs_core._errors import InputError

MAX_DARK_COUNTS = 10.0
# Measured responses are printed to a few digits.
_COLUMN_SUM_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Detector(ABC):
    """A detector without loss: efficiency belongs to the device.

    Dark counts act as a Poisson number of extra photons, with the given mean a window.
    """

    dark_counts: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        if not 0 <= self.dark_counts <= MAX_DARK_COUNTS:
            raise InputError(
                f"dark_counts: got {self.dark_counts}; "
                f"give the mean number a window, from 0 to {MAX_DARK_COUNTS:g}."
            )

    @property
    @abstractmethod
    def max_clicks(self) -> int | None:
        """The most clicks that one window can hold, or None for no limit."""

    def response(self, max_photons: int) -> FloatArray:
        """P(clicks | photons), a row a click number, for 0 to `max_photons` photons.

        It has a row for every click number that so many photons can give, so columns sum to 1.
        """
        return _cached_response(self, max_photons)

    @abstractmethod
    def _photon_response(self, max_photons: int) -> FloatArray:
        """The response without dark counts."""


@lru_cache(maxsize=64)
def _cached_response(detector: Detector, max_photons: int) -> FloatArray:
    extra = poisson_weights(detector.dark_counts)
    bare = detector._photon_response(max_photons + len(extra) - 1)
    response = np.zeros((len(bare), max_photons + 1))
    for count, weight in enumerate(extra):
        response += weight * bare[:, count : count + max_photons + 1]
    response.setflags(write=False)
    return response


def poisson_weights(mean: float) -> FloatArray:
    """The Poisson distribution, cut where its tail is below rounding."""
    counts = np.arange(int(mean + 10 * math.sqrt(mean)) + 30)
    weights = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
    return np.asarray(weights[: np.flatnonzero(weights > 1e-18)[-1] + 1])


@dataclass(frozen=True)
class PNR(Detector):
    """Ideal photon-number resolution."""

    @property
    def max_clicks(self) -> None:
        return None

    def _photon_response(self, max_photons: int) -> FloatArray:
        return np.eye(max_photons + 1)


@dataclass(frozen=True)
class ClickArray(Detector):
    """Light split evenly over `bins` on-off detectors."""

    bins: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.bins, int | np.integer) or self.bins < 1:
            raise InputError(f"bins: got {self.bins}; use a whole number, 1 or more.")

    @property
    def max_clicks(self) -> int:
        return self.bins

    def _photon_response(self, max_photons: int) -> FloatArray:
        lit_share = np.arange(min(self.bins, max_photons) + 1) / self.bins
        response = np.zeros((len(lit_share), max_photons + 1))
        response[0, 0] = 1.0
        # Photon by photon, since the closed form's alternating sum cancels.
        for photons in range(max_photons):
            response[:, photons + 1] = response[:, photons] * lit_share
            response[1:, photons + 1] += response[:-1, photons] * (1 - lit_share[:-1])
        return response


@dataclass(frozen=True)
class OnOff(ClickArray):
    """A threshold detector: an array of one bin."""

    bins: int = field(default=1, init=False, repr=False)


@dataclass(frozen=True)
class PulseCounter(Detector):
    """Counts pulses, and is blind for `dead_time` after each.

    `pulse_shape` holds the light's intensity at equally spaced times from the window's start to
    its end, in any unit, joined by straight lines. None is a rectangular pulse.
    """

    dead_time: float
    pulse_shape: Sequence[float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_time("dead_time", self.dead_time, 1.0)
        if self.pulse_shape is None:
            return
        samples = np.asarray(self.pulse_shape, dtype=np.float64)
        if samples.ndim != 1 or len(samples) < 2:
            raise InputError(f"pulse_shape: got shape {samples.shape}; give 2 or more intensities.")
        wrong = samples[~(np.isfinite(samples) & (samples >= 0))]
        if wrong.size or not samples.any():
            raise InputError(
                f"pulse_shape: got {wrong[0] if wrong.size else 'only zeros'}; "
                "give intensities that are finite, 0 or more, and not all 0."
            )
        object.__setattr__(self, "pulse_shape", tuple(samples.tolist()))

    @property
    def max_clicks(self) -> int | None:
        # The margin keeps a window of exactly three dead times at three clicks despite rounding.
        return math.ceil(1 / self.dead_time - 1e-9) if self.dead_time > 0 else None

    def _response_with(self, relaxation_time: float, max_photons: int) -> FloatArray:
        if self.dead_time == 0 and relaxation_time == 0:
            return np.eye(max_photons + 1)
        most = min(self.max_clicks or max_photons, max_photons)
        if relaxation_time > 0 or self.pulse_shape is not None:
            from gbs_core._physics.recovery import recovery_response

            return recovery_response(
                self.dead_time, relaxation_time, self.pulse_shape, most, max_photons
            )
        clicks, photons = np.ogrid[: most + 1, : max_photons + 1]
        live_share = np.clip(1 - clicks * self.dead_time, 0, 1)
        at_most = special.bdtr(np.minimum(clicks, photons), photons, live_share)
        at_most[-1] = 1.0
        return np.asarray(np.maximum(np.diff(at_most, axis=0, prepend=0.0), 0.0))


@dataclass(frozen=True)
class APD(PulseCounter):
    """An avalanche photodiode: fully efficient again as soon as its dead time ends."""

    def _photon_response(self, max_photons: int) -> FloatArray:
        return self._response_with(0.0, max_photons)


@dataclass(frozen=True)
class SNSPD(PulseCounter):
    """A nanowire: after its dead time, efficiency returns as 1 - exp(-t / relaxation_time)."""

    relaxation_time: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_time("relaxation_time", self.relaxation_time, 100.0)

    def _photon_response(self, max_photons: int) -> FloatArray:
        return self._response_with(self.relaxation_time, max_photons)


@dataclass(frozen=True)
class ResponseTable(Detector):
    """A measured P(clicks | photons), a row a click number.

    Photon numbers past the last column respond as that column does.
    """

    table: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        super().__post_init__()
        table = np.asarray(self.table, dtype=np.float64)
        if table.ndim != 2 or min(table.shape) < 2:
            raise InputError(
                f"response: got shape {table.shape}; give a row for each click number and a "
                "column for each photon number, both from 0."
            )
        wrong = np.argwhere(~((table >= 0) & (table <= 1 + _COLUMN_SUM_TOLERANCE)))
        if len(wrong):
            clicks, photons = wrong[0]
            raise InputError(
                f"response: P({clicks} clicks | {photons} photons) is {table[clicks, photons]}; "
                "use probabilities from 0 to 1."
            )
        sums = table.sum(axis=0)
        worst = int(np.argmax(np.abs(sums - 1)))
        if abs(sums[worst] - 1) > _COLUMN_SUM_TOLERANCE:
            raise InputError(
                f"response: the column for {worst} photons sums to {sums[worst]:.6g}, not 1. Give "
                "a row for every click number, and transpose the table if its rows are photons."
            )
        object.__setattr__(self, "table", tuple(map(tuple, table.tolist())))

    @property
    def max_clicks(self) -> int:
        return len(self.table) - 1

    def _photon_response(self, max_photons: int) -> FloatArray:
        table = np.array(self.table)
        columns = np.minimum(np.arange(max_photons + 1), table.shape[1] - 1)
        return np.asarray((table / table.sum(axis=0))[:, columns])


def _check_time(key: str, value: float, highest: float) -> None:
    if not 0 <= value <= highest:
        raise InputError(
            f"{key}: got {value}; give a fraction of the measurement window, from 0 to {highest:g}."
        )
