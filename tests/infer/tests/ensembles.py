"""Real ensembles, and data drawn from their tables, for trials of the statistical tests."""

from dataclasses import dataclass

import numpy as np

from gbs_core.model.binning import Groups, Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.hypotheses import light_of
from gbs_core.model.tables import Estimate, Table
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.simulate import accumulate, estimate_from_sums, table_from_sums
from gbs_core.predict.self_checks import checked_and_marked
from gbs_core.predict.shots.classical import PatternSampler
from gbs_core.predict.streams import Stream

BATCH_COUNTS = (256, 64, 32)
"""Large tables are kept in fewer batches. Merging those of small tables imitates them."""


def blocks(modes: int, count: int) -> Groups:
    return Groups(tuple(tuple(part.tolist()) for part in np.array_split(np.arange(modes), count)))


@dataclass(frozen=True)
class Study:
    device: Device
    tables: dict[str, tuple[Detector, Statistic]]
    hypothesis: str = "squeezed"
    alternative: str = "squashed"
    draws_patterns: bool = False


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
