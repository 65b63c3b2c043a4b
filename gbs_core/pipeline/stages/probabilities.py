"""From accumulators to stores of probabilities, with their self-checks."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from gbs_core.io import stores
from gbs_core.io.datasets import labelled
from gbs_core.model.tables import Estimate
from gbs_core.pipeline.job import Context, Job, is_current, with_recipe
from gbs_core.pipeline.requests import Request
from gbs_core.pipeline.stages.ensemble import (
    ensemble_requests,
    pooled,
    sampling_settings,
    snapshots_to_use,
)
from gbs_core.validation.self_checks import Check, all_checks


def probabilities_job(context: Context, hypothesis: str, ensemble: Job) -> Job:
    requests = ensemble_requests(context, hypothesis)
    return Job(
        "probabilities",
        hypothesis,
        {},
        lambda: _write_all(context, requests),
        {request.probability_store: _attributes(request)["recipe"] for request in requests},
        (ensemble,),
    )


def _attributes(request: Request) -> dict[str, Any]:
    attributes = {
        "content": "probabilities",
        "hypothesis": request.hypothesis,
        "detector": request.detector_name,
        "statistic": request.statistic_name,
        "parameters": request.ensemble.parameters,
        "inputs": request.inputs,
        "accumulator": request.ensemble.key,
        "seed": request.study.config.seed,
    }
    return with_recipe(attributes, sampling_settings(request))


def _write_all(context: Context, requests: Sequence[Request]) -> None:
    for request in requests:
        context.check_stop()
        snapshots = snapshots_to_use(request)
        attributes = _attributes(request) | {
            "samples": sum(snapshot.samples for snapshot in snapshots),
            "seeds": [snapshot.seed for snapshot in snapshots],
            "samples_by_seed": [snapshot.samples for snapshot in snapshots],
        }
        if is_current(request.probability_store, attributes):
            continue
        estimate = pooled(request.ensemble, snapshots, "table")
        ensemble = context.ensemble(request.study, request.hypothesis)
        photons = pooled(request.ensemble, snapshots, "photons")
        checks = all_checks(ensemble, request.detector, request.statistic, estimate, photons)
        checks += _check_target(request, estimate)
        axes = request.statistic.axes
        stores.write_store(
            request.probability_store,
            labelled(
                axes, estimate.window, probability=estimate.probability, stderr=estimate.stderr
            ),
            attributes | {"checks": [asdict(check) for check in checks]},
        )


def _check_target(request: Request, estimate: Estimate) -> list[Check]:
    target, error = request.study.config.ensemble.target_error, float(estimate.stderr.max())
    if target is None:
        return []
    detail = (
        f"The largest standard error is {error:.2g} after {estimate.samples:,} samples, "
        f"and ensemble.target_error is {target:g}."
    )
    advice = "" if error <= target else " Raise ensemble.max_samples, or accept a larger error."
    return [Check("target error", error <= target, detail + advice)]
