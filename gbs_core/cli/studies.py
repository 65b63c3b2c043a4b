"""`gbs init` and `gbs run`."""

import gc
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from gbs_core.cli.options import PATH, results_option, set_option, study_argument
from gbs_core.errors import InputError


@click.command()
@click.argument("folder", metavar="[DIR]", type=PATH, default=".")
def init(folder: Path) -> None:
    """Write a commented starter study, DIR/study.yaml."""
    path = folder / "study.yaml"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(Path(__file__).with_name("starter.yaml").read_bytes())
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(
            f"{error.filename} is in the way. Move it, or name another folder."
        ) from None
    click.echo(f"Wrote {path}. Run it with: gbs run {shlex.quote(str(path))}")


@click.command()
@study_argument
@click.option("--cores", type=click.IntRange(min=1), metavar="N", help="Default: all.")
@results_option
@set_option
@click.option("--scheduler", metavar="ADDRESS", help="Use a running Dask cluster.")
@click.option("--scheduler-file", type=PATH, metavar="FILE", help="The same, by Dask's file.")
@click.option(
    "--worker-wait",
    type=click.IntRange(min=0),
    metavar="SECONDS",
    help="How long that cluster may have no workers. Default: 12 hours.",
)
@click.option("-n", "--dry-run", is_flag=True, help="Say what would run, why, and how long.")
@click.option("-v", "--verbose", is_flag=True, help="Show Snakemake's messages.")
def run(
    study: Path,
    cores: int | None,
    results: Path,
    settings: tuple[str, ...],
    scheduler: str | None,
    scheduler_file: Path | None,
    worker_wait: int | None,
    dry_run: bool,
    verbose: bool,
) -> None:
    """Run a study, computing only what is not yet stored."""
    with _quick_imports():
        from gbs_core.config.parsing import parse_settings
        from gbs_core.config.study import load_study
        from gbs_core.io.caches import writable_cache

    overrides = parse_settings(settings)
    if scheduler or scheduler_file:  # Either flag replaces both keys of the study.
        file = str(scheduler_file.absolute()) if scheduler_file else None
        overrides += [("scheduler", scheduler or None), ("scheduler_file", file)]
    if worker_wait is not None:
        overrides += [("worker_wait", worker_wait)]
    loaded = load_study(study, overrides)

    with writable_cache():
        with _quick_imports():
            from gbs_core.pipeline.launch import launch

        launch(loaded, results, cores or _usable_cores(), dry_run=dry_run, verbose=verbose)


def _usable_cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT or os.cpu_count() or 1)


@contextmanager
def _quick_imports() -> Iterator[None]:
    """Modules leave no garbage, and searching them for it takes a second of every run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
