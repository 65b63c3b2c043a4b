"""The diagnosis of one model against one set of measured moments."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gbs_core.arrays import IntArray
from gbs_core.infer.diagnosis.contributions import (
    beyond_a_factor,
    output_contributions,
    pair_contributions,
    source_contributions,
)
from gbs_core.infer.diagnosis.faults import find_faults
from gbs_core.infer.diagnosis.residuals import Observation
from gbs_core.infer.records import CorrelationTest, Diagnosis, Fault, MisfitLocation
from gbs_core.infer.tests.moments import FEWEST_SHOTS, MomentTest
from gbs_core.model.detectors import Detector
from gbs_core.model.light import Light


def diagnose(
    tests: Sequence[MomentTest], light: Light, detector: Detector, *, has_sources: bool = True
) -> Diagnosis:
    """`tests` are those of `compare_measured`. The inputs of a bare state are no sources."""
    among_paired = Observation.of(tests, detector.max_clicks)
    all_rates = Observation.of(tests[:1], detector.max_clicks)
    subset = tests[-1].subset
    paired = np.arange(all_rates.modes) if subset is None else subset
    faults = _faults(among_paired, all_rates, paired) if all_rates.shots >= FEWEST_SHOTS else []
    rejected = [test.statistic for test in tests[:2] if test.verdict == "rejected"]
    if not rejected:
        return Diagnosis(faults=faults, location=None)

    if among_paired.pairs is not None and "covariances" in rejected:
        terms = among_paired.pairs
        factor, pulls = beyond_a_factor(terms)
        named = [
            contribution.model_copy(update={"members": paired[contribution.members].tolist()})
            for contribution in output_contributions(pulls) + pair_contributions(pulls)
        ]
        if has_sources:
            named += source_contributions(among_paired, pulls, light.marginal(paired))
        chi2_of_noise = pulls.size - among_paired.modes  # The diagonal holds no pairs.
    else:
        terms = all_rates.rates
        factor, pulls = beyond_a_factor(terms)
        named, chi2_of_noise = output_contributions(pulls), pulls.size

    chi2 = (((terms.measured - terms.predicted) / terms.stderr) ** 2).sum()
    removed = chi2 - (pulls**2).sum()
    share = removed / max(chi2 - chi2_of_noise, removed, 1e-300)
    location = MisfitLocation(
        statistic=rejected[-1], factor=factor, factor_share=share, carriers=named
    )
    return Diagnosis(faults=faults, location=location)


def _faults(among_paired: Observation, all_rates: Observation, paired: IntArray) -> list[Fault]:
    """The faults of the `paired` outputs, and those of the others by their rates alone."""
    faults = [
        fault.model_copy(update={"outputs": paired[fault.outputs].tolist()})
        for fault in find_faults(among_paired)
    ]
    if among_paired.modes < all_rates.modes:
        by_rates = find_faults(all_rates, seeks_swaps=False)
        faults += [fault for fault in by_rates if fault.outputs[0] not in paired]
    return faults


def credible_faults(
    diagnoses: Mapping[str, Diagnosis], tests: Sequence[CorrelationTest], fitted: Collection[str]
) -> list[Fault]:
    """The faults against the closest model, since the wrong kind of light can mimic crosstalk.

    A fit would absorb a wrong rate, so only crosstalk is sought against `fitted` models.
    """
    pairs = [test for test in tests if test.statistic == "covariances"]
    misfits = {test.model: test.misfit for test in pairs if test.misfit is not None}
    order = sorted(diagnoses, key=lambda model: misfits.get(model, math.inf))
    given = next((model for model in order if model not in fitted), order[0])
    of_outputs = [fault for fault in diagnoses[given].faults if fault.kind != "crosstalk"]
    return of_outputs + [fault for fault in diagnoses[order[0]].faults if fault.kind == "crosstalk"]
