"""Reading an archive, which is a zip of a results folder with one study and a manifest.

It may come from anyone, so it is unpacked only into a new folder, and only its plain files.
"""

import errno
import json
import os
import shutil
import stat
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gbs_core.errors import InputError
from gbs_core.io import stores
from gbs_core.io.archive import contents
from gbs_core.io.archive.survey import (
    MALFORMED,
    Description,
    survey_study,
    with_accumulators,
)
from gbs_core.io.files import is_litter
from gbs_core.io.paths import ACCUMULATORS, ResultPaths, checked_name
from gbs_core.io.wording import printable, size_text

MANIFEST = "gbs-manifest.json"
COPY_BYTES = 2**20

# Stores are compressed already, so a true archive unpacks to little more than its own size.
_MOST_EXPANSION = 100
_ALWAYS_PLAUSIBLE_BYTES = 2**26
_MOST_JSON_BYTES = 2**28
_DISK_BLOCK_BYTES = 4096
_ENCRYPTED = 0x1
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError)
_BAD_NAME = (errno.EEXIST, errno.ENOTDIR, errno.EISDIR, errno.ENAMETOOLONG, errno.EILSEQ)


def is_archive(path: Path) -> bool:
    """Whether the file is an archive that gbs exported, in any format version."""
    try:
        with zipfile.ZipFile(path) as file:
            return MANIFEST in file.namelist()
    except (OSError, ValueError, *_UNREADABLE):
        return False


@contextmanager
def open_archive(path: Path) -> Iterator["Archive"]:
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Name a zip file that gbs export wrote.")
    try:
        file = zipfile.ZipFile(path)
    except (ValueError, *_UNREADABLE):
        raise InputError(
            f"{path} is not a zip file, or is cut off. Name a complete one that gbs export wrote."
        ) from None
    with file:
        yield Archive(path, file)


class Archive:
    """One whose manifest and list of files are sound."""

    def __init__(self, path: Path, file: zipfile.ZipFile) -> None:
        self.path, self._file = path, file
        self._members = self._plain_members()
        self._check_sizes()
        self.manifest = self._read_manifest()
        self.name: str = self.manifest["name"]
        for parts, member in self._members.items():
            if not self._belongs(parts, member):
                raise self.refusal(f"{member.filename} is not part of the study {self.name}")

    def refusal(self, cause: str) -> InputError:
        return InputError(
            f"{self.path} is refused: {printable(cause)}. Ask for a new one from gbs export."
        )

    def check_room(self, folder: Path, advice: str) -> None:
        needed = sum(member.file_size + _DISK_BLOCK_BYTES for member in self._members.values())
        free = shutil.disk_usage(folder).free
        if needed > free:
            raise InputError(
                f"{self.path} unpacks to {size_text(needed)}, and the disk under {folder} has "
                f"{size_text(free)} free. {advice}"
            )

    def unpack(self, folder: Path) -> Description:
        """Into a folder of its own. The description's paths are those within the archive."""
        for parts, member in self._members.items():
            self._unpack_member(member, folder.joinpath(*parts))

        def placed(text: str, prefix: str) -> str:
            return text.replace(f"{folder}{os.sep}", prefix)

        try:
            study = survey_study(ResultPaths(folder / self.name), is_archive=True)
            description = with_accumulators(study, contents.accumulators_in(folder))
        except InputError as newer:
            raise InputError(printable(placed(str(newer), f"{self.path}: "))) from None
        for part in (description, *description["accumulators"]):
            part["damage"] = [placed(line, "") for line in part["damage"]]
        return description | {"kind": "archive", "manifest": self.manifest}

    def _unpack_member(self, member: zipfile.ZipInfo, path: Path) -> None:
        try:
            (path if member.is_dir() else path.parent).mkdir(parents=True, exist_ok=True)
            if not member.is_dir():
                # zipfile gives no more than the declared size, and then checks the CRC.
                with self._file.open(member) as source, path.open("xb") as target:
                    shutil.copyfileobj(source, target, COPY_BYTES)
        except (ValueError, *_UNREADABLE):
            raise self.refusal(f"{member.filename} is damaged") from None
        except OSError as error:
            if error.errno == errno.EINVAL:  # A seek to before the start.
                raise self.refusal(f"{member.filename} is damaged") from None
            if error.errno in _BAD_NAME:
                raise self.refusal(f"{member.filename} cannot name a file here") from None
            raise

    def _plain_members(self) -> dict[tuple[str, ...], zipfile.ZipInfo]:
        members, seen = {}, set()
        for member in self._file.infolist():
            name = member.orig_filename
            parts = tuple(name.removesuffix("/").split("/"))
            if not all(contents.is_plain_name(part) for part in parts):
                raise self.refusal(f"the path {name} leads outside the results")
            if stat.S_IFMT(member.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR):
                raise self.refusal(f"{name} is a link or a device")
            if member.flag_bits & _ENCRYPTED:
                raise self.refusal(f"{name} is encrypted")
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise self.refusal(f"{name} is compressed in a way that gbs does not read")
            # Some file systems take such names for one.
            folded = unicodedata.normalize("NFC", "/".join(parts)).casefold()
            if folded in seen:
                raise self.refusal(f"it holds {name} twice")
            seen.add(folded)
            if not any(is_litter(part) for part in parts):
                members[parts] = member
        # An archive that was unpacked and zipped again has one more folder around it.
        tops = {parts[0] for parts in members}
        if len(tops) == 1 and (*tops, MANIFEST) in members:
            return {parts[1:]: member for parts, member in members.items() if parts[1:]}
        return members

    def _check_sizes(self) -> None:
        packed = self.path.stat().st_size
        unpacked = sum(member.file_size for member in self._members.values())
        if unpacked > max(_MOST_EXPANSION * packed, _ALWAYS_PLAUSIBLE_BYTES):
            raise self.refusal(
                f"its {size_text(packed)} would unpack to {size_text(unpacked)}, which is "
                "implausible for a study's results"
            )
        for parts, member in self._members.items():
            is_read_whole = parts[-1].endswith(".json") or parts[-1].startswith(".z")
            if is_read_whole and member.file_size > _MOST_JSON_BYTES:
                raise self.refusal(f"{member.filename} has {size_text(member.file_size)} of JSON")

    def _read_manifest(self) -> Description:
        if (MANIFEST,) not in self._members:
            raise InputError(
                f"{self.path} has no {MANIFEST}. Name a zip file that gbs export wrote."
            )
        try:
            with self._file.open(self._members[(MANIFEST,)]) as file:
                manifest: Description = json.loads(file.read(_MOST_JSON_BYTES))
            stores.check_format(manifest, self.path)
            json.dumps(manifest, allow_nan=False)
            manifest["name"] = checked_name(manifest["name"])
        except InputError:
            raise
        except (*MALFORMED, *_UNREADABLE):
            raise self.refusal(f"{MANIFEST} is damaged, or names no study") from None
        return manifest

    def _belongs(self, parts: tuple[str, ...], member: zipfile.ZipInfo) -> bool:
        top, rest = parts[0], parts[1:]
        if member.is_dir():
            hidden = [part for part in rest if part[0] == "."]
            return top in (self.name, ACCUMULATORS) and hidden in ([], [".receipts"])
        if top == ACCUMULATORS:
            return contents.is_accumulator_file(rest)
        if top == self.name:
            return bool(rest) and contents.is_study_file(rest)
        return parts == (MANIFEST,)
