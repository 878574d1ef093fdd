"""A small feeder with its ids as a utility's GIS has them: a switch is a section and a device."""

import pandas as pd

import gridrel

HOSTILE = '</script><img src=x onerror="document.title=1"><!-- a, b'
HOUSES = [f"house {number}" for number in range(10)]


def feeder_with_shared_ids():
    """CB, 2 km, RL, 3 km, D, 1 km, TIE. The transformer T, its fuse and its load are at one point.

    Each km has 0.1 faults a year. A fault is isolated in 1 h and repaired in 4 h.
    """
    sections = [
        ("CB", "bus", "a", 0),
        ("L1", "a", "b", 2),
        ("RL", "b", "c", 0),
        ("L2", "c", "d", 3),
        ("T", "d", "low", 0),
        ("L3", "e", "d", 1),
        ("TIE", "e", "other", 0),
        ("stub", "b", "loose", 0),
    ]
    devices = [
        ("CB", "breaker", "CB", "from", False),
        ("RL", "recloser", "RL", "from", False),
        ("T", "fuse", "T", "from", False),
        ("D", "disconnector", "L3", "to", False),
        ("D2", "disconnector", "L2", "to", False),
        ("TIE", "disconnector", "TIE", "from", True),
        ("stub", "disconnector", "stub", "from", True),
    ]
    loads = [("T", "low", 30), (HOSTILE, "e", 20), ("Peñón", "e", 40)]
    loads += [(name, "b", 1) for name in HOUSES]
    points = {"bus": (0, 0), "a": (10, 0), "b": (2000, 0), "c": (2010, 0), "d": (5000, 200)}
    points |= {"e": (5000, 1200), "other": (4000, 1400), "loose": (2000, -40)}
    return gridrel.Network(
        pd.DataFrame(sections, columns=["id", "from_node", "to_node", "length_km"]).assign(
            failure_rate_per_km=0.1, switching_h=1, repair_h=4, transfer_h=0, kind="overhead"
        ),
        devices=pd.DataFrame(devices, columns=["id", "kind", "section", "end", "normally_open"]),
        loads=pd.DataFrame(loads, columns=["id", "node", "customers"]).assign(average_kw=10),
        sources=pd.DataFrame({"id": ["CB", "standby"], "node": ["bus", "other"]}),
        nodes=pd.DataFrame(points.values(), columns=["x", "y"]).assign(id=list(points)),
    )


def plan_for(network):
    """Remote control for D2, at the far end of L2, and for the tie; and trimming below RL."""
    measures = {
        "motor": {"automate": 0.1, "cost": 10, "devices": ["D2", "TIE"]},
        "trim": {"scale": {"failure_rate": 0.5}, "cost": 10, "zones": ["RL"]},
    }
    return gridrel.invest({"network": network, "budget": 100, "measures": measures})
