"""A study that can be sent: its keys, with its files side by side."""

import io
import json
import os
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gbs_core.config.parsing import with_value
from gbs_core.config.section import Section
from gbs_core.config.study import Study, load_study
from gbs_core.errors import InputError
from gbs_core.io.fingerprints import input_hash
from gbs_core.io.paths import ResultPaths
from gbs_core.io.readers.binary import read_mat, read_npz

STUDY_FILE = "study.yaml"

SHOT_FILE_KEY = re.compile(r"((?:experiment|imitations\..+)\.patterns)\.\d+")
"""Its group is the key of the whole list."""
_OF_THIS_MACHINE = ("scheduler", "scheduler_file", "worker_wait")
_ARRAY_READERS = {".npz": read_npz, ".mat": read_mat}
_HEADER = "# Written by gbs export: the study as it was run. Paths are relative to this file.\n"


@dataclass(frozen=True)
class PortableStudy:
    text: str
    files: dict[str, Path | bytes]
    """The files that go with the study, by their paths from the study file."""
    remark: str


def describe_source(study: Study, folder: Path) -> dict[str, Any]:
    """What a run notes in its `folder` for a later export."""
    keys = {k: v for k, v in _plain(study.config).items() if k not in _OF_THIS_MACHINE}
    files = {
        key: record | {"path": os.path.relpath(study.files.paths[key].resolve(), folder.resolve())}
        for key, record in study.files.records.items()
    }
    return {"study": keys | {"name": study.name}, "files": files}


def portable_study(folder: Path, study_file: Path | None, *, with_shots: bool) -> PortableStudy:
    """The study of the run in `folder`, with the files that it needs on another machine.

    It raises if the study or one of its files is not to be had.
    """
    source = _source(ResultPaths(folder), study_file)
    mapping, records, files = source["study"], source["files"], dict[str, Path | bytes]()
    shots = {record["sha256"] for key, record in records.items() if SHOT_FILE_KEY.fullmatch(key)}
    remarks: list[str] = []
    packed_shots: dict[str, list[str]] = {}
    for key, record in records.items():
        name, _, member = record["file"].partition(":")
        # The other arrays of such a file may be shots, so only the named one is sent.
        is_extracted = member and not with_shots and Path(name).suffix.lower() in _ARRAY_READERS
        if not with_shots and SHOT_FILE_KEY.fullmatch(key):
            continue
        if not (with_shots or is_extracted) and record["sha256"] in shots:
            raise InputError(f"the file of {key} also holds the measured shots; add --shots")
        path = (folder.resolve() / record["path"]).resolve()
        if not path.exists() or input_hash(path) != record["sha256"]:
            raise InputError(
                f"the file of {key}, {record['file']}, has moved or changed since the run; name "
                "the study with --study FILE, or run it again"
            )
        content: Path | bytes = path
        if is_extracted:
            name, content = f"{Path(name).stem}.{len(files)}.npz", _extracted(path, member)
        elif member and not with_shots:
            remarks.append(f"{name} is packed whole, with all its sheets.")
        # A file keeps its name, which the results record; a second of that name gets a folder.
        taken = {file_name.casefold(): file for file_name, file in files.items()} | {
            STUDY_FILE: b""
        }
        name = name if taken.get(name.casefold(), content) == content else f"{len(files)}/{name}"
        files[name], written = content, f"./{name}:{member}" if member else f"./{name}"
        if listed := SHOT_FILE_KEY.fullmatch(key):
            packed_shots.setdefault(listed[1], []).append(written)
            mapping = with_value(mapping, listed[1], packed_shots[listed[1]])
        else:
            mapping = with_value(mapping, key, written)
    if shots and not with_shots:
        whose = "measured" if "experiment.patterns.0" in records else "imitations'"
        mapping = _without_shots(mapping)
        remarks.append(
            f"The {whose} shots are left out, so the packed study is named {mapping['name']} and "
            "does not test them. Add --shots to send them."
        )
    text = yaml.safe_dump(mapping, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return PortableStudy(_HEADER + text, files, " ".join(dict.fromkeys(remarks)))


def _extracted(path: Path, member: str) -> bytes:
    """An .npz file of one array. It keeps its name, which may state a unit."""
    array, content = _ARRAY_READERS[path.suffix.lower()](path, member), io.BytesIO()
    with (
        zipfile.ZipFile(content, "w") as file,
        file.open(f"{member}.npy", "w", force_zip64=True) as npy,
    ):
        np.save(npy, array, allow_pickle=False)
    return content.getvalue()


def _source(paths: ResultPaths, study_file: Path | None) -> dict[str, Any]:
    try:
        if study_file is None and paths.source.exists():
            return dict(json.loads(paths.source.read_bytes()))
        ran = json.loads(paths.study.read_bytes())["parameters"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError("the record of its run is damaged; run it again") from None
    path = study_file or paths.inputs / STUDY_FILE  # An imported study brings its own.
    if study_file is None and not path.exists():
        raise InputError("these results do not say where their study is; name it with --study FILE")
    study = load_study(path, [("name", ran["name"])])
    for key, value in json.loads(json.dumps(study.parameters())).items():
        if study_file and not _holds(value, ran.get(key, value)):
            raise InputError(f"{path} differs in {key} from the study that gave these results")
    return describe_source(study, paths.folder)


def _holds(now: Any, stored: Any) -> bool:
    """Later releases may have added keys, with their defaults."""
    if isinstance(now, dict) and isinstance(stored, dict):
        return all(key in now and _holds(now[key], value) for key, value in stored.items())
    return bool(now == stored)


def _without_shots(mapping: dict[str, Any]) -> dict[str, Any]:
    """Under a name of its own, so that running it does not replace the results of the shots."""
    needless = ("patterns", "format", "exact", "selected_clicks")
    rest = mapping.get("experiment") or {}
    if "patterns" in rest:
        rest = {key: value for key, value in rest.items() if key not in needless}
    drawn = {}
    for name, imitation in mapping.get("imitations", {}).items():
        if "patterns" not in imitation:
            drawn[name] = (
                {"detector": rest["detector"]} | imitation if "detector" in rest else imitation
            )
    mapping = with_value(mapping, "imitations", drawn or None)
    has_data = rest.get("histograms") or rest.get("mode_means")
    name = mapping["name"].encode()[:80].decode(errors="ignore") + "-without-shots"
    mapping = with_value(mapping, "fit", None)  # It would be another fit.
    return with_value(mapping | {"name": name}, "experiment", rest if has_data else None)


def _plain(value: Any) -> Any:
    """The keys that were given, as YAML holds them. A section that is None was switched off."""
    if isinstance(value, Section):
        return {key: _plain(item) for key, item in value if key in value.model_fields_set}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return False if value is None else value
