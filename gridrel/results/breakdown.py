"""How the indices split by voltage level and kind of section."""

import numpy as np
import pandas as pd

from gridrel.results.indices import ratio
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.voltages import section_kv

_INDICES = ["saifi", "saidi", "ens_kwh"]
_ROUNDING = 1e-9


def breakdown(arrays: NetworkArrays, sections: pd.DataFrame, system: pd.Series) -> pd.DataFrame:
    """Add up the table `sections` of a result by voltage and kind, with the most SAIDI first."""
    table = arrays.tables["sections"]
    levels, level = np.unique(section_kv(arrays.graph), return_inverse=True)
    parts = sections[_INDICES].assign(
        kv=np.array([float(f"{kv:.4g}") for kv in levels])[level],
        kind=table["kind"],
        sections=1,
        length_km=table["length_km"],
    )
    can_be_out = (arrays.failure_rate + arrays.temporary_rate > 0) | (sections["saidi"] > 0)
    groups = parts[can_be_out].groupby(["kv", "kind"], dropna=False)
    rows = groups[["sections", "length_km", *_INDICES]].sum(min_count=1).reset_index()
    # What no section causes is the loss of a source.
    rest = system[_INDICES] - rows[_INDICES].sum()
    if (arrays.tables["sources"]["failure_rate"] > 0).any() and (rest > _ROUNDING).any():
        rows.loc[len(rows)] = {"kind": "source", "sections": 0, **rest}
    labels = zip(rows["kv"], rows["kind"], strict=True)
    names = [kind if np.isnan(kv) else f"{kv:g} kV {kind}" for kv, kind in labels]
    rows.index = pd.Index(names, dtype=object, name="id")
    rows["saidi_share"] = ratio(rows["saidi"], rows["saidi"].sum())
    return rows.sort_values(["saidi", "ens_kwh"], ascending=False, kind="stable")
