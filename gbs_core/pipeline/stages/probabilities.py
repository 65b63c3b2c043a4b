"""From sums to probabilities, with their errors and self-checks: the inverse DFT, on a grid."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from gbs_core.io import stores
from gbs_core.io.datasets import labelled
from gbs_core.model.tables import Estimate
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Attributes, Job
from gbs_core.pipeline.stages.ensemble import read_provenance, sampled_attributes, stored_estimate
from gbs_core.pipeline.tables import TableRequest
from gbs_core.validation.self_checks import Check, all_checks


def probabilities_job(context: Context, requests: Sequence[TableRequest]) -> Job:
    hypothesis = requests[0].hypothesis
    wanted = {
        each.probability_store: sampled_attributes(each, "probabilities") for each in requests
    }

    def work() -> None:
        provenance = read_provenance(context, hypothesis)
        for request in requests:
            attributes = wanted[request.probability_store] | provenance[request.ensemble.key]
            if context.must_write(request.probability_store, attributes):
                _write(context, request, attributes)

    return Job(f"probabilities-{hypothesis}", work, wanted)


def _write(context: Context, request: TableRequest, attributes: Attributes) -> None:
    estimate, photons = (
        stored_estimate(context.results, attributes, n) for n in ("table", "photons")
    )
    probability = estimate.probability
    if request.characteristic_store and (grid := request.spec.grid):
        parts = stores.read_store(request.characteristic_store)
        table = grid.inverse_dft(parts["real"].values + 1j * parts["imag"].values)
        probability = table.on(estimate.window)
        probability = np.where(np.abs(probability) > estimate.resolution, probability, 0.0)
    ensemble = context.ensemble(request.state)
    checks = all_checks(ensemble, request.detector, request.statistic, estimate, photons)
    checks += _check_target(request, estimate)
    stores.write_store(
        request.probability_store,
        labelled(
            request.statistic.axes, estimate.window, probability=probability, stderr=estimate.stderr
        ),
        attributes | {"checks": [asdict(check) for check in checks]},
    )


def _check_target(request: TableRequest, estimate: Estimate) -> list[Check]:
    target, error = request.study.config.ensemble.target_error, float(estimate.stderr.max())
    if target is None:
        return []
    detail = (
        f"The largest standard error is {error:.2g} after {estimate.samples:,} samples, "
        f"and ensemble.target_error is {target:g}."
    )
    advice = "" if error <= target else " Raise ensemble.max_samples, or accept a larger error."
    return [Check("target error", error <= target, detail + advice)]
