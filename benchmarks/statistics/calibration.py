"""Whether p-values and the errors of Delta H mean what they say, on real ensembles.

    python -m benchmarks statistics calibration [--trials 400] [--samples 2048] [--seed 0]
                                                [--only NAME]

Each trial samples a fresh ensemble and draws fresh data from the true table. That table comes from
an independent ensemble as large as all the trials' together, so its own error is negligible.
In the last study the data are instead real click patterns of classical light. It exits with 1 if a
rate lies outside its band.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import stats

from gbs_core.infer.tests.bayes import DeltaH, expected_delta_h, measured_delta_h
from gbs_core.infer.tests.chi_square import ChiSquare, chi_square_test, orbit_chi_square
from gbs_core.model.binning import Orbits, Statistic
from gbs_core.model.detectors import APD, PNR, OnOff
from gbs_core.model.device import Device
from gbs_core.model.tables import Estimate, Table
from gbs_core.predict.streams import whole_chunks
from tests.infer.tests.ensembles import BATCH_COUNTS, Source, Study, blocks, draw_counts

EVENTS_PER_SAMPLE = (1, 100)
REJECTED_BAND = (0.02, 0.09)
"""For the share of tests with p < 0.05."""
MOST_MISSES = 0.09
"""For the share of trials whose Delta H is off by over 2 errors. It may be lower than 4.6%, since
the error includes a bound on what pooling hides."""
OUTSIDE = " (outside)"


STUDIES = {
    "A": Study(
        Device.haar(400, 200, 0.3466, thermalization=0.1, efficiency=0.8),
        {"APD orbits": (APD(0.05), Orbits()), "PNR 2 groups": (PNR(), blocks(400, 2))},
    ),
    "B": Study(
        Device.haar(144, 50, 1.0, thermalization=0.1, efficiency=0.8),
        {
            "APD orbits": (APD(0.25), Orbits()),
            "on-off total": (OnOff(), blocks(144, 1)),
            "on-off 2 groups": (OnOff(), blocks(144, 2)),
        },
    ),
    "small": Study(
        Device.haar(16, 16, 0.9, efficiency=0.35),
        {"PNR total": (PNR(), blocks(16, 1)), "on-off 4 groups": (OnOff(), blocks(16, 4))},
        alternative="thermal",
    ),
    "lossless": Study(Device.haar(40, 20, 0.5), {"PNR total": (PNR(), blocks(40, 1))}),
    "patterns": Study(
        Device.haar(12, 6, 0.8, efficiency=0.8),
        {"APD orbits": (APD(0.05), Orbits()), "APD 2 groups": (APD(0.05), blocks(12, 2))},
        hypothesis="squashed",
        alternative="thermal",
        draws_patterns=True,
    ),
}


def chi_squares(statistic: Statistic, model: Estimate, data: Table) -> Iterator[ChiSquare]:
    if isinstance(statistic, Orbits):
        yield from (orbit_chi_square(model, data, doubles) for doubles in range(3))
    else:
        yield chi_square_test(model, data)


def run(study: Study, trials: int, samples: int, seed: int) -> tuple[list[str], list[str]]:
    """The rows of both tables."""
    sources, first = [Source(study, h) for h in (study.hypothesis, study.alternative)], seed * 10**6
    truths = list(zip(*(each.estimates(trials * samples, first) for each in sources), strict=True))
    fits: dict[tuple[str, int, int], list[ChiSquare]] = defaultdict(list)
    deltas: dict[tuple[str, str, int], list[DeltaH]] = defaultdict(list)
    for trial in range(first + 1, first + trials + 1):
        generator = np.random.default_rng(trial)
        models, others = (each.estimates_by_batches(samples, trial) for each in sources)
        for ratio in EVENTS_PER_SAMPLE:
            if study.draws_patterns:
                counts = sources[0].counted_patterns(ratio * samples, trial)
            else:
                counts = [draw_counts(truth, ratio * samples, generator) for truth, _ in truths]
            for (index, name), batches in product(enumerate(study.tables), BATCH_COUNTS):
                model, other, data = models[batches][index], others[batches][index], counts[index]
                statistic = study.tables[name][1]
                fits[name, ratio, batches].extend(chi_squares(statistic, model, data))
                # The jackknife is slow, and few batches are its hard case.
                if batches == 32 or (batches == 256 and isinstance(statistic, Orbits)):
                    found = measured_delta_h(model, other, data)
                    deltas[name, f"measured, {ratio}", batches].append(found)
                    if ratio == 1:
                        deltas[name, "expected", batches].append(expected(model, other))
    exact = {name: expected(*pair) for name, pair in zip(study.tables, truths, strict=True)}
    return (
        [fit_row(key, results) for key, results in sorted(fits.items())],
        [delta_row(key, results, exact[key[0]]) for key, results in sorted(deltas.items())],
    )


def expected(model: Estimate, alternative: Estimate) -> DeltaH:
    """With so many events that only the ensembles' error is left."""
    return expected_delta_h(model, alternative, events=10**15, drawn_from="model")


def fit_row(key: tuple[str, int, int], results: list[ChiSquare]) -> str:
    tested = [result for result in results if result.p_value is not None]
    # Too few events can reject but cannot pass, so a rate among those few would mean nothing.
    if len(tested) < len(results) / 2:
        rejected = sum(result.verdict == "rejected" for result in tested)
        return row(*key, f"not enough data; {rejected} of {len(results)} rejected", "", "", "")
    p_values = np.array([result.p_value for result in tested])
    pearson, bins = np.array([(result.pearson_per_bin, result.bins) for result in tested]).T
    naive = stats.chi2.sf(pearson * bins, bins - 1)
    rates = [(p_values < 0.05).mean(), (p_values < 1e-3).mean(), (naive < 0.05).mean()]
    is_inside = REJECTED_BAND[0] <= rates[0] <= REJECTED_BAND[1]
    return row(*key, len(tested), *(f"{rate:.1%}" for rate in rates)) + OUTSIDE * (not is_inside)


def delta_row(key: tuple[str, str, int], results: list[DeltaH], truth: DeltaH) -> str:
    values, errors = np.array([(result.delta_h, result.stderr) for result in results], float).T
    if np.isnan(values).mean() > 0.5:
        return row(*key, f"{truth.delta_h:.4f}", "mostly nothing to compare", "", "")
    scatter, misses = np.nanstd(values), np.abs(values - truth.delta_h) > 2 * errors
    misses = misses[~np.isnan(values)]
    bias, claimed = np.nanmean(values) - truth.delta_h, np.sqrt(np.nanmean(errors**2))
    figures = (f"{bias / claimed:+.2f}", f"{scatter / claimed:.2f}", f"{misses.mean():.1%}")
    return row(*key, f"{truth.delta_h:.4f}", *figures) + OUTSIDE * bool(misses.mean() > MOST_MISSES)


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def main(parser: argparse.ArgumentParser) -> int:
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--samples", type=int, default=2048)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    arguments = parser.parse_args()
    samples, rows = whole_chunks(arguments.samples), []
    for name in arguments.only:
        fits, deltas = run(STUDIES[name], arguments.trials, samples, arguments.seed)
        rows += fits + deltas
        print(f"\n## {name}\n")
        print(row("Table", "Shots/sample", "Batches", "Tests", "p<0.05", "p<0.001", "Plain p<0.05"))
        print(row(*["---"] * 7), *fits, "", sep="\n")
        print(
            row(
                "Table",
                "Kind",
                "Batches",
                "Delta H",
                "Bias/error",
                "Scatter/error",
                "Over 2 errors",
            )
        )
        print(row(*["---"] * 7), *deltas, sep="\n", flush=True)
    return int(any(each.endswith(OUTSIDE) for each in rows))
