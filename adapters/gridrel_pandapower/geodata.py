"""Map coordinates of buses."""

import json
import re
from typing import Any

import numpy as np

from gridrel_pandapower.elements import Array, NetReader

_COORDINATES = re.compile(r'"coordinates": ?\[([^],]+,[^],]+)]')


def bus_coordinates(reader: NetReader) -> Array:
    """x and y of each bus, as two rows, with NaN where there is no point."""
    cells = reader.buses.words("geo")
    given = np.flatnonzero((cells != "") & (cells != "null"))
    points = np.full((len(cells), 2), np.nan)
    try:  # one search of them all is several times faster than parsing each
        pairs = _COORDINATES.findall("".join(cells[given]))
        points[given] = np.array(json.loads(f"[{','.join(pairs)}]")).reshape(len(given), 2)
    except (TypeError, ValueError):
        points[given] = [_point(cell) for cell in cells[given]]
    unreadable = given[~np.isfinite(points[given]).all(axis=1)]
    points[unreadable] = np.nan
    reader.assume("net_unplaced_buses", reader.buses.ids[unreadable])
    return points.T


def _point(cell: Any) -> tuple[float, float]:
    try:
        x, y, *_ = (json.loads(cell) if isinstance(cell, str) else cell)["coordinates"]
        return float(x), float(y)
    except (KeyError, TypeError, ValueError):
        return np.nan, np.nan
