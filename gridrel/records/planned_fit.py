"""Planned work, fitted to the planned outages in a log."""

from dataclasses import replace

import pandas as pd

from gridrel.messages.message import Message
from gridrel.model.settings import Settings
from gridrel.records.placing import with_elements
from gridrel.tables.schema import LINE_KINDS

_LEAST_JOBS = 5


def fit_planned_work(
    rows: pd.DataFrame, sizes: pd.DataFrame, years: float, notes: list[Message]
) -> pd.DataFrame | None:
    """By kind of section: `planned_outages`, their `planned_rate` a km or unit, and `planned_h`.

    `rows` are the log's planned ones, with their `kind`. `sizes` has each kind's `size`, and what
    it is `per`. Work of no known kind is put on the longest kind of line.
    """
    jobs = rows[rows["sustained"]].groupby("event").agg({"kind": "first", "hours": "max"})
    if len(jobs) < _LEAST_JOBS:
        notes += [Message("too_little_planned_work", count=len(jobs), least=_LEAST_JOBS)]
        return None
    notes.append(Message("planned_work_fitted", count=len(jobs)))
    lines = sizes[sizes["per"] == "km"]
    longest = (lines if len(lines) else sizes)["size"].idxmax()
    kind = jobs["kind"].where(jobs["kind"].isin(sizes.index), longest)
    table = jobs["hours"].groupby(kind).agg(["size", "mean"]).reindex(sizes.index)
    count = table["size"].fillna(0).astype(int)
    rate = count / sizes["size"] / years
    return pd.DataFrame(
        {"planned_outages": count, "planned_rate": rate, "planned_h": table["mean"]}
    )


def with_planned_work(
    settings: Settings, table: pd.DataFrame, sections: pd.DataFrame | None, notes: list[Message]
) -> Settings:
    """The settings with the planned work of a table of kinds.

    A `planned_rate` is a section's own, so a rate for each km needs the network's `sections`.
    """
    done = table[table["planned_outages"] > 0]
    if sections is None:
        if (done["per"] == "km").any():
            notes.append(Message("planned_work_needs_network"))
        units = done.loc[done["per"] != "km", ["planned_rate", "planned_h"]].to_dict("index")
        fitted = {kind: {**settings.defaults.get(kind, {}), **own} for kind, own in units.items()}
        return replace(settings, defaults={**settings.defaults, **fitted})
    is_untold = sections["kind"].isin(LINE_KINDS) & ~sections["kind"].isin(table.index)
    own = table.reindex(sections["kind"].mask(is_untold, "line")).set_axis(sections.index)
    size = sections["parallel"].fillna(1) * sections["length_km"].where(own["per"] == "km", 1)
    rate = (own["planned_rate"] * size).fillna(0)
    elements = {id_: {"planned_rate": 0.0} for id_ in sections.index[sections["planned_rate"] > 0]}
    for id_, yearly, hours in zip(sections.index, rate, own["planned_h"], strict=True):
        if yearly:
            elements[id_] = {"planned_rate": yearly, "planned_h": hours}
    return with_elements(settings, elements)
