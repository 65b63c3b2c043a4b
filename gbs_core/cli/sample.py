"""`gbs sample`."""

import signal
from pathlib import Path

import click

from gbs_core.cli.options import (
    PATH,
    chosen_detector,
    cluster_options,
    cluster_settings,
    detector_option,
    load_without_data,
    set_option,
    study_argument,
    usable_cores,
)
from gbs_core.errors import InputError

_MAX_SHOTS = 10**12


@click.command()
@study_argument
@detector_option
@click.option("--shots", required=True, metavar="N", help="The number of shots, such as 1e6.")
@click.option(
    "--output",
    required=True,
    type=PATH,
    metavar="FILE",
    help="The file to write: .npy, .csv or .zarr.",
)
@click.option(
    "--source",
    metavar="NAME",
    default="squeezed",
    show_default=True,
    help="What to draw from: a hypothesis, or one of the study's imitations.",
)
@click.option("--seed", metavar="S", help="The random seed. Default: the study's seed.")
@click.option(
    "--max-photons",
    type=click.IntRange(min=0),
    metavar="N",
    help="Draw only shots in which at most N photons reach the detectors. Default: no cap.",
)
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
@click.option(
    "--force",
    is_flag=True,
    help="Draw even if it takes more than an hour of processor time, or more disk than is free.",
)
@set_option
@cluster_options
@click.option("-n", "--dry-run", is_flag=True, help="Only estimate how long it would take.")
def sample(
    study: Path,
    detector: str | None,
    shots: str,
    output: Path,
    source: str,
    seed: str | None,
    max_photons: int | None,
    overwrite: bool,
    force: bool,
    settings: tuple[str, ...],
    cores: int | None,
    scheduler: str | None,
    scheduler_file: Path | None,
    worker_wait: int | None,
    dry_run: bool,
) -> None:
    """Draw shots of a study's device, and write them with one row per shot."""
    from gbs_core.config.values import whole_number
    from gbs_core.io.shot_files import check_output
    from gbs_core.pipeline.shot_sources import shot_source
    from gbs_core.pipeline.shots import ShotRun

    try:
        count = whole_number(1, _MAX_SHOTS)(shots)
    except ValueError as error:
        raise InputError(f"--shots: got {shots!r}; {error}.") from None
    overrides = cluster_settings(scheduler, scheduler_file, worker_wait)
    if seed is not None:
        overrides = [*overrides, ("seed", seed)]
    loaded = load_without_data(study, settings, overrides)
    if output.resolve() in [path.resolve() for path in loaded.files.paths.values()]:
        raise InputError(
            f"--output: the study reads its device from {output}. Choose another name."
        )
    check_output(output, overwrite=overwrite)
    name = chosen_detector(loaded, detector)
    drawn = shot_source(loaded, source, name, loaded.config.seed, max_photons)
    run = ShotRun(loaded, drawn, count, output)
    run.forecast(force=force or dry_run)
    if not dry_run:
        # A batch system's request to stop is treated as Ctrl-C, so that the workers end too.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        run.run(cores or usable_cores(), overwrite=overwrite)
