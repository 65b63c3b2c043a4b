"""The statistics that patterns are binned by. Each is a sum over outputs."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from gbs_core._arrays import Array
from gbs_core._errors import InputError
from gbs_core._jit import kernel
from gbs_core._methods.tables import Table

OrbitMethod = Literal["auto", "full", "folded"]
MAX_GROUPS = 4


@dataclass(frozen=True)
class Orbits:
    """(singles, doubles): how many outputs gave one click and two, when none gave more."""

    max_doubles: int | None = 2
    """None keeps the whole plane."""
    method: OrbitMethod = "auto"

    @property
    def axes(self) -> tuple[str, ...]:
        return ("singles", "doubles")

    def check(self) -> None:
        if self.max_doubles is not None and self.max_doubles < 0:
            raise InputError(f"max_doubles: got {self.max_doubles}; use 0 or more, or all.")
        if self.method not in get_args(OrbitMethod):
            raise InputError(f"method: got {self.method!r}; use auto, full or folded.")


@dataclass(frozen=True)
class Groups:
    """The clicks summed over each of a few disjoint groups of outputs."""

    outputs: tuple[tuple[int, ...], ...]

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(f"group_{index}" for index in range(len(self.outputs)))

    def check(self, modes: int) -> None:
        if not 1 <= len(self.outputs) <= MAX_GROUPS:
            raise InputError(f"got {len(self.outputs)} groups; use 1 to {MAX_GROUPS}.")
        if not all(self.outputs):
            raise InputError("got an empty group; give every group at least one output.")
        seen: set[int] = set()
        for output in (output for group in self.outputs for output in group):
            if not 0 <= output < modes:
                raise InputError(f"got output {output}; use outputs from 0 to {modes - 1}.")
            if output in seen:
                raise InputError(f"got output {output} twice; put each output in one group only.")
            seen.add(output)


Statistic = Orbits | Groups


def count_patterns(patterns: Array, statistic: Statistic) -> Table:
    """The histogram of (shots, modes) patterns. Orbits are counted over the whole plane."""
    if isinstance(statistic, Orbits):
        values = _orbit_of_each(patterns)
        values = values[values[:, 0] >= 0]
    else:
        members = np.zeros((len(statistic.outputs), patterns.shape[1]), dtype=np.uint8)
        for row, group in zip(members, statistic.outputs, strict=True):
            row[list(group)] = 1
        values = _group_sums_of_each(patterns, members)
    axes = values.shape[1]
    if not len(values):
        return Table((0,) * axes, np.zeros((1,) * axes, dtype=np.int64))
    origin = values.min(axis=0)
    shape = values.max(axis=0) - origin + 1
    bins = np.ravel_multi_index(tuple((values - origin).T), shape)
    return Table(tuple(origin.tolist()), np.bincount(bins, minlength=shape.prod()).reshape(shape))


@kernel
def _orbit_of_each(patterns: Array) -> Array:
    """Singles and doubles of each pattern; singles is -1 where an output gave three or more."""
    orbits = np.empty((len(patterns), 2), dtype=np.int64)
    for shot in range(len(patterns)):
        pattern = patterns[shot]
        singles = doubles = dark = np.int32(0)
        for mode in range(len(pattern)):
            # The casts keep the sums narrow, so that the loop vectorises well.
            dark = np.int32(dark + (pattern[mode] == 0))
            singles = np.int32(singles + (pattern[mode] == 1))
            doubles = np.int32(doubles + (pattern[mode] == 2))
        orbits[shot, 0] = singles if dark + singles + doubles == len(pattern) else -1
        orbits[shot, 1] = doubles
    return orbits


@kernel
def _group_sums_of_each(patterns: Array, members: Array) -> Array:
    sums = np.empty((len(patterns), len(members)), dtype=np.int64)
    for shot in range(len(patterns)):
        pattern = patterns[shot]
        for group in range(len(members)):
            is_member = members[group]
            total = np.int32(0)
            for mode in range(len(pattern)):
                total = np.int32(total + pattern[mode] * is_member[mode])
            sums[shot, group] = total
    return sums
