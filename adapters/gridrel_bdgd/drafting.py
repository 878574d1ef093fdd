"""Builds gridrel's tables from a utility's layers.

A load is named after its transformer or its point. Where both have one code, the id of the
medium-voltage load ends in `.mv`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridrel.errors import InputError, Problem
from gridrel.messages.message import Message
from gridrel.model.host import Draft
from gridrel.tables.cells import Findings
from gridrel.tables.schema import HOURS_PER_YEAR
from gridrel_bdgd import branches, codes
from gridrel_bdgd.coordinates import node_coordinates
from gridrel_bdgd.customers import by_point
from gridrel_bdgd.points import NO_POINT, stepped_kv
from gridrel_bdgd.ties import SAME_POLE_M
from gridrel_bdgd.utility import BRANCH_LAYERS, ENDS, Utility

MOMENTARY_MINUTES = 3.0  # the least that ANEEL counts as an interruption


def draft(utility: Utility, notes: list[Message]) -> Draft:
    if utility.absent:
        notes.append(Message("bdgd_absent_layers", layers=", ".join(utility.absent)))
    utility = _with_own_heads(_without_loose_branches(utility, notes))
    branches.note_unknown(utility.feeders, "TEN_NOM", codes.NOMINAL_KV, notes)
    feeder_kv, beyond_steps_kv = utility.feeder_kv, stepped_kv(utility)
    span_kv = utility.spans["PAC_1"].map(beyond_steps_kv)
    spans = branches.spans(utility, span_kv.fillna(utility.spans["CTMT"].map(feeder_kv)), notes)
    switches, devices = branches.switches(utility.switches, notes)
    regulators = branches.regulators(utility.regulators, notes)
    lines = _joined([spans, switches, regulators, branches.capacitors(utility.capacitors, notes)])
    _note_drawn_ties(switches[utility.switches["is_drawn_tie"][switches.index]], lines, notes)
    node_feeder = pd.Series(np.tile(lines["feeder"], 2), _ends(lines))
    node_feeder = node_feeder[~node_feeder.index.duplicated()]
    transformers, fuses = branches.transformers(utility, node_feeder.index, notes)
    sections = _joined([lines, transformers])
    loads = _loads(utility, transformers, node_feeder.index, notes)

    nodes = pd.DataFrame(index=pd.unique(np.concatenate([_ends(sections), loads["node"]])))
    low_kv = utility.transformers["TEN_LIN_SE"][transformers.index].set_axis(
        transformers["to_node"]
    )
    low_kv = low_kv[~low_kv.index.duplicated() & (low_kv > 0)]
    nodes["kv"] = beyond_steps_kv.reindex(nodes.index)
    nodes["kv"] = nodes["kv"].fillna(node_feeder.map(feeder_kv)).fillna(low_kv)
    drawn = spans[["from_node", "to_node"]].join(utility.spans[["x1", "y1", "x2", "y2"]])
    nodes = nodes.join(node_coordinates(drawn, sections.iloc[len(spans) :]))
    tables = {
        "sections": sections,
        "devices": _joined([devices, fuses]),
        "loads": loads[["id", "node", "customers", "average_kw", "installed_kva", "sector"]],
        "sources": _sources(utility, feeder_kv, sections, devices, notes),
        "nodes": nodes.rename_axis("id").reset_index(),
    }
    return Draft(
        {name: table.set_axis(table["id"].to_numpy()) for name, table in tables.items()},
        Findings(assumptions=notes),
        files=utility.files,
        takes_guesses=True,
        momentary_minutes=MOMENTARY_MINUTES,
        record=_record(loads, utility.year),
    )


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Column by column, since `pd.concat` is slow where a table lacks a column of text."""
    tables = [table for table in tables if len(table)] or tables[:1]
    names = dict.fromkeys(name for table in tables for name in table)
    gaps = [np.full(len(table), np.nan) for table in tables]
    columns = {
        name: np.concatenate(
            [table.get(name, gap) for table, gap in zip(tables, gaps, strict=True)]
        )
        for name in names
    }
    return pd.DataFrame(columns)


def _ends(sections: pd.DataFrame) -> np.ndarray:
    return np.concatenate([sections["from_node"], sections["to_node"]])


def _note_drawn_ties(ties: pd.DataFrame, lines: pd.DataFrame, notes: list[Message]) -> None:
    """List those that lead to something in this part of the utility."""
    if ties.empty:
        return
    uses = pd.Series(_ends(lines)).value_counts()
    is_whole = ties["from_node"].map(uses).gt(1) & ties["to_node"].map(uses).gt(1)
    if names := ties["id"][is_whole].tolist():
        notes.append(Message("bdgd_drawn_ties", names=names, metres=SAME_POLE_M))


def _without_loose_branches(utility: Utility, notes: list[Message]) -> Utility:
    """An end with no point gets one of its own, and what joins a point to itself is dropped."""
    layers = {}
    for name in BRANCH_LAYERS:
        layer = getattr(utility, name).copy(deep=False)
        for end in ENDS:
            if (loose := layer[end].isin(NO_POINT)).any():
                layer[end] = layer[end].mask(loose, f"{name}." + layer["COD_ID"] + f".{end}")
        idle = (layer["PAC_1"] == layer["PAC_2"]) & (name != "transformers")
        if idle.any():
            notes.append(Message("bdgd_same_ends", names=layer["COD_ID"][idle].tolist()))
        layers[name] = layer[~idle]
    return replace(utility, **layers)


def _with_own_heads(utility: Utility) -> Utility:
    """Feeders that start at one busbar each get their own node there, and so their own source."""
    heads = utility.feeders["PAC_INI"]
    if not len(shared := heads[heads.duplicated()]):
        return utility

    def apart(layer: pd.DataFrame, feeder: str, ends: list[str]) -> pd.DataFrame:
        own = {
            e: layer[e].mask(layer[e].isin(shared), layer[e] + "@" + layer[feeder]) for e in ends
        }
        return layer.assign(**own)

    layers = {name: apart(getattr(utility, name), "CTMT", ENDS) for name in BRANCH_LAYERS}
    return replace(utility, feeders=apart(utility.feeders, "COD_ID", ["PAC_INI"]), **layers)


def _sources(
    utility: Utility,
    kv: pd.Series,
    sections: pd.DataFrame,
    devices: pd.DataFrame,
    notes: list[Message],
) -> pd.DataFrame:
    """One at each feeder's head. A head that is on no branch is sought at the feeder's breaker."""
    head = utility.feeders.set_index("COD_ID")["PAC_INI"]
    ends = pd.Series(_ends(sections))
    head = head.where(head.isin(ends[ends.isin(head)]))
    if head.isna().any():
        degree = ends.value_counts()
        closed = devices["id"][devices["kind"].eq("breaker") & devices["normally_open"].eq(False)]
        breakers = sections[sections["id"].isin(closed)]
        free = pd.Series(_ends(breakers), np.tile(breakers["feeder"], 2))
        free = free[free.map(degree).eq(1).to_numpy()]
        found = free[~free.index.duplicated(keep=False) & free.index.isin(head.index[head.isna()])]
        head[found.index] = found
        if len(found):
            notes.append(Message("bdgd_heads_at_breakers", names=found.index.tolist()))
    if headless := head.index[head.isna() & head.index.isin(sections["feeder"].unique())].tolist():
        notes.append(Message("bdgd_feeders_without_head", names=headless))
    if head.isna().all():
        cause = "no feeder's head (PAC_INI in CTMT) is on a span or a switch"
        raise InputError(Problem(cause, str(utility.files[0])))
    return (
        pd.DataFrame({"node": head, "kv": kv}).dropna(subset="node").rename_axis("id").reset_index()
    )


def _loads(
    utility: Utility, transformers: pd.DataFrame, points: pd.Index, notes: list[Message]
) -> pd.DataFrame:
    """A load for the customers of each transformer, and for those at each medium-voltage point."""
    everyone = _joined([utility.low_voltage, utility.medium_voltage])
    if everyone.empty:
        raise InputError(
            Problem("it has no active customer in UCBT or UCMT", str(utility.files[0]))
        )
    branches.note_unknown(everyone, "SIT_ATIV", [codes.ACTIVE], notes)
    classes = [code for code in everyone["CLAS_SUB"].unique() if code[:2] in codes.SECTOR]
    branches.note_unknown(everyone, "CLAS_SUB", classes, notes)
    notes.append(Message("bdgd_mean_demand"))

    units = utility.transformers.join(transformers[["from_node", "to_node"]], how="inner")
    units["POT_NOM"] = units["POT_NOM"].where(units["POT_NOM"] > 0)
    low, medium = by_point(utility.low_voltage), by_point(utility.medium_voltage)
    own = units.drop_duplicates("COD_ID").set_index("COD_ID").reindex(low.index)
    # A load whose transformer is not in the file is left with no supply, which is reported.
    low["node"] = np.where(
        own["to_node"].isna(), "transformer." + low.index + ".lv", own["to_node"]
    )
    low["installed_kva"] = own["POT_NOM"]

    # A medium-voltage customer's own transformer has no customers, and its point is at one side.
    private = units[~units["COD_ID"].isin(low.index)]
    sides = _joined([private.assign(point=private[end]) for end in ENDS])
    sides = sides.drop_duplicates(["COD_ID", "point"]).groupby("point")
    beside = sides["from_node"].first().reindex(medium.index)
    medium["node"] = np.where(medium.index.isin(points) | beside.isna(), medium.index, beside)
    medium["node"] = medium["node"].mask(medium["node"].isin(NO_POINT), "no point")
    medium["installed_kva"] = sides["POT_NOM"].sum(min_count=1).reindex(medium.index)
    medium.index = medium.index.where(~medium.index.isin(low.index), medium.index + ".mv")

    loads = _joined([part.rename_axis("id").reset_index() for part in (low, medium)])
    return loads.assign(id="load." + loads["id"], average_kw=loads["kwh"] / HOURS_PER_YEAR)


def _record(loads: pd.DataFrame, year: int | None) -> pd.DataFrame | None:
    """The mean interruptions and hours of each load's customers."""
    loads = loads[loads["recorded"] > 0]
    if not loads["interruptions"].sum():
        return None
    record = loads[["interruptions", "hours"]].div(loads["recorded"], axis=0)
    record = record.assign(customers=loads["recorded"])
    return record.assign(load_id=loads["id"], **({} if year is None else {"year": year}))
