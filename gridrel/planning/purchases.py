"""What an alternative's edits imply must be bought, and which of them imply no price."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from gridrel.messages.message import Message
from gridrel.model.network import Network, tables_of
from gridrel.planning.edits import listed
from gridrel.tables.schema import LINE_KINDS, TABLES
from gridrel.tables.validation import Tables


def purchases(base: Network, changed: Network) -> dict[str, float]:
    """What must be bought: each device that is new in kind or site, and each new section."""
    before, after = tables_of(base), tables_of(changed)

    def devices(tables: Tables) -> Counter[tuple[str, str, str]]:
        return Counter(tables["devices"][["kind", "section", "end"]].itertuples(False, None))

    ties = after["devices"][after["devices"]["normally_open"]]
    tie_sites = set(ties[["kind", "section", "end"]].itertuples(False, None))
    items: dict[str, float] = {}
    for device, count in (devices(after) - devices(before)).items():
        item = "tie" if device in tie_sites else device[0]
        items[item] = items.get(item, 0) + count
    new = after["sections"][~after["sections"].index.isin(before["sections"].index)]
    for kind, length_km in zip(new["kind"], new["length_km"].fillna(0), strict=True):
        item, amount = (f"{kind}_km", length_km) if kind in LINE_KINDS else (kind, 1)
        if amount:
            items[item] = items.get(item, 0) + amount
    return items


def unpriced_edits(
    alternative: str, before: Network, after: Network, edits: Mapping[str, Any]
) -> list[Message]:
    """Name the edits for which `purchases` finds nothing to buy, such as a motor or trimming."""
    found = []
    for table, rows in edits.get("change", {}).items():
        columns = {str(column) for row in listed(rows) for column in row} - {"id"}
        if table == "devices":  # a device of a new kind or at a new site is bought whole
            kept = (row for row in listed(rows) if not {"kind", "section", "end"} & {*row})
            columns = {str(column) for row in kept for column in row} - {"id"}
        if columns and not tables_of(before)[table].equals(tables_of(after)[table]):
            found.append(Message("edit_changes", table=table, columns=sorted(columns)))
    for table in (name for name in TABLES if name in ("sources", "generators")):
        new = tables_of(after)[table].index.difference(tables_of(before)[table].index)
        if len(new):
            found.append(Message("edit_adds", table=table, names=new.tolist()))
    return [Message("edit_has_no_price", name=alternative, edit=edit) for edit in found]
