"""FaultRate, pctPerm and Repair as gridrel's rates and times."""

import numpy as np
import pandas as pd

from gridrel.model.defaults import section_defaults
from gridrel.model.settings import Settings
from gridrel_opendss.engine import Engine
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array, Objects

_WINDINGS = {"FaultRate": 0.007, "pctPerm": 0.0, "Repair": 0.0}
_SERIES = {"FaultRate": 0.0005, "pctPerm": 100.0, "Repair": 3.0}
OPENDSS_DEFAULTS = {
    "line": {"FaultRate": 0.1, "pctPerm": 20.0, "Repair": 3.0},
    "transformer": _WINDINGS,
    "autotrans": _WINDINGS,
    "reactor": _SERIES,
    "capacitor": _SERIES,
}
_IMPLAUSIBLE_PER_KM = 20


def failure_data(elements: Objects) -> dict[str, Array]:
    """The three properties, NaN where the user did not set them."""
    if elements.class_name not in OPENDSS_DEFAULTS:
        return dict.fromkeys(_SERIES, np.full(len(elements), np.nan))
    defaults = OPENDSS_DEFAULTS[elements.class_name]
    return {name: elements.given(name, default) for name, default in defaults.items()}


def with_rates(branches: pd.DataFrame, settings: Settings, notes: Notes) -> pd.DataFrame:
    """Add failure_rate, temporary_rate and repair_h; empty where the core is to fill them."""
    ids, kinds = branches["element"].to_numpy(), branches["kind"].to_numpy()
    length_km, percent = branches["length_km"].to_numpy(), branches["pctPerm"].to_numpy(copy=True)
    for name in ("FaultRate", "pctPerm", "Repair"):
        values = branches[name].to_numpy()
        notes.refuse(ids[(values < 0) | np.isinf(values)], name, "must be finite, and 0 or more")
    notes.refuse(ids[percent > 100], "pctPerm", "is above 100")
    faults = branches["FaultRate"].to_numpy() * branches["own_length"].to_numpy()

    notes.assume(
        "dss_high_fault_rate",
        ids[(faults > _IMPLAUSIBLE_PER_KM * length_km) & (length_km > 0)],
        most=_IMPLAUSIBLE_PER_KM,
    )
    unsplit, is_line = ~np.isnan(faults) & np.isnan(percent), branches["is_line"].to_numpy()
    percent[unsplit] = np.where(is_line[unsplit], OPENDSS_DEFAULTS["line"]["pctPerm"], 100)
    notes.assume("dss_lines_without_pctperm", ids[unsplit & is_line & (faults > 0)])
    notes.assume("dss_others_without_pctperm", ids[unsplit & ~is_line & (faults > 0)])

    unrated = np.isnan(faults) & ~np.isnan(percent)
    for kind in set(kinds[unrated]):
        rows, default = unrated & (kinds == kind), section_defaults(kind, settings, guess=True)
        if "failure_rate" in default or "failure_rate_per_km" in default:
            by_length = default.get("failure_rate_per_km", 0) * np.nan_to_num(length_km[rows])
            faults[rows] = default.get("failure_rate", 0) + by_length
    notes.assume("dss_pctperm_without_rate", ids[unrated & (faults > 0)])
    return branches.assign(
        failure_rate=faults * percent / 100,
        temporary_rate=faults * (100 - percent) / 100,
        repair_h=branches["Repair"],
    )


def note_line_codes(engine: Engine, notes: Notes) -> None:
    """List the line codes whose failure data OpenDSS never passes on to their lines."""
    codes = Objects(engine, "linecode")
    notes.assume(
        "dss_rates_on_line_codes", codes.ids[codes.was_set("FaultRate", "pctPerm", "Repair")]
    )
