"""Switches as devices: their places, kinds and ratings."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.model.settings import Settings
from gridrel_pandapower.elements import Array, NetReader, Rows
from gridrel_pandapower.sections import Branches, current_rating_kw
from gridrel_pandapower.switch_types import kind_of_type
from gridrel_pandapower.user_columns import DEVICE_COLUMNS, DEVICE_KIND, with_user_data

TABLE_BY_ET = {"l": "line", "t": "trafo", "t3": "trafo3w", "b": "switch"}


class Protection(NamedTuple):
    """A fuse or relay of net.protection."""

    row: int  # of net.switch
    kind: str
    rating_ka: float
    in_service: bool


def read_switches(reader: NetReader, branches: list[Branches]) -> Rows:
    """A device for each switch, with no kind yet. Its section is None where it has no place."""
    switches = reader["switch"]
    et, bus = switches.words("et"), switches.rows_in(reader.buses, "bus")
    unknown = ~pd.Index(et, dtype=object).isin(TABLE_BY_ET)
    switches.flag(unknown, "et", "{} is unknown; use one of l, t, t3, b")
    closed = switches.flags("closed", default=True)
    section, end = np.full(len(switches), None), np.full(len(switches), None)
    stale: list[str] = []
    for code, table in TABLE_BY_ET.items():
        on_table = (et == code) & (bus >= 0)
        if not on_table.any():
            continue
        if code == "b":
            row = np.arange(len(switches))
        else:
            row = switches.rows_in(reader[table], "element", on_table)
        astray = on_table & (row >= 0)
        for part in (part for part in branches if part.elements.table == table):
            for name, buses in (("from", part.from_bus), ("to", part.to_bus)):
                here = astray & (buses[row] == bus)
                section[here], end[here] = part.rows["id"][row[here]], name
                astray &= ~here
        # pandapower never looks at a closed one. Where an open one opens its branch is a guess.
        stale += switches.ids[astray & closed].tolist()
        switches.flag(astray & ~closed, "bus", f"bus {{}} is not an end of this switch's {table}")
    reader.assume("net_stale_switches", stale)
    rows = {"id": switches.ids, "section": section, "end": end, "normally_open": ~closed}
    rows = with_user_data(rows, switches, DEVICE_COLUMNS)
    rows["normally_open"] = rows["normally_open"].astype(bool)
    return rows


def read_protection(reader: NetReader) -> list[Protection]:
    """The fuses and relays, with the switch that each acts on."""
    protection, switches, found, stray = reader["protection"], reader["switch"].frame.index, [], []
    for id_, device, in_service in zip(
        protection.ids, protection.words("object"), protection.in_service, strict=True
    ):
        switch = getattr(device, "switch_index", None)
        if switch in switches:
            is_fuse = any(kind.__name__ == "Fuse" for kind in type(device).__mro__)
            rated_a = getattr(device, "rated_i_a", None) if is_fuse else None
            kind, rating_ka = "fuse" if is_fuse else "breaker", float(rated_a or np.nan) / 1000
            found.append(Protection(switches.get_loc(switch), kind, rating_ka, in_service))
        elif in_service:
            stray.append(id_)
    reader.warn("ignored_element", "net_stray_protection", stray)
    return found


def counted(protection: list[Protection], settings: Settings) -> list[Protection]:
    """The fuses and relays that the study counts."""
    return [one for one in protection if one.in_service or settings.use_disabled_protection]


def switch_kinds(
    reader: NetReader, used: Array, protection: list[Protection], settings: Settings
) -> Array:
    """Each switch's kind: from the device column, else net.protection, else the type."""
    switches = reader["switch"]
    kinds = switches.cells(DEVICE_KIND).copy()
    for one in counted(protection, settings):
        kinds[one.row] = kinds[one.row] or one.kind
    unknown = pd.isna(kinds) & used
    codes, types = pd.factorize(switches.words("type"))
    kind_by_code = np.array([kind_of_type(str(type_)) for type_ in types], dtype=object)
    for kind in DEVICE_KIND.choices:
        rows = unknown & (kind_by_code == kind)[codes]
        kinds[rows] = kind
        words = sorted(repr(type_) for type_ in types[np.unique(codes[rows])])
        reader.assume("net_switch_types", switches.ids[rows], types=words, kind=f"net_{kind}")
    untyped = pd.isna(kinds) & used
    kinds[untyped] = "disconnector"
    reader.assume("net_untyped_switches", switches.ids[untyped])
    idle = [one.row for one in protection if unknown[one.row] and kinds[one.row] == "disconnector"]
    reader.warn(
        "disabled_protection",
        "net_disabled_protection",
        switches.ids[np.unique(np.array(idle, int))],
        use_disabled_protection=True,
    )
    return kinds


def switch_ratings_ka(reader: NetReader, protection: list[Protection]) -> Array:
    """The current that each switch may carry: the lower of its own rating and its fuse's."""
    ratings_ka = reader["switch"].ratings("in_ka")
    for one in protection:
        ratings_ka[one.row] = np.fmin(ratings_ka[one.row], one.rating_ka)
    return ratings_ka


def limit_by_switches(
    reader: NetReader, sections: pd.DataFrame, devices: Rows, ratings_ka: Array
) -> None:
    """Lower each section's capacity to that of the weakest switch or fuse on it."""
    if np.isnan(ratings_ka).all() or sections.empty:
        return
    kv = reader.node_kv[reader["switch"].rows_in(reader.buses, "bus")]
    by_switch_kw = pd.Series(current_rating_kw(ratings_ka, kv))
    weakest_kw = by_switch_kw.groupby(devices["section"]).min().reindex(sections.index)
    own_kw = sections.get("capacity_kw", pd.Series(np.nan, sections.index))
    is_lower = weakest_kw.notna() & ~(own_kw <= weakest_kw)
    sections["capacity_kw"] = own_kw.mask(is_lower, weakest_kw)
    reader.assume("net_switch_ratings", sections.index[is_lower].to_numpy())
