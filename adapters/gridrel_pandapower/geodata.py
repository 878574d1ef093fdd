"""Map coordinates of buses."""

import json
from typing import Any

import numpy as np

from gridrel_pandapower.elements import Array, NetReader


def bus_coordinates(reader: NetReader) -> Array:
    """x and y of each bus, as two rows, with NaN where there is no point."""
    cells = reader.buses.words("geo")
    given = np.flatnonzero((cells != "") & (cells != "null"))
    points = np.full((len(cells), 2), np.nan)
    try:  # one parse of them all is several times faster than one each
        shapes = json.loads(f"[{','.join(cells[given])}]")
        points[given] = np.array([shape["coordinates"] for shape in shapes]).reshape(len(given), 2)
    except (KeyError, TypeError, ValueError):
        points[given] = [_point(cell) for cell in cells[given]]
    unreadable = given[~np.isfinite(points[given]).all(axis=1)]
    points[unreadable] = np.nan
    reader.assume(
        reader.buses.ids[unreadable],
        "Buses whose geo is not a GeoJSON point have no place on maps",
        "Las barras cuyo geo no es un punto GeoJSON no aparecen en los mapas",
    )
    return points.T


def _point(cell: Any) -> tuple[float, float]:
    try:
        x, y, *_ = (json.loads(cell) if isinstance(cell, str) else cell)["coordinates"]
        return float(x), float(y)
    except (KeyError, TypeError, ValueError):
        return np.nan, np.nan
