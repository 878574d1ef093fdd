"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# A structured array, or one of its rows. Compiled code reads its fields as attributes.
Records = Any
Record = Any

NONE = -1

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use and keep the result on disk.

    A kernel cannot allocate: its caller passes every array. Without reference counting it
    compiles in a fraction of the time, and calls between kernels cost next to nothing.
    """
    options = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return cast(_Function, numba.njit(**options)(function))


def record_type(**fields: type) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


def joined(parts: list[Records]) -> Records:
    """Concatenate as bytes, which spares numpy a slow comparison of the fields of every part."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
