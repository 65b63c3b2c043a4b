"""The errors that reach users as one plain message."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the cause and how to fix it."""


class RunError(RuntimeError):
    """The input is sound, but the machine, the disk or the cluster let the run down."""


class SelfCheckWarning(UserWarning):
    """A result may be wrong beyond its error bars, or may say less than it seems to."""


@contextmanager
def under(key: str, separator: str = ": ") -> Iterator[None]:
    """Puts a study key before the message of any bad input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}{separator}{error}") from None
