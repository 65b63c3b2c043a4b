"""numba's options, in one place.

Kernels release the GIL and start no threads: Dask is the only layer of parallelism. They never use
fastmath, which would undo compensated arithmetic. When the install is read-only, numba keeps its
cache in the user's cache folder.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Whole folders, since a constant from any module there may be compiled into a kernel.
_KERNEL_SOURCES = ("jit.py", "model/**/*.py", "predict/**/*.py", "data/**/*.py")


def _hash_of_sources() -> str:
    package, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted(path for pattern in _KERNEL_SOURCES for path in package.glob(pattern)):
        if path.is_file():  # Editors leave dangling links as locks.
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


_SOURCES_HASH = _hash_of_sources()


class _CacheNames(CompileResultCacheImpl):  # type: ignore[misc]
    """numba watches only a kernel's own file, and not those of the helpers compiled into it."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{_SOURCES_HASH}"


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """A cache only saves time, so a full or unreadable one is no error."""

    _impl_class = _CacheNames

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(signature, target_context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        name = self._impl.filename_base
        with suppress(OSError):
            for path in Path(self.cache_path).glob(f"{name.rpartition('-')[0]}-*.nb[ic]"):
                if _SOURCES_HASH not in path.name:
                    path.unlink()
        try:
            super().save_overload(signature, compiled)
        except OSError:
            # The index is written first, and might now point to the code of another signature.
            with suppress(OSError):
                Path(self.cache_path, f"{name}.nbi").unlink()


def kernel(function: _Function) -> _Function:
    """Compile on first use, and cache the machine code on disk."""
    return _cached(function)


def in_place_kernel(function: _Function) -> _Function:
    """A kernel that makes and returns no array. Without reference counts, it compiles sooner."""
    return _cached(function, _nrt=False)


def inline(function: _Function) -> _Function:
    """Compile a small helper into the kernels that call it. It makes and returns no array."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(_Function, numba.njit(function, **_OPTIONS, **options))


def _cached(function: _Function, **options: bool) -> _Function:
    compiled = numba.njit(function, **_OPTIONS, **options)
    with suppress(RuntimeError):  # No folder at all is writable.
        compiled._cache = _KernelCache(function)  # As `cache=True` does with numba's own class.
    return cast(_Function, compiled)
