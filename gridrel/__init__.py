"""Reliability of distribution networks.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridrel.analysis.dcflow import dc_flow as dc_flow
    from gridrel.analysis.fmea import FmeaResult as FmeaResult
    from gridrel.analysis.switching import SwitchingPlan as SwitchingPlan
    from gridrel.errors import GridrelError as GridrelError
    from gridrel.errors import InputError as InputError
    from gridrel.io.network_files import write as write
    from gridrel.io.reading import read as read
    from gridrel.model.network import Network as Network
    from gridrel.model.settings import Settings as Settings
    from gridrel.records.recording import history as history
    from gridrel.studies import fmea as fmea
    from gridrel.studies import run as run

_HOMES = {
    "FmeaResult": "analysis.fmea",
    "GridrelError": "errors",
    "InputError": "errors",
    "Network": "model.network",
    "Settings": "model.settings",
    "SwitchingPlan": "analysis.switching",
    "dc_flow": "analysis.dcflow",
    "fmea": "studies",
    "history": "records.recording",
    "read": "io.reading",
    "run": "studies",
    "write": "io.network_files",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridrel' has no attribute {name!r}")
    return getattr(import_module(f"gridrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
