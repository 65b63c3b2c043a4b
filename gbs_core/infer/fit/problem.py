"""The costs that one set of data gives a fit, and which part of them is held out."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbs_core.arrays import IntArray
from gbs_core.data.data_set import Data
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import choose_paired, choose_pairs
from gbs_core.errors import InputError
from gbs_core.infer.fit.costs import DataCost, DevianceCost, GroupMomentsCost, MomentCost
from gbs_core.infer.fit.observables import (
    COVARIANCES,
    CUMULANTS,
    MEANS,
    OBSERVABLES,
    added_observables,
)
from gbs_core.infer.fit.plan import MOST_PAIRS, FitPlan, coarsest_first
from gbs_core.infer.fit.rates import RateSolver, without_scales
from gbs_core.infer.tests.moments import FEWEST_SHOTS
from gbs_core.model.binning import Groups
from gbs_core.model.model import Model
from gbs_core.model.parameters import OUTPUT_SCALES
from gbs_core.model.tables import Table
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.photon_counts import PhotonCounts
from gbs_core.predict.prediction import Prediction

# The numbers of a fit's random streams. A histogram's own stream has the number of its shots.
PAIRS_STREAM, HELD_OUT_STREAM, START_STREAM, NOISE_STREAM = 0, 1, 2, 3

# A joint table that takes longer is fitted by its moments.
_TABLE_SECONDS = 0.25


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the fits of the hypotheses share, so that they are compared fairly."""

    model: Model
    """The device as given. The errors of the data are those of its squeezed light."""
    data: Data
    plan: FitPlan
    seed: int = 0
    most_pairs: int = MOST_PAIRS

    def __post_init__(self) -> None:
        for name in self.plan.to:
            shots = self.data.tables[name].shots if name in self.histograms else self.shots
            if shots < FEWEST_SHOTS:
                raise InputError(
                    f"to: {name} has {shots:,} shots, and a fit needs {FEWEST_SHOTS:,} or more. "
                    "Give more data, or remove the fit."
                )
        if not self._unscaled().output_photons().any():
            raise InputError(
                "parameters: no light reaches the detectors, so there is nothing to fit. Check "
                "the squeezing and the efficiency."
            )

    @property
    def modes(self) -> int:
        return self.model.modes

    @property
    def moments(self) -> MeasuredMoments | None:
        return self.data.moments

    @property
    def shots(self) -> int:
        """The shots of the moments, or else of the largest histogram."""
        if self.moments is not None:
            return self.moments.shots
        return max(self.data.tables[name].shots for name in self.histograms)

    def generator(self, stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(15, 15, stream)))

    def rate_solver(self, model: Model) -> RateSolver:
        assert self.moments is not None
        return RateSolver(model, self.moments.means)

    @cached_property
    def tested_tables(self) -> dict[str, Groups]:
        """The tables whose tests allow for the fit, by the groups whose clicks they hold."""
        tables = {}
        for name, counts in self.data.tables.items():
            if counts.has_unbiased_clicks:
                tables[name] = Groups(counts.statistic.groups(self.modes))
        return tables

    @cached_property
    def histograms(self) -> dict[str, tuple[Groups, Table]]:
        """Those of them that can be fitted, the coarsest first. Orbits cannot."""
        groupings = {}
        for name, groups in self.tested_tables.items():
            if isinstance(self.data.tables[name].statistic, Groups):
                groupings[name] = groups
        return {
            name: (groups, self.data.tables[name].table)
            for name, groups in coarsest_first(groupings).items()
        }

    @cached_property
    def paired(self) -> IntArray:
        return self.moments.paired if self.moments else choose_paired(self.modes, self.seed)

    @cached_property
    def pairs(self) -> IntArray:
        generator = self.generator(PAIRS_STREAM)
        return self.paired[choose_pairs(len(self.paired), self.most_pairs, generator)]

    @cached_property
    def costs(self) -> dict[str, DataCost]:
        """The costs of all data, whether they are fitted or not."""
        return {**self._moment_costs(), **self._histogram_costs()}

    @cached_property
    def parts(self) -> tuple[dict[str, DataCost], dict[str, DataCost]]:
        """What the steps of the fit see, and what is held out of them."""
        seen, held_out = {}, {}
        for name, cost in self.costs.items():
            if name == CUMULANTS:  # They cost too much to compute after every step.
                continue
            if name not in self.plan.to:
                held_out[name] = cost
            elif name == MEANS and OUTPUT_SCALES in self.plan.parameters:
                seen[name] = cost
            else:
                seen[name], held_out[name] = cost.split(self.generator(HELD_OUT_STREAM))
        return seen, held_out

    @cached_property
    def targets(self) -> dict[str, DataCost]:
        """The costs of the final fit. Pairs are many, so it too does without the held-out ones."""
        targets = {name: self.costs[name] for name in self.plan.to}
        if COVARIANCES in targets:
            targets[COVARIANCES] = self.parts[0][COVARIANCES]
        return targets

    def _unscaled(self) -> Prediction:
        return Prediction.of(without_scales(self.model.under("squeezed")), self.pairs)

    def _moment_costs(self) -> dict[str, MomentCost]:
        moments = self.moments
        if moments is None:
            return {}
        names = [MEANS, COVARIANCES]
        # Without a closed form they are slow, and a fit to pairs leaves them little to allow for.
        if self.model.detectors.detector.closed_form or COVARIANCES not in self.plan.to:
            names.append(CUMULANTS)
        names += [name for name in added_observables() if name in self.plan.to]
        unscaled = self._unscaled()
        reference = unscaled.scaled(self.rate_solver(self.model).scales(unscaled))
        costs = {}
        for name in names:
            observable = OBSERVABLES[name]
            outputs = observable.outputs(moments, self.pairs)
            if not len(outputs):
                continue
            # One event more keeps a term that never varied from being taken as exact.
            events = moments.shots * observable.variances(moments, outputs, reference) + 1
            measured, errors = (
                observable.measured(moments, outputs),
                np.sqrt(events) / moments.shots,
            )
            costs[name] = MomentCost(
                observable, outputs, measured, errors, np.ones(len(outputs), bool)
            )
        return costs

    def _histogram_costs(self) -> dict[str, DataCost]:
        light = self.model.under("squeezed").components[0].light
        ensemble, detector = Ensemble(light), self.model.detectors.detector
        costs: dict[str, DataCost] = {}
        for name, (groups, counts) in self.histograms.items():
            exact, is_fitted = PhotonCounts.of(ensemble, detector, groups), name in self.plan.to
            is_quick = exact is not None and exact.fits and exact.seconds < _TABLE_SECONDS
            if (exact and len(groups.outputs) == 1) or (is_fitted and is_quick):
                costs[name] = DevianceCost(groups, counts)
            elif is_fitted or math.comb(self.modes, 2) <= self.most_pairs:
                costs[name] = GroupMomentsCost(groups, counts)
        return costs
