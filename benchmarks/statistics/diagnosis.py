"""How often a planted fault is named, and how often one is reported in shots that have none.

    python -m benchmarks statistics diagnosis --trials 40

Each trial has its own device, with the errors of calibration of tests/infer/diagnosis/planted.py.
The first three columns count false alarms. A fault counts as named if it is reported with the right
outputs, and nothing else is. The thresholds were set on seeds under 1000.
"""

import argparse
from collections import Counter

from gbs_core.model.detectors import APD, PNR, OnOff
from tests.infer.diagnosis.planted import DRIFTS, FAULTS, Trial

# Name: outputs, inputs, squeezing, detector, and the light that the sources emit.
CASES = {
    "8 outputs, PNR, squeezed": (8, 6, 0.7, PNR(), "squeezed"),
    "12 outputs, on-off, squeezed": (12, 6, 0.8, OnOff(), "squeezed"),
    "16 outputs, APD, squashed": (16, 8, 1.1, APD(0.2, dark_counts=0.005), "squashed"),
    "24 outputs, PNR, squashed": (24, 16, 0.9, PNR(), "squashed"),
    "40 outputs, on-off, squashed": (40, 20, 1.3, OnOff(), "squashed"),
}
FALSE_ALARMS = ("clean", "true light missing")
COLUMNS = (*FALSE_ALARMS, "wrong phase", *FAULTS, *DRIFTS, "source")


def outcomes(trial: Trial, *, clean_only: bool) -> dict[str, bool]:
    others = [name for name in ("squeezed", "thermal", "squashed") if name != trial.hypothesis]
    found = {
        "clean": bool(trial.named(trial.clean)),
        "true light missing": bool(trial.named(trial.clean, others)),
    }
    if clean_only:
        return found
    for kind in FAULTS + DRIFTS:
        shots, outputs = (trial.with_fault if kind in FAULTS else trial.with_drift)(kind)
        # An output that fades is also weak on average.
        named = [
            each for each in trial.named(shots) if kind != "rates" or each != ("weak", outputs)
        ]
        found[kind] = named == [(kind, outputs)]
    turned = trial.with_turned_source()
    found["source"] = trial.named_sources(turned)[:1] == [(trial.source, "phase")]
    return found | {"wrong phase": bool(trial.named(turned))}


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--shots", type=int, default=100_000)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--clean-only", action="store_true", help="plant nothing")
    parser.add_argument("--fit", action="store_true", help="fit the true hypothesis too")
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    arguments = parser.parse_args()
    columns = FALSE_ALARMS if arguments.clean_only else COLUMNS
    print(
        f"| Of {arguments.trials} | {' | '.join(columns)} |\n" + "|---" * (len(columns) + 1) + "|"
    )
    for name in (name for name in CASES if arguments.only in name):
        counts: Counter[str] = Counter()
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.trials):
            trial = Trial(*CASES[name], count=arguments.shots, seed=seed, is_fitted=arguments.fit)
            found = outcomes(trial, clean_only=arguments.clean_only)
            counts.update(column for column in columns if found[column])
        print(f"| {name} | {' | '.join(str(counts[column]) for column in columns)} |", flush=True)
