"""Sums over samples, kept for good and shared by all studies in a results folder.

An accumulator is a folder named by the fingerprint of its physics. Each snapshot in it is a store
of the sums over the first so many samples of one seed. So two snapshots of a seed overlap and are
never added, and two of different seeds are independent. A checkpoint is a snapshot that is removed
as soon as a later one exists. Whoever writes or removes snapshots holds the folder's lock.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import xarray as xr

from gbs_core.io import stores
from gbs_core.io.datasets import table_of
from gbs_core.io.files import UNFINISHED_PREFIX, remove
from gbs_core.io.fingerprints import fingerprint
from gbs_core.io.paths import ACCUMULATORS
from gbs_core.model.binning.fourier_grid import CHARACTERISTIC
from gbs_core.model.tables import Table

SNAPSHOT_NAME = re.compile(r"seed-([0-9]+)\.samples-([0-9]+)(\.checkpoint)?\.zarr")

Sums = dict[str, Table]

_MOST_LOADED_BYTES = 2**29
_LOADED: dict[str, Sums] = {}


@dataclass(frozen=True, order=True)
class Snapshot:
    seed: int
    samples: int
    is_checkpoint: bool
    path: Path


@dataclass(frozen=True, eq=False)
class Accumulator:
    results: Path
    parameters: dict[str, Any]
    """All that the sums depend on, but for the seed and the number of samples."""

    @cached_property
    def key(self) -> str:
        return fingerprint(self.parameters)

    @property
    def folder(self) -> Path:
        return self.results / ACCUMULATORS / self.key

    def snapshots(self, seed: int | None = None) -> list[Snapshot]:
        """The stored snapshots, sorted by seed and then by size.

        They are not yet checked for damage.
        """
        return [snapshot for snapshot in snapshots_in(self.folder) if seed in (None, snapshot.seed)]

    def is_whole(self, snapshot: Snapshot) -> bool:
        try:
            attributes = stores.verified_attributes(snapshot.path)
        except stores.DamagedStoreError:
            return False
        claims = [attributes.get(name) for name in ("parameters", "seed", "samples")]
        return claims == [self.parameters, snapshot.seed, snapshot.samples]

    def snapshot(self, seed: int, samples: int, is_checkpoint: bool = False) -> Snapshot:
        suffix = ".checkpoint" if is_checkpoint else ""
        name = f"seed-{seed}.samples-{samples}{suffix}.zarr"
        return Snapshot(seed, samples, is_checkpoint, self.folder / name)

    def load(self, snapshot: Snapshot) -> Sums:
        """Read once while memory allows, so the caller must not change them."""
        checksum = stores.verified_attributes(snapshot.path)["checksum"]
        if (sums := _LOADED.get(checksum)) is None:
            store = stores.read_store(snapshot.path)
            sums = {name: table_of(store[name]) for name in store.attrs["tables"]}
            held = (
                table for held_sums in (sums, *_LOADED.values()) for table in held_sums.values()
            )
            if sum(table.values.nbytes for table in held) < _MOST_LOADED_BYTES:
                _LOADED[checksum] = sums
        return sums

    def pooled(self, snapshots: Sequence[Snapshot]) -> Sums:
        return reduce(add_sums, map(self.load, snapshots))

    def save(
        self,
        seed: int,
        samples: int,
        sums: Sums,
        inputs: Mapping[str, Any],
        *,
        is_checkpoint: bool = False,
    ) -> None:
        dataset = xr.Dataset()
        for name, table in sums.items():
            variable = "k" if name == CHARACTERISTIC else "count"
            axes = [f"{name}_{variable}_{index}" for index in range(len(table.origin))]
            leading = [f"{name}_batch"] * (table.values.ndim - len(axes))
            dataset[name] = (leading + axes, table.values)
            dataset.coords.update({a: table.window.counts(i) for i, a in enumerate(axes)})
        attributes = {
            "content": "accumulator",
            "parameters": self.parameters,
            "inputs": inputs,
            "seed": seed,
            "samples": samples,
            "tables": list(sums),
        }
        path = self.snapshot(seed, samples, is_checkpoint).path
        stores.write_store(path, dataset, attributes)
        for older in self.snapshots(seed):
            if older.is_checkpoint and older.samples <= samples and older.path != path:
                stores.discard_store(older.path)

    def keep(self, snapshot: Snapshot) -> Snapshot:
        """Turn a checkpoint into a snapshot that stays."""
        kept = self.snapshot(snapshot.seed, snapshot.samples)
        if snapshot.is_checkpoint and not kept.path.exists():
            snapshot.path.rename(kept.path)
        return kept

    def tidy(self) -> None:
        """Remove what a killed run left, and take damaged snapshots out of use."""
        for draft in self.folder.glob(f"{UNFINISHED_PREFIX}*"):
            remove(draft)
        for snapshot in self.snapshots():
            if not self.is_whole(snapshot):
                stores.discard_store(snapshot.path)


def add_sums(first: Sums, second: Sums) -> Sums:
    """A characteristic function is kept only if both hold it, on the same grid."""
    total = {name: first[name] + table for name, table in second.items() if name != CHARACTERISTIC}
    one, other = first.get(CHARACTERISTIC), second.get(CHARACTERISTIC)
    if one and other and one.window == other.window:
        total[CHARACTERISTIC] = one + other
    return total


def snapshots_in(folder: Path) -> list[Snapshot]:
    matches = ((SNAPSHOT_NAME.fullmatch(path.name), path) for path in folder.glob("seed-*"))
    return sorted(Snapshot(int(m[1]), int(m[2]), bool(m[3]), path) for m, path in matches if m)
