"""Array types and helpers that the compiled kernels share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

State = dict[str, Any]
"""What a checkpoint can hold: JSON values, numpy arrays, and lists and dicts of them."""

NO_FILES: Ints = np.empty(0, np.int64)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Scalar = TypeVar("_Scalar", bound=np.generic)


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, and keep the machine code between runs."""
    return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))


def long_kernel(function: _Function) -> _Function:
    """Like `kernel`, for one that runs long enough to be worth letting other threads work meanwhile."""
    return cast(_Function, numba.njit(cache=True, error_model="numpy", nogil=True)(function))


def grown(values: NDArray[_Scalar], size: int, fill: float = 0) -> NDArray[_Scalar]:
    """Return `values` with room for `size` entries. It overshoots, so that growing one by one stays cheap."""
    if len(values) >= size:
        return values
    larger = np.full((size + size // 2, *values.shape[1:]), fill, values.dtype)
    larger[: len(values)] = values
    return larger
