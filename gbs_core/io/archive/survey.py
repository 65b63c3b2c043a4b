"""Checking stores, accumulators and studies, and describing them as JSON.

Each description lists its `damage`. A newer format raises, since nothing can be said of it.
"""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from gbs_core.errors import InputError
from gbs_core.io import stores
from gbs_core.io.accumulators import SNAPSHOT_NAME, Accumulator, Snapshot, snapshots_in
from gbs_core.io.archive import contents
from gbs_core.io.fingerprints import content_hash
from gbs_core.io.paths import ACCUMULATORS, ResultPaths, checked_name
from gbs_core.io.wording import counted

Description = dict[str, Any]

MALFORMED = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)
"""What reading a file raises when it is not as gbs wrote it. InputError is one of them."""

_STORE_LABELS = ("content", "method", "seeds", "seed", "samples", "patterns", "failed_checks")


def survey_store(path: Path) -> Description:
    try:
        attributes = stores.verified_attributes(path)
        checks = attributes.pop("checks", [])
        failed = [{k: c[k] for k in ("name", "detail")} for c in checks if not c["passed"]]
        json.dumps(attributes, allow_nan=False)
        findings = {"variables": _variables(path), "failed_checks": failed, "damage": []}
    except InputError:
        raise
    except (stores.DamagedStoreError, *MALFORMED):
        return {"kind": "store", "damage": [f"{path} {stores.fault_of(path)}"]}
    return attributes | findings | {"kind": "store", "bytes": contents.size_of(path)}


def _variables(path: Path) -> dict[str, Any]:
    """Anyone can write a checksum, so this also checks what readers would act upon."""
    metadata = stores.metadata_files(path)
    variables = {}
    for folder in sorted({(path / name).parent for name in metadata} - {path}):
        array = metadata[f"{folder.name}/.zarray"]
        axes = metadata[f"{folder.name}/.zattrs"]["_ARRAY_DIMENSIONS"]
        dtype = np.dtype(array["dtype"])
        stores.check_codecs(array, path)
        if min(array["chunks"]) < 1:
            raise ValueError("a chunk is empty")
        grid = (-(-size // n) for size, n in zip(array["shape"], array["chunks"], strict=True))
        chunks = list(folder.glob("[0-9]*"))
        chunk_bytes = math.prod(array["chunks"]) * dtype.itemsize
        if len(chunks) != math.prod(grid) or any(_unpacked_size(c) != chunk_bytes for c in chunks):
            raise ValueError("the chunks do not fill the array")
        variables[folder.name] = dict(zip(axes, array["shape"], strict=True))
    return variables


def _unpacked_size(chunk: Path) -> int:
    """The size of a chunk once it is decompressed, from its Blosc header."""
    with chunk.open("rb") as file:
        return int.from_bytes(file.read(8)[4:], "little")


def survey_snapshot(snapshot: Snapshot) -> Description:
    """Survey a snapshot as a store, and check that it lies where its attributes say it should."""
    description, path = survey_store(snapshot.path), snapshot.path
    if description["damage"]:
        return description
    parameters: Any = description.get("parameters")
    accumulator = Accumulator(path.parent.parent.parent, parameters)
    tables = description.get("tables")
    if not isinstance(parameters, dict) or accumulator.key != path.parent.name:
        description["damage"].append(
            f"{path} has physical parameters that do not match its folder's name"
        )
    elif (description.get("seed"), description.get("samples")) != (
        snapshot.seed,
        snapshot.samples,
    ) or (
        accumulator.snapshot(snapshot.seed, snapshot.samples, snapshot.is_checkpoint) != snapshot
    ):
        description["damage"].append(
            f"{path} has a seed or sample count that does not match its name"
        )
    elif not (tables and isinstance(tables, list)) or any(
        str(table) not in description["variables"] for table in tables
    ):
        description["damage"].append(f"{path} holds no sums")
    return description


def survey_accumulator(folder: Path) -> Description:
    description: Description = {"kind": "accumulator", "key": folder.name, "parameters": None}
    snapshots, damage = [], []
    for snapshot in snapshots_in(folder):
        store = survey_snapshot(snapshot)
        if not store["damage"]:
            description |= {
                key: store.get(key) for key in ("format_version", "parameters", "inputs")
            }
            place = {key: store.get(key) for key in ("seed", "samples", "versions")}
            snapshots.append(place | {"checkpoint": snapshot.is_checkpoint})
        elif snapshot.path.exists():  # A run replaces its checkpoints as it goes.
            damage += store["damage"]
    return description | {
        "snapshots": snapshots,
        "bytes": contents.size_of(folder),
        "damage": damage,
    }


def read_study_record(paths: ResultPaths) -> Description | None:
    """What study.json holds; None if that is missing or is not what a run writes."""
    try:
        record: Description = json.loads(paths.study.read_bytes())
        stores.check_format(record, paths.study)
        json.dumps(record, allow_nan=False)
        keys, name = record["accumulators"], record["parameters"]["name"]
        is_sound = (
            isinstance(keys, list)
            and all(contents.ACCUMULATOR_KEY.fullmatch(key) for key in keys)
            and checked_name(name) == name
        )
    except InputError:
        raise
    except MALFORMED:
        return None
    return record if is_sound else None


def survey_study(paths: ResultPaths, *, is_archive: bool = False) -> Description:
    """Survey a study without its accumulators, which it may share.

    Only an archive must hold no user's store.
    """
    record, damage = read_study_record(paths), []
    if record is None:
        damage.append(f"{paths.study} is {'damaged' if paths.study.exists() else 'missing'}")
    rows = []
    for path in contents.stores_of(paths):
        if not is_archive and contents.is_users_store(paths, path):
            continue
        store = survey_store(path)
        damage += store["damage"]
        labels = {key: store[key] for key in _STORE_LABELS if key in store}
        rows.append({"path": path.relative_to(paths.folder).as_posix()} | labels)
    return {
        "kind": "study",
        "name": paths.folder.name,
        **{key: (record or {}).get(key) for key in ("format_version", "versions", "parameters")},
        "finished": paths.report.exists(),
        "stores": rows,
        "warnings": _warnings(paths, damage),
        "accumulator_keys": record["accumulators"] if record else [],
        "damage": list(dict.fromkeys(damage + _receipt_damage(paths))),
    }


def _warnings(paths: ResultPaths, damage: list[str]) -> list[str]:
    if not paths.summary.exists():
        return []
    try:
        summary = json.loads(paths.summary.read_bytes())
        stores.check_format(summary, paths.summary)
        return [str(warning) for warning in summary["warnings"]]
    except InputError:
        raise
    except MALFORMED:
        damage.append(f"{paths.summary} is damaged")
        return []


def _receipt_damage(paths: ResultPaths) -> list[str]:
    """Receipts tell what ought to be there. Stores have their own checksums."""
    damage, lost_snapshots = [], set()
    for receipt in sorted(paths.receipts.glob("[!.]*.json")):
        try:
            made = dict(json.loads(receipt.read_bytes())["made"].items())
        except MALFORMED:
            damage.append(f"{receipt} is damaged")
            continue
        for relative, digest in made.items():
            path = Path(os.path.normpath(paths.folder / relative))
            if not _may_be_listed(relative):
                damage.append(f"{receipt} points outside the results, to {relative}")
            elif path == paths.report or paths.is_figure_or_table(path):  # Users may edit these.
                continue
            elif not os.path.lexists(path) and relative.startswith("../"):
                lost_snapshots.add(path)
            elif not os.path.lexists(path):
                damage.append(f"{path} is missing")
            elif path.is_file() and content_hash(path) != digest:
                damage.append(f"{path} is damaged")
    if lost_snapshots:
        lost = counted(len(lost_snapshots), "snapshot")
        damage.append(f"{paths.folder.parent / ACCUMULATORS} lacks {lost} that the study used")
    return damage


def _may_be_listed(relative: str) -> bool:
    match relative.split("/"):
        case ["..", folder, key, name]:
            is_snapshot = contents.ACCUMULATOR_KEY.fullmatch(key) and SNAPSHOT_NAME.fullmatch(name)
            return folder == ACCUMULATORS and bool(is_snapshot)
        case parts:
            return all(contents.is_plain_name(part) for part in parts)


def with_accumulators(study: Description, folders: list[Path]) -> Description:
    accumulators = [survey_accumulator(folder) for folder in folders if folder.is_dir()]
    damage = [line for accumulator in accumulators for line in accumulator["damage"]]
    return study | {"accumulators": accumulators, "damage": study["damage"] + damage}
