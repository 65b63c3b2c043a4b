"""Arguments that several commands take."""

from pathlib import Path

import click

PATH = click.Path(path_type=Path)

study_argument = click.argument("study", type=PATH)
results_option = click.option(
    "--results", type=PATH, default="results", metavar="DIR", help="Default: ./results."
)
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Replace a study value by its dotted key, as in ensemble.samples=1e7; null removes it.",
)
