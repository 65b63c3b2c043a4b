"""Whether p-values and the errors of Delta H mean what they say, on real ensembles.

    python -m benchmarks.calibration [--trials 400] [--samples 2048] [--seed 0] [--only NAME]

Each trial samples a fresh ensemble and draws fresh data from the true table. That table comes from
an independent ensemble as large as all the trials' together, so its own error is negligible.
In the last study the data are instead real click patterns of classical light. It exits with 1 if a
rate lies outside its band.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import stats

from gbs_core.infer.tests.bayes import DeltaH, expected_delta_h, measured_delta_h
from gbs_core.infer.tests.chi_square import ChiSquare, chi_square_test, orbit_chi_square
from gbs_core.model.binning import Groups, Orbits, Statistic
from gbs_core.model.detectors import APD, PNR, Detector, OnOff
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.tables import Estimate, Table
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.simulate import accumulate, estimate_from_sums, table_from_sums
from gbs_core.predict.self_checks import checked_and_marked
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.streams import Stream, whole_chunks

EVENTS_PER_SAMPLE = (1, 100)
BATCH_COUNTS = (256, 64, 32)
"""Large tables are kept in fewer batches. Merging those of small tables imitates them."""
REJECTED_BAND = (0.02, 0.09)
"""For the share of tests with p < 0.05."""
MOST_MISSES = 0.09
"""For the share of trials whose Delta H is off by over 2 errors. It may be lower than 4.6%, since
the error includes a bound on what pooling hides."""
OUTSIDE = " (outside)"


def blocks(modes: int, count: int) -> Groups:
    return Groups(tuple(tuple(part.tolist()) for part in np.array_split(np.arange(modes), count)))


@dataclass(frozen=True)
class Study:
    device: Device
    tables: dict[str, tuple[Detector, Statistic]]
    hypothesis: str = "squeezed"
    alternative: str = "squashed"
    draws_patterns: bool = False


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


class Source:
    """Every table of a study under one hypothesis."""

    def __init__(self, study: Study, hypothesis: str) -> None:
        self.study, self.hypothesis = study, hypothesis
        self.ensemble = Ensemble(light_of(study.device, hypothesis))
        self.specs = [self.ensemble.table_spec(*table) for table in study.tables.values()]

    def estimates(self, samples: int, seed: int, batches: int = 256) -> list[Estimate]:
        return self.estimates_by_batches(samples, seed, (batches,))[batches]

    def estimates_by_batches(
        self, samples: int, seed: int, counts: tuple[int, ...] = BATCH_COUNTS
    ) -> dict[int, list[Estimate]]:
        """The same samples in each number of batches, with their bins marked as in a study."""
        ensemble, stream = self.ensemble, Stream(seed, "ensemble", self.hypothesis)
        specs = [ensemble.photon_spec(), *self.specs]
        photon_sums, *sums = accumulate(ensemble.sampler, specs, stream, 0, samples)
        photons = estimate_from_sums(table_from_sums(photon_sums), samples)
        return {
            count: [
                checked_and_marked(ensemble, *table, merged(each, samples, count), photons)[0]
                for table, each in zip(self.study.tables.values(), sums, strict=True)
            ]
            for count in counts
        }

    def counted_patterns(self, shots: int, seed: int) -> list[Table]:
        sampler, tables = PatternSampler.of(self.ensemble.light), self.study.tables.values()
        (detector,) = {detector for detector, _ in tables}
        stream = Stream(seed, "patterns", self.hypothesis)
        drawn = sampler.draw([sampler.thresholds(detector)], stream, 0, shots)
        patterns = np.concatenate([block for (block,) in drawn])
        return [statistic.count(patterns) for _, statistic in tables]


def draw_counts(truth: Estimate, shots: int, generator: np.random.Generator) -> Table:
    """Shots that miss the table, as those with many doubles do, are lost."""
    chances = np.maximum(truth.probability, 0.0)
    chances = chances / max(chances.sum(), 1.0)
    counts = generator.multinomial(shots, np.append(chances * (1 - 1e-12), 0.0))
    return Table(truth.origin, counts[:-1].reshape(chances.shape))


def merged(sums: dict[str, Table], samples: int, batches: int) -> Estimate:
    table = sums["table"]
    values = table.values.reshape(-1, batches, *table.window.shape).sum(axis=0)
    fewer = sums | {"table": Table(table.origin, values)}
    return estimate_from_sums(table_from_sums(fewer), samples)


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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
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


if __name__ == "__main__":
    sys.exit(main())
