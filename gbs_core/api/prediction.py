"""One table of one model, computed in this process as a study would compute it."""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path

from gbs_core.api.inputs import LARGEST, checked_seed, light_under
from gbs_core.arguments import whole_number
from gbs_core.errors import SelfCheckWarning
from gbs_core.execution.methods import exact_counts
from gbs_core.io.terminal import progress
from gbs_core.model.binning import Statistic
from gbs_core.model.detectors import Detector
from gbs_core.model.device import Device
from gbs_core.model.gaussian_state import GaussianState
from gbs_core.model.tables import Estimate
from gbs_core.predict.exact_checks import exact_checks
from gbs_core.predict.phase_space.ensemble import Ensemble
from gbs_core.predict.phase_space.simulate import (
    accumulate,
    estimate_from_sums,
    table_from_sums,
    with_aliases_marked,
)
from gbs_core.predict.self_checks import Check, checked_and_marked
from gbs_core.predict.streams import Stream, whole_chunks


def predicted_table(
    device: Device | GaussianState,
    detector: Detector,
    statistic: Statistic,
    hypothesis: str,
    samples: float,
    seed: int,
) -> tuple[Estimate, list[Check]]:
    count = whole_chunks(whole_number("samples", samples, 1, LARGEST))
    ensemble = Ensemble(light_under(device, hypothesis))
    stream = Stream(checked_seed(seed), "ensemble", hypothesis)
    if exact := exact_counts(ensemble, detector, statistic, count):
        estimate = exact.estimate()
        return estimate, exact_checks(exact, estimate)
    specs = [ensemble.table_spec(detector, statistic), ensemble.photon_spec()]
    with progress(f"Sampling {hypothesis} light", count, in_library=True) as advance:
        sums = accumulate(ensemble.sampler, specs, stream, 0, count, advance)
    table, photons = (estimate_from_sums(table_from_sums(each), count) for each in sums)
    table = with_aliases_marked(table, sums[0], specs[0])
    return checked_and_marked(ensemble, detector, statistic, table, photons)


def warn(remarks: Iterable[str]) -> None:
    """Each warning points to the user's own line."""
    level, frame = 1, inspect.currentframe()
    while frame and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        level, frame = level + 1, frame.f_back
    for remark in remarks:
        warnings.warn(remark, SelfCheckWarning, stacklevel=level)
