"""Puts a plan on the model that its network was read from, or saves it as tables."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from gridrel.errors import InputError
from gridrel.io.network_files import write_network
from gridrel.model.network import Network, as_read, host_of, tables_of

_WIRING = ["from_node", "to_node", "kind", "section", "end", "normally_open"]


def applied(base: Network, edited: Network) -> Any:
    """A copy of the pandapower net, the text of an OpenDSS overlay, or for tables the network."""
    host = host_of(base)
    return host.with_devices(_new_devices(base, edited)) if host else edited.replace()


def write_plan(base: Network, edited: Network, path: str | os.PathLike[str]) -> list[Path]:
    """Save what `applied` gives, in a form that `gridrel.read` takes, and name the files."""
    if host := host_of(base):
        return host.write_devices(_new_devices(base, edited), Path(path))
    return write_network(edited, Path(path))


def _new_devices(base: Network, edited: Network) -> pd.DataFrame:
    before, after = tables_of(base), tables_of(edited)
    for name in ("sections", "devices"):
        mine, hosts = (
            tables[name].filter(_WIRING).sort_index() for tables in (before, as_read(base))
        )
        if not mine.equals(hosts):
            raise InputError(
                f"this network's {name} were changed after it was read, and its host's were "
                "not. Change the host's model and read it again, or save plan.network as "
                "tables with gridrel.write."
            )
    return after["devices"][~after["devices"].index.isin(before["devices"].index)]
