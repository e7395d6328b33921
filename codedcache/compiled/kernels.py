"""Compile functions with numba on first use, and keep the machine code for as long as it is current."""

import hashlib
from collections.abc import Callable
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _digest(entry: Traversable) -> bytes:
    inner = [] if entry.is_file() else sorted(entry.iterdir(), key=str)
    source = (one for one in inner if one.name.endswith(".py") or (one / "__init__.py").is_file())
    return hashlib.sha256(entry.read_bytes() if entry.is_file() else b"".join(map(_digest, source))).digest()


_SOURCE = _digest(files("codedcache"))


def kernel(function: _Function, *, nogil: bool = False) -> _Function:
    """Machine code takes in kernels and constants from other modules, but numba watches only its own.

    So it is stored with a digest of the whole library's source, and loaded only beside the same one. That
    takes numba's private names: tests/codedcache/compiled fails if they stop working.
    """
    compiled: Any = numba.njit(cache=True, error_model="numpy", nogil=nogil)(function)
    if compiled is not function:
        store = compiled._cache._cache_file
        save, load = store.save, store.load
        store.save = lambda key, code: save(key, {(_SOURCE, key): code})
        store.load = lambda key: (load(key) or {}).get((_SOURCE, key))
    return cast(_Function, compiled)


def long_kernel(function: _Function) -> _Function:
    """A kernel that runs long enough to be worth letting other threads work meanwhile."""
    return kernel(function, nogil=True)
