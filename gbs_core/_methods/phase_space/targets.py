"""What to estimate from an ensemble: a detector and a statistic, on a window that holds it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbs_core._arrays import Array, FloatArray
from gbs_core._errors import InputError
from gbs_core._methods.phase_space.fourier import symbols
from gbs_core._methods.phase_space.packs import from_packs
from gbs_core._methods.phase_space.radii import BATCHES
from gbs_core._methods.phase_space.sampler import Precision, Sampler
from gbs_core._methods.statistics import Groups, Statistic
from gbs_core._methods.streams import Stream
from gbs_core._methods.tables import Window
from gbs_core._physics import photon_numbers
from gbs_core._physics.detectors import PNR, Detector, ResponseTable
from gbs_core._physics.light import Light

MAX_BINS = 2_000_000
MAX_FULL_GRID_MODES = 1024
_FEWEST_BATCHES = 32
_HUGE_TABLE = 262_144
_LARGEST_RESPONSE = 4000**2
# Tables up to this size keep every batch, and a window that is provably wide enough.
_SMALL_TABLE = 8192
_WINDOW_SIGMAS = 6.5


@dataclass(frozen=True, eq=False)
class Target:
    statistic: Statistic
    window: Window
    response: FloatArray | None
    """None for ideal photon counting in groups, where only a group's summed intensity matters."""
    periods: tuple[int, int] | None = None
    """Of singles and doubles, on a Fourier grid."""

    @property
    def batches(self) -> int:
        """Fewer for large tables, to save memory; but p-values are less exact with the fewest."""
        bins = math.prod(self.window.shape)
        halvings = max(0, math.ceil(math.log2(bins / _SMALL_TABLE)))
        return max(BATCHES >> halvings, _FEWEST_BATCHES * (1 if bins > _HUGE_TABLE else 2))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The light of one hypothesis, with what is worked out once for all its targets."""

    light: Light
    precision: Precision = "auto"

    @cached_property
    def variances(self) -> FloatArray:
        return photon_numbers.normal_variances(self.light)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler.of(self.light, self.variances, self.precision)

    def photon_target(self) -> Target:
        """Total photons: their exact distribution is known, so they check the ensemble."""
        return self.target(PNR(), Groups((tuple(range(self.light.modes)),)))

    def target(self, detector: Detector, statistic: Statistic) -> Target:
        if isinstance(statistic, Groups):
            statistic.check(self.light.modes)
            window = self._group_window(detector, statistic)
            return Target(
                statistic, window, None if detector == PNR() else self._response(detector)
            )
        statistic.check()
        response = self._response(detector)[:3]
        window = self._orbit_window(detector, statistic.max_doubles)
        if statistic.method == "auto":
            return Target(statistic, window, response)
        modes = self.light.modes
        if statistic.method == "full" and modes > MAX_FULL_GRID_MODES:
            raise InputError(
                f"orbits.method: got 'full' for {modes} modes, and its cost grows as their cube; "
                f"use auto or folded past {MAX_FULL_GRID_MODES} modes."
            )
        is_full = statistic.method == "full"
        singles, doubles = (modes + 1,) * 2 if is_full else self._orbit_window(detector, None).stop
        return Target(statistic, window, response, (singles, doubles if len(response) > 2 else 1))

    def _response(self, detector: Detector) -> FloatArray:
        return checked_response(detector, photon_numbers.output_photon_ceiling(self.light))

    def _orbit_window(self, detector: Detector, max_doubles: int | None) -> Window:
        modes = self.light.modes
        events, clicks_per_event = _event_ceiling(self.variances, detector, modes)
        singles = min(modes, events)
        doubles = max(2, min(modes, events * min(clicks_per_event, 2) // 2))
        if max_doubles is not None:
            return _checked(Window((0, 0), (singles + 1, min(doubles, max_doubles) + 1)))
        if (singles + 1) * (doubles + 1) <= _SMALL_TABLE:
            return Window((0, 0), (singles + 1, doubles + 1))
        clicks = np.arange(len(self._response(detector)))
        everywhere = tuple(range(modes))
        spans = [
            self._likely_span(detector, clicks == count, everywhere, self.variances, ceiling)
            for count, ceiling in ((1, singles), (2, doubles))
        ]
        # Patterns with no triple are dimmer than the rest, so the window starts from 0.
        return _checked(Window((0, 0), tuple(stop for _, stop in spans)))

    def _group_window(self, detector: Detector, groups: Groups) -> Window:
        variances = [
            self.variances
            if len(group) == self.light.modes
            else photon_numbers.normal_variances(self.light.marginal(group))
            for group in groups.outputs
        ]
        ceilings = []
        for group, group_variances in zip(groups.outputs, variances, strict=True):
            ceiling = math.prod(_event_ceiling(group_variances, detector, len(group)))
            ceilings.append(min(ceiling, len(group) * (detector.max_clicks or ceiling)))
        spans = [(0, ceiling + 1) for ceiling in ceilings]
        if len(spans) > 1 and math.prod(stop for _, stop in spans) > _SMALL_TABLE:
            clicks = np.arange(len(self._response(detector)))
            spans = [
                self._likely_span(detector, clicks, *axis)
                for axis in zip(groups.outputs, variances, ceilings, strict=True)
            ]
        origin = tuple(start for start, _ in spans)
        return _checked(Window(origin, tuple(stop - start for start, stop in spans)))

    @cached_property
    def _pilot(self) -> Array:
        (chunk,) = self.sampler.draw(Stream(0, "pilot", "squeezed"), range(1))
        return from_packs(chunk.intensities)[:512]

    def _likely_span(
        self,
        detector: Detector,
        scores: Array,
        outputs: tuple[int, ...],
        variances: FloatArray,
        ceiling: int,
    ) -> tuple[int, int]:
        """Where the sum over outputs of scores[clicks] lies, but for about 1e-8.

        Its mean and spread come from a pilot. Its upper tail is taken to be as long, in standard
        deviations, as that of the photon number. Self-checks look at the mass on the edges.
        """
        moments = np.stack([scores, scores**2]).astype(np.float64) @ self._response(detector)
        first, second = np.moveaxis(symbols(self._pilot[:, outputs], moments), 2, 0)
        means = first.sum(axis=1)
        mean = means.mean().real
        variance = ((second - first**2).sum(axis=1) + (means - mean) ** 2).mean().real
        spread = math.sqrt(max(variance, 0.25))
        photon_spread = math.sqrt(max((variances * (1 + variances)).sum() / 2, 0.25))
        photon_tail = photon_numbers.photon_ceiling(variances, 1e-7) - variances.sum() / 2
        highest = mean + spread * max(photon_tail / photon_spread, _WINDOW_SIGMAS) + 3
        lowest = mean - spread * _WINDOW_SIGMAS - 1
        return max(0, math.floor(lowest)), min(ceiling, math.ceil(highest)) + 1


def checked_response(detector: Detector, max_photons: int) -> FloatArray:
    """The detector's response, unless an output is so bright that it would not fit in memory."""
    if min(detector.max_clicks or max_photons, max_photons) * max_photons > _LARGEST_RESPONSE:
        raise InputError(
            f"device.squeezing: one output can get {max_photons:,} photons, and a detector that "
            f"counts them all is limited to {math.isqrt(_LARGEST_RESPONSE):,}; use dimmer light or "
            "a detector with fewer click numbers."
        )
    return detector.response(max(max_photons, 2))


def _event_ceiling(variances: FloatArray, detector: Detector, outputs: int) -> tuple[int, int]:
    """A bound on photons and dark events together, and on the clicks that each can cause."""
    dark_rate, clicks_per_event = detector.dark_counts, 1
    if isinstance(detector, ResponseTable):  # It may hold dark counts and crosstalk of its own.
        clicks, photons = np.nonzero(np.array(detector.table))
        clicks_per_event = max(1, int(np.ceil(clicks / np.maximum(photons, 1)).max()))
        dark_rate -= math.log(min(max(detector.table[0][0], 1e-6), 1.0))
    events = photon_numbers.photon_ceiling(variances, extra_poisson=dark_rate * outputs)
    return events, clicks_per_event


def _checked(window: Window) -> Window:
    if math.prod(window.shape) > MAX_BINS:
        raise InputError(
            f"the table would have {' x '.join(map(str, window.shape))} bins, and the limit is "
            f"{MAX_BINS:,}; use fewer or smaller groups, or a lower max_doubles."
        )
    return window
