"""Gives a model's generator its rating in place of its set point, once it may form a grid.

A standby generator or an idle battery is modelled at 0 kW. Whether it forms a grid may be said
only later, by a setting or an edit, so an adapter keeps both values.
"""

from collections.abc import Collection

import numpy as np

from gridrel.tables.validation import Tables

# A table of a draft, by generator: `modelled_kw`, its `output_kw` in an island, and `has_schedule`
# where its profile is a plan for normal days, which an island does not follow.
IN_ISLANDS = "_in_islands"


def rate_grid_formers(tables: Tables) -> None:
    """Change the typed generators in place, once each, so that a later edit stands."""
    generators = tables["generators"]
    forms_grid = generators["grid_forming"].eq(True)
    if IN_ISLANDS not in tables or not forms_grid.any():
        return
    columns = ["modelled_kw", "output_kw", "has_schedule"]
    known = tables[IN_ISLANDS].reindex(generators["id"], columns=columns).set_axis(generators.index)
    as_modelled = forms_grid & generators["output_kw"].eq(known["modelled_kw"])
    generators["output_kw"] = np.where(as_modelled, known["output_kw"], generators["output_kw"])
    leaves_schedule = forms_grid & known["has_schedule"].eq(True)
    generators["profile"] = np.where(leaves_schedule, np.array(None), generators["profile"])
    tables[IN_ISLANDS] = tables[IN_ISLANDS].drop(generators["id"][forms_grid], errors="ignore")


def keep_stated(tables: Tables, table: str, column: str, ids: Collection[str]) -> None:
    """Mark values that the user has set, so that `rate_grid_formers` leaves them as they are."""
    mark = {"output_kw": "modelled_kw", "profile": "has_schedule"}.get(column)
    if table == "generators" and mark and mark in tables.get(IN_ISLANDS, ()):
        known = tables[IN_ISLANDS]  # copies of the network share it
        tables[IN_ISLANDS] = known.assign(**{mark: known[mark].mask(known.index.isin(ids))})
