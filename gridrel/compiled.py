"""How hot loops are compiled."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]
# A structured array, or one of its rows. Compiled code reads its fields as attributes.
Records = Any
Record = Any

NONE = -1

_Function = TypeVar("_Function", bound=Callable[..., Any])


# Compiled code cannot allocate: Python passes it every array. Without reference counting it
# compiles in a fraction of the time, and its calls cost next to nothing.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """A loop that Python calls. It is compiled on first use, and kept on disk."""
    # numba names its files after the function, and misses edits to what that calls elsewhere.
    function.__qualname__ += f"_{_fingerprint():08x}"
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


@cache
def _fingerprint() -> int:
    """A checksum of every module that may hold compiled code, or its record types."""
    texts = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return zlib.crc32(b"".join(text for text in texts if b"gridrel.compiled import" in text))


def subroutine(function: _Function) -> _Function:
    """A part of a kernel, compiled into it."""
    return cast(_Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def record_type(**fields: type) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


def joined(parts: list[Records]) -> Records:
    """Concatenate as bytes, which spares numpy a slow comparison of the fields of every part."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
