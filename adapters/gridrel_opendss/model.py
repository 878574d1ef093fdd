"""All that is kept of a circuit once it is read. It holds no engine, so it can be pickled."""

from dataclasses import dataclass

import pandas as pd

from gridrel.model.settings import Settings
from gridrel_opendss.script import Script


@dataclass(frozen=True)
class Model:
    """A circuit as it was read: its script, its tables, and how the two correspond."""

    script: Script
    settings: Settings
    tables: dict[str, pd.DataFrame]  # before the settings and the core's guesses
    kvar_per_kw: pd.Series  # by load
    branches: pd.DataFrame  # the elements that make up each section
    device_by_control: dict[str, str | None]  # None for a control that is no device
