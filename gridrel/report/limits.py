"""Holds indices against a regulator's limits."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridrel.analysis.montecarlo.result import SimulationResult


def is_floor(index: str) -> bool:
    """More ASAI is better, so its limit is the least allowed. Any other is the most."""
    return index == "asai"


def breaks(index: str, value: float, limit: float) -> bool:
    """False for a missing value, and for one that passes the limit only by rounding."""
    excess = limit - value if is_floor(index) else value - limit
    return bool(excess > 1e-9 * limit)


def chance_of_breaking(simulation: "SimulationResult", index: str, limit: float) -> float:
    """The share of simulated years that break a limit."""
    if is_floor(index):
        return simulation.chance_above("asui", 1 - limit)
    return simulation.chance_above(index, limit)
