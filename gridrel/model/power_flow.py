"""What the core asks of the AC solver of pandapower or OpenDSS."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol

import pandas as pd


@dataclass(frozen=True)
class AcState:
    """A converged power flow. Dead nodes and sections with no rating are NaN or absent."""

    loading_percent: pd.Series  # by section id
    lowest_voltage_pu: pd.Series  # by node id, of its phases
    highest_voltage_pu: pd.Series


class PowerFlow(Protocol):
    """The host's solver, on a private copy of the user's model."""

    def solve(self, opened: Collection[str], closed: Collection[str]) -> AcState | None:
        """Solve the normal state with these devices switched. None if it diverges."""

    def close(self) -> None:
        """Free the copy."""
