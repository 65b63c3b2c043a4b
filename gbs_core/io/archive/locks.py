"""The locks that these commands share with runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from gbs_core.io.locks import try_lock
from gbs_core.io.paths import ResultPaths


def lock_of(folder: Path) -> Path:
    """Of a study, an accumulator or a draft."""
    return ResultPaths(folder).lock


def is_held(folder: Path) -> bool:
    if not lock_of(folder).exists():
        return False
    try:
        lock = try_lock(lock_of(folder))
    except OSError:  # Someone else's results may be read all the same.
        return False
    if lock is not None:
        lock.release()
    return lock is None


@contextmanager
def waiting_for(accumulator: Path) -> Iterator[None]:
    lock = try_lock(lock_of(accumulator))
    if lock is None:
        click.echo(f"Waiting for a run that is adding samples to {accumulator}.", err=True)
    while lock is None:
        lock = try_lock(lock_of(accumulator))
    try:
        yield
    finally:
        lock.release()
