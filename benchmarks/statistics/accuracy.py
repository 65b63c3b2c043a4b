"""Sweep the phase-space method against exact answers: each bin must be right, or be marked.

    python -m benchmarks statistics accuracy [--samples 16384] [--seed 0] [--devices 150]
                                             [--untilted] [--only PART ...]

It prints the figures of docs/accuracy.md, and exits with 1 if a resolved bin is wrong.
"""

import argparse
import dataclasses
import itertools
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.statistics.accuracy_cases import (
    Case,
    grid_cases,
    random_cases,
    single_precision_lights,
)
from gbs_core.arrays import FloatArray
from gbs_core.model.binning import Groups, Orbits
from gbs_core.model.detectors import APD, PNR, OnOff
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.tables import Estimate
from gbs_core.predict.haar_average import haar_average_table
from gbs_core.predict.phase_space.ensemble import Ensemble, TableSpec
from gbs_core.predict.phase_space.sampler import Sampler
from gbs_core.predict.phase_space.simulate import estimate_from_sums
from gbs_core.predict.self_checks import checked_and_marked
from gbs_core.predict.streams import Stream, whole_chunks
from tests.predict.phase_space import exact
from tests.predict.phase_space.precision import float32_bias
from tests.reference import DETECTORS, case_a, case_b
from tests.shortcuts import sum_samples

WRONG = 5.5
"""Standard errors, in a resolved bin."""
WRONG_TABLE = 5.0
"""Standard errors beyond one sample's weight, in any bin, whether resolved or not."""
RARE = 1e-11
PARTS = ("tails", "grid", "random", "float32", "low-loss")


@dataclass(frozen=True, eq=False)
class Outcome:
    case: tuple[object, ...]
    table: str
    warnings: tuple[str, ...]
    misses: FloatArray
    """Of the resolved bins that can occur, in standard errors."""
    resolved_mass: float
    resolved_bins: float
    """As shares of the table's probability, and of its bins above `RARE`."""
    is_right: bool
    is_right_untilted: bool | None
    """None if that was not tried."""


def estimates(sampler: Sampler, specs: list[TableSpec], samples: int, seed: int) -> list[Estimate]:
    sums = sum_samples(sampler, specs, Stream(seed, "ensemble", "squeezed"), 0, samples)
    return [estimate_from_sums(table, samples) for table in sums]


def untilted(sampler: Sampler) -> Sampler:
    return dataclasses.replace(sampler, tilts=None, controls=None)


def run_case(case: Case, samples: int, seed: int, compares: bool) -> Iterator[Outcome]:
    ensemble = case.ensemble
    specs = [ensemble.table_spec(known.detector, known.statistic) for known in case.tables]
    photons, *tables = estimates(ensemble.sampler, [ensemble.photon_spec(), *specs], samples, seed)
    plain = estimates(untilted(ensemble.sampler), specs, samples, seed) if compares else tables
    for known, raw, other in zip(case.tables, tables, plain, strict=True):
        table, checks = checked_and_marked(ensemble, known.detector, known.statistic, raw, photons)
        truth, resolved = known.truth.on(table.window), table.resolved
        errors = np.maximum(np.hypot(table.stderr, known.truth_error), 1e-300)
        misses = np.abs(table.probability - truth) / errors
        yield Outcome(
            case.label,
            known.name,
            tuple(check.name for check in checks if not check.passed),
            misses[resolved & ((table.probability > 0) | (misses > WRONG))],
            float(truth[resolved].sum() / truth.sum()),
            float(resolved[truth > RARE].mean()) if truth.max() > RARE else np.nan,
            exact.worst_miss(table, truth) <= WRONG_TABLE,
            exact.worst_miss(other, truth) <= WRONG_TABLE if compares else None,
        )


def sweep(title: str, cases: Iterable[Case], samples: int, seed: int, compares: bool) -> bool:
    """Whether every resolved bin is right."""
    seeds = itertools.count(10_000 * seed)
    with np.errstate(all="ignore"):  # Some tables overflow, and are marked.
        outcomes = [
            each for case in cases for each in run_case(case, samples, next(seeds), compares)
        ]
    misses = np.concatenate([each.misses for each in outcomes])
    print(f"\n{title}: {len(outcomes)} tables, {len(misses)} resolved bins")
    print(f"  largest miss {misses.max():.1f} errors; over 3 errors {np.mean(misses > 3):.2%}")
    quiet = [each for each in outcomes if not each.warnings]
    print(
        f"  {len(quiet)} tables do not warn. Resolved, on average: "
        f"{np.mean([each.resolved_mass for each in quiet]):.2%} of their probability and "
        f"{np.nanmean([each.resolved_bins for each in quiet]):.0%} of their bins above {RARE:g}"
    )
    print(f"  wrong in some bin, marked or not: {sum(not e.is_right for e in outcomes)} tables")
    if compares:
        before = [each for each in outcomes if not each.is_right_untilted]
        print(f"  without tilts {len(before)}; now right: {sum(each.is_right for each in before)}")
    for name, count in Counter(name for each in outcomes for name in each.warnings).items():
        caught = sum(name in each.warnings and not each.is_right for each in outcomes)
        print(f"  {name}: warns of {count} tables, of which {caught} are wrong in some bin")
    wrong = [each for each in outcomes if not (each.misses <= WRONG).all()]
    for each in wrong:
        print(f"  WRONG by {each.misses.max():.1f} errors:", each.case, each.table, each.warnings)
    return not wrong


def print_tails(seed: int) -> None:
    """A few dark counts make photon counters go through the kernel of every other detector."""
    samples, dark = whole_chunks(100_000), 1e-4
    print(f"\ntotals above {RARE:g}, 1e5 samples; time to a given summed squared error")
    for name, device in (("A", case_a()), ("B", case_b())):
        ensemble, total = Ensemble(light_of(device)), Groups((tuple(range(device.modes)),))
        specs = [ensemble.table_spec(each, total) for each in (PNR(dark_counts=dark), OnOff())]
        photons, clicks = estimates(ensemble.sampler, specs, samples, seed)
        noisy = ensemble.photons.with_poisson(dark * device.modes)
        truth = noisy.distribution(photons.window.stop[0] - 1)
        misses, bins = np.abs(photons.probability - truth), truth > RARE
        seen = clicks.probability > RARE
        print(
            f"  case {name}: photons within {(misses / truth)[bins].max():.1%} and "
            f"{(misses / photons.stderr)[bins].max():.1f} errors; on-off clicks have errors of "
            f"{(clicks.stderr[seen] / clicks.probability[seen]).max():.1%} at most"
        )
        for table, spec in (
            ("APD orbits", ensemble.table_spec(APD(0.05), Orbits())),
            ("on-off totals", specs[1]),
        ):
            costs = []
            for sampler in (ensemble.sampler, untilted(ensemble.sampler)):
                estimates(sampler, [spec], whole_chunks(1), seed)
                start = time.process_time()
                (estimate,) = estimates(sampler, [spec], samples, seed)
                costs.append((estimate.stderr**2).sum() * (time.process_time() - start))
            print(f"    {table}: {costs[0] / costs[1]:.2g} of that without tilts and controls")


def print_low_loss(seed: int) -> None:
    print("\nlow loss: summed absolute error against the Haar average, 1e5 samples")
    print("| efficiency | sampling |", " | ".join(DETECTORS), "|")
    print("|---" * (len(DETECTORS) + 2) + "|")
    for efficiency in (1.0, 0.97):
        ensemble = Ensemble(light_of(Device.haar(400, 200, 0.3466, efficiency=efficiency)))
        specs = [ensemble.table_spec(detector, Orbits()) for detector in DETECTORS.values()]
        averages = [haar_average_table(ensemble.light, detector) for detector in DETECTORS.values()]
        unmirrored = dataclasses.replace(untilted(ensemble.sampler), mirror_weights=None)
        for name, sampler in (("projected", ensemble.sampler), ("plain", unmirrored)):
            tables = estimates(sampler, specs, whole_chunks(100_000), seed)
            errors = [
                f"{np.abs(table.probability - average.on(table.window)).sum():.2g}"
                for table, average in zip(tables, averages, strict=True)
            ]
            print(f"| {efficiency} | {name} |", " | ".join(errors), "|")


def main(parser: argparse.ArgumentParser) -> int:
    parser.add_argument("--samples", type=float, default=16384)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--devices", type=int, default=150, help="how many are drawn at random")
    parser.add_argument("--untilted", action="store_true", help="also sweep without the tilts")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    samples, seed, is_right = whole_chunks(int(arguments.samples)), arguments.seed, True
    if "tails" in arguments.only:
        print_tails(seed)
    for title, cases in (("grid", grid_cases()), ("random", random_cases(arguments.devices, seed))):
        if title in arguments.only:
            is_right &= sweep(title, cases, samples, seed, arguments.untilted)
    if "float32" in arguments.only:
        biases = list(map(float32_bias, single_precision_lights(arguments.devices // 5, seed)))
        print(f"\nfloat32 on {len(biases)} devices: bias in errors of 1e8 samples, median and most")
        print(" ", np.quantile(biases, [0.5, 1]).round(3))
    if "low-loss" in arguments.only:
        print_low_loss(seed)
    return 0 if is_right else 1
