"""The light of one hypothesis, and what it takes to estimate a table from its samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gbs_core.arrays import Array, FloatArray, IntArray
from gbs_core.errors import InputError
from gbs_core.model.binning import Groups, Statistic
from gbs_core.model.binning.fourier_grid import FourierGrid
from gbs_core.model.binning.statistic import SMALL_TABLE, Outputs
from gbs_core.model.detectors import PNR, Detector, DetectorBank
from gbs_core.model.detectors.bank import check_outputs
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import PhotonStatistics, output_photon_ceiling
from gbs_core.model.tables import Window
from gbs_core.predict.phase_space.fourier import symbols
from gbs_core.predict.phase_space.kernels.simd import from_simd
from gbs_core.predict.phase_space.sampler import Precision, Sampler
from gbs_core.predict.phase_space.stratification import BATCHES
from gbs_core.predict.streams import Stream

MAX_BINS = 2_000_000
_FEWEST_BATCHES = 32
_HUGE_TABLE = 262_144
_LARGEST_RESPONSE = 4700**2
# The chance of more photons in an output than its response has columns. Rare bins would lack it.
_DROPPED_PHOTONS = 1e-14
_WINDOW_SIGMAS = 6.5
# Crosstalk shows in the response to so few photons.
_PHOTONS_PROBED = 8


@dataclass(frozen=True, eq=False)
class TableSpec:
    """A detector and a statistic, as the estimators need them."""

    groups: tuple[Outputs, ...]
    window: Window
    response: FloatArray | None
    """P(what an output adds | photons), for each output or once for all.

    None where only each group's summed intensity matters.
    """
    grid: FourierGrid | None = None

    @property
    def batches(self) -> int:
        """Fewer for large tables, to save memory; but p-values are less exact with the fewest."""
        bins = math.prod(self.window.shape)
        halvings = max(0, math.ceil(math.log2(bins / SMALL_TABLE)))
        return max(BATCHES >> halvings, _FEWEST_BATCHES * (1 if bins > _HUGE_TABLE else 2))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The light of one hypothesis, with what is worked out once for all its tables."""

    light: Light
    precision: Precision = "auto"
    _photons: dict[Outputs, PhotonStatistics] = field(default_factory=dict, init=False, repr=False)

    @property
    def photons(self) -> PhotonStatistics:
        return self.photons_in(tuple(range(self.light.modes)))

    def photons_in(self, outputs: Outputs) -> PhotonStatistics:
        if (key := tuple(sorted(outputs))) not in self._photons:
            light = self.light if len(key) == self.light.modes else self.light.marginal(key)
            self._photons[key] = PhotonStatistics.of(light)
        return self._photons[key]

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler.of(self.light, self.photons, self.precision)

    @cached_property
    def pilot(self) -> Array:
        """(samples, modes): a few intensities, the same for every seed."""
        (chunk,) = replace(self.sampler, tilts=None, controls=None).draw(
            Stream(0, "pilot", "squeezed"), range(1)
        )
        return from_simd(chunk.intensities)[:512]

    def photon_spec(self) -> TableSpec:
        """Total photons: their exact distribution is known, so they check the ensemble."""
        return self.table_spec(PNR(), Groups((tuple(range(self.light.modes)),)))

    def table_spec(self, detector: Detector, statistic: Statistic) -> TableSpec:
        statistic.check(self.light.modes)
        check_outputs(detector, self.light.modes)
        bounds, groups = _Bounds(self, detector), statistic.groups(self.light.modes)
        sums_photons = detector.counts_photons and statistic.click_weights == (1,) * len(groups)
        is_poisson = sums_photons and not np.any(detector.dark_counts)
        response = None if is_poisson else np.array(list(map(statistic.factor, bounds.responses)))
        window = statistic.window(bounds)
        if math.prod(window.shape) > MAX_BINS:
            raise InputError(
                f"the table would have {' x '.join(map(str, window.shape))} bins, and the limit is "
                f"{MAX_BINS:,}; use fewer or smaller groups, or a lower max_doubles."
            )
        return TableSpec(groups, window, response, statistic.fourier_grid(bounds))


class _Bounds:
    """The `CountBounds` of one detector in an ensemble's light."""

    def __init__(self, ensemble: Ensemble, detector: Detector) -> None:
        self._ensemble, self._detector = ensemble, detector
        self.modes, self.max_clicks = ensemble.light.modes, detector.max_clicks

    @cached_property
    def responses(self) -> FloatArray:
        ceiling = output_photon_ceiling(self._ensemble.light, _DROPPED_PHOTONS)
        return checked_responses(self._detector, self.modes, ceiling)

    def event_ceiling(self, outputs: Outputs) -> tuple[int, int]:
        # A response may hold dark counts and crosstalk of its own.
        detector = self._detector
        probed = detector.saturates_at or _PHOTONS_PROBED
        bare = DetectorBank(detector.without_dark_counts(), self.modes).responses(probed)
        _, clicks, photons = np.nonzero(bare)
        dark_rates = DetectorBank(detector, self.modes).dark_counts - np.log(
            np.clip(bare[:, 0, 0], 1e-6, 1)
        )
        total = self._ensemble.photons_in(outputs).with_poisson(dark_rates[list(outputs)].sum())
        events = total.ceiling()
        return events, max(1, int(np.ceil(clicks / np.maximum(photons, 1)).max()))

    def likely_span(
        self, outputs: Outputs, score: Callable[[IntArray], Array], ceiling: int
    ) -> tuple[int, int]:
        """The mean and spread come from a pilot. Self-checks look at the mass on the edges.

        The upper tail is taken to be as long, in standard deviations, as the photon number's.
        """
        scores = score(np.arange(self.responses.shape[1])).astype(np.float64)
        photons = self._ensemble.photons_in(outputs)
        moments = np.stack([scores, scores**2]) @ self.responses
        moments = moments[list(outputs)] if len(moments) > 1 else moments
        first, second = np.moveaxis(symbols(self._ensemble.pilot[:, outputs], moments), 2, 0)
        means = first.sum(axis=1)
        mean = means.mean().real
        variance = ((second - first**2).sum(axis=1) + (means - mean) ** 2).mean().real
        spread = math.sqrt(max(variance, 0.25))
        photon_spread = math.sqrt(max(photons.variance, 0.25))
        photon_tail = photons.ceiling(1e-7) - photons.mean
        highest = mean + spread * max(photon_tail / photon_spread, _WINDOW_SIGMAS) + 3
        lowest = mean - spread * _WINDOW_SIGMAS - 1
        return max(0, math.floor(lowest)), min(ceiling, math.ceil(highest)) + 1


def checked_responses(detector: Detector, modes: int, max_photons: int) -> FloatArray:
    """The outputs' responses, unless an output is so bright that they would not fit in memory."""
    largest = _LARGEST_RESPONSE // (modes if detector.per_output else 1)
    if min(detector.max_clicks or max_photons, max_photons) * max_photons > largest:
        raise InputError(
            f"device.squeezing: one output can get {max_photons:,} photons, and a detector that "
            f"counts them all is limited to {math.isqrt(largest):,}; use dimmer light or a "
            "detector that saturates."
        )
    return DetectorBank(detector, modes).responses(max(max_photons, 2))
