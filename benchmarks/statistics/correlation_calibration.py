"""How often the moment tests reject shots that are drawn from the model itself.

    python -m benchmarks statistics correlation-calibration --trials 400

Each cell is the share of trials with p under 0.05, then the number with p under 0.001. A dash is a
test that answers "not enough data". The last two columns merge the batches into ten, as on the
largest devices. With --published there are no batches, and the errors come from the model.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

from gbs_core.arrays import Array
from gbs_core.data.moments import MeasuredMoments
from gbs_core.data.sums import choose_triples, moment_sums
from gbs_core.infer.moment_noise import ShotNoise
from gbs_core.infer.tests.moments import compare_averages
from gbs_core.model.detectors import APD, PNR, SNSPD, ClickArray, Detector, OnOff
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.light import Light
from gbs_core.predict.moments.clicks import exact_moments
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.streams import Stream
from tests.shortcuts import compare_moments

DARK_APD = APD(0.25, dark_counts=0.01)
# Name: outputs, inputs, squeezing, hypothesis, detector, shots.
CASES = {
    "3 outputs, PNR": (3, 2, 0.8, "thermal", PNR(), 5_000),
    "4 outputs, one bright source, PNR": (4, 1, 2.0, "squashed", PNR(), 1_000),
    "16 outputs, PNR": (16, 16, 1.0, "squashed", PNR(), 10_000),
    "16 outputs, fewest shots": (16, 8, 1.0, "squashed", ClickArray(3), 1_000),
    "24 outputs, one bright source, PNR": (24, 1, 2.0, "squashed", PNR(), 10_000),
    "24 outputs, one bright source, on-off": (24, 1, 2.0, "thermal", OnOff(), 5_000),
    "12 outputs, nearly saturated": (12, 12, 2.2, "thermal", OnOff(), 5_000),
    "30 outputs, APD with dark counts": (30, 10, 0.7, "squashed", DARK_APD, 10_000),
    "40 outputs, rare coincidences": (40, 20, 0.15, "thermal", OnOff(), 20_000),
    "100 outputs, most pairs never seen": (100, 50, 0.17, "squashed", OnOff(), 2_000),
    "Case B, SNSPD": (144, 50, 1.0, "squashed", SNSPD(0.05, 0.2), 5_000),
    "Squeezed, 20 unmixed pairs, on-off": (40, 40, 0.1, "squeezed", OnOff(), 20_000),
}


def classical_shots(light: Light, detector: Detector, shots: int) -> Callable[[int], Array]:
    sampler = PatternSampler.of(light)
    thresholds = [sampler.thresholds(detector)]

    def draw(seed: int) -> Array:
        blocks = sampler.draw(thresholds, Stream(seed, "patterns", "thermal"), 0, shots)
        return np.concatenate([block for (block,) in blocks])

    return draw


def twin_beam_shots(device: Device, shots: int, seed: int) -> Array:
    """On-off clicks of two-mode sources that go straight to their detectors."""
    generator = np.random.default_rng(seed)
    pairs = generator.geometric(np.cosh(device.squeezing) ** -2, (shots, device.modes // 2)) - 1
    photons = pairs.repeat(2, axis=1)
    lit = photons > 0
    photons[lit] = generator.binomial(photons[lit], device.efficiency[0])
    return (photons > 0).astype(np.uint8)


def p_values(name: str, trials: int, *, published: bool) -> Array:
    """A row a trial and a column a test; NaN where there is not enough data."""
    modes, inputs, squeezing, hypothesis, detector, shots = CASES[name]
    if hypothesis == "squeezed":
        device = Device(np.eye(modes), squeezing, efficiency=0.8, sources="two-mode")
        light, draw = light_of(device), partial(twin_beam_shots, device, shots)
    else:
        light = light_of(Device.haar(modes, inputs, squeezing, efficiency=0.8), hypothesis)
        draw = classical_shots(light, detector, shots)
    triples = choose_triples(modes, 1000, 0)
    model = exact_moments(light, detector, triples)
    noise, results = ShotNoise.of(light, detector, model), []
    for seed in range(trials):
        sums = moment_sums(draw(seed), 0, triples)
        if published:
            tests = compare_averages(noise, MeasuredMoments.of_sums(sums, triples))
            results.append([test.p_value for test in tests])
            continue
        ten = {key: rows.reshape(-1, 10, *rows.shape[1:]).sum(axis=0) for key, rows in sums.items()}
        tests = compare_moments(model, sums, triples) + compare_moments(model, ten, triples)[1:]
        results.append([test.p_value for test in tests])
    return np.array(results, dtype=float)


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    parser.add_argument("--published", action="store_true", help="test averages without batches")
    arguments = parser.parse_args()
    columns = ["Case", "Shots", "Means", "Covariances", "Cumulants"]
    columns += [] if arguments.published else ["Covariances, 10", "Cumulants, 10"]
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    for name in (name for name in CASES if arguments.only in name):
        cells = [
            "-" if np.isnan(column).all() else f"{np.mean(column < 0.05):.1%}, {sum(column < 1e-3)}"
            for column in p_values(name, arguments.trials, published=arguments.published).T
        ]
        print(f"| {name} | {CASES[name][-1]:,} | {' | '.join(cells)} |", flush=True)
