"""Shots of a device whose errors of calibration are known, and what the fit makes of them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.pairs import choose_paired
from gbs_core.data.sums import choose_triples, moment_sums
from gbs_core.infer.assess import assess
from gbs_core.infer.candidates import Candidate, PredictedTable
from gbs_core.infer.fit.plan import plan_fit
from gbs_core.infer.fit.stepwise import fit_hypothesis
from gbs_core.model.binning import Groups
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.tables import Estimate
from gbs_core.predict.shots.hypothesis import sampler_of
from gbs_core.predict.small_tables import exact_table
from gbs_core.predict.streams import Stream
from tests.builders import problem_of


def assessed(problem, fit):
    """What a study finds of the fitted model. Its tables need PNR or on-off detectors."""
    model = problem.model.under(fit.outcome.model).as_fitted(fit.arrays)
    detector, tables = model.detectors.detector, {}
    if detector.counts_photons or detector.max_clicks == 1:
        for name, (groups, _) in problem.histograms.items():
            exact = exact_table(model.light, detector, groups)
            estimate = Estimate.exact(exact, np.zeros(exact.values.shape), exact.values > 0)
            tables[name] = PredictedTable(groups, estimate)
    return assess([Candidate(model, tables, fit)], [problem.data])


@dataclass
class KnownDevice:
    """`true` holds what the study does not know, by the names of the fit's parameters."""

    modes: int
    inputs: int
    squeezing: float
    detector: Detector
    true: dict
    to: tuple
    shots: int
    hypothesis: str = "squeezed"
    is_published: bool = False
    """Whether the fit gets averages and histograms alone."""
    unfitted: dict = field(default_factory=dict)
    """Keys of the real device that the fit may not vary."""
    paired: int | None = None
    """How many outputs are paired, if not all."""

    @cached_property
    def given(self):
        return Device(
            0.8 * Device.haar(self.modes, self.inputs, 0, seed=7).transmission, self.squeezing
        )

    @cached_property
    def sampler(self):
        keys = {"squeezing": self.squeezing} | self.true | self.unfitted
        keys = {key.replace("output_scales", "transmission_scale"): v for key, v in keys.items()}
        detector = replace(self.detector, dark_counts=keys.pop("dark_counts", 0.0))
        return sampler_of(
            light_of(Device(self.given.transmission, **keys), self.hypothesis), detector
        )

    @cached_property
    def groupings(self):
        outputs, half = tuple(range(self.modes)), self.modes // 2
        return {"total": Groups((outputs,)), "halves": Groups((outputs[:half], outputs[half:]))}

    def draw(self, seed):
        return self.sampler.gather(Stream(seed, "shots", self.hypothesis), 0, self.shots).clicks

    def problem(self, shots, seed=0, **options):
        paired = choose_paired(self.modes, seed, self.paired)
        triples = paired[choose_triples(len(paired), 0 if self.is_published else 100, seed)]
        moments = MeasuredMoments.of_sums(moment_sums(shots, 0, triples, paired), triples, paired)
        if self.is_published:
            moments = replace(moments, batches=(), variances=None)
        available = ["means", "covariances", *self.groupings]
        plan = plan_fit(available, self.modes, self.inputs, list(self.true), self.to)
        histograms = {name: (each, each.count(shots)) for name, each in self.groupings.items()}
        return problem_of(
            self.given, self.detector, plan, moments, histograms, seed=seed, **options
        )

    def pulls(self, fit):
        """Fitted less true, in errors."""
        return {
            each.parameter: (np.array(each.value) - self.true[each.parameter]) / each.stderr
            for each in fit.values
        }

    def p_values(self, problem, fit):
        """By statistic, as a study tests the fitted model."""
        findings = assessed(problem, fit)
        tests = [*findings.correlations, *findings.chi2]
        return {test.statistic: test.p_value for test in tests if test.p_value is not None}

    def trial(self, seed):
        problem = self.problem(self.draw(seed), seed)
        fit = fit_hypothesis(problem, self.hypothesis)
        return fit, self.p_values(problem, fit)
