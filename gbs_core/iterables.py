"""Helpers for collections, which every layer may use."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

_Item = TypeVar("_Item")


def grouped(items: Iterable[_Item], key: Callable[[_Item], Hashable]) -> list[list[_Item]]:
    """The items that share each key, in the order of first appearance."""
    groups: dict[Hashable, list[_Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


class LazyMapping(Mapping[str, _Item]):
    """It loads a value each time that it is asked for, so that large ones are not all held."""

    def __init__(self, keys: Iterable[str], load: Callable[[str], _Item]) -> None:
        self._keys, self._load = list(keys), load

    def __getitem__(self, key: str) -> _Item:
        if key not in self._keys:
            raise KeyError(key)
        return self._load(key)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)
