"""Holds expected indices to a regulator's limits."""

from collections.abc import Mapping

import pandas as pd

from gridrel.model.limits import fmea_limits
from gridrel.results.indices import exceeds


def broken_limits(indices: pd.Series, limits: Mapping[str, float]) -> list[str]:
    """Name the limits that these indices break. Those that only simulation gives are left out."""
    return [name for name, most in fmea_limits(limits).items() if exceeds(indices[name], most)]
