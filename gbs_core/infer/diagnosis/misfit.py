"""The diagnosis of one model against one set of measured moments."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gbs_core.arrays import IntArray
from gbs_core.infer.diagnosis import contributions as carriers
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
    seen, every = (Observation.of(own, detector.max_clicks) for own in (tests, tests[:1]))
    subset = tests[-1].subset
    paired = np.arange(every.modes) if subset is None else subset
    faults = _faults(seen, every, paired) if seen.shots >= FEWEST_SHOTS else []
    rejected = [test.statistic for test in tests[:2] if test.verdict == "rejected"]
    if not rejected:
        return Diagnosis(faults=faults, location=None)
    terms = seen.pairs if seen.pairs and "covariances" in rejected else every.rates
    factor, scores = carriers.beyond_a_factor(terms)
    named = carriers.output_contributions(scores)
    if terms is seen.pairs:
        named += carriers.pair_contributions(scores)
        named = [e.model_copy(update={"members": paired[e.members].tolist()}) for e in named]
        if has_sources:
            named += carriers.source_contributions(seen, scores, light.marginal(paired))
    before = (((terms.measured - terms.predicted) / terms.stderr) ** 2).sum()
    noise = scores.size - seen.modes * (scores.ndim - 1)
    gain = before - (scores**2).sum()
    share = gain / max(before - noise, gain, 1e-300)
    location = MisfitLocation(
        statistic=rejected[-1], factor=factor, factor_share=share, carriers=named
    )
    return Diagnosis(faults=faults, location=location)


def _faults(seen: Observation, every: Observation, paired: IntArray) -> list[Fault]:
    """Those of the `paired` outputs, which are `seen`; and of the others, by their rates alone."""
    faults = [
        each.model_copy(update={"outputs": paired[each.outputs].tolist()})
        for each in find_faults(seen)
    ]
    if seen.modes < every.modes:
        faults += [e for e in find_faults(every, seeks_swaps=False) if e.outputs[0] not in paired]
    return faults


def credible_faults(
    diagnoses: Mapping[str, Diagnosis], tests: Sequence[CorrelationTest], fitted: Collection[str]
) -> list[Fault]:
    """Those against the closest model, since the wrong kind of light can mimic crosstalk.

    A fit would absorb a wrong rate, so only crosstalk is sought against `fitted` models.
    """
    pairs = [test for test in tests if test.statistic == "covariances"]
    misfits = {test.model: test.misfit for test in pairs if test.misfit is not None}
    order = sorted(diagnoses, key=lambda model: misfits.get(model, math.inf))
    given = next((model for model in order if model not in fitted), order[0])
    return [each for each in diagnoses[given].faults if each.kind != "crosstalk"] + [
        each for each in diagnoses[order[0]].faults if each.kind == "crosstalk"
    ]
