"""The user's net, to which results and plans go back."""

import copy
from pathlib import Path

import pandapower as pp
import pandas as pd

from gridrel.io.reading import read
from gridrel.model.changes import Changes, NewIds
from gridrel.model.host import ElementResults, PowerFlow
from gridrel.model.network import Network
from gridrel.model.settings import Settings
from gridrel_pandapower.changes import apply_changes
from gridrel_pandapower.editing import install_devices
from gridrel_pandapower.files import save_net
from gridrel_pandapower.power_flow import CANNOT_SOLVE, NetPowerFlow
from gridrel_pandapower.quiet import failing_as, quietly
from gridrel_pandapower.results import OWN_TABLES, put_results


class PandapowerHost:
    def __init__(self, net: pp.pandapowerNet, settings: Settings) -> None:
        self._net, self._settings = net, settings
        # Users go on editing their net, so copies and power flows start from it as it was read.
        self._as_read = copy.copy(net)
        for name, frame in net.items():
            if name in OWN_TABLES:
                del self._as_read[name]
            elif isinstance(frame, pd.DataFrame) and not name.startswith(("_", "res_")):
                self._as_read[name] = frame.copy(deep=not frame.empty)

    def annotate(self, results: ElementResults) -> None:
        put_results(self._net, results)

    def write_results(self, results: ElementResults, path: Path) -> list[Path]:
        annotated = copy.copy(self._as_read)
        put_results(annotated, results)
        return save_net(annotated, path)

    def with_devices(self, devices: pd.DataFrame) -> pp.pandapowerNet:
        with quietly():
            net = copy.deepcopy(self._as_read)
            install_devices(net, devices, self._settings, self)
        return net

    def write_devices(self, devices: pd.DataFrame, path: Path) -> list[Path]:
        return save_net(self.with_devices(devices), path)

    def with_changes(self, changes: Changes, settings: Settings) -> tuple[pp.pandapowerNet, NewIds]:
        """A copy of the net with a whole plan, and the ids of its new elements."""
        with quietly():
            net = copy.deepcopy(self._as_read)
            return net, apply_changes(net, changes, settings, self)

    def read_back(self, model: pp.pandapowerNet, settings: Settings) -> Network:
        """Read such a copy."""
        return read(model, settings=settings)

    def write_model(self, model: pp.pandapowerNet, path: Path) -> list[Path]:
        """Save such a copy as .json or .xlsx."""
        return save_net(model, path)

    def power_flow(self, network: Network) -> PowerFlow:
        with failing_as(CANNOT_SOLVE):
            return NetPowerFlow(copy.deepcopy(self._as_read), network)
