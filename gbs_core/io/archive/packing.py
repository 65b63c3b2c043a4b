"""`gbs export`: a study and its accumulators as one zip file."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, nullcontext
from pathlib import Path

from gbs_core.errors import InputError, RunError
from gbs_core.io import stores
from gbs_core.io.accumulators import snapshots_in
from gbs_core.io.archive import contents
from gbs_core.io.archive.survey import survey_accumulator, survey_study
from gbs_core.io.archive.zip_file import MANIFEST, is_archive
from gbs_core.io.files import UNFINISHED_PREFIX, is_litter, replacing
from gbs_core.io.locks import MARKER, try_lock, unlock_advice, waiting_for
from gbs_core.io.ownership import WrittenFiles
from gbs_core.io.paths import ACCUMULATORS, ResultPaths
from gbs_core.io.system_errors import NO_ROOM
from gbs_core.io.wording import counted, first_few, size_text
from gbs_core.model.hypotheses import HYPOTHESES, hypothesis_of
from gbs_core.model.registry import EXPERIMENT
from gbs_core.versions import FORMAT_VERSION

_OF_THIS_MACHINE = ("logs", ".snakemake", ".lock", MARKER, ".source.json", ".figures", "inputs")


def export_study(
    folder: Path, target: Path, inputs: Mapping[str, Path | bytes], *, with_shots: bool
) -> list[str]:
    """`inputs` are the study's files, or their contents, by name. Returns what to tell the user."""
    paths = ResultPaths(Path(os.path.abspath(folder)))  # noqa: PTH100
    # Someone else's results can be read but not locked.
    can_lock = os.access(paths.folder, os.W_OK)
    with ExitStack() as held:
        if can_lock:
            if (lock := try_lock(paths.lock)) is None:
                raise RunError(
                    f"A run is working on {folder}. Export it when that has ended."
                    + unlock_advice(folder)
                )
            held.callback(lock.release)
        study = survey_study(paths)
        _refuse_damage(study["damage"])
        name, snapshots = study["parameters"]["name"], 0
        accumulators = [paths.folder.parent / ACCUMULATORS / k for k in study["accumulator_keys"]]
        accumulators = [accumulator for accumulator in accumulators if snapshots_in(accumulator)]
        manifest = {
            "format_version": FORMAT_VERSION,
            "name": name,
            "versions": stores.package_versions(),
            "accumulators": [accumulator.name for accumulator in accumulators],
        }
        files, left_out = _study_files(paths, with_shots)
        try:
            with (
                replacing(target) as draft,
                zipfile.ZipFile(draft, "x", zipfile.ZIP_DEFLATED, strict_timestamps=False) as file,
            ):
                file.writestr(MANIFEST, json.dumps(manifest, indent=1))
                for path in files:
                    _add(file, path, Path(name) / path.relative_to(paths.folder))
                for relative, source in inputs.items():
                    _add_input(file, source, Path(name, paths.inputs.name, relative))
                for accumulator in accumulators:
                    # Another study may be extending it.
                    with waiting_for(accumulator) if can_lock else nullcontext():
                        snapshots += _add_accumulator(file, accumulator)
        except OSError as error:
            if error.errno not in NO_ROOM:
                raise
            raise RunError(f"The disk has no room for {target}. Free some space.") from None
    packed_stores = sum(path.name == ".zgroup" for path in files)
    lines = [
        f"Wrote {target} ({size_text(target.stat().st_size)}): the study {name}, with "
        f"{counted(packed_stores, 'store')} and {counted(snapshots, 'snapshot')} of sums."
    ]
    if not study["finished"]:
        lines.append("The study is unfinished. Running it after the import resumes it.")
    if left_out:
        lines.append(f"Left out, since gbs did not write them: {first_few(left_out)}.")
    return lines


def check_paths(folder: Path, target: Path) -> None:
    if not (folder.is_dir() and contents.is_study(folder)):
        inside = contents.studies_in(folder) if (folder / ACCUMULATORS).is_dir() else []
        example = f", such as {inside[0].folder}" if inside else ": RESULTS/NAME"
        problem = "holds no study.json" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}. Name the folder of one study{example}.")
    if os.path.lexists(target) and not (target.is_file() and is_archive(target)):
        raise InputError(
            f"{target} exists and is not a gbs archive. Move it, or choose another name."
        )
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {target.parent}. Make it, or choose another.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{target} is not writable. Choose another folder.")


def _refuse_damage(damage: list[str]) -> None:
    if damage:
        raise stores.DamagedStoreError(
            f"Nothing was exported: {first_few(damage, '; ')}. Move these out of the way, and run "
            "the study again to recompute them."
        )


def _study_files(paths: ResultPaths, with_shots: bool) -> tuple[list[Path], list[str]]:
    """What to pack, and the names of the user's own files."""
    # Receipts name these folders even when they are empty.
    files = [folder for folder in (paths.figures, paths.tables) if folder.is_dir()]
    left_out, written = [], WrittenFiles(paths)
    folders = {
        paths.receipts,
        *(s for s in contents.stores_of(paths) if not contents.is_users_store(paths, s)),
    }
    # The shots that `experiment.exact` uses; without them their job's receipt is not true.
    kept = [] if with_shots else paths.patterns(EXPERIMENT, "any").parents[1].glob("*/*.zarr")
    shots = [store for store in kept if hypothesis_of(store.parent.name) not in HYPOTHESES]
    if shots:
        for job in (EXPERIMENT, "imitations"):
            shots += paths.receipts.glob(f"{job}.*")
    for path in _candidates(paths):
        parts = path.relative_to(paths.folder).parts
        if any(is_litter(p) or p.startswith(UNFINISHED_PREFIX) for p in parts):
            continue
        if any(map(path.is_relative_to, shots)):
            continue
        is_own = (
            path == paths.written or written.is_own(path) or not folders.isdisjoint(path.parents)
        )
        if is_own and path.is_file() and contents.is_study_file(parts):
            files.append(path)
        else:
            left_out.append("/".join(parts))
    return files, left_out


def _candidates(paths: ResultPaths) -> Iterator[Path]:
    for entry in sorted(paths.folder.iterdir()):
        if entry.name not in _OF_THIS_MACHINE:
            yield from contents.files_in(entry) if entry.is_dir() else [entry]


def _add_accumulator(file: zipfile.ZipFile, folder: Path) -> int:
    _refuse_damage(survey_accumulator(folder)["damage"])
    snapshots = snapshots_in(folder)
    for snapshot in snapshots:
        for path in contents.files_in(snapshot.path):
            if stores.is_store_file(path.relative_to(snapshot.path).parts):
                _add(file, path, path.relative_to(folder.parent.parent))
    return len(snapshots)


def _add_input(file: zipfile.ZipFile, source: Path | bytes, place: Path) -> None:
    if isinstance(source, bytes):
        file.writestr(place.as_posix(), source)
        return
    # Not compressed, since an import refuses what unpacks to many times its size.
    for path in contents.files_in(source) if source.is_dir() else [source]:
        file.write(path, (place / path.relative_to(source)).as_posix(), zipfile.ZIP_STORED)


def _add(file: zipfile.ZipFile, path: Path, place: Path) -> None:
    is_chunk = path.name.replace(".", "").isdecimal()  # Blosc has compressed those.
    file.write(path, place.as_posix(), zipfile.ZIP_STORED if is_chunk else zipfile.ZIP_DEFLATED)
