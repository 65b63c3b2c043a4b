"""What Snakemake was asked for: the study, the results folder and the targets."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from gbs_core.config.study import Study, load_study, study_of
from gbs_core.config.yaml_text import TEXT_KEYS
from gbs_core.errors import InputError


def workflow_folder() -> Path:
    """Where the Snakefile lies: in the installed package, or in the checkout."""
    package = Path(__file__).parent.parent
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parent


def study_loader(workflow: Any, config: Mapping[str, Any]) -> tuple[Callable[[], Study], str]:
    """What loads the study, and the results folder as it was written.

    A study file is read again here, since Snakemake would merge it with others and misread `1e6`.
    """
    is_module = not workflow.modifier.is_main_snakefile()
    if is_module and config and not (config is workflow.config and workflow.configfiles):
        files, given = [], dict(config)
    else:
        files = workflow.overwrite_configfiles
        if not files and config is workflow.config:
            files = list(workflow.configfiles)
        files = files or [workflow_folder() / "config" / "config.yaml"]
        given = {key: config[key] for key in ("results", "study") if key in config}
        given |= workflow.config_settings.config
    for key in given.keys() & {*TEXT_KEYS, "results", "study"}:
        given[key] = _as_typed(key, given[key])
    results, study = str(given.pop("results", "results")), given.pop("study", None)
    files = [study] if study else files
    if not files:
        return partial(study_of, given, Path("study.yaml")), results
    if len(files) > 1:
        raise InputError(f"--configfile: got {len(files)} files; give one study.")
    settings = list(_dotted(given))
    if is_module:
        settings += [("results", None), ("study", None)]
    return partial(load_study, Path(files[0]), settings), results


def named_targets() -> list[str]:
    """The rules and paths on the command line; none if they cannot be found.

    Snakemake sets them on the workflow only after it has read the rules, so they are taken from
    the call that is reading them.
    """
    frame = inspect.currentframe()
    while frame and not hasattr(frame.f_locals.get("dag_settings"), "targets"):
        frame = frame.f_back
    if frame is None:
        return []
    settings = frame.f_locals["dag_settings"]
    return list(map(str, (*(settings.targets or ["all"]), *settings.forcerun, *settings.until)))


def _as_typed(key: str, value: Any) -> Any:
    """Snakemake makes a number of `2024_01_05`, even in quotes. The command line still has it."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    for argument in reversed(sys.argv):
        name, _, text = argument.removeprefix("--config=").partition("=")
        with suppress(ValueError):
            if name == key and type(value)(text := text.strip("'\"")) == value:
                return text
    raise InputError(
        f"{key}: Snakemake read it as the number {value}, which may have lost characters. "
        "Put it in quotes in a config file, or give it on the command line."
    )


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
