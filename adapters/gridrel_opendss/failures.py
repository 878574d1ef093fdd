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
        ids[(faults > _IMPLAUSIBLE_PER_KM * length_km) & (length_km > 0)],
        f"Check the FaultRate of lines with over {_IMPLAUSIBLE_PER_KM} faults a km and year; "
        "as in OpenDSS, it counts per unit of the line's own length",
        f"Revise el FaultRate de las líneas con más de {_IMPLAUSIBLE_PER_KM} fallas por km y año; "
        "como en OpenDSS, rige por unidad de la longitud de la línea",
    )
    unsplit, is_line = ~np.isnan(faults) & np.isnan(percent), branches["is_line"].to_numpy()
    percent[unsplit] = np.where(is_line[unsplit], OPENDSS_DEFAULTS["line"]["pctPerm"], 100)
    notes.assume(
        ids[unsplit & is_line & (faults > 0)],
        "Lines with a FaultRate and no pctPerm have 20% of their faults permanent, as in OpenDSS",
        "Las líneas con FaultRate y sin pctPerm tienen 20% de fallas permanentes, como en OpenDSS",
    )
    notes.assume(
        ids[unsplit & ~is_line & (faults > 0)],
        "Transformers and reactors with a FaultRate and no pctPerm have only permanent faults",
        "Los transformadores y reactores con FaultRate y sin pctPerm tienen fallas permanentes",
    )

    unrated = np.isnan(faults) & ~np.isnan(percent)
    for kind in set(kinds[unrated]):
        rows, default = unrated & (kinds == kind), section_defaults(kind, settings, guess=True)
        if "failure_rate" in default or "failure_rate_per_km" in default:
            by_length = default.get("failure_rate_per_km", 0) * np.nan_to_num(length_km[rows])
            faults[rows] = default.get("failure_rate", 0) + by_length
    notes.assume(
        ids[unrated & (faults > 0)],
        "Elements with a pctPerm and no FaultRate take gridrel's default rate as their FaultRate",
        "Los elementos con pctPerm y sin FaultRate toman como FaultRate la tasa por defecto",
    )
    return branches.assign(
        failure_rate=faults * percent / 100,
        temporary_rate=faults * (100 - percent) / 100,
        repair_h=branches["Repair"],
    )


def note_line_codes(engine: Engine, notes: Notes) -> None:
    codes = Objects(engine, "linecode")
    notes.assume(
        codes.ids[codes.was_set("FaultRate", "pctPerm", "Repair")],
        "Failure data on line codes was not used, since OpenDSS never passes it on to lines; "
        "set it on the lines",
        "No se usaron los datos de falla de los LineCode, pues OpenDSS no los pasa a las líneas; "
        "póngalos en las líneas",
    )
