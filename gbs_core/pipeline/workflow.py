"""What the Snakefile sees of a run."""

import atexit
import json
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from snakemake.exceptions import WorkflowError
from snakemake.io import directory, flag

from gbs_core.config.readings import reading_lines
from gbs_core.errors import InputError, RunError
from gbs_core.execution.cluster import InterruptedRunError
from gbs_core.io.system_errors import full_disk, system_error
from gbs_core.io.terminal import say
from gbs_core.pipeline.invocation import named_targets, study_loader
from gbs_core.pipeline.launch import open_runs, print_outcome
from gbs_core.pipeline.receipts import reasons_to_run
from gbs_core.pipeline.run import Run


class Pipeline:
    """The study that Snakemake was given, as the files and the actions of its rules."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        self._workflow = workflow
        self._rules: dict[str, Any] = {}
        self.is_module: bool = not workflow.modifier.is_main_snakefile()
        self._is_launched = Path.cwd() in open_runs and not self.is_module
        with _exiting_plainly():
            self._run, self._folder = (
                (open_runs[Path.cwd()], Path()) if self._is_launched else self._open(config)
            )
        atexit.register(self._run.close)
        outputs = (path for job in self._run.jobs.values() for path in job.outputs)
        self._files = list(map(self._run.paths.relative, outputs))

    @property
    def serves_single_figures(self) -> bool:
        """Whether one file of figures/ or tables/ may be asked for."""
        folders = (self._run.paths.figures, self._run.paths.tables)
        return self.is_module or any(self._own(t).parent in folders for t in named_targets())

    def has(self, job: str) -> bool:
        return job in self._run.jobs

    def hypotheses(self, rule: str) -> list[str]:
        """The hypotheses for which the rule has a job."""
        return [name for name in self._run.context.study.models if self.has(f"{rule}-{name}")]

    def of_imitations(self, *patterns: str) -> list[str]:
        """Each pattern for each imitation, whose name takes the place of `{}`."""
        imitations = self._run.context.study.imitations
        return [pattern.format(imitation.name) for imitation in imitations for pattern in patterns]

    def path(self, relative: str) -> str:
        return str(self._folder / relative)

    def reads(self, *patterns: str) -> list[str]:
        """The study's results that match, with those of its sweep points. `*` stands for a name."""
        either = "|".join(re.escape(pattern).replace(r"\*", "[^/]+") for pattern in patterns)
        matches = re.compile(f"(sweep/[^/]+/[^/]+/)?({either})").fullmatch
        return [self.path(file) for file in self._files if matches(file)]

    def writes(self, *patterns: str) -> list[str]:
        """The same, as outputs that Snakemake leaves in place: the job replaces what changes."""
        paths = (directory(p) if p.endswith(".zarr") else p for p in self.reads(*patterns))
        return [flag(path, "update") for path in paths]

    def study_files(self, *keys: str) -> Callable[[Any], list[str]]:
        """The files named under these keys; as a function, so that braces are no wildcards."""
        paths = self._run.context.study.files.paths
        named_files = {path for key, path in paths.items() if key.partition(".")[0] in keys}
        # Only other workflows need these edges. Snakemake rejects an input dated in the future.
        named_files = {
            path
            for path in named_files
            if path.stat().st_mtime < time.time() and not self._is_launched
        }
        return lambda _: sorted(map(os.path.relpath, named_files))

    def if_current(self, category: str) -> Callable[[Any], str]:
        """A category for `snakemake --report`, which builds nothing and so must check here."""

        def checked(wildcards: Any) -> str:
            with _exiting_plainly():
                self._refuse_stale("--report would show the results of an earlier study")
            return category

        return checked

    def connect(self) -> None:
        """Call it after the last rule. Unlike `onstart`, it reaches every DAG and module."""
        rules = self._workflow.modifier.rules
        self._rules = {rule.params.job: rule for rule in rules if rule.params.get("job")}
        self._workflow.localrules(*(rule.name for rule in self._rules.values()))
        build = self._workflow._build_dag

        def build_dag() -> None:
            dag = self._workflow.dag
            # Snakemake goes by times, which know nothing of the study.
            for job in self._run.reasons.keys() & self._rules.keys():
                dag.forcefiles.update(filter(os.path.lexists, self._rules[job].output))
            build()
            if self._workflow.executor_plugin is not None:
                with _exiting_plainly():
                    self._before_execution(dag)

        if self._workflow.is_main_process:
            self._workflow._build_dag = build_dag

    def begin(self) -> None:
        with _exiting_plainly():
            self._begin()
        self._stop_on(signal.SIGINT, signal.SIGTERM)

    def execute(self, job: str, inputs: Iterable[str]) -> None:
        run, cluster = self._run, self._run.context.cluster
        start, task_start = time.monotonic(), cluster.task_seconds
        try:
            self._begin()
            (snakemake_job,) = (
                candidate
                for candidate in self._workflow.dag.jobs
                if candidate.rule is self._rules[job]
            )
            if any(
                dependency.rule not in self._rules.values()
                for dependency in self._workflow.dag.dependencies[snakemake_job]
            ):
                run.take_study(self._load())  # Another workflow's rule may have written its files.
            reason = run.execute(job, [self._own(path) for path in inputs])
            seconds = {
                "seconds": time.monotonic() - start,
                "task_seconds": cluster.task_seconds - task_start,
            }
            (run.paths.logs / f"{job}.log").write_text(
                json.dumps({"reason": reason} | seconds) + "\n"
            )
        except Exception as error:
            run.failure = run.failure or run.explained(error)
            raise WorkflowError(str(run.failure)) from None

    def succeed(self) -> None:
        self._run.close()
        if not self._run.reasons:
            print_outcome(self._run)

    def fail(self) -> NoReturn:
        failure = self._run.failure
        if failure is None and self._run.context.stop.is_set():
            failure = InterruptedRunError()
        failure = failure or full_disk(self._run.context.results)
        self._run.close()
        self._run.has_reported = True
        _exit_with(failure or RunError(f"Snakemake failed; see {self._run.paths.logs}."))

    def _open(self, config: Mapping[str, Any]) -> tuple[Run, Path]:
        """The run, and its folder as the rules spell it: Snakemake compares paths as text."""
        self._load, results = study_loader(self._workflow, config)
        study, targets = self._load(), named_targets()
        spelled = Path(os.path.normpath(results), study.name)
        folder = _absolute(spelled)
        for place in (parent for target in targets for parent in Path(target).parents):
            if place.resolve() == folder.resolve() and not self.is_module:
                spelled = place if place.is_absolute() else Path(os.path.relpath(place))
        paths = [_absolute(folder / os.path.relpath(target, spelled)) for target in targets]
        if {"{", "}"} & set(str(spelled)):
            raise InputError(
                f"results: Snakemake takes the braces in {spelled} for a wildcard; use `gbs run`."
            )
        if self._workflow.modifier.modify_path(str(spelled), "output") != str(spelled):
            raise InputError("prefix: it cannot move these results; set `results` in the config.")
        # A module is read once for each `use rule`, and all its rules share one run.
        if folder not in open_runs:
            open_runs[folder] = Run(study, Path(results), 1, paths)
        elif open_runs[folder].context.study.parameters() != study.parameters():
            raise InputError(f"name: two different studies would write to {spelled}; rename one.")
        return open_runs[folder], spelled

    def _own(self, path: str) -> Path:
        """A path of the rules, as the run spells it."""
        return _absolute(self._run.paths.folder / os.path.relpath(path, self._folder))

    def _before_execution(self, dag: Any) -> None:
        workflow, run, asked = self._workflow, self._run, self._workflow.dag_settings
        will_run = any(job.rule in self._rules.values() for job in dag.needrun_jobs())
        made = {file for job in dag.jobs for file in job.output}
        read = {file for job in dag.jobs for file in job.input}
        for file in sorted((read if will_run else read | set(dag.targetfiles)) - made):
            if run.may_be_stale(Path(file)):
                raise InputError(
                    f"{file} may be out of date, and no job here would make it again. Run the "
                    f"whole study, or name a file that its rules write under {self._folder}."
                )
        if will_run and not self._is_launched:
            for line in reading_lines(run.context.study):
                say(line, stderr=True)
        if workflow.dryrun or not will_run:
            return
        if workflow.touch:
            self._refuse_stale(
                "--touch cannot make results current, because gbs compares the contents of "
                "files, not their times"
            )
        elif workflow.non_local_exec and not run.context.cluster.address:
            raise InputError(
                "The jobs of gbs share one process and one Dask cluster, so --executor cannot "
                "send them elsewhere. Leave it out, or set `scheduler` (see docs/clusters.md)."
            )
        workflow.execution_settings.use_threads = True
        if self._is_launched:  # The timer of this limit would delay the exit by a second.
            workflow.scheduling_settings.max_jobs_per_timespan = None
        local_cores = workflow.resource_settings.local_cores
        run.context.cluster.cores = local_cores if workflow.non_local_exec else workflow.cores
        run.context.is_forced = bool(asked.forceall or asked.forcerun or asked.forcetargets)
        outputs = (*self._files, "figures", "tables")
        _skip_backups(workflow.persistence, {Path(self.path(file)) for file in outputs})
        if self.is_module:
            self._stop_on(signal.SIGINT)

    def _begin(self) -> None:
        rules = {job.rule for job in self._workflow.dag.jobs}
        self._run.begin(name for name, rule in self._rules.items() if rule in rules)

    def _refuse_stale(self, objection: str) -> None:
        if reasons := reasons_to_run(self._run.paths, self._run.jobs.values()):
            job, reason = next(iter(reasons.items()))
            raise InputError(
                f"{objection}. The job {job} is out of date ({reason}): run the study."
            )

    def _stop_on(self, *signals: signal.Signals) -> None:
        """Jobs run in threads, which signals do not reach."""
        stopped, outer = self._run.context.stop, signal.getsignal(signal.SIGINT)

        def stop(*arguments: Any) -> None:
            if stopped.is_set() and not self.is_module:
                os._exit(1)  # Asked twice. Results are whole at every moment.
            stopped.set()
            if self.is_module and callable(outer):
                outer(*arguments)

        if threading.current_thread() is threading.main_thread():
            for number in signals:
                signal.signal(number, stop)


def _absolute(path: str | Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100


def _skip_backups(persistence: Any, outputs: set[Path]) -> None:
    """Snakemake would copy these before each job, and undo a failed job's finished work."""
    backup, restore = persistence.backup_output, persistence.restore_output
    persistence.backup_output = lambda path: path in outputs or backup(path)
    persistence.restore_output = lambda path: path.exists() if path in outputs else restore(path)


@contextmanager
def _exiting_plainly() -> Iterator[None]:
    """Snakemake would print a traceback, and exit with 1 whatever the cause."""
    try:
        yield
    except (InputError, RunError) as error:
        _exit_with(error)
    except (OSError, MemoryError) as error:
        _exit_with(system_error(error) or error)


def _exit_with(error: Exception) -> NoReturn:
    say(f"Error: {error}", stderr=True)
    sys.exit(2 if isinstance(error, InputError) else 1)
