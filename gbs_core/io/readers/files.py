"""Finding a file, choosing an array in it, and naming it when reading fails."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from gbs_core.arrays import Array, BoolArray
from gbs_core.errors import InputError

_SELECTOR = re.compile(r"(.+?\.(?:npz|mat|xlsx|xlsm|zarr)):(.+)", re.IGNORECASE)


def split_selector(path: Path) -> tuple[Path, str | None]:
    """Split `file.npz:name` into the file and the name of an array, variable or sheet in it."""
    match = _SELECTOR.fullmatch(str(path))
    if match is None or Path(path).exists():
        return Path(path), None
    return Path(match[1]), match[2]


def choose(file: Path, names: Sequence[str], wanted: str | None, kind: str = "array") -> str:
    """The wanted member of a container, or else its only one."""
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted is not None and wanted in names:
        return wanted
    if not names:
        raise InputError(f"{file} holds no {kind} of numbers.")
    problem = f"holds several {kind}s" if wanted is None else f"has no {kind} named {wanted!r}"
    raise InputError(
        f"{file} {problem}. Choose one of {', '.join(names)}, as in {file.name}:{names[0]}."
    )


@contextmanager
def reading(file: Path, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into one plain message."""
    if not file.exists():
        raise InputError(f"{file} does not exist. Check the path.")
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except IsADirectoryError as error:
        raise InputError(f"{file} is a folder. Name a file in it.") from error
    except PermissionError as error:
        raise InputError(f"{file} is not readable. Check its permissions.") from error
    except Exception as error:  # The libraries share no base class for damaged files.
        detail = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise InputError(
            f"{file} cannot be read as {kind}: {detail}. It may be damaged, cut off, or in a "
            "format that does not match its extension."
        ) from error


def refuse_entries(path: Path | str, values: Array, wrong: BoolArray, problem: str) -> None:
    if wrong.any():
        index = [int(at) for at in np.unravel_index(wrong.argmax(), wrong.shape)]
        raise InputError(f"{path}, entry {index} (from 0): {values[tuple(index)]} {problem}")
