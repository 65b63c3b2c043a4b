"""What the Snakefile sees of a run."""

import atexit
import json
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from snakemake.exceptions import WorkflowError

from gbs_core.config.study import load_study
from gbs_core.errors import InputError, RunError
from gbs_core.execution.cluster import InterruptedRunError
from gbs_core.io.terminal import say
from gbs_core.pipeline.run import Run
from gbs_core.report.terminal import print_verdict

_handed_over: list[Run] = []


def workflow_folder() -> Path:
    """Where the Snakefile lies: in the installed package, or in the checkout."""
    package = Path(__file__).parent.parent
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parent


def hand_over(run: Run) -> None:
    """Give the Snakefile that this process is about to read a run that is already planned."""
    _handed_over.append(run)


def stop_on_signals(run: Run) -> None:
    """Jobs run in threads, which signals do not reach."""

    def stop(*_: object) -> None:
        if run.context.stop.is_set():
            os._exit(1)  # Asked twice. Results are whole at every moment.
        run.context.stop.set()

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, stop)
        signal.signal(signal.SIGTERM, stop)


def print_outcome(run: Run) -> None:
    print_verdict(run.layout.summary)
    say(f"Report: {run.layout.report}")


class Pipeline:
    """The study that Snakemake was given, as the paths and actions of its rules."""

    def __init__(self, workflow: Any, default_study: str) -> None:
        self._workflow = workflow
        with _exiting_plainly():
            self._run = _handed_over.pop() if _handed_over else _load(workflow, default_study)
            self._run.void_receipts()
        atexit.register(self._run.close)

    def hypotheses(self, rule: str) -> list[str | None]:
        """One entry for each job of a rule; None for a job that covers them all."""
        return [job.hypothesis for job in self._run.plan.jobs.values() if job.rule == rule]

    def receipt(self, rule: str, hypothesis: str | None = None) -> str:
        return os.path.relpath(self._run.plan.receipt(_name(rule, hypothesis)))

    def needs(self, rule: str, hypothesis: str | None = None) -> list[str]:
        job = self._run.plan.jobs[_name(rule, hypothesis)]
        return [self.receipt(need.rule, need.hypothesis) for need in job.needs]

    def receipts(self) -> list[str]:
        return [self.receipt(job.rule, job.hypothesis) for job in self._run.plan.jobs.values()]

    def result(self, name: str) -> str:
        return os.path.relpath(self._run.layout.folder / name)

    def log(self, rule: str, hypothesis: str | None = None) -> str:
        return self.result(f"logs/{_name(rule, hypothesis)}.log")

    def begin(self) -> None:
        with _exiting_plainly():
            if not self._workflow.execution_settings.use_threads:
                raise InputError("The jobs share one Dask cluster: add --force-use-threads.")
            self._run.context.cluster.cores = self._workflow.cores
            self._run.begin()
        stop_on_signals(self._run)

    def execute(self, rule: str, hypothesis: str | None = None) -> None:
        name, log = _name(rule, hypothesis), Path(self.log(rule, hypothesis))
        cluster = self._run.context.cluster
        start, task_start = time.monotonic(), cluster.task_seconds
        try:
            self._run.execute(name)
        except Exception:
            raise WorkflowError(str(self._run.failure)) from None
        record = {
            "reason": self._run.plan.reasons.get(name, "it was forced"),
            "seconds": time.monotonic() - start,
            "task_seconds": cluster.task_seconds - task_start,
        }
        log.write_text(json.dumps(record) + "\n")

    def succeed(self) -> None:
        self._run.close()
        if self._run.layout.report.exists():
            print_outcome(self._run)

    def fail(self) -> NoReturn:
        failure = self._run.failure
        if failure is None and self._run.context.stop.is_set():
            failure = InterruptedRunError()
        self._run.close()
        self._run.has_reported = True
        _exit_with(failure or RunError(f"Snakemake failed; see {self._run.layout.logs}."))


def _name(rule: str, hypothesis: str | None) -> str:
    return rule if hypothesis is None else f"{rule}-{hypothesis}"


def _load(workflow: Any, default_study: str) -> Run:
    """The study is read here, since Snakemake would merge it with others and misread `1e6`."""
    studies = list(workflow.overwrite_configfiles or [Path(workflow.basedir) / default_study])
    if len(studies) > 1:
        raise InputError(f"--configfile: got {len(studies)} files; give one study.")
    overrides = dict(workflow.config_settings.config)
    results = Path(str(overrides.pop("results", "results")))
    return Run(load_study(Path(studies[0]), list(_dotted(overrides))), results, cores=1)


def _dotted(overrides: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in overrides.items():
        if isinstance(value, Mapping) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        else:  # Snakemake leaves every nested value as text.
            words = {"true": True, "false": False, "null": None}
            yield (
                f"{prefix}{key}",
                words.get(value.lower(), value) if isinstance(value, str) else value,
            )


@contextmanager
def _exiting_plainly() -> Iterator[None]:
    """Snakemake would print a traceback, and exit with 1 whatever the cause."""
    try:
        yield
    except (InputError, RunError) as error:
        _exit_with(error)


def _exit_with(error: Exception) -> NoReturn:
    say(f"Error: {error}", stderr=True)
    sys.exit(2 if isinstance(error, InputError) else 1)
