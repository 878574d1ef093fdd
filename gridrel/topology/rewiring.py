"""Swaps a network's devices without validating the rest again."""

import pandas as pd

from gridrel.model.network import Network, tables_of


def with_valid_devices(network: Network, devices: pd.DataFrame) -> Network:
    """`network.replace(devices=devices)`, for a table that is typed and valid as it stands."""
    changed = network.replace()
    changed._tables, changed._arrays = tables_of(network) | {"devices": devices}, None
    return changed
