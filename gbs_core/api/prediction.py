"""One table of one model, computed in this process as a study would compute it."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from gbs_core.api.inputs import LARGEST, checked_seed
from gbs_core.arguments import whole_number
from gbs_core.errors import InputError, SelfCheckWarning
from gbs_core.execution.methods import exact_counts
from gbs_core.infer.candidates import PredictedTable
from gbs_core.io.terminal import progress
from gbs_core.model.binning import Statistic
from gbs_core.model.model import Model
from gbs_core.predict.exact_checks import exact_checks
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.simulate import (
    accumulate,
    estimate_from_sums,
    table_from_sums,
    with_aliases_marked,
)
from gbs_core.predict.self_checks import checked_and_marked
from gbs_core.predict.streams import Stream, whole_chunks


def predicted_table(
    model: Model, statistic: Statistic, samples: float, seed: int
) -> PredictedTable:
    count = whole_chunks(whole_number("samples", samples, 1, LARGEST))
    ensemble, detector = Ensemble(model.light), model.detectors.detector
    stream = Stream(checked_seed(seed), "ensemble", model.hypothesis)
    if exact := exact_counts(ensemble, detector, statistic, count):
        estimate = exact.estimate()
        return PredictedTable(statistic, estimate, exact_checks(exact, estimate))
    specs = [ensemble.table_spec(detector, statistic), ensemble.photon_spec()]
    with progress(f"Sampling {model.hypothesis} light", count, in_library=True) as advance:
        table_sums, photon_sums = accumulate(ensemble.sampler, specs, stream, 0, count, advance)
    table = estimate_from_sums(table_from_sums(table_sums), count)
    photons = estimate_from_sums(table_from_sums(photon_sums), count)
    table = with_aliases_marked(table, table_sums, specs[0])
    table, checks = checked_and_marked(ensemble, detector, statistic, table, photons)
    return PredictedTable(statistic, table, checks)


def tables_to_test(
    model: Model, statistics: Mapping[str, Statistic], samples: float, seed: int
) -> dict[str, PredictedTable]:
    """A failed self-check is a warning, and an overflow is an error."""
    tables = {}
    for name, statistic in statistics.items():
        table = tables[name] = predicted_table(model, statistic, samples, seed)
        warn(f"{model.name}: {check.detail}" for check in table.checks if not check.passed)
        if not np.isfinite(table.estimate.batches).all():
            raise InputError(
                "device: its phase-space samples overflow, so this table cannot be tested. Test "
                "the moments instead."
            )
    return tables


def warn(remarks: Iterable[str]) -> None:
    """Each warning points to the user's own line."""
    level, frame = 1, inspect.currentframe()
    while frame and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        level, frame = level + 1, frame.f_back
    for remark in remarks:
        warnings.warn(remark, SelfCheckWarning, stacklevel=level)
