"""What the plans of `place` and of `invest` have in common."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.model.network import Network
from gridrel.planning.applying import applied, write_plan


class JudgedPlan:
    """A change to a network, with an FMEA from before it and one from after."""

    result: FmeaResult
    _base: FmeaResult

    @property
    def network(self) -> Network:
        """The network once the plan is built.

        Example:
            >>> gridrel.place(network, count=1).plans[0].network.devices.loc["recloser.S2", "kind"]
            'recloser'
        """
        return self.result.network

    @property
    def system(self) -> pd.Series:
        """The system's indices once the plan is built.

        Example:
            >>> gridrel.place(network, count=1).plans[0].system["saifi"].round(3).item()
            0.325
        """
        return self.result.system

    def apply(self) -> Any:
        """Put the plan on a copy of the model that the network was read from.

        Returns:
            A pandapower net, the text of an OpenDSS overlay, or for tables the changed `Network`.

        Raises:
            InputError: The model cannot hold the whole plan. `write` may still save it.

        Example:
            >>> gridrel.place(network, count=1).plans[0].apply().devices.index[-1]
            'recloser.S2'
        """
        return applied(self._base.network, self.network)

    def write(self, path: str | os.PathLike[str]) -> list[Path]:
        """Save the model with the plan, so that reading it gives the plan's indices.

        What pandapower or OpenDSS cannot hold goes in a settings file beside it.

        Args:
            path: A folder or workbook for tables, a pandapower file, or a .dss file.

        Returns:
            The files written.

        Raises:
            InputError: The path does not suit the model, or the model cannot take some change.

        Example:
            >>> gridrel.place(network, count=1).plans[0].write("plan.xlsx")[0].name
            'plan.xlsx'
        """
        return write_plan(self._base.network, self.network, path)

    def _saved(self, index: str) -> float:
        return float(self._base.system[index] - self.system[index])
