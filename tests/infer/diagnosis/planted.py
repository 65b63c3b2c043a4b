"""A miscalibrated device with one planted fault, and what the diagnosis says of its shots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.sums import ShotSums
from gbs_core.infer.diagnosis.drift import find_drift
from gbs_core.infer.diagnosis.misfit import credible_faults, diagnose
from gbs_core.infer.fit.fitted_tests import allowing_for_fit
from gbs_core.infer.fit.plan import plan_fit
from gbs_core.infer.fit.stepwise import fit_hypothesis
from gbs_core.infer.records import CorrelationTest
from gbs_core.infer.tests.moments import compare_batches
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import fitted_name, light_of
from gbs_core.predict.moments.clicks import exact_moments
from gbs_core.predict.shots.hypothesis import sampler_of
from gbs_core.predict.streams import Stream
from tests.builders import problem_of

NO_TRIPLES = np.empty((0, 3), dtype=np.int64)
FAULTS = ("dead", "weak", "noisy", "swapped", "crosstalk")
DRIFTS = ("total", "rates", "covariances")


def moments_of(shots):
    sums = ShotSums(shots.shape[1], NO_TRIPLES)
    sums.add(shots)
    return MeasuredMoments.of_sums(sums.arrays(), NO_TRIPLES)


@dataclass
class Trial:
    """The real device has 2% to 6% more or less light than the model, 3% more or less in each
    output, and errors of 3% in the entries of its matrix and of 0.05 in its sources' phases.
    """

    modes: int
    inputs: int
    squeezing: float
    detector: Detector
    hypothesis: str
    count: int
    seed: int
    is_fitted: bool = False
    """Whether the study also has `fit: true`, for the light that the sources emit."""

    def __post_init__(self):
        self.rng = rng = np.random.default_rng([self.seed, self.modes])
        matrix = 0.8 * Device.haar(self.modes, self.inputs, 0.0, seed=self.seed).transmission
        self.radii = self.squeezing * rng.uniform(0.9, 1.1, self.inputs)
        self.device = Device(matrix, self.radii)
        gain = 1 + rng.choice([-1, 1]) * rng.uniform(0.02, 0.06)
        amplitudes = np.sqrt(gain * rng.normal(1, 0.03, (self.modes, 1)))
        errors = 1 + 0.03 / 2**0.5 * (rng.normal(size=(*matrix.shape, 2)) @ [1, 1j])
        self.matrix, self.phases = amplitudes * matrix * errors, rng.normal(0, 0.05, self.inputs)
        self.one, self.other = sorted(rng.choice(self.modes, 2, replace=False).tolist())
        self.source = int(rng.integers(self.inputs))
        self._models = {}

    def draw(self, turns=0.0, start=0):
        real = Device(self.matrix, self.radii, squeezing_phase=self.phases + turns)
        sampler = sampler_of(light_of(real, self.hypothesis), self.detector)
        stream = Stream(self.seed, "patterns", self.hypothesis)
        return sampler.gather(stream, start, self.count).clicks

    @cached_property
    def clean(self):
        return self.draw()

    def with_fault(self, kind):
        """The shots, and the outputs that should be named."""
        shots, one, other, rng = self.clean.copy(), self.one, self.other, self.rng
        most = self.detector.max_clicks or 255
        if kind == "dead":  # It keeps a few dark counts.
            shots[:, one] = rng.random(len(shots)) < 1e-3
        elif kind == "weak":
            shots[:, one] = rng.binomial(shots[:, one], 0.6)
        elif kind == "noisy":
            noise = rng.poisson(0.6 * shots[:, one].mean(), len(shots))
            shots[:, one] = np.minimum(shots[:, one] + noise, most)
        elif kind == "swapped":
            shots[:, [one, other]] = shots[:, [other, one]]
        elif kind == "crosstalk":
            copies = rng.binomial(shots[:, one], 0.1)
            shots[:, other] = np.minimum(shots[:, other] + copies, most)
        return shots, [one, other] if kind in ("swapped", "crosstalk") else [one]

    def with_drift(self, quantity):
        shots, ramp = self.clean.copy(), np.linspace(0, 1, self.count)
        if quantity == "total":
            return self.rng.binomial(shots, 1 - 0.1 * ramp[:, None]), []
        if quantity == "rates":
            shots[:, self.one] = self.rng.binomial(shots[:, self.one], 1 - 0.25 * ramp)
            return shots, [self.one]
        shots[self.count // 2 :] = self.draw(self.rng.normal(0, 0.7, self.inputs), self.count // 2)
        return shots, []

    def with_turned_source(self):
        return self.draw(1.0 * (np.arange(self.inputs) == self.source))

    def against(self, moments, hypothesis):
        """The tests of one model, and its diagnosis."""
        light = light_of(self.device, hypothesis)
        if hypothesis not in self._models:
            self._models[hypothesis] = exact_moments(light, self.detector, NO_TRIPLES)
        tests = compare_batches(self._models[hypothesis], moments)
        return tests, diagnose(tests, light, self.detector)

    def against_fit(self, moments):
        """The misfit of the fitted model's covariances, and its diagnosis."""
        plan = plan_fit(["means", "covariances"], self.modes, self.inputs)
        problem = problem_of(self.device, self.detector, plan, moments, seed=self.seed)
        fit = fit_hypothesis(problem, self.hypothesis)
        light = problem.model.under(self.hypothesis).with_values(fit.arrays).light
        tests = compare_batches(exact_moments(light, self.detector, NO_TRIPLES), moments)
        tests = [allowing_for_fit(test, fit) for test in tests]
        return tests[1].misfit, diagnose(tests, light, self.detector)

    def named(self, shots, hypotheses=("squeezed", "thermal", "squashed")):
        """Every fault and drift that a study of these hypotheses reports, with its outputs."""
        moments, diagnoses, rows = moments_of(shots), {}, []
        for model in hypotheses:
            (_, pairs), diagnoses[model] = self.against(moments, model)
            figures = {"statistic": pairs.statistic, "misfit": pairs.misfit}
            rows.append(CorrelationTest.model_construct(model=model, **figures))
        fitted = [fitted_name(self.hypothesis)] * (self.is_fitted and self.hypothesis in hypotheses)
        for model in fitted:
            misfit, diagnoses[model] = self.against_fit(moments)
            figures = {"statistic": "covariances", "misfit": misfit}
            rows.append(CorrelationTest.model_construct(model=model, **figures))
        found = [(each.kind, each.outputs) for each in credible_faults(diagnoses, rows, fitted)]
        drift = find_drift(moments)
        return found + [(drift.quantity, drift.outputs)] * drift.is_found

    def named_sources(self, shots):
        location = self.against(moments_of(shots), self.hypothesis)[1].location
        carriers = location.carriers if location else []
        return [(c.members[0], c.cause) for c in carriers if c.kind == "source" and c.stands_out]
