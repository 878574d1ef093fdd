"""A net's profiles: the shapes of `net.load_shapes`, and the multipliers of `net.profiles`.

A negative multiplier counts as 0.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.io.profiles import start_of_timestamps, timestamp_columns, timing_of_timestamps
from gridrel.messages.message import Message
from gridrel.model.settings import Settings
from gridrel.tables.cells import Findings
from gridrel.tables.profiles import STEP_H_BY_LENGTH, Timing, means_and_peaks, typed_profiles
from gridrel.tables.schema import HOURS_PER_YEAR, LOADS
from gridrel_pandapower.elements import Array, Elements, NetReader

# Not `profiles`: SimBench has that name, and pandapower's Excel reader takes every `*_profiles`.
SHAPES_TABLE = "load_shapes"
# Where SimBench looks for the multipliers of each table's p_mw. Other tables are loads.
_MULTIPLIER_TABLES = {
    "storage": ("storage",),
    **dict.fromkeys(("sgen", "asymmetric_sgen", "gen"), ("renewables", "powerplants")),
}


class Profile(NamedTuple):
    """One profile, or arrays of one for each element. Figures are NaN where there is none."""

    name: Array  # in gridrel's profiles table, or None
    is_multiplier: Array  # its values multiply p_mw; else only its shape matters
    mean: Array
    peak: Array


class NetProfiles:
    """Finds the profiles that elements name, and collects them as gridrel's profiles table."""

    def __init__(self, reader: NetReader, settings: Settings) -> None:
        self._reader, self._settings = reader, settings
        self._columns: dict[str, pd.Series] = {}
        shapes, multipliers = reader.net.get(SHAPES_TABLE), reader.net.get("profiles")
        self._multipliers = multipliers if isinstance(multipliers, Mapping) else {}
        self._shape_names: set[str] | None = None
        if isinstance(shapes, pd.DataFrame):
            stamps = timestamp_columns(shapes)
            timing = self._timing(shapes, reader.findings)
            hourly = typed_profiles(shapes.drop(columns=stamps), reader.findings, timing)
            self._columns |= dict(hourly.items())
            self._shape_names = set(hourly)
        elif shapes is not None:
            reader[SHAPES_TABLE].report("it must be a DataFrame with a column for each profile")

    def table(self) -> pd.DataFrame:
        """Every shape, and the multipliers that are in use, by the hour."""
        if self._reader.findings.problems:  # a refused profile has its message already
            return pd.DataFrame(1.0, range(24), list(self._columns))
        return pd.DataFrame(self._columns)

    def of(self, elements: Elements, used: Array) -> Profile:
        """The profile that each element names in its `profile` column."""
        names = elements.cells(LOADS.by_name["profile"])
        codes, distinct = pd.factorize(np.where(used, names, np.array(None)))
        found = [self._find(elements.table, name) for name in distinct]
        rows = np.array([*found, (None, False, np.nan, np.nan)], dtype=object)[codes]
        profile = Profile(rows[:, 0], rows[:, 1].astype(bool), *rows[:, 2:].astype(float).T)
        unknown = (codes >= 0) & pd.isna(profile.name) & ~profile.is_multiplier
        if self._shape_names is not None and elements.table not in _MULTIPLIER_TABLES:
            elements.flag(unknown, "profile", f"{{}} is not a column of {SHAPES_TABLE}")
        else:
            self._reader.assume("net_unknown_profiles", elements.ids[unknown])
        return profile

    def _find(self, table: str, name: str) -> tuple[str | None, bool, float, float]:
        if name in (self._shape_names or ()):
            means, peaks = means_and_peaks(self._columns, name)
            mean, peak = (means.mean(), peaks.max()) if len(means) else (1.0, 1.0)
            return name, False, float(mean), float(peak)
        is_load = table not in _MULTIPLIER_TABLES
        for key in _MULTIPLIER_TABLES.get(table, ("load",)):
            frame = self._multipliers.get(key)
            for header in (f"{name}_pload", name) if is_load else (name,):
                if isinstance(frame, pd.DataFrame) and header in frame:
                    return self._multiplier(frame, header, name if is_load else f"{key}.{name}")
        return None, False, np.nan, np.nan

    def _multiplier(
        self, frame: pd.DataFrame, header: str, name: str
    ) -> tuple[str | None, bool, float, float]:
        """Add a column of net.profiles to the table, scaled to a top of 1."""
        values = pd.to_numeric(frame[header], errors="coerce").clip(lower=0)
        if (peak := values.max()) == 0:
            return None, True, 0.0, 0.0
        findings = Findings()
        timing = self._timing(frame, findings)
        hourly = typed_profiles((values / peak).to_frame(name), findings, timing)
        if findings.problems:  # pandapower does not need this table, so the net must still run
            cause = findings.problems[0].cause
            unfit = Message("net_unfit_profile", profile=header, cause=cause)
            self._reader.findings.assumptions.append(unfit)
            return None, False, np.nan, np.nan
        self._columns |= dict(hourly.items())
        return name, True, values.mean(), peak

    def _timing(self, frame: pd.DataFrame, findings: Findings) -> Timing:
        """What a column of times gives. A year's length tells the step faster, and as well."""
        if not (stamps := timestamp_columns(frame)):
            return Timing()
        if len(frame) * STEP_H_BY_LENGTH.get(len(frame), 0) >= HOURS_PER_YEAR:
            return Timing(None, start_of_timestamps(frame[stamps], self._settings))
        return timing_of_timestamps(frame[stamps], self._settings, findings)
