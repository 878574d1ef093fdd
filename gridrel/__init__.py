"""Reliability of distribution networks.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridrel import plot as plot
    from gridrel.analytic.fmea import FmeaResult as FmeaResult
    from gridrel.batching.batches import Batch as Batch
    from gridrel.batching.batches import batch as batch
    from gridrel.checks.remedies import check as check
    from gridrel.contingency.switching import SwitchingPlan as SwitchingPlan
    from gridrel.contingency.switching import SwitchingStep as SwitchingStep
    from gridrel.errors import GridrelError as GridrelError
    from gridrel.errors import InputError as InputError
    from gridrel.io.network_files import write as write
    from gridrel.io.reading import read as read
    from gridrel.messages.finding import Finding as Finding
    from gridrel.model.example import example as example
    from gridrel.model.network import Network as Network
    from gridrel.model.settings import Settings as Settings
    from gridrel.montecarlo.result import SimulationResult as SimulationResult
    from gridrel.montecarlo.study import simulate as simulate
    from gridrel.planning.alternatives import Comparison as Comparison
    from gridrel.planning.alternatives import compare as compare
    from gridrel.planning.economics import Economics as Economics
    from gridrel.planning.invest import invest as invest
    from gridrel.planning.investment import Investment as Investment
    from gridrel.planning.investment import InvestmentPlan as InvestmentPlan
    from gridrel.planning.place import place as place
    from gridrel.planning.placement import Placement as Placement
    from gridrel.planning.placement import Plan as Plan
    from gridrel.planning.reconfiguration import Reconfiguration as Reconfiguration
    from gridrel.planning.reconfigure import reconfigure as reconfigure
    from gridrel.planning.tie_study import TieStudy as TieStudy
    from gridrel.planning.tie_study import ties as ties
    from gridrel.records.calibration.result import Calibration as Calibration
    from gridrel.records.calibration.study import calibrate as calibrate
    from gridrel.records.recording import history as history
    from gridrel.records.result import History as History
    from gridrel.report.page import write_report as write_report
    from gridrel.studies import cut_sets as cut_sets
    from gridrel.studies import dc_flow as dc_flow
    from gridrel.studies import fmea as fmea
    from gridrel.studies import run as run

__version__ = "0.3.0"

_HOMES = {
    "Batch": "batching.batches",
    "Calibration": "records.calibration.result",
    "Comparison": "planning.alternatives",
    "Economics": "planning.economics",
    "Finding": "messages.finding",
    "FmeaResult": "analytic.fmea",
    "GridrelError": "errors",
    "History": "records.result",
    "InputError": "errors",
    "Investment": "planning.investment",
    "InvestmentPlan": "planning.investment",
    "Network": "model.network",
    "Placement": "planning.placement",
    "Plan": "planning.placement",
    "Reconfiguration": "planning.reconfiguration",
    "Settings": "model.settings",
    "SimulationResult": "montecarlo.result",
    "SwitchingPlan": "contingency.switching",
    "SwitchingStep": "contingency.switching",
    "TieStudy": "planning.tie_study",
    "batch": "batching.batches",
    "calibrate": "records.calibration.study",
    "check": "checks.remedies",
    "compare": "planning.alternatives",
    "cut_sets": "studies",
    "dc_flow": "studies",
    "example": "model.example",
    "fmea": "studies",
    "history": "records.recording",
    "invest": "planning.invest",
    "place": "planning.place",
    "read": "io.reading",
    "reconfigure": "planning.reconfigure",
    "run": "studies",
    "simulate": "montecarlo.study",
    "ties": "planning.tie_study",
    "write": "io.network_files",
    "write_report": "report.page",
}

__all__ = sorted([*_HOMES, "plot"])


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("gridrel.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'gridrel' has no attribute {name!r}")
    return getattr(import_module(f"gridrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
