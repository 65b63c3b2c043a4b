"""Running the workflow in this process, from any folder."""

import sys
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from pathlib import Path

from gbs_core.config.readings import reading_lines
from gbs_core.config.study import Study
from gbs_core.errors import RunError
from gbs_core.io.system_errors import full_disk
from gbs_core.io.terminal import say
from gbs_core.pipeline.invocation import workflow_folder
from gbs_core.pipeline.run import Run
from gbs_core.report.terminal import print_verdict

open_runs: dict[Path, Run] = {}
"""The runs that are open, by folder. The Snakefile takes its run from here."""


def print_outcome(run: Run) -> None:
    print_verdict(run.paths.summary)
    say(f"Report: {run.paths.report}")


def launch(study: Study, results: Path, cores: int, *, dry_run: bool, verbose: bool) -> None:
    for line in reading_lines(study):
        say(line)
    run = Run(study, results, cores)
    if not run.reasons:
        say("Nothing to be done: every result is up to date.")
        print_outcome(run)
    elif dry_run:
        say("\n".join(run.forecast()))
    else:
        try:
            run.begin(run.reasons)
            _call_snakemake(run, cores, verbose)
        except OSError as error:
            if run.has_reported:  # Closing the log on a full disk fails too.
                sys.exit(1)
            raise run.explained(error) from None
        finally:
            run.close()


def _call_snakemake(run: Run, cores: int, verbose: bool) -> None:
    import snakemake.cli  # Slow, so it waits until there is work and the cluster is starting.

    source, log = workflow_folder(), run.paths.logs / "snakemake.log"
    arguments = [
        f"--snakefile={source / 'Snakefile'}",
        f"--workflow-profile={source / 'profiles' / 'default'}",
        "--profile=none",
        "--drop-metadata",
        f"--cores={cores}",
    ]
    log.parent.mkdir(exist_ok=True)
    with ExitStack() as stack:
        if not verbose:
            file = stack.enter_context(log.open("w", encoding="utf-8", buffering=1))
            stack.enter_context(redirect_stdout(file))
            stack.enter_context(redirect_stderr(file))
        # Snakemake then sees no path of the user's, in which it could find wildcards.
        stack.enter_context(chdir(run.paths.folder))
        open_runs[Path.cwd()] = run
        stack.callback(open_runs.pop, Path.cwd())
        try:
            snakemake.cli.main(arguments)
        except SystemExit as stop:
            if stop.code and not run.has_reported:
                cause = run.failure or full_disk(run.context.results)
                raise cause or RunError(f"Snakemake failed; see {log}.") from None
            sys.exit(stop.code)
