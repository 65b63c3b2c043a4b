"""Probabilities with their errors, marks and self-checks: from sums, or exactly."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from gbs_core import compat
from gbs_core.io import stores
from gbs_core.io.datasets import labelled_estimate
from gbs_core.io.wording import counted
from gbs_core.model.tables import Estimate
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.ensemble_sums import stored_estimate, stored_sums
from gbs_core.pipeline.job import Attributes, Forecast, Job
from gbs_core.pipeline.stages.ensemble import read_provenance, sampled_attributes
from gbs_core.pipeline.tables import TableRequest
from gbs_core.predict.exact_checks import exact_checks
from gbs_core.predict.phase_space.simulate import with_aliases_marked
from gbs_core.predict.self_checks import Check, checked_and_marked

_NO_SAMPLES: Attributes = {"samples": 0, "seeds": [], "samples_by_seed": []}


def probabilities_job(context: Context, requests: Sequence[TableRequest]) -> Job:
    hypothesis = requests[0].hypothesis
    wanted = {
        request.probability_store: sampled_attributes(request, "probabilities")
        for request in requests
    }

    def work() -> None:
        provenance = read_provenance(context, hypothesis)
        for request in requests:
            sums = _NO_SAMPLES if request.exact else provenance[request.ensemble.key]
            method = {"method": "exact" if request.exact else "sampled"}
            attributes = wanted[request.probability_store] | sums | method
            if context.must_write(request.probability_store, attributes):
                _write(context, request, attributes)

    def forecast() -> list[Forecast]:
        if not (exact := [request.exact for request in requests if request.exact]):
            return []
        return [
            Forecast(
                counted(len(exact), "exact table"),
                sum(exact_table.seconds for exact_table in exact),
            )
        ]

    settings = {"the variables of its stores": ["probability", "stderr", "resolved"]}
    return Job(f"probabilities-{hypothesis}", work, wanted, settings=settings, forecast=forecast)


def _write(context: Context, request: TableRequest, attributes: Attributes) -> None:
    if request.exact:
        estimate = request.exact.estimate(context.check_stop)
        checks = exact_checks(request.exact, estimate)
    else:
        estimate, checks = _sampled(context, request, attributes)
        checks += [request.error_target.check(estimate)] if request.error_target else []
    dataset = labelled_estimate(request.statistic.axes, estimate)
    if request.characteristic_store and (grid := request.spec.grid):
        parts = stores.read_store(request.characteristic_store)
        table = grid.inverse_dft(parts["real"].values + 1j * parts["imag"].values)
        # Bins that cannot occur stay 0, whatever wraps into them.
        values = np.where(estimate.batches.any(axis=0), table.on(estimate.window), 0.0)
        dataset["probability"].values = estimate.without_rounding_noise(values)
    dataset["probability"].values = compat.as_published(estimate, dataset["probability"].values)
    described = {"checks": [asdict(check) for check in checks]}
    stores.write_store(request.probability_store, dataset, attributes | described)


def _sampled(
    context: Context, request: TableRequest, attributes: Attributes
) -> tuple[Estimate, list[Check]]:
    sums = stored_sums(context.results, attributes)
    table, photons = (stored_estimate(sums, attributes, name) for name in ("table", "photons"))
    if request.characteristic_store:
        table = with_aliases_marked(table, sums, request.spec)
    ensemble = context.ensemble(request.state)
    return checked_and_marked(ensemble, request.detector, request.statistic, table, photons)
