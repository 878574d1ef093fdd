"""Finds the adapter for an input, without importing any other."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import cast

from gridrel.model.host import Adapter

GROUP = "gridrel.adapters"


@cache
def _registered() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)}


def adapter_for(source: object) -> Adapter | None:
    """An entry point is named for a file suffix, or for the package that an object comes from."""
    if isinstance(source, Path):
        names = [source.suffix.lower().removeprefix(".")]
    elif isinstance(source, ModuleType):
        names = [source.__name__.partition(".")[0]]
    else:
        names = [kind.__module__.partition(".")[0] for kind in type(source).__mro__]
    known = _registered()
    return next((cast(Adapter, known[name].load()) for name in names if name in known), None)
