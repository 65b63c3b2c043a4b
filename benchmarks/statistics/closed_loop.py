"""Exact shots of a non-classical device of 16 modes, through the tests, the witness and the fit.

    python -m benchmarks statistics closed-loop --trials 200

The fit starts from a calibration that is wrong in every parameter.
"""

import argparse
from collections import defaultdict

import numpy as np

from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.sums import choose_triples, moment_sums
from gbs_core.infer.diagnosis.nonclassicality import shot_noise_witness
from gbs_core.infer.fit.plan import FitPlan
from gbs_core.infer.fit.stepwise import fit_hypothesis
from gbs_core.infer.significance import REJECTION_LEVEL
from gbs_core.infer.table_comparison import TableComparison
from gbs_core.infer.tests.bayes import measured_delta_h
from gbs_core.infer.tests.moments import compare_batches
from gbs_core.model.binning import Groups, Orbits, Statistic
from gbs_core.model.detectors import PNR
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.light import Light
from gbs_core.model.tables import Estimate
from gbs_core.predict.moments.clicks import exact_moments
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.simulate import estimate_from_sums
from gbs_core.predict.photon_counts import PhotonCounts
from gbs_core.predict.self_checks import checked_and_marked
from gbs_core.predict.shots.exact import ExactSampler
from gbs_core.predict.streams import Stream
from tests import builders
from tests.shortcuts import sum_samples

MODES, DETECTOR = 16, PNR()
GIVEN = {"sources": "two-mode", "efficiency": 0.6}
TRUE = {"transmission_scale": 0.95, "thermalization": 0.05, "indistinguishability": 0.9}
STATISTICS: dict[str, Statistic] = {
    "total": Groups((tuple(range(16)),)),
    "halves": Groups((tuple(range(8)), tuple(range(8, 16)))),
    "orbits": Orbits(2),
}


def device(**keys: object) -> Device:
    return Device.haar(MODES, 8, 0.6, **GIVEN | keys)  # type: ignore[arg-type]


def table(light: Light, statistic: Statistic, samples: int, seed: int) -> Estimate:
    """Exact for groups. Orbits get a fresh ensemble, since its error is part of the test."""
    ensemble = Ensemble(light)
    if exact := PhotonCounts.of(ensemble, DETECTOR, statistic):
        return exact.estimate()
    spec, stream = ensemble.table_spec(DETECTOR, statistic), Stream(seed, "ensemble", "squeezed")
    sums = sum_samples(ensemble.sampler, [spec, ensemble.photon_spec()], stream, 0, samples)
    own, photons = (estimate_from_sums(each, samples) for each in sums)
    return checked_and_marked(ensemble, DETECTOR, statistic, own, photons)[0]


def run(trials: int, shots: int, samples: int) -> None:
    lights = {name: light_of(device(**TRUE), name) for name in ("squeezed", "squashed")}
    sampler, triples = ExactSampler(lights["squeezed"], DETECTOR), choose_triples(MODES, 1000, 0)
    moments = {name: exact_moments(light, DETECTOR, triples) for name, light in lights.items()}
    p_values: dict[str, dict[str, list[float | None]]] = defaultdict(lambda: defaultdict(list))
    witnessed, fitted, margins = 0, defaultdict(list), []
    for seed in range(trials):
        clicks = sampler.gather(Stream(seed, "shots", "squeezed"), 0, shots).clicks
        for name, statistic in STATISTICS.items():
            models = {
                model: table(light, statistic, samples, seed) for model, light in lights.items()
            }
            counts = statistic.count(clicks)
            rivals = [
                builders.candidate_with(name, statistic, estimate, DETECTOR, MODES, hypothesis)
                for hypothesis, estimate in models.items()
            ]
            data = builders.measured(histograms={name: (statistic, counts)})
            for test in TableComparison(name, rivals).chi_square_tests([data]):
                label = name if test.doubles is None else f"{name}, {test.doubles} doubles"
                p_values[label][test.model].append(test.p_value)
            found = measured_delta_h(models["squeezed"], models["squashed"], counts)
            margins.append(found.delta_h / found.stderr if found.delta_h and found.stderr else 0)
        measured = MeasuredMoments.of_sums(moment_sums(clicks, 0, triples), triples)
        for model, exact in moments.items():
            for moment in compare_batches(exact, measured):
                p_values[moment.statistic][model].append(moment.p_value)
        witness = shot_noise_witness(measured.batches, "covariances")
        witnessed += witness is not None and witness.p_value < REJECTION_LEVEL
        plan = FitPlan(tuple(TRUE), ("means", "covariances"))
        fit = fit_hypothesis(
            builders.problem_of(device(), DETECTOR, plan, measured, seed=seed), "squeezed"
        )
        for value in fit.values:
            fitted[value.parameter].append((value.value, value.stderr))

    print("| Test | Squeezed, p < 0.05 | Squeezed, p < 0.001 | Squashed, p < 0.001 |")
    print("|---|---|---|---|")
    for label, own in p_values.items():
        true, false = (np.array(own[model], dtype=float) for model in lights)
        rates = (
            (true < 0.05).sum(),
            (true < REJECTION_LEVEL).sum(),
            (false < REJECTION_LEVEL).sum(),
        )
        print("| {} | {} | {} | {} |".format(label, *rates))
    print(f"\nDelta H for squeezed against squashed light was at least {min(margins):.1f} errors.")
    print(f"The witness found non-classical light in {witnessed} of {trials} trials.\n")
    print("| Parameter | True | Mean of the fits | Their scatter | Stated error |")
    print("|---|---|---|---|---|")
    for name, pairs in fitted.items():
        values, errors = np.array(pairs).T
        figures = (values.mean(), values.std(ddof=1), np.median(errors))
        print("| `{}` | {} | {:.4f} | {:.4f} | {:.4f} |".format(name, TRUE[name], *figures))


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--shots", type=int, default=50_000)
    parser.add_argument("--samples", type=int, default=2**17, help="of each ensemble")
    run(**vars(parser.parse_args()))
