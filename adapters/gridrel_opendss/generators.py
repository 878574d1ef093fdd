"""Generators, PV systems and batteries.

A Generator gives `kW` × `GenMult` × its shape's peak. One at 0 kW that forms a grid has `kVA` ×
`PF`, and with `UseFuel` its energy is `FuelkWh` × (`%Fuel` − `%Reserve`).

A PVSystem gives `Pmpp` × `Irradiance` × its shape's peak × its `P-TCurve` at `Temperature` × its
`EffCurve`, within `%Pmpp` and `kVA`, and nothing below `%CutOut`.

A Storage gives its `kW`, or 0 if it is idling. One that forms a grid has `kWRated` × `%kWRated`,
within `kVA`. Its energy is what it stores above its reserve, less the losses at rated power.

Reactive power takes none of an inverter's `kVA`.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gridrel.errors import Problem
from gridrel_opendss.engine import Engine
from gridrel_opendss.injections import connected
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array, Objects
from gridrel_opendss.shapes import Curves, Shapes

GENERATOR_CLASSES = ("generator", "pvsystem", "storage")


def read_generators(
    engine: Engine, shapes: Shapes, missing_files: Mapping[str, Problem], notes: Notes
) -> pd.DataFrame:
    """The generators table, with each unit's `island_kw`, which it can give if it forms a grid.

    Only an inverter with `ControlMode=GFM` is known to form one.
    """
    machines, panels, batteries = (Objects(engine, name) for name in GENERATOR_CLASSES)
    parts = [connected(machines, _machine_columns(machines, shapes), notes)]
    curves = Curves(engine, missing_files)
    if panels:
        parts.append(connected(panels, _pv_columns(panels, shapes, curves, notes), notes))
    if batteries:
        parts.append(connected(batteries, _battery_columns(batteries, curves), notes))
    narrow: list[str] = []
    for units in filter(None, (machines, batteries, panels)):
        may_form = _forms_grid(units).astype(bool) if units is panels else True
        narrow += list(units.ids[(units.whole_numbers("Phases") < 3) & units.enabled & may_form])
    notes.assume("dss_generator_phases", narrow)
    return pd.concat(parts)


def in_islands(generators: pd.DataFrame) -> pd.DataFrame:
    """The core's table `IN_ISLANDS`. This takes `island_kw` out of the generators table."""
    island_kw = generators.pop("island_kw").dropna()
    modelled_kw = generators.loc[island_kw.index, "output_kw"]
    return pd.DataFrame({"modelled_kw": modelled_kw, "output_kw": island_kw})


def _machine_columns(machines: Objects, shapes: Shapes) -> dict[str, Array]:
    is_fixed = machines.texts("Status") == "fixed"
    shape = shapes.followed_by(machines, is_fixed)
    kw = machines.numbers("kW") * np.where(is_fixed, 1, machines.engine.Solution.GenMult())
    usable = (machines.numbers("%Fuel") - machines.numbers("%Reserve")).clip(0) / 100
    fuel_kwh = machines.numbers("FuelkWh") * usable
    is_standby = (kw == 0) & ~shape.in_kw & machines.was_set("kVA", "MVA")
    return {
        "output_kw": np.where(shape.in_kw, 1, kw) * shape.peak,
        "island_kw": np.where(
            is_standby, machines.numbers("kVA") * _power_factor(machines), np.nan
        ),
        "energy_kwh": np.where(machines.flags("UseFuel"), fuel_kwh, np.nan),
        "profile": shape.profile,
    }


def _power_factor(machines: Objects) -> Array:
    """A machine at 0 kW may report a power factor of 0."""
    stated = np.abs(machines.numbers("PF"))
    return np.where(stated > 0, stated, 1)


def _pv_columns(panels: Objects, shapes: Shapes, curves: Curves, notes: Notes) -> dict[str, Array]:
    shape, forms_grid = shapes.followed_by(panels), _forms_grid(panels)
    rated_kw, kva = panels.numbers("Pmpp"), panels.numbers("kVA")
    panel_kw = rated_kw * panels.numbers("Irradiance") * shape.peak
    panel_kw *= curves.factors(panels, "P-TCurve", panels.numbers("Temperature"))
    kw = panel_kw * curves.factors(panels, "EffCurve", panel_kw / kva.clip(1e-9))
    kw[panel_kw < kva * panels.numbers("%CutOut") / 100] = 0
    kw = np.minimum(kw, rated_kw * panels.numbers("%Pmpp") / 100)
    is_flat = forms_grid.astype(bool) & (shape.shape == "") & panels.enabled
    notes.assume("dss_pv_without_shape", panels.ids[is_flat])
    return {
        "output_kw": np.minimum(kw, kva),
        "grid_forming": forms_grid,
        "profile": shape.profile,
    }


def _battery_columns(batteries: Objects, curves: Curves) -> dict[str, Array]:
    """Whatever a battery is doing in the script, in an island it can give its rated power."""
    rated_kw = batteries.numbers("kWRated") * batteries.numbers("%kWRated") / 100
    reserve_kwh = batteries.numbers("kWhRated") * batteries.numbers("%Reserve") / 100
    usable_kwh = (batteries.numbers("kWhStored") - reserve_kwh).clip(0)
    kva = batteries.numbers("kVA")
    efficiency = curves.factors(batteries, "EffCurve", np.minimum(rated_kw / kva.clip(1e-9), 1))
    return {
        "output_kw": np.where(batteries.texts("State") == "idling", 0, batteries.numbers("kW")),
        "island_kw": np.where(usable_kwh > 0, np.minimum(rated_kw, kva), 0),
        "grid_forming": _forms_grid(batteries),
        "energy_kwh": usable_kwh * efficiency * batteries.numbers("%EffDischarge") / 100,
    }


def _forms_grid(inverters: Objects) -> Array:
    """True, or None where the user's settings are left to say."""
    return np.where(inverters.texts("ControlMode") == "gfm", np.array(True, object), np.array(None))
