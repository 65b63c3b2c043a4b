"""One run of a study: its jobs, its lock and its cluster."""

import json
import os
import threading
import traceback
from collections.abc import Collection, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from gbs_core.config.data_source import DataSource
from gbs_core.config.hints import study_hints
from gbs_core.config.study import Study
from gbs_core.errors import InputError, RunError
from gbs_core.execution.cluster import InterruptedRunError
from gbs_core.execution.local import BRIEF_SECONDS
from gbs_core.infer.candidates import PATTERNS
from gbs_core.io import stores
from gbs_core.io.locks import lock_study
from gbs_core.io.ownership import WrittenFiles
from gbs_core.io.paths import STORE_FOLDERS
from gbs_core.io.system_errors import system_error
from gbs_core.io.terminal import duration, say
from gbs_core.pipeline.clearing import clear_stale_results, remove_timestamps
from gbs_core.pipeline.context import Context
from gbs_core.pipeline.job import Job, joined_job
from gbs_core.pipeline.receipts import reasons_to_run, write_receipt
from gbs_core.pipeline.stages.correlations import correlations_job
from gbs_core.pipeline.stages.direct import direct_job
from gbs_core.pipeline.stages.ensemble import ensemble_job
from gbs_core.pipeline.stages.exact import exact_job
from gbs_core.pipeline.stages.experiment import experiment_job
from gbs_core.pipeline.stages.fit import finished_fits, fit_job
from gbs_core.pipeline.stages.imitations import imitations_job
from gbs_core.pipeline.stages.patterns import patterns_job
from gbs_core.pipeline.stages.prepare import prepare_job, states_of
from gbs_core.pipeline.stages.probabilities import probabilities_job
from gbs_core.pipeline.stages.report import report_job
from gbs_core.pipeline.stages.tests import tests_job
from gbs_core.pipeline.state import State
from gbs_core.pipeline.tables import table_requests

_START_SECONDS = 10


class Run:
    """If `targets` are all tables, and out of date, their jobs leave the other tables out."""

    def __init__(
        self, study: Study, results: Path, cores: int, targets: Collection[Path] = ()
    ) -> None:
        self.context = Context(study, Path(os.path.abspath(results)), cores)  # noqa: PTH100
        self.context.before_writing = self._clear_stale
        self.paths = self.context.paths
        self.failure: Exception | None = None
        """The first error of any job, in plain words."""
        self.has_reported = False
        self._resources, self._one_job = ExitStack(), threading.Lock()
        self._has_begun = False
        self._only: Collection[Path] = ()
        self._check_folder()
        self.take_study(study)
        if targets:
            self._narrow_to(targets)

    def _narrow_to(self, targets: Collection[Path]) -> None:
        tables = [job for job in _table_jobs(self.context) if set(targets) & job.stores.keys()]
        if set(targets) <= _outputs(tables) and any(job.name in self.reasons for job in tables):
            self._only = targets
            self._find_jobs()

    def take_study(self, study: Study) -> None:
        """Call it again if an input file has changed."""
        self.context.study = study
        self._plan_states()
        self._find_jobs()

    def _plan_states(self) -> None:
        """The fit decides some of them, so this is repeated after `fit`."""
        jobs = _measured_jobs(self.context)
        self.context.fits = finished_fits(jobs[-1]) if self.context.study.fit else {}
        self._planned_states = states_of(self.context)

    def _find_jobs(self) -> None:
        """The states decide what later jobs compute, so this is repeated after `prepare`."""
        context, experiment = self.context, self.context.study.experiment
        jobs = [*_measured_jobs(context), prepare_job(context, self._planned_states)]
        is_prepared = not reasons_to_run(self.paths, jobs[-1:])
        context.states = {
            path: State.read(path) if is_prepared else planned
            for path, planned in self._planned_states.items()
        }
        counting: dict[DataSource, Job] = {}
        if experiment is not None:
            counting[experiment] = jobs[0]
        if context.study.imitations:
            jobs.append(imitations_job(context))
            counting |= dict.fromkeys(context.study.imitations, jobs[-1])
        if parts := [correlations_job(context, d, j) for d, j in counting.items() if d.has_moments]:
            jobs.append(joined_job("correlations", parts))
        if parts := [exact_job(context, d, j) for d, j in counting.items() if d.pattern_test]:
            jobs.append(joined_job("exact", parts))
        jobs += _table_jobs(context)
        if context.study.config.direct is not None:
            jobs.append(direct_job(context, context.study.config.direct))
        jobs += [tests_job(context, sorted(map(self.paths.relative, _outputs(jobs))))]
        self._every_job = [*jobs, report_job(context)]
        narrowed = _table_jobs(context, self._only) if self._only else []
        self.jobs = {job.name: job for job in (*self._every_job, *narrowed)}
        self.reasons = reasons_to_run(self.paths, self.jobs.values())
        """Why each job that is out of date is so."""
        self._is_cleared = False

    def forecast(self) -> list[str]:
        """What would run, why, and about how long."""
        lines, seconds, cores = [], 0.0, self.context.cluster.cores
        for name, reason in self.reasons.items():
            self.jobs[name].check()
            lines.append(f"{name}: {reason}")
            for step in self.jobs[name].forecast():
                step_seconds = step.processor_seconds / cores
                seconds += step_seconds
                estimate = f": about {duration(step_seconds)}" if step_seconds > 0 else ""
                lines.append(f"    {step.what}{estimate}")
        total = duration(seconds + _START_SECONDS)
        lines.append(f"Jobs to run: {len(self.reasons)}; about {total} with --cores {cores}.")
        return lines + [f"Warning: {hint}" for hint in study_hints(self.context.study)]

    def begin(self, names: Iterable[str]) -> None:
        """Refuse what these jobs would refuse, before any result is touched; then take the lock."""
        if self._has_begun:
            return
        cluster, due = self.context.cluster, [self.jobs[n] for n in names if n in self.reasons]
        with threadpool_limits(cluster.cores):
            for job in due:
                job.check()
        for hint in study_hints(self.context.study):
            say(f"Warning: {hint}")
        self._resources.callback(lock_study(self.paths).release)
        self._resources.callback(lambda: remove_timestamps(self.paths, _outputs(self._every_job)))
        self._resources.callback(cluster.close)
        self._has_begun = True
        # Another run may have ended since the receipts were read.
        self.reasons = reasons_to_run(self.paths, self.jobs.values())
        cluster.expect(seconds := _least_task_seconds(due))
        if seconds:
            if cluster.address:
                cluster.connect()
            else:
                cluster.warm_up()

    def execute(self, name: str, inputs: Collection[Path]) -> str:
        """Do a job, unless its outputs prove to be current after all. Returns the reason."""
        context, job = self.context, self.jobs[name]
        with self._one_job:
            context.check_stop()
            for other in self.reasons:
                if stale := set(inputs).intersection(self.jobs[other].outputs):
                    raise InputError(f"{min(stale)} is out of date. Let the job {other} run too.")
            if name != "experiment":  # Bad shots must leave earlier results as they are.
                self._clear_stale()
            reason = self.reasons.get(name) or reasons_to_run(self.paths, [job]).get(name)
            reason = reason or ("it was forced" if context.is_forced else None)
            if reason:
                context.release_memory()
                # The workers have the cores while they sample.
                with threadpool_limits(1 if job.uses_dask else context.cluster.cores):
                    made = job.work() or ()
                WrittenFiles(self.paths).record(job.files)
                write_receipt(self.paths, job, _outputs(self._every_job) & set(inputs), made)
            self.reasons.pop(name, None)
            if name == "fit":
                self._plan_states()
            if name in ("fit", "prepare"):
                earlier = self.reasons
                self._find_jobs()
                self.reasons = {job: earlier.get(job, why) for job, why in self.reasons.items()}
        return reason or "its results were current"

    def may_be_stale(self, path: Path) -> bool:
        """Whether a path is, holds or lies within results that the study would now remake."""
        folder, path = self.paths.folder.resolve(), path.resolve()
        if not self.reasons or folder not in path.parents:
            return bool(self.reasons) and path in (folder, folder.parent)
        path = self.paths.folder / path.relative_to(folder)
        for job in self.jobs.values():
            if any(map(path.is_relative_to, job.outputs)):
                return job.name in self.reasons
        tops = (*STORE_FOLDERS, self.paths.figures.name, self.paths.tables.name)
        return self.paths.relative(path).partition("/")[0] in tops

    def close(self) -> None:
        self.context.stop.set()
        self._resources.close()

    def explained(self, error: Exception) -> Exception:
        if self.context.stop.is_set():
            return InterruptedRunError()
        if isinstance(error, InputError | RunError):
            return error
        if plain := system_error(error, self.context.results):
            return plain
        return RunError("".join(traceback.format_exception(error)).rstrip())

    def _check_folder(self) -> None:
        self.paths.check_no_file_in_the_way()
        if self.paths.study.exists():
            with suppress(json.JSONDecodeError, UnicodeError, KeyError, TypeError):
                stores.check_format(json.loads(self.paths.study.read_bytes()), self.paths.study)
            return
        # A run replaces these, so they must be its own.
        report_paths = (
            self.paths.figures,
            self.paths.tables,
            self.paths.report,
            self.paths.summary,
        )
        if not self.paths.lock.exists() and (
            existing := [path for path in report_paths if path.exists()]
        ):
            raise InputError(
                f"name: {existing[0]} exists and was not written by gbs. Move it, or choose "
                "another name or results folder."
            )

    def _clear_stale(self) -> None:
        if not self._is_cleared:
            clear_stale_results(self.context, self._every_job, self.reasons)
            self._is_cleared = True


def _least_task_seconds(jobs: Iterable[Job]) -> float:
    """Counted only until the work is no longer brief, since a forecast can take seconds."""
    seconds = 0.0
    for job in jobs:
        if job.uses_dask and seconds <= BRIEF_SECONDS:
            seconds += sum(forecast.processor_seconds for forecast in job.forecast())
    return seconds


def _outputs(jobs: Iterable[Job]) -> set[Path]:
    return {path for job in jobs for path in job.outputs}


def _measured_jobs(context: Context) -> list[Job]:
    """The jobs on measured data, which come before `prepare`."""
    if (experiment := context.study.experiment) is None:
        return []
    shots = experiment_job(context, experiment)
    return [shots, fit_job(context, experiment, shots)] if context.study.fit else [shots]


def _table_jobs(context: Context, only: Collection[Path] = ()) -> list[Job]:
    jobs = []
    for hypothesis in context.study.models:
        sampled = counted = table_requests(context, hypothesis)
        if only:
            sampled = [
                r for r in sampled if {r.probability_store, r.characteristic_store} & {*only}
            ]
            counted = [r for r in counted if r.count_store in only]
        if sampled:
            jobs += [ensemble_job(context, sampled), probabilities_job(context, sampled)]
        if counted := [r for r in counted if r.patterns and r.statistic_name != PATTERNS]:
            jobs.append(patterns_job(context, counted))
    return jobs
