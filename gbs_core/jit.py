"""numba's options, in one place.

Kernels release the GIL and start no threads: Dask is the only layer of parallelism. They never use
fastmath, which would undo compensated arithmetic. When the install is read-only, numba keeps its
cache in the user's cache folder.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, and cache the machine code on disk."""
    try:
        compiled = numba.njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:  # No folder at all is writable.
        compiled = numba.njit(function, nogil=True, error_model="numpy")
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Compile a small helper into the kernels that call it."""
    return cast(_Function, numba.njit(function, nogil=True, forceinline=True, error_model="numpy"))
