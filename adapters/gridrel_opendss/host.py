"""The user's OpenDSS model, to which results and plans go back as overlay scripts."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from gridrel.io.reading import read
from gridrel.model.changes import Changes, NewIds
from gridrel.model.host import ElementResults, PowerFlow
from gridrel.model.network import Network
from gridrel.model.settings import Settings
from gridrel_opendss.changes import change_commands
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
        return self.write_model(self.with_devices(devices), path)

    def with_changes(self, changes: Changes, settings: Settings) -> tuple[str, NewIds]:
        """The overlay for a whole plan, and the ids of its new elements."""
        commands, new_ids = change_commands(replace(self._model, settings=settings), changes, self)
        return "".join(f"{command}\n" for command in commands), new_ids

    def read_back(self, model: str, settings: Settings) -> Network:
        """Read the circuit with this overlay."""
        with TemporaryDirectory() as folder:
            return read(self.write_model(model, Path(folder, "plan.dss"))[0], settings=settings)

    def write_model(self, model: str, path: Path) -> list[Path]:
        """Save a script that builds the circuit and then runs this overlay."""
        return save(self._model, path, [*base_commands(self._model, path), *model.splitlines()], {})

    def power_flow(self, network: Network) -> PowerFlow:
        """OpenDSS's solver on a private copy of the circuit, edited as `network` is."""
        return CircuitPowerFlow(self._model, network)
