"""How a network differs from the model that it was read from, and a host that can follow it."""

from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from gridrel.errors import InputError
from gridrel.model.network import Network
from gridrel.model.settings import Settings
from gridrel.tables.schema import TABLES
from gridrel.tables.validation import SWITCHING_STAGES, Tables, yearly_rate
from gridrel.topology.open_lines import as_worked

RATES = ("failure_rate", "temporary_rate")
DEVICE_FIGURES = ("operate_h", "reset_h", "success", "fuse_saving")
SITE = ["section", "end"]
# What says where a row is in the network. A device also keeps its kind.
_WIRING = {
    "sections": ["from_node", "to_node"],
    "devices": [*SITE, "kind"],
    **{name: ["node"] for name in ("loads", "sources", "generators")},
}
# These bear on the indices only through other columns, or not at all.
_INDIRECT = {"length_km", "parallel", "standard_type", "comment", "monthly_kwh", "fix_h", "kv"}
_INDIRECT |= {"ganged", "normally_open", *SWITCHING_STAGES, *(f"{rate}_per_km" for rate in RATES)}
# An empty cell in these means "none". In the others it means "not known", and any value will do.
_EMPTY_MEANS_NONE = ("capacity_kw", "operate_h", "reset_h", "energy_kwh")

Cells = dict[str, dict[str, Any]]  # values by id and column
NewIds = dict[str, dict[str, str]]  # by table and by the id in the network


class Changes(NamedTuple):
    """What must be done to a model for it to read as `tables`.

    Attributes:
        tables: The network as it is to be.
        added: By table, the ids of its new rows. A new device replaces what is at its site.
        figures: By table, the new values of rows that stay. A rate is that of the whole section.
        switched: The devices that stay, and are opened or closed.
        lapsed: Guessed devices that would not be guessed in the new state, and must be drawn.
    """

    tables: Tables
    added: dict[str, pd.Index]
    figures: dict[str, Cells]
    switched: pd.Index
    lapsed: pd.Index

    def new(self, table: str) -> pd.DataFrame:
        """The new rows of a table."""
        return self.tables[table].loc[self.added[table]]


@runtime_checkable
class EditableHost(Protocol):
    """What a host may offer beyond `Host`, so as to take more than new devices."""

    def with_changes(self, changes: Changes, settings: Settings) -> tuple[Any, NewIds]:
        """The model, as `with_devices` gives it, with as much of the changes as it can hold.

        Also gives the ids that the new sections and generators have there.
        """

    def read_back(self, model: Any, settings: Settings) -> Network:
        """Read what `with_changes` gave."""

    def write_model(self, model: Any, path: Path) -> list[Path]:
        """Save what `with_changes` gave, as a file that `gridrel.read` takes."""


def changes_between(before: Tables, after: Tables, settings: Settings) -> Changes:
    """Compare validated tables.

    Raises:
        InputError: Something was removed or moved, or is of a kind that cannot be added.
    """
    (before, after), added, figures = map(with_ties_as_worked, (before, after)), {}, {}
    for name, wiring in _WIRING.items():
        old, now = before[name], after[name]
        stays = old[wiring].eq(now[wiring].reindex(old.index)).all(axis=1)
        added[name], gone = now.index.difference(old.index[stays], sort=False), old[~stays]
        if name == "devices":
            taken = pd.MultiIndex.from_frame(now.loc[added[name], SITE])
            gone = gone[~pd.MultiIndex.from_frame(gone[SITE]).isin(taken)]
        if unfit := [*gone.index, *(added[name] if name in ("loads", "sources") else ())]:
            raise InputError(
                f"this network's {name} were changed after it was read ({unfit[0]}), in a way that "
                "cannot be carried to its model. Change the model and read it again, or save the "
                "plan's network as tables with gridrel.write."
            )
        figures[name] = differing(name, old[stays], now.loc[old.index[stays]], settings)
    is_open = after["devices"]["normally_open"].drop(added["devices"])
    switched = is_open.index[is_open.ne(before["devices"]["normally_open"][is_open.index])]
    return Changes(after, added, figures, switched, switched[:0])


def with_ties_as_worked(tables: Tables) -> Tables:
    """The tables with the figures of ganged devices spelt out, since no model can gang them."""
    return tables | {"devices": as_worked(tables["devices"])}


def differing(name: str, found: pd.DataFrame, wanted: pd.DataFrame, settings: Settings) -> Cells:
    """The cells that the rows of `found` need to give the indices of those of `wanted`.

    The rows match by position, and go by `found`'s ids. An empty cell is given as "".
    """
    cells: Cells = {}
    skipped = {"id", *_WIRING[name], *_INDIRECT, *(() if settings.weather else ("kind",))}
    if name == "sections" and any(t["patrol_km_per_h"].notna().any() for t in (found, wanted)):
        skipped.remove("length_km")
    for column in (column for column in TABLES[name].columns if column.name not in skipped):
        have, want = (table[column.name].to_numpy(object) for table in (found, wanted))
        if name == "sections" and column.name in RATES:
            have, want = (yearly_rate(table, column.name).to_numpy() for table in (found, wanted))
            circuits = found["parallel"].fillna(1).to_numpy()
            have, want = have / circuits, want / circuits
        if column.default is not None:
            have, want = (np.where(pd.isna(row), column.default, row) for row in (have, want))
        is_same = (have == want) | (pd.isna(want) & pd.isna(have))
        if column.type == "number":
            is_same |= np.isclose(have.astype(float), want.astype(float), rtol=1e-11, atol=0)
        if column.name not in _EMPTY_MEANS_NONE:
            is_same |= pd.isna(want)
        if column.name == "cost_per_kwh":  # a study's prices are no part of the model
            is_same |= pd.isna(have)
        for id_, value in zip(found.index[~is_same], want[~is_same].tolist(), strict=True):
            cells.setdefault(id_, {})[column.name] = "" if pd.isna(value) else value
    return cells
