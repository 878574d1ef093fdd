"""Gives a net's lines, transformers and switches a plan's higher ratings and other impedances."""

from math import sqrt

import numpy as np
import pandapower as pp
import pandas as pd

from gridrel.model.changes import Changes
from gridrel_pandapower.mirror import mirror_line_impedances
from gridrel_pandapower.terminals import ET_BY_TABLE

_PER_RATING = ("vk_percent", "vkr_percent", "vk0_percent", "vkr0_percent")


def uprate(net: pp.pandapowerNet, changes: Changes) -> set[str]:
    """Change the net in place. Returns the sections whose own data now give their `capacity_kw`."""
    sections, rated, lines = changes.tables["sections"], set(), {}
    for id_, values in changes.figures["sections"].items():
        table, _, number = id_.partition(".")
        if table not in ("line", "trafo", "switch") or not number.isdecimal():
            continue
        index = int(number)
        if table == "line" and values.keys() & {"r_ohm", "x_ohm"}:
            lines[id_] = index
        is_stated = pd.notna(net[table].loc[index].get("capacity_kw"))
        if values.get("capacity_kw") and _raise(net, table, index, values["capacity_kw"] / 1000):
            rated |= set() if is_stated else {id_}
    if lines:
        mirror_line_impedances(net, sections.loc[list(lines)], pd.Series(lines))
    return rated


def _raise(net: pp.pandapowerNet, table: str, index: int, mva: float) -> bool:
    """Raise whatever is rated lower in an element and its switches. False if nothing is."""
    row, switches = net[table].loc[index], net.switch
    if table == "trafo" and row.get("tap_dependency_table") in (True, np.True_):
        return False  # its impedances are not the table's own
    is_on_it = switches.index == index
    if table != "switch":
        is_on_it = (switches["et"] == ET_BY_TABLE[table]) & (switches["element"] == index)
    needed_ka = mva / (sqrt(3) * net.bus.loc[switches["bus"], "vn_kv"].to_numpy())
    is_weak = is_on_it & (pd.to_numeric(switches["in_ka"], errors="coerce") < needed_ka)
    switches.loc[is_weak, "in_ka"] = needed_ka[is_weak]
    if table == "switch":
        return bool(is_weak.any())
    column, each = "sn_mva", mva / np.nan_to_num([row["df"], row["parallel"]], nan=1.0).prod()
    if table == "line":
        column, each = "max_i_ka", each / (sqrt(3) * net.bus.at[row["from_bus"], "vn_kv"])
    if not row[column] < each:
        return bool(is_weak.any())
    frame = net[table]
    frame.at[index, column] = each
    if table == "trafo":  # the plan was judged with its old ohms and magnetising current
        frame.loc[index, frame.columns.intersection(_PER_RATING)] *= each / row[column]
        frame.at[index, "i0_percent"] *= row[column] / each
    return True
