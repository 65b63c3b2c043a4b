"""Reaching a scheduler that the user runs."""

import json
import time
from collections.abc import Callable
from pathlib import Path

from distributed import Client

from gbs_core.errors import RunError

_CONNECT_SECONDS = 8


def join(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Dask raises many types for a bad address or a wrong server.
        raise RunError(
            f"No Dask scheduler answers at {address} ({str(error).rstrip('.')}). "
            "Check the address and that `dask scheduler` runs there."
        ) from None


def address_in(file: Path, pause: Callable[[float], None]) -> str:
    """A scheduler that is just starting gets a moment to write it. Dask would wait for ever."""
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except OSError as error:
            fault = f"cannot be read ({error.strerror})"
        except (ValueError, KeyError, TypeError):
            fault = "holds no address"
        if time.monotonic() > deadline:
            raise RunError(
                f"The scheduler file {file} {fault}. Check that `dask scheduler "
                "--scheduler-file` runs, and writes to this path."
            )
        pause(0.2)
