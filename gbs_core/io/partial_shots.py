"""The shots that an unfinished `gbs sample` has drawn, in a folder beside its output.

`shots` holds their bytes and only grows. `progress.json` is replaced after each addition, and says
how many of those bytes count, with their checksum. So a run may be killed at any moment.
"""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from gbs_core.arrays import Array
from gbs_core.errors import RunError
from gbs_core.io.files import UNFINISHED_PREFIX, remove, write_json
from gbs_core.io.locks import lock_of, try_lock, unlock_advice
from gbs_core.io.shot_files import ShotLayout
from gbs_core.io.terminal import say

_MARK = ".partial-"


@dataclass(frozen=True)
class Progress:
    shots: int = 0
    left_out: int = 0
    checksum: int = 0


class PartialShots:
    def __init__(self, output: Path, key: str, layout: ShotLayout) -> None:
        """`key` stands for everything that the shots depend on."""
        self.folder = output.with_name(f"{output.name}{_MARK}{key[:12]}")
        self.layout, self.progress = layout, Progress()
        self._data, self._record = self.folder / "shots", self.folder / "progress.json"

    def recorded(self) -> Progress:
        """What the folder says that it holds, unchecked."""
        with suppress(OSError, ValueError, TypeError):
            progress = Progress(**json.loads(self._record.read_bytes()))
            is_whole = all(type(value) is int and value >= 0 for value in asdict(progress).values())
            if is_whole and progress.shots <= self.layout.shots:
                return progress
        return Progress()

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Locks the folder, and takes up what it holds."""
        if (lock := try_lock(lock_of(self.folder))) is None:
            raise RunError(
                f"Another run is already drawing these shots, in {self.folder}. Wait for it to "
                f"end.{unlock_advice(self.folder)}"
            )
        self.progress = self.recorded()
        try:
            for draft in self.folder.glob(f"{UNFINISHED_PREFIX}*"):
                remove(draft)
            self._data.touch()
            if not self._is_intact():
                say(f"{self.folder} is damaged, so its shots are drawn again.", stderr=True)
                self.progress = Progress()
            write_json(self._record, asdict(self.progress))
            os.truncate(self._data, self.progress.shots * self.layout.shot_bytes)
            yield
        finally:
            lock.release()
            if not self.progress.shots:
                remove(self.folder)

    def add(self, clicks: Array, left_out: int) -> None:
        data, before = clicks.astype(self.layout.dtype, casting="safe").tobytes(), self.progress
        with self._data.open("ab") as file:
            file.write(data)
        self.progress = Progress(
            before.shots + len(clicks),
            before.left_out + left_out,
            zlib.crc32(data, before.checksum),
        )
        write_json(self._record, asdict(self.progress))

    def blocks(self) -> Iterator[Array]:
        with self._data.open("rb") as file:
            for start in range(0, self.progress.shots, self.layout.block_shots):
                shots = min(self.layout.block_shots, self.progress.shots - start)
                data = file.read(shots * self.layout.shot_bytes)
                yield np.frombuffer(data, self.layout.dtype).reshape(shots, self.layout.outputs)

    def discard(self) -> None:
        """The folder goes when it is closed."""
        self.progress = Progress()

    def _is_intact(self) -> bool:
        if self._data.stat().st_size < self.progress.shots * self.layout.shot_bytes:
            return False
        checksum = 0
        for block in self.blocks():
            checksum = zlib.crc32(block.data, checksum)
        return checksum == self.progress.checksum


def partial_folders(output: Path) -> list[Path]:
    """The folders of all unfinished runs that were to write this file."""
    return sorted(p for p in output.parent.iterdir() if p.name.startswith(output.name + _MARK))
