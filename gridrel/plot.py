"""Pictures of results.

Each function draws on `ax`, or else on a new pyplot figure, and returns the Axes. With `lang="es"`
its words are in Spanish, and with `lang="pt"` in Brazilian Portuguese.
"""

from gridrel.report.calibration_charts import calibration, calibration_map
from gridrel.report.fault_charts import hours_at_risk, states, weak_spots
from gridrel.report.feeder_map import feeder
from gridrel.report.plan_charts import alternatives, frontier, npv, savings
from gridrel.report.year_charts import convergence, histogram, storm, timeline

__all__ = [
    "alternatives",
    "calibration",
    "calibration_map",
    "convergence",
    "feeder",
    "frontier",
    "histogram",
    "hours_at_risk",
    "npv",
    "savings",
    "states",
    "storm",
    "timeline",
    "weak_spots",
]
