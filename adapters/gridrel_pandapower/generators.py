"""Generators and storage."""

import numpy as np

from gridrel_pandapower.elements import Array, Elements, NetReader, Rows, selected
from gridrel_pandapower.injections import placed, power_kva
from gridrel_pandapower.profiles import NetProfiles
from gridrel_pandapower.sections import rating_kw
from gridrel_pandapower.user_columns import GENERATOR_COLUMNS, with_user_data

GENERATOR_TABLES = ("sgen", "asymmetric_sgen", "gen", "storage")


def read_generators(reader: NetReader, profiles: NetProfiles) -> tuple[list[Rows], list[Rows]]:
    """The generators as they run, and the values that they take if they form a grid."""
    generators, in_islands = [], []
    for elements in reader.present(GENERATOR_TABLES):
        rows, _, used = placed(reader, elements)
        is_local = ~elements.flags("slack", default=False)
        reader.leave_out(elements.ids[is_local & ~used])
        used &= is_local
        profile, set_kw = profiles.of(elements, used), output_kva(elements).real
        output_kw = set_kw * np.where(profile.is_multiplier, profile.peak, 1.0)
        rows |= {"output_kw": output_kw, "profile": profile.name}
        if elements.table == "storage":
            rows["energy_kwh"] = _deliverable_kwh(reader, elements, used)
            island = {"output_kw": _most_discharge_kw(elements, set_kw)}
        else:
            rated_kw = _first_known(rating_kw(elements, "max_p_mw"), _above_zero(output_kw))
            rated_kw = _first_known(rated_kw, rating_kw(elements, "sn_mva"), output_kw)
            most_kw = np.where(profile.is_multiplier, output_kw, rated_kw)
            island = {"output_kw": most_kw}
        rows = with_user_data(rows, elements, GENERATOR_COLUMNS)
        is_stated = ~np.isnan(elements.loose_numbers("output_kw"))
        island["output_kw"] = np.where(is_stated, rows["output_kw"], island["output_kw"])
        generators.append(selected(rows, used))
        island |= {"id": elements.ids, "modelled_kw": rows["output_kw"]}
        # A battery's profile is a plan for normal days, and says nothing of what it can give.
        island["has_schedule"] = np.full(len(used), elements.table == "storage")
        in_islands.append(selected(island, used))
    return generators, in_islands


def output_kva(generators: Elements) -> Array:
    """What each one feeds in. pandapower counts storage as a load."""
    return -power_kva(generators) if generators.table == "storage" else power_kva(generators)


def _most_discharge_kw(storage: Elements, set_kw: Array) -> Array:
    return _first_known(
        _above_zero(-1000 * storage.loose_numbers("min_p_mw")),
        rating_kw(storage, "sn_mva"),
        rating_kw(storage, "max_p_mw"),
        np.abs(set_kw),
    )


def _deliverable_kwh(reader: NetReader, storage: Elements, used: Array) -> Array:
    """The charge above the reserve, less the losses of discharging."""
    full_mwh = _above_zero(storage.loose_numbers("max_e_mwh"), or_zero=True)
    charge_percent = storage.loose_numbers("soc_percent")
    reader.assume("net_full_storage", storage.ids[used & np.isnan(charge_percent) & (full_mwh > 0)])
    is_like_fraction = (charge_percent > 0) & (charge_percent <= 1)
    reader.assume("net_nearly_empty_storage", storage.ids[used & is_like_fraction])
    charge_mwh = full_mwh * np.nan_to_num(charge_percent, nan=100.0).clip(0, 100) / 100
    efficiency = np.nan_to_num(_above_zero(storage.loose_numbers("efficiency_percent")), nan=1.0)
    efficiency = np.where(efficiency > 1, efficiency / 100, efficiency)  # SimBench writes 0.95
    reserve_mwh = np.nan_to_num(storage.loose_numbers("min_e_mwh")).clip(0)
    return np.asarray(1000 * (charge_mwh - reserve_mwh).clip(0) * efficiency.clip(0, 1))


def _above_zero(values: Array, *, or_zero: bool = False) -> Array:
    return np.where((values > 0) | (or_zero & (values == 0)), values, np.nan)


def _first_known(*choices: Array) -> Array:
    known = choices[-1]
    for values in choices[-2::-1]:
        known = np.where(np.isnan(values), known, values)
    return known
