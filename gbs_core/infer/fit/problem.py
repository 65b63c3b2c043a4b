"""The data of a fit, and which part of them is held out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gbs_core.arrays import FloatArray, IntArray
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import choose_paired, pair_places
from gbs_core.errors import InputError
from gbs_core.infer.fit.observables import GroupMoments, Observable, PhotonHistogram, Terms
from gbs_core.infer.fit.plan import MOST_PAIRS, FitPlan
from gbs_core.infer.fit.rates import RateSolver
from gbs_core.infer.tests.moments import FEWEST_SHOTS
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.parameters import (
    OUTPUT_SCALES,
    Family,
    LossyState,
    scaled,
)
from gbs_core.model.tables import Table
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.photon_counts import PhotonCounts
from gbs_core.predict.prediction import Prediction, choose_pairs

# A joint table that takes longer is fitted by its moments.
_TABLE_SECONDS = 0.25


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the fits of the hypotheses share, so that they are compared fairly."""

    device: Device | LossyState
    detector: Detector
    plan: FitPlan
    moments: MeasuredMoments | None = None
    histograms: Mapping[str, tuple[Groups, Table]] = field(default_factory=dict)
    tables: Mapping[str, Groups] = field(default_factory=dict)
    """The groups of each table that will be tested: those of the histograms, and of orbits."""
    seed: int = 0
    most_pairs: int = MOST_PAIRS

    def __post_init__(self) -> None:
        shots = {name: int(counts.values.sum()) for name, (_, counts) in self.histograms.items()}
        for name in self.plan.to:
            if (count := shots.get(name, self.moments.shots if self.moments else 0)) < FEWEST_SHOTS:
                raise InputError(
                    f"to: {name} has {count:,} shots, and a fit needs {FEWEST_SHOTS:,} or more. "
                    "Give more data, or remove the fit."
                )
        if not self._as_given.unscaled_light({}).mean_photons:
            raise InputError(
                "parameters: no light reaches the detectors, so there is nothing to fit. Check "
                "the squeezing and the efficiency."
            )

    @property
    def modes(self) -> int:
        return len(self.device.efficiency)

    @property
    def shots(self) -> int:
        """Of the moments, or else of the largest histogram."""
        counted = (int(counts.values.sum()) for _, counts in self.histograms.values())
        return self.moments.shots if self.moments else max(counted)

    def generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(15, 15, purpose)))

    def family(self, hypothesis: str) -> Family:
        return Family(self.device, self.detector, hypothesis)

    def rate_solver(self, family: Family) -> RateSolver:
        assert self.moments is not None
        return RateSolver(self.moments.means, family.given(OUTPUT_SCALES), family.highest_scales)

    @cached_property
    def paired(self) -> IntArray:
        return self.moments.paired if self.moments else choose_paired(self.modes, self.seed)

    @cached_property
    def pairs(self) -> IntArray:
        return self.paired[choose_pairs(len(self.paired), self.most_pairs, self.generator(0))]

    @cached_property
    def pair_places(self) -> IntArray:
        return pair_places(self.pairs[:, 0], self.pairs[:, 1], self.paired)

    @cached_property
    def observables(self) -> dict[str, Observable]:
        """Whether they are fitted or not."""
        found: dict[str, Observable] = dict(self._terms(self.moments)) if self.moments else {}
        ensemble = Ensemble(scaled(self._as_given.unscaled_light({}), self._as_given.scales({})))
        for name, (groups, counts) in self.histograms.items():
            exact = PhotonCounts.of(ensemble, self.detector, groups)
            seconds = exact.seconds if exact and exact.fits else math.inf
            if (exact and len(groups.outputs) == 1) or (
                name in self.plan.to and seconds < _TABLE_SECONDS
            ):
                found[name] = PhotonHistogram(name, groups, counts)
            elif name in self.plan.to or math.comb(self.modes, 2) <= self.most_pairs:
                found[name] = GroupMoments(name, groups, counts)
        return found

    @cached_property
    def parts(self) -> tuple[dict[str, Observable], dict[str, Observable]]:
        """What the steps of the fit see, and what is held out of them."""
        seen, held = {}, {}
        for name, each in self.observables.items():
            if name not in self.plan.to:
                held[name] = each
            elif name == "means" and OUTPUT_SCALES in self.plan.parameters:
                seen[name] = each
            else:
                seen[name], held[name] = each.split(self.generator(1))
        held.pop("cumulants", None)  # They cost too much to follow from step to step.
        return seen, held

    @cached_property
    def targets(self) -> dict[str, Observable]:
        """Of the final fit. Pairs are many, so it too leaves out those that are held out."""
        seen = self.parts[0]
        return {n: seen[n] if n == "covariances" else self.observables[n] for n in self.plan.to}

    @cached_property
    def _as_given(self) -> Family:
        return self.family("squeezed")

    def _terms(self, moments: MeasuredMoments) -> dict[str, Terms]:
        """Their errors are those of the given light, scaled to the measured rates."""
        light, shots = self._as_given.unscaled_light({}), moments.shots
        scales = self.rate_solver(self._as_given).scales(light, self.detector)
        model = Prediction(scaled(light, scales), self.detector, self.pairs)
        means, variances = model.means_and_variances
        fano = np.where(means > 1e-12, variances / np.maximum(means, 1e-12), 1.0)
        variances = fano * moments.means

        def errors(variances: FloatArray) -> FloatArray:
            return np.asarray(np.sqrt(shots * variances + 1) / shots)

        found = [("means", np.arange(self.modes)[:, None], moments.means, errors(variances))]
        if len(moments.covariances):
            # Binomial and thermal counts have the third moment (2 fano - 1) times their variance.
            shared = np.maximum((2 * fano - 1)[self.pairs].prod(axis=1) * model.covariances, 0)
            own = errors(variances[self.pairs].prod(axis=1) + shared)
            found.append(("covariances", self.pairs, moments.covariances[self.pair_places], own))
        # Without a closed form they are slow, and a fit to pairs leaves them little to allow for.
        is_worth_it = self.detector.closed_form or "covariances" not in self.plan.to
        if len(moments.triples) and moments.batches and is_worth_it:
            rates = variances[moments.triples].prod(axis=1)
            if len(moments.covariances):
                one, other = (np.roll(moments.triples, n, 1) for n in (1, 2))
                others = pair_places(one, other, self.paired)
                rates += (variances[moments.triples] * np.abs(moments.covariances[others])).sum(1)
            found.append(("cumulants", moments.triples, moments.cumulants, errors(rates)))
        return {
            name: Terms(name, outputs, measured, own, np.ones(len(own), dtype=bool))  # type: ignore[arg-type]
            for name, outputs, measured, own in found
        }
