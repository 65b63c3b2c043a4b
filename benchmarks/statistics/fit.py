"""Whether the errors and p-values of the fit are honest, and how long a fit takes.

    python -m benchmarks statistics fit --trials 200 [CASE ...]
    python -m benchmarks statistics fit --study config/jiuzhang1.yaml

Each trial draws exact shots of a known device and fits them. A pull is fitted less true, over the
error, so its rms is 1 if the errors match the scatter. The verdict takes the least p-value times
the number of tests, as a study does.
"""

import argparse
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from gbs_core.config.study import load_study
from gbs_core.model.detectors import APD, PNR, OnOff
from gbs_core.pipeline.run import Run
from tests.infer.fit.known_devices import KnownDevice

SIMPLE = {"transmission_scale": 0.95, "thermalization": 0.15}
SCALES = {"output_scales": np.linspace(0.9, 1.05, 8)}
PHASES = {"squeezing_phase": np.array([0.3, -0.2, 0.1, -0.2])}
PAIRS = ("means", "covariances")

TOTALS = KnownDevice(6, 4, 0.7, PNR(), SIMPLE, ("total",), 20_000)
CLICKS = KnownDevice(8, 4, 0.8, OnOff(), SCALES | {"thermalization": 0.15} | PHASES, PAIRS, 20_000)
SUBSET = KnownDevice(10, 5, 0.8, OnOff(), SIMPLE | {"thermalization": 0.5}, PAIRS, 10_000, paired=5)
LIGHT = {"indistinguishability": 0.8, "purity": 0.8}
CASES = {
    "photon-totals": TOTALS,
    "click-totals": replace(TOTALS, detector=OnOff()),
    "click-pairs": CLICKS,
    "published-pairs": replace(CLICKS, is_published=True),
    "subset-of-pairs": SUBSET,
    "published-subset": replace(SUBSET, is_published=True),
    "imperfect-light": KnownDevice(
        8, 4, 1.2, PNR(), SCALES | LIGHT | PHASES, PAIRS, 100_000, "squashed"
    ),
    "apd": KnownDevice(6, 4, 0.7, APD(0.2), SIMPLE | {"dark_counts": 0.03}, PAIRS, 20_000),
    "at-a-bound": replace(TOTALS, true=SIMPLE | {"thermalization": 0.0}, to=PAIRS),
    "outside-the-family": replace(TOTALS, unfitted={"squeezing_phase": [0.8, 0, 0, 0]}),
}


def run_trials(name: str, case: KnownDevice, seeds: range) -> str:
    pulls, rejections, converged = defaultdict(list), defaultdict(list), 0
    for seed in seeds:
        fit, p_values = case.trial(seed)
        converged += fit.outcome.converged
        for parameter, values in case.pulls(fit).items():
            pulls[parameter].append(values)
        for test, p in (p_values | {"verdict": len(p_values) * min(p_values.values())}).items():
            rejections[test].append(p < 0.05)
    rms = ", ".join(f"{key} {np.sqrt(np.mean(np.square(v))):.2f}" for key, v in pulls.items())
    rates = ", ".join(f"{key} {np.mean(each):.1%}" for key, each in rejections.items())
    return f"| {name} | {converged} of {len(seeds)} | {rms} | {rates} |"


def time_study(path: Path) -> None:
    with tempfile.TemporaryDirectory() as results:
        run = Run(load_study(path), Path(results), cores=1)
        run.jobs["experiment"].work()
        wall, processor = time.monotonic(), time.process_time()
        run.jobs["fit"].work()
        wall, processor = time.monotonic() - wall, time.process_time() - processor
    print(f"All hypotheses: {processor:.1f} s of one core, {wall:.1f} s on the clock.")


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=7000)
    parser.add_argument("--study", type=Path, help="time the fit of this study instead")
    options = parser.parse_args()
    if options.study:
        return time_study(options.study)
    print("| Case | Converged | Rms pull | Rejected at the 5% level |\n|---|---|---|---|")
    seeds = range(options.first_seed, options.first_seed + options.trials)
    for name in options.cases or CASES:
        print(run_trials(name, CASES[name], seeds), flush=True)
    return None
