"""The user's OpenDSS model, to which results and plans go back as overlay scripts."""

from pathlib import Path

import pandas as pd

from gridrel.model.host import ElementResults, PowerFlow
from gridrel.model.network import Network
from gridrel_opendss.markers import result_files
from gridrel_opendss.model import Model
from gridrel_opendss.plans import device_commands
from gridrel_opendss.power_flow import CircuitPowerFlow
from gridrel_opendss.saving import base_commands, save


class OpenDssHost:
    """The `Host` of a network that was read from OpenDSS."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def annotate(self, results: ElementResults) -> None:
        """An OpenDSS circuit has no place for results."""

    def write_results(self, results: ElementResults, path: Path) -> list[Path]:
        """Save the results as an overlay of bus markers, with its plot data."""
        return save(self._model, path, *result_files(self._model, results, path))

    def with_devices(self, devices: pd.DataFrame) -> str:
        """The text of an overlay that installs these devices."""
        return "".join(f"{command}\n" for command in device_commands(self._model, devices, self))

    def write_devices(self, devices: pd.DataFrame, path: Path) -> list[Path]:
        """Save a script that builds the circuit and installs these devices."""
        commands = device_commands(self._model, devices, self)
        return save(self._model, path, [*base_commands(self._model, path), *commands], {})

    def power_flow(self, network: Network) -> PowerFlow:
        """OpenDSS's solver on a private copy of the circuit, edited as `network` is."""
        return CircuitPowerFlow(self._model, network)
