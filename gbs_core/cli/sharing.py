"""`gbs info`, `gbs export`, `gbs import` and `gbs clean`."""

import json
from collections.abc import Iterable
from pathlib import Path

import click

from gbs_core.cli.options import PATH, results_option
from gbs_core.errors import InputError, RunError


@click.command()
@click.argument("path", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print the full description as JSON.")
def info(path: Path, as_json: bool) -> None:
    """Describe and check a store, a study, results or an export."""
    from gbs_core.io.archive.info import describe, lines_of

    description = describe(path)
    if as_json:
        click.echo(json.dumps(description, allow_nan=False))
    else:
        _print(lines_of(description))
    if description["damage"]:
        is_archive = description["kind"] == "archive"
        rerun = "Run the study again to recompute it; gbs clean removes sums that no study uses"
        advice = "Ask for a new one" if is_archive else rerun
        raise RunError(f"{path} differs from what gbs wrote. {advice}.")


@click.command()
@click.argument("folder", metavar="RESULTS/NAME", type=PATH)
@click.argument("file", metavar="FILE.zip", type=PATH)
@click.option("--shots", "with_shots", is_flag=True, help="Also pack the files of shots.")
@click.option(
    "--study",
    type=PATH,
    metavar="FILE",
    help="The study file, if it or its input files have moved.",
)
def export(folder: Path, file: Path, with_shots: bool, study: Path | None) -> None:
    """Pack a study, its input files, results and samples into a zip file."""
    from gbs_core.config.portable import STUDY_FILE, portable_study
    from gbs_core.io.archive.packing import check_paths, export_study

    check_paths(folder, file)
    inputs: dict[str, Path | bytes] = {}
    try:
        packed = portable_study(folder, study, with_shots=with_shots)
        inputs, remark = {STUDY_FILE: packed.text.encode(), **packed.files}, packed.remark
    except InputError as error:
        if study or with_shots:
            raise
        remark = f"Warning: the study is not packed, so the recipient cannot run it: {error}."
    _print(filter(None, [*export_study(folder, file, inputs, with_shots=with_shots), remark]))


@click.command("import")
@click.argument("file", metavar="FILE.zip", type=PATH)
@results_option
def import_(file: Path, results: Path) -> None:
    """Import an exported study together with its samples."""
    from gbs_core.io.archive.merging import import_archive

    _print(import_archive(file, results))


@click.command()
@results_option
@click.option("--delete", is_flag=True, help="Delete the listed samples permanently.")
def clean(results: Path, delete: bool) -> None:
    """List the stored samples that no study uses."""
    from gbs_core.io.archive import cleaning

    _print(cleaning.clean(results, delete=delete))


def _print(lines: Iterable[str]) -> None:
    from gbs_core.io.wording import printable

    for line in lines:
        click.echo(printable(line))
