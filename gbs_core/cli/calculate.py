"""`gbs probability` and `gbs preview`: answers that need no workflow."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from gbs_core.cli.options import (
    PATH,
    chosen_detector,
    detector_option,
    load_without_data,
    set_option,
    study_argument,
)
from gbs_core.errors import InputError


@click.command()
@study_argument
@detector_option
@click.option("--pattern", metavar="0,1,2,...", help="The number of clicks in each output.")
@click.option(
    "--patterns", "file", type=PATH, metavar="FILE", help="A file with one pattern per row."
)
@click.option("--hypothesis", metavar="NAME", default="squeezed", show_default=True)
@click.option("--force", is_flag=True, help="Compute even if it takes more than a minute.")
@set_option
def probability(
    study: Path,
    detector: str | None,
    pattern: str | None,
    file: Path | None,
    hypothesis: str,
    force: bool,
    settings: tuple[str, ...],
) -> None:
    """Print the exact probability of click patterns, one line of JSON each."""
    if (pattern is None) == (file is None):
        raise InputError("Give either --pattern 0,1,2,... or --patterns FILE.")
    from gbs_core.errors import under
    from gbs_core.model.gaussian_state import GaussianState
    from gbs_core.predict.patterns.probability import pattern_probability

    loaded = load_without_data(study, settings)
    name = chosen_detector(loaded, detector)
    state = GaussianState.from_light(loaded.setup.light(hypothesis))
    for place, clicks in _patterns(pattern, file, state.modes):
        with under(place, ""):
            result = pattern_probability(state, loaded.detectors[name], clicks, force=force)
        # Strict JSON has no infinity.
        log_probability = result.log_probability if math.isfinite(result.log_probability) else None
        line = {
            "probability": result.probability,
            "log_probability": log_probability,
            "relative_error": result.relative_error,
        }
        click.echo(json.dumps(line, allow_nan=False))


def _patterns(pattern: str | None, file: Path | None, modes: int) -> Iterator[tuple[str, Any]]:
    """Each with the words that place it in a message."""
    from gbs_core.io.readers.shots import check_shots, iter_shots

    if file is not None:
        for warning in check_shots(file, modes=modes, max_clicks=None).notes.warnings:
            click.echo(f"Warning: in {file}, {warning}", err=True)
        blocks = iter_shots(file, modes=modes, max_clicks=None)
        for index, shot in enumerate(shot for block in blocks for shot in block):
            yield f"{file}, shot {index}, ", shot
        return
    counts = [count.strip() for count in str(pattern).strip("[]() ").split(",")]
    for count in counts:
        if not (count.isdecimal() and len(count) < 10):
            raise InputError(
                f"--pattern: got {count!r}; give a whole number of clicks, 0 or more, for each of "
                f"the {modes} outputs, separated by commas."
            )
    yield "--", [int(count) for count in counts]


@click.command()
@study_argument
@set_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON, including the full tables.")
def preview(study: Path, settings: tuple[str, ...], as_json: bool) -> None:
    """Compare detectors in seconds, using the average over Haar interferometers."""
    from gbs_core.report.preview import preview_of, print_preview

    predictions = preview_of(load_without_data(study, settings))
    if as_json:
        click.echo(json.dumps(predictions, allow_nan=False))
    else:
        print_preview(predictions)
