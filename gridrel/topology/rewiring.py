"""Swaps a network's devices without validating or rebuilding the rest.

A search tries thousands of sets of devices, and rebuilding costs many times the FMEA.
"""

import pandas as pd

from gridrel.model.network import Network, arrays_of, with_valid_tables


def with_valid_devices(network: Network, devices: pd.DataFrame) -> Network:
    """`network.replace(devices=devices)`, for a table that is typed and valid as it stands."""
    changed = with_valid_tables(network, devices=devices)
    changed._arrays = arrays_of(network).with_devices(devices)
    return changed
