"""Writes results for a GIS, as GeoJSON: sections as lines, and loads and devices as points."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrel.compiled import Floats
from gridrel.errors import InputError
from gridrel.io.atomic import replacing
from gridrel.model.network import Network, arrays_of
from gridrel.results.tables import Result
from gridrel.topology.coordinates import are_degrees, own_points, with_borrowed


def require_geographic(network: Network) -> None:
    """GeoJSON holds only longitude and latitude, and a GIS would put any others in the sea."""
    arrays = arrays_of(network)
    if not are_degrees(arrays, own_points(arrays)):
        raise InputError(
            "a .geojson file needs longitude and latitude as the nodes' x and y, and this "
            "network has no coordinates that fit its lines' lengths when read as degrees; "
            "save the results as .xlsx or .csv, and join them to your map by id"
        )


def write_geojson(result: Result, path: Path) -> None:
    """Save every section, load and device with its results, and the warnings and assumptions."""
    require_geographic(result.network)
    arrays = arrays_of(result.network)
    graph, tables, points = arrays.graph, arrays.tables, with_borrowed(arrays, own_points(arrays))
    sections = tables["sections"][["kind", "length_km"]].join(result.sections)
    loads = tables["loads"][["customers"]].join(result.loads)
    devices = tables["devices"][["kind", "section", "normally_open"]]
    device_node = graph.section_nodes[graph.device_section, graph.device_end]
    features = [
        *_features("section", sections, points[graph.section_nodes]),
        *_features("load", loads, points[arrays.load_vertex]),
        *_features("device", devices, points[device_node]),
    ]
    notes = {"warnings": list(map(str, result.warnings)), "assumptions": result.assumptions}
    collection = {"type": "FeatureCollection", **notes, "features": features}
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(collection, allow_nan=False), encoding="ascii")


def _features(element: str, table: pd.DataFrame, places: Floats) -> Iterator[dict[str, Any]]:
    shape = "LineString" if places.ndim == 3 else "Point"
    cells = table.astype(object).where(table.notna(), None).to_dict("records")
    for name, properties, place in zip(table.index, cells, places, strict=True):
        geometry = {"type": shape, "coordinates": place.tolist()}
        yield {
            "type": "Feature",
            "geometry": geometry if np.isfinite(place).all() else None,
            "properties": {"element": element, "id": name, **properties},
        }
