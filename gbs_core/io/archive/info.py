"""`gbs info`: what a path holds, as JSON and as text."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gbs_core.errors import InputError
from gbs_core.io import stores
from gbs_core.io.accumulators import snapshots_in
from gbs_core.io.archive import contents, survey
from gbs_core.io.archive.survey import MALFORMED, Description
from gbs_core.io.archive.zip_file import open_archive
from gbs_core.io.locks import is_held
from gbs_core.io.paths import ACCUMULATORS, ResultPaths
from gbs_core.io.wording import counted, physics_text, size_text

_WANTED = "Name a .zarr store, an accumulator, a study's folder, a results folder or an export."
_LONGEST_VALUE = 80
_STORE_KEYS = (
    *("hypothesis", "data", "detector", "statistic", "method", "accumulator"),
    *("seed", "seeds", "samples", "samples_by_seed", "patterns"),
)


def describe(given: Path) -> Description:
    path = Path(os.path.abspath(given))  # noqa: PTH100
    if not path.exists():
        raise InputError(f"{given} does not exist. {_WANTED}")
    if path.is_file() and (path.suffix.lower() == ".zip" or _starts_as_zip(path)):
        with open_archive(given) as archive, tempfile.TemporaryDirectory() as scratch:
            archive.check_room(Path(scratch), "Set TMPDIR to a folder on a larger disk.")
            return archive.unpack(Path(scratch))
    if _is_store(path):
        is_in_place = path.parent.parent.name == ACCUMULATORS
        matching_snapshots = [
            snapshot
            for snapshot in snapshots_in(path.parent)
            if snapshot.path == path and is_in_place
        ]
        return (
            survey.survey_snapshot(matching_snapshots[0])
            if matching_snapshots
            else survey.survey_store(path)
        )
    if contents.ACCUMULATOR_KEY.fullmatch(path.name) and (
        snapshots_in(path) or path.parent.name == ACCUMULATORS
    ):
        return survey.survey_accumulator(path)
    if ResultPaths(path).study.exists() or ResultPaths(path).receipts.exists():
        study = _study(ResultPaths(path))
        folders = [path.parent / ACCUMULATORS / key for key in study["accumulator_keys"]]
        return survey.with_accumulators(study, folders)
    results = path.parent if path.name == ACCUMULATORS else path
    if path.is_dir() and contents.is_results(results):
        return _results(results)
    raise InputError(f"{given} is not something that gbs can describe. {_WANTED}")


def _starts_as_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def _is_store(path: Path) -> bool:
    """Whether the path is a store that gbs wrote, however damaged."""
    try:
        return "format_version" in json.loads((path / ".zattrs").read_bytes())
    except MALFORMED:
        has_metadata = any((path / name).is_file() for name in (".zgroup", ".zmetadata"))
        return has_metadata or (path.suffix == ".zarr" and stores.has_lost_hidden_files(path))


def _study(paths: ResultPaths) -> Description:
    return survey.survey_study(paths) | {"running": is_held(paths.folder)}


def _results(results: Path) -> Description:
    # A run that has only just begun has nothing to describe.
    studies = [
        _study(paths) | {"name": paths.folder.relative_to(results).as_posix()}
        for paths in contents.studies_in(results)
        if paths.study.exists() or any(paths.receipts.glob("*.json"))
    ]
    damage = [line for study in studies for line in study["damage"]]
    description: Description = {"kind": "results", "studies": studies, "damage": damage}
    description = survey.with_accumulators(description, contents.accumulators_in(results))
    for accumulator in description["accumulators"]:
        users = (study for study in studies if accumulator["key"] in study["accumulator_keys"])
        accumulator["studies"] = [study["name"] for study in users]
    return description


def lines_of(description: Description) -> Iterator[str]:
    kinds = {"store": _store_lines, "accumulator": _accumulator_lines, "results": _results_lines}
    yield from kinds.get(description["kind"], _study_lines)(description)
    yield from _section("Damage", description["damage"], "none")


def _store_lines(store: Description) -> Iterator[str]:
    if "variables" not in store:
        return
    yield f"Store: {store.get('content')}, {size_text(store['bytes'])}"
    yield from _tree({key: store[key] for key in _STORE_KEYS if key in store})
    yield from _provenance(store, store.get("parameters"), store.get("inputs"))
    shapes = [
        f"{name} ({', '.join(f'{axis}: {size}' for axis, size in axes.items())})"
        for name, axes in store["variables"].items()
        if name not in axes
    ]
    yield from _section("Variables", shapes)
    if store.get("content") == "probabilities":
        failed = [f"{check['name']}: {check['detail']}" for check in store["failed_checks"]]
        yield from _section("Failed self-checks", failed, "none")


def _accumulator_lines(description: Description) -> Iterator[str]:
    physics = physics_text(description["parameters"])
    yield f"Accumulator: {physics}, {size_text(description['bytes'])}"
    snapshots = []
    for snapshot in description["snapshots"]:
        mark = " (checkpoint)" if snapshot["checkpoint"] else ""
        snapshots.append(f"seed {snapshot['seed']}: {snapshot['samples']:,} samples{mark}")
    yield from _section("Snapshots", snapshots, "none")
    if snapshots:
        latest = description | {"versions": description["snapshots"][-1]["versions"]}
        yield from _provenance(latest, description["parameters"], description["inputs"])


def _study_lines(study: Description) -> Iterator[str]:
    what = "Archive of the study" if study["kind"] == "archive" else "Study"
    yield f"{what} {study['name']}: {_state(study)}"
    if study["parameters"] is not None:
        parameters = dict(study["parameters"])
        inputs = parameters.pop("inputs", None)
        yield from _provenance(study, parameters, inputs)
    width = max((len(store["path"]) for store in study["stores"]), default=0)
    rows = [f"{store['path']:{width}}  {_amount(store)}".rstrip() for store in study["stores"]]
    yield from _section("Stores", rows, "none")
    yield _accumulators_line(study["accumulators"])
    failed = [
        f"{store['path']}: {check['name']}: {check['detail']}"
        for store in study["stores"]
        for check in store.get("failed_checks", ())
    ]
    yield from _section("Failed self-checks", failed, "none")
    yield from _section("Warnings", study["warnings"])


def _results_lines(results: Description) -> Iterator[str]:
    rows = []
    for study in results["studies"]:
        failed = sum(len(store.get("failed_checks", ())) for store in study["stores"])
        rows.append(
            f"{study['name']}: {_state(study)}, format version {study['format_version']}, "
            f"seed {(study['parameters'] or {}).get('seed')}, "
            f"{counted(len(study['stores']), 'store')}, {counted(failed, 'failed self-check')}"
        )
    yield from _section("Studies", rows, "none")
    yield _accumulators_line(results["accumulators"])
    if unused := [
        accumulator for accumulator in results["accumulators"] if not accumulator["studies"]
    ]:
        size = size_text(sum(accumulator["bytes"] for accumulator in unused))
        yield f"  No study uses {len(unused):,} of them, {size}; see gbs clean."


def _state(study: Description) -> str:
    if study.get("running"):
        return "a run is working on it"
    return "finished" if study["finished"] else "unfinished"


def _amount(store: Description) -> str:
    if store.get("method") == "exact":
        return "exact"
    seeds = store.get("seeds", [store["seed"]] if "seed" in store else [])
    parts = [f"{_value(store[unit])} {unit}" for unit in ("samples", "patterns") if unit in store]
    if seeds and isinstance(seeds, list):
        noun = "seeds" if len(seeds) > 1 else "seed"
        parts.append(f"{noun} {', '.join(map(str, seeds))}")
    return ", ".join(parts)


def _accumulators_line(accumulators: list[Description]) -> str:
    snapshots = [snapshot for accumulator in accumulators for snapshot in accumulator["snapshots"]]
    seeds = ", ".join(map(str, sorted({snapshot["seed"] for snapshot in snapshots})))
    size = size_text(sum(accumulator["bytes"] for accumulator in accumulators))
    line = f"Accumulators: {len(accumulators):,}, {size}, {counted(len(snapshots), 'snapshot')}"
    return f"{line}; seeds: {seeds}" if seeds else line


def _provenance(description: Description, parameters: Any, inputs: Any) -> Iterator[str]:
    yield f"Format version: {description['format_version']}"
    for title, content in (
        ("Packages", description.get("versions")),
        ("Parameters", parameters),
        ("Input files", inputs),
    ):
        if content and isinstance(content, dict):
            yield f"{title}:"
            yield from _tree(content)


def _tree(content: Mapping[str, Any], indent: str = "  ") -> Iterator[str]:
    for key, value in content.items():
        if isinstance(value, dict) and value:
            yield f"{indent}{key}:"
            yield from _tree(value, indent + "  ")
        elif value not in (None, "", {}):
            yield f"{indent}{key}: {value if key.endswith('seed') else _value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, str):
        return value
    if type(value) is int:
        return f"{value:,}"
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}... (all in --json)"


def _section(title: str, lines: list[str], if_empty: str | None = None) -> Iterator[str]:
    if lines:
        yield f"{title}:"
        yield from (f"  {line}" for line in lines)
    elif if_empty:
        yield f"{title}: {if_empty}"
