"""The jobs of a study, and which of them are due.

A finished job leaves a receipt, named by the fingerprint of all that it depends on, that lists the
hashes of what it made. Receipts are what Snakemake sees as outputs. So it reruns a job exactly when
a parameter or a file's contents change, and it never deletes a store.
"""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from gbs_core._version import __version__
from gbs_core.io import stores
from gbs_core.io.fingerprints import content_hash, fingerprint
from gbs_core.pipeline.job import Context, Job
from gbs_core.pipeline.stages.correlations import correlations_job
from gbs_core.pipeline.stages.direct import direct_accumulator, direct_job, direct_requests
from gbs_core.pipeline.stages.ensemble import ensemble_job, ensemble_requests
from gbs_core.pipeline.stages.exact import exact_job
from gbs_core.pipeline.stages.experiment import experiment_job
from gbs_core.pipeline.stages.patterns import pattern_requests, patterns_job
from gbs_core.pipeline.stages.prepare import prepare_job
from gbs_core.pipeline.stages.probabilities import probabilities_job
from gbs_core.pipeline.stages.report import report_job
from gbs_core.pipeline.stages.tests import summary_job


class Plan:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.jobs = {job.name: job for job in _jobs(context)}
        self._fingerprints: dict[str, str] = {}
        self.reasons: dict[str, str] = {}
        """Why each job that is due is so."""
        for name, job in self.jobs.items():
            needs = [self._fingerprints[need.name] for need in job.needs]
            self._fingerprints[name] = fingerprint([self._parts(job), needs])
            if reason := self._reason(job):
                self.reasons[name] = reason

    def receipt(self, name: str) -> Path:
        return self.context.layout.receipts / f"{name}.{self._fingerprints[name]}.json"

    def accumulator_keys(self) -> list[str]:
        context, hypotheses = self.context, self.context.study.hypotheses
        config = {direct_accumulator(request).key for request in direct_requests(context)}
        for hypothesis in hypotheses:
            config |= {request.ensemble.key for request in ensemble_requests(context, hypothesis)}
            config |= {request.counts.key for request in pattern_requests(context, hypothesis)}
        return sorted(config)

    def write_receipt(self, job: Job, others: Iterable[Path]) -> None:
        made = {self._relative(path): content_hash(path) for path in (*job.stores, *others)}
        stores.write_json(self.receipt(job.name), {"parts": self._parts(job), "made": made})

    def _relative(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.context.layout.folder)).as_posix()

    def _parts(self, job: Job) -> dict[str, str]:
        parts = {name: fingerprint(value) for name, value in job.settings.items()}
        parts |= {self._relative(path): recipe for path, recipe in job.stores.items()}
        return parts | {"the version of gbs": __version__}

    def _reason(self, job: Job) -> str | None:
        path = self.receipt(job.name)
        earlier = path if path.exists() else next(path.parent.glob(f"{job.name}.*.json"), path)
        try:
            receipt = json.loads(earlier.read_bytes())
            before, made = dict(receipt["parts"]), dict(receipt["made"])
        except (OSError, ValueError, KeyError, TypeError):
            return "it has no result yet"
        now = self._parts(job)
        if changed := [part for part in now | before if now.get(part) != before.get(part)]:
            more = f" and {len(changed) - 3} more" if len(changed) > 3 else ""
            return f"changed: {', '.join(changed[:3])}{more}"
        if due := [need.name for need in job.needs if need.name in self.reasons]:
            return f"it follows {', '.join(due)}"
        if earlier != path:
            return "what it reads has changed"
        for relative, digest in made.items():
            output = Path(os.path.normpath(self.context.layout.folder / relative))
            if not output.exists() or content_hash(output) != digest:
                return f"{relative} is {'damaged' if output.exists() else 'missing'}"
        return None


def _jobs(context: Context) -> list[Job]:
    """Each after those that it needs."""
    study, experiment = context.study, context.study.experiment
    jobs = [prepare_job(context)]
    if experiment is not None:
        jobs.insert(0, shots := experiment_job(context, experiment))
        if experiment.has_moments:
            jobs.append(correlations_job(context, experiment, shots))
        if experiment.exact_outputs is not None:
            jobs.append(exact_job(context, experiment, shots))
    for hypothesis in study.hypotheses:
        ensemble = ensemble_job(context, hypothesis)
        jobs += [ensemble, probabilities_job(context, hypothesis, ensemble)]
        if requests := pattern_requests(context, hypothesis):
            jobs.append(patterns_job(context, hypothesis, requests))
    if study.config.direct is not None:
        jobs.append(direct_job(context, study.config.direct))
    tests = summary_job(context, jobs)
    return [*jobs, tests, report_job(context, tests)]
