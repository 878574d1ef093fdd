"""Gives a model's generator its rating in place of its set point, once it may form a grid.

A standby generator or an idle battery is modelled at 0 kW. Whether it forms a grid may be said
only later, by a setting or an edit, so an adapter keeps both values.
"""

import numpy as np

from gridrel.model.settings import Settings
from gridrel.model.validation import Tables

# A table of a draft, by generator: `modelled_kw`, and its `output_kw` and `profile` in an island.
IN_ISLANDS = "_in_islands"


def rate_grid_formers(tables: Tables, settings: Settings) -> None:
    """Change the typed generators in place, but for those whose output the user has set."""
    generators = tables["generators"]
    forms_grid = generators["grid_forming"].eq(True)
    if IN_ISLANDS not in tables or not forms_grid.any():
        return
    columns = ["modelled_kw", "output_kw", "profile"]
    known = tables[IN_ISLANDS].reindex(generators["id"], columns=columns).set_axis(generators.index)
    stated = [id_ for id_, values in settings.elements.items() if "output_kw" in values]
    rows = forms_grid & generators["output_kw"].eq(known["modelled_kw"])
    rows &= ~generators["id"].isin(stated)
    profiles = np.where(known["profile"].isna(), np.array(None), known["profile"])
    generators["output_kw"] = np.where(rows, known["output_kw"], generators["output_kw"])
    generators["profile"] = np.where(rows, profiles, generators["profile"])
