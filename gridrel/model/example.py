"""The made-up network of the template workbook and of the docstrings' examples."""

from typing import Any

import pandas as pd

from gridrel.model.network import Network

EXAMPLE_CELLS: dict[str, dict[str, list[Any]]] = {
    "sections": {
        "id": ["S1", "S2", "S3", "S4", "S5", "S6"],
        "from_node": ["substation", "A", "A", "substation", "D", "B"],
        "to_node": ["A", "B", "C", "D", "E", "E"],
        "kind": ["overhead"] * 6,
        "length_km": [2.0, 3.0, 1.5, 4.0, 2.0, 0.5],
        "failure_rate_per_km": [0.065] * 6,
        "switching_h": [1.0] * 6,
        "repair_h": [5.0] * 6,
        "feeder": ["North", None, None, "South", None, None],
    },
    "devices": {
        "id": ["CB1", "D2", "F3", "CB4", "D5", "TIE"],
        "kind": ["breaker", "disconnector", "fuse", "breaker", "disconnector", "disconnector"],
        "section": ["S1", "S2", "S3", "S4", "S5", "S6"],
        "end": ["from"] * 5 + ["to"],
        "normally_open": [False] * 5 + [True],
    },
    "loads": {
        "id": ["LA", "LB", "LC", "LD", "LE"],
        "node": ["A", "B", "C", "D", "E"],
        "customers": [200, 150, 50, 350, 250],
        "average_kw": [400.0, 300.0, 100.0, 700.0, 500.0],
        "installed_kva": [750.0, 500.0, 225.0, 1250.0, 1000.0],
    },
    "sources": {"id": ["grid"], "node": ["substation"], "kv": [13.8]},
}


def example() -> Network:
    """A small made-up network to try things on: the one that `gridrel init` writes.

    Feeder North is sections S1 and S2, with the fused lateral S3. Feeder South is S4 and S5. The
    line S6 joins their ends through the normally open switch TIE.

    Returns:
        A new copy of the network.

    Example:
        >>> gridrel.example()
        <Network: 6 sections, 6 devices, 5 loads, 1 sources>
    """
    return Network(**{name: pd.DataFrame(cells) for name, cells in EXAMPLE_CELLS.items()})
