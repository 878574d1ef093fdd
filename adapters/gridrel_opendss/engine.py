"""Lends private OpenDSS engines, and keeps the process-wide flags as the user had them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from opendssdirect import dss

Engine = Any  # an opendssdirect context

_FLAGS = ("AllowChangeDir", "AllowEditor", "AllowForms", "AllowDOScmd")
_flags_lock = threading.RLock()
# OpenDSS never frees a context, so those that are done with wait here.
_idle: list[Engine] = []


@contextmanager
def contained() -> Iterator[None]:
    """Within this block no engine changes the working directory or starts a program."""
    with _flags_lock:
        allowed = [flag for name in _FLAGS if (flag := getattr(dss.Basic, name))()]
        for flag in allowed:
            flag(False)
        try:
            yield
        finally:
            for flag in allowed:
                flag(True)


def borrow() -> Engine:
    """An empty engine. Hand it to `give_back` afterwards."""
    with contained():
        engine = _idle.pop() if _idle else dss.NewContext()
        engine.Text.Command("Set DefaultBaseFrequency=60")  # the last script's outlives Clear
    return engine


def give_back(engine: Engine) -> None:
    """Empty an engine, and keep it for the next borrower."""
    with contained():
        engine.Text.Command("Clear")
        _idle.append(engine)


@contextmanager
def private_engine() -> Iterator[Engine]:
    """An empty engine for the length of this block."""
    engine = borrow()
    try:
        yield engine
    finally:
        give_back(engine)
