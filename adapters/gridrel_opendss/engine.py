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
# The earth model of the last line that was solved outlives Clear, and decides the impedance of the
# next script's geometries. Solving this line puts the engine's default back.
_RESET_EARTH_MODEL = (
    "Clear",
    "New Circuit.a",
    "New WireData.a Rac=1 GMRac=0.01 Radius=0.01",
    "New LineGeometry.a NConds=1 NPhases=1 Cond=1 Wire=a X=0 H=30",
    "New Line.a Bus1=sourcebus.1 Bus2=b.1 Phases=1 Geometry=a EarthModel=Deri",
    "CalcVoltageBases",
    "Clear",
)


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
        if _idle:
            engine = _idle.pop()
            for command in _RESET_EARTH_MODEL:
                engine.Text.Command(command)
        else:
            engine = dss.NewContext()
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
