"""Which stored sums of phase-space samples answer a study, and the estimates that they give."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gbs_core import compat
from gbs_core.config.schema import EnsembleConfig
from gbs_core.io.accumulators import Accumulator, Snapshot, Sums
from gbs_core.model.tables import Estimate
from gbs_core.pipeline.error_target import ErrorTarget
from gbs_core.predict.phase_space.simulate import estimate_from_sums, table_from_sums
from gbs_core.predict.streams import whole_chunks

DEFAULT_SAMPLES = 1_000_000


_FIRST_SAMPLES_FOR_A_TARGET = 16_384


def least_samples(config: EnsembleConfig) -> int:
    first = min(_FIRST_SAMPLES_FOR_A_TARGET, config.max_samples)
    return whole_chunks(config.samples or (first if config.target_error else DEFAULT_SAMPLES))


def look_up(
    accumulator: Accumulator, seed: int, config: EnsembleConfig, target: ErrorTarget | None
) -> tuple[Snapshot | None, int | None]:
    """The snapshot that answers a study; or the one to extend, and how far."""
    stored = list(filter(accumulator.is_whole, accumulator.snapshots(seed)))
    wanted, cap = least_samples(config), whole_chunks(config.max_samples)
    while True:
        sufficient = next((snapshot for snapshot in stored if snapshot.samples >= wanted), None)
        if sufficient is None:
            return stored[-1] if stored else None, wanted
        if target is None or sufficient.samples >= cap:
            return sufficient, None
        used = [sufficient, *other_seeds(accumulator, seed, config)]
        table = table_from_sums(accumulator.pooled(used))
        if not target.needs_more(
            estimate_from_sums(table, sum(snapshot.samples for snapshot in used))
        ):
            return sufficient, None
        while wanted <= sufficient.samples:
            wanted = min(2 * wanted, cap)


def other_seeds(accumulator: Accumulator, seed: int, config: EnsembleConfig) -> list[Snapshot]:
    """The largest finished snapshot of each, if the study pools."""
    snapshots = accumulator.snapshots() if config.pool else []
    others = [s for s in snapshots if s.seed != seed and not s.is_checkpoint]
    return list({s.seed: s for s in others if accumulator.is_whole(s)}.values())


def stored_sums(results: Path, attributes: Mapping[str, Any]) -> Sums:
    """The pooled sums behind a store with these attributes."""
    accumulator = Accumulator(results, attributes["parameters"])
    snapshots = map(accumulator.snapshot, attributes["seeds"], attributes["samples_by_seed"])
    return accumulator.pooled(list(snapshots))


def stored_estimate(sums: Sums, attributes: Mapping[str, Any], name: str = "table") -> Estimate:
    table = table_from_sums(sums, name)
    if compat.has_untilted_sums(attributes):
        return compat.untilted_estimate(table, attributes["samples"])
    return estimate_from_sums(table, attributes["samples"])
