"""Exact shots of any Gaussian light, through any detector."""

import numpy as np

from gbs_core.arguments import whole_number
from gbs_core.arrays import Array, IntArray
from gbs_core.errors import InputError
from gbs_core.model.detectors import Detector
from gbs_core.model.light import Light
from gbs_core.model.photon_numbers import PhotonStatistics
from gbs_core.predict.shots.base import ShotSampler
from gbs_core.predict.shots.exact_cost import ExactCost
from gbs_core.predict.shots.parts import TOO_BRIGHT_ADVICE, independent_parts
from gbs_core.predict.shots.readout import Readout
from gbs_core.predict.streams import CHUNK_SAMPLES, Stream

_NO_CAP = 2**62
_LEAST_KEPT_SHARE = 1e-6
_TAIL = 1e-16


class ExactSampler(ShotSampler):
    """A sampler of exact shots.

    With `max_photons`, it draws only shots in which at most so many photons reach the detectors.
    """

    cheaper = f" {TOO_BRIGHT_ADVICE}"

    def __init__(self, light: Light, detector: Detector, max_photons: int | None = None) -> None:
        self.modes, self.cap, self.kept_share = light.modes, _NO_CAP, 1.0
        self._remarks: list[str] = []
        if max_photons is not None:
            self._set_cap(PhotonStatistics.of(light), whole_number("max_photons", max_photons, 0))
        self.readout = Readout.of(detector, light)
        self.dtype = self.readout.dtype
        self.parts = independent_parts(light)
        self.cost = ExactCost.of(self.parts, self.modes, self.cap)

    def _set_cap(self, total: PhotonStatistics, cap: int) -> None:
        chances = total.distribution(total.ceiling(_TAIL))
        kept, above = chances[: cap + 1], chances[cap + 1 :].sum()
        self.cap, self.kept_share = min(cap, _NO_CAP), min(float(kept.sum()), 1.0)
        if self.kept_share < _LEAST_KEPT_SHARE:
            raise InputError(
                f"The cap on photons keeps a fraction of only {self.kept_share:.2g} of the shots, "
                f"since the mean is {total.mean:.3g} photons. Raise the cap, or draw a "
                "moment-matched imitation, which suits any device."
            )
        share = f"{100 * above:.3g}%" if above > 1e-12 else "under 1e-10%"
        if self.kept_share < 0.01:
            share = f"all but {100 * self.kept_share:.2g}%"
        self._remarks.append(
            f"The cap of {cap} photons leaves out {share} of the device's shots, which is also the "
            "total variation distance of their photon patterns from the device's. The mean falls "
            f"from {total.mean:.5g} to {kept @ np.arange(len(kept)) / kept.sum():.5g} photons."
        )

    def seconds_per_shot(self) -> float:
        return self.cost.seconds / self.kept_share

    def check(self, shots: int) -> None:
        self.cost.check(shots / self.kept_share)

    def remarks(self) -> list[str]:
        return self._remarks

    def chunk(self, stream: Stream, index: int, shots: int) -> tuple[Array, IntArray]:
        generator = stream.chunk(index)
        generators = [generator.spawn(3) for _ in self.parts]
        kept, places, tried = [], [], 0
        while shots:
            batch = min(int(shots / self.kept_share), CHUNK_SAMPLES)
            photons = np.zeros((batch, self.modes), dtype=np.int64)
            for part, part_generators in zip(self.parts, generators, strict=True):
                part.add_photons(photons, part_generators, self.cap)
            within = np.flatnonzero(photons.sum(axis=1) <= self.cap)[:shots]
            kept.append(photons[within])
            places.append(tried + within)
            shots, tried = shots - len(within), tried + batch
        left_out = np.diff(np.concatenate(places), prepend=-1).astype(np.int64) - 1
        return self.readout.clicks(np.concatenate(kept), generator), left_out
