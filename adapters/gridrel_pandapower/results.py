"""Results as tables of the net. They have names of their own, which a power flow leaves alone.

An element that was left out has NaN. Saving a net makes its feeders' names plain text, so
`merge_nets(validate=False)` needs `merge_results=False` on two saved nets that share a name.
"""

from typing import Any

import pandapower as pp
import pandas as pd

from gridrel.model.host import ElementResults
from gridrel_pandapower.elements import element_ids
from gridrel_pandapower.injections import LOAD_TABLES

# Which table of the results holds the elements of each table of the net.
_RESULTS_BY_TABLE = {
    "bus": "nodes",
    **dict.fromkeys(LOAD_TABLES, "loads"),
    **dict.fromkeys(("line", "trafo", "trafo3w", "impedance", "switch"), "sections"),
}
_ALWAYS_WRITTEN = ("bus", "load", "line", "trafo")
OWN_TABLES = frozenset(
    ("res_reliability", *(f"res_{table}_reliability" for table in (*_RESULTS_BY_TABLE, "feeder")))
)


class _FeederName(str):
    """Text that `merge_nets` can renumber. It is saved as plain text.

    Where two nets share a label, pandapower numbers the second's rows from the highest label plus
    one. So a name ranks below every number, and one past it is 0.
    """

    __slots__ = ()

    def __add__(self, other: Any) -> Any:
        return 0 if isinstance(other, int) else str(self) + other

    def __lt__(self, other: Any) -> bool:
        return str(self) < other if isinstance(other, str) else not pd.isna(other)

    def __gt__(self, other: Any) -> bool:
        return isinstance(other, str) and str(self) > other

    def __le__(self, other: Any) -> bool:
        return bool(self == other or self < other)

    def __ge__(self, other: Any) -> bool:
        return bool(self == other or self > other)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)


def put_results(net: pp.pandapowerNet, results: ElementResults) -> None:
    """Replace all earlier results. The net is touched only once every table is ready."""
    names = pd.Index([_FeederName(name) for name in results.feeders.index], dtype=object)
    tables = {
        "res_reliability": results.system.to_frame(0).T.rename_axis(columns=None).infer_objects(),
        "res_feeder_reliability": results.feeders.set_axis(names).copy(),
    }
    found = {name: getattr(results, name) for name in set(_RESULTS_BY_TABLE.values())}
    for table, name in _RESULTS_BY_TABLE.items():
        index = net[table].index
        ids = pd.Index(element_ids(table, index), dtype=object)
        if table in _ALWAYS_WRITTEN or ids.isin(found[name].index).any():
            tables[f"res_{table}_reliability"] = found[name].reindex(ids).set_axis(index.copy())
    for name in OWN_TABLES.intersection(net):
        del net[name]
    net.update(tables)
