"""The data of the report's live map, which templates/explorer.js draws."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from gridrel.analytic.fault_effects import fault_effects
from gridrel.analytic.fmea import FmeaResult
from gridrel.compiled import Floats
from gridrel.contingency.intervals import EXHAUSTED, STATE_LETTERS, SWITCHED_BACK
from gridrel.model.network import arrays_of
from gridrel.report import feeder_map
from gridrel.report.fault_charts import STATES
from gridrel.report.layout import device_points, drawing_of, site_points
from gridrel.report.wording import Wording
from gridrel.topology.arrays import CUSTOMERS
from gridrel.topology.graph import DISCONNECTOR, FUSE

# Beyond this the data alone would take tens of MB, so the page keeps its still map.
MOST_SECTIONS = 50_000
_GRID = 100_000  # coordinates are whole numbers up to this
_SHADES = 32
_SHAPES = {"s": "square", "D": "diamond", "v": "down", "x": "cross"}
_SECTION_FIGURES = ("length_km", "fault_rate", "saidi_share", "ens_share")
_LOAD_FIGURES = ("customers", "failure_rate", "unavailability_h", "ens_kwh")


class Explorer:
    """`proposed` gives the label of each section, such as its number in a plan."""

    def __init__(self, result: FmeaResult, proposed: Mapping[str, str], say: Wording) -> None:
        self._result, self._proposed, self._say = result, proposed, say
        self._arrays = arrays_of(result.network)
        self._drawing = drawing = drawing_of(self._arrays)
        _, self._on_sections, self._on_loads = feeder_map.values_of(result, "unavailability_h")
        self._scale = feeder_map.colour_scale(self._on_loads)
        corners = np.concatenate((drawing.points, *drawing.paths))
        self._top_left = np.array([np.nanmin(corners[:, 0]), np.nanmax(corners[:, 1])])
        self._stretch = np.array([1.0, -(drawing.aspect or 1)])
        size = np.nanmax((corners - self._top_left) * self._stretch, axis=0)
        self._stretch *= _GRID / (size.max() or 1)
        self._size = size * _GRID / (size.max() or 1)
        self.colours = list(map(to_hex, self._scale.cmap(np.linspace(0, 1, _SHADES))))
        self.range = (self._scale.norm.vmin, self._scale.norm.vmax)

    def data(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        fault_of_section, faults = fault_effects(self._result)
        return {
            "width": self._size[0],
            "height": self._size[1],
            "isToScale": self._drawing.aspect is not None,
            "colours": self.colours,
            "words": self._words(),
            "states": self.states(),
            "elements": [
                *self._sections(fault_of_section.tolist()),
                *self._loads(),
                *self._devices(),
                *self._sources(),
            ],
            "faults": [
                {"tripped": fault.tripped.tolist(), "spans": _spans(fault.intervals, self._say)}
                for fault in faults
            ],
            "proposed": list(self._proposals()),
        }

    def states(self) -> dict[str, dict[str, str]]:
        """The colour and words of each state, by its letter. The hours go in place of {}."""
        say = self._say
        waits = say("waits_h", hours="{}")
        words = {
            "N": say("a_momentary_interruption"),
            "R": say("restored_h", hours="{}"),
            "T": say("transferred_h", hours="{}"),
            "G": say("islanded_h", hours="{}"),
            "I": waits,
            "W": waits,
        }
        found = {key: {"colour": STATES[key][0], "words": text} for key, text in words.items()}
        again = say("out_again_h", hours="{}")
        return found | {"N": {"words": words["N"]}, "again": {"words": again}}

    def _words(self) -> dict[str, Any]:
        say = self._say
        kinds = ("section", "load", "source", *self._arrays.tables["devices"]["kind"])
        kinds += ("tie",) * bool(self._arrays.graph.is_tie.any())
        return {
            "kinds": {kind: say.label(kind).name for kind in dict.fromkeys(kinds)},
            "figures": {
                "section": list(map(say.heading, _SECTION_FIGURES)),
                "load": list(map(say.heading, _LOAD_FIGURES)),
                "device": [say.label("section").name],
            },
            "hint": say("map_hint"),
            "trips": say("trips"),
            "sourceTrips": say("source_protection"),
            "loads": say("loads"),
            "customers": say("noun_customers"),
            "nobody": say("no_load_is_interrupted"),
            "neverFails": say("never_fails"),
            "notFound": say("no_such_id"),
        }

    def _sections(self, fault_of_section: list[int]) -> Iterator[dict[str, Any]]:
        arrays = self._arrays
        table = self._result.sections.rename(columns={"failure_rate": "fault_rate"})
        table["length_km"] = arrays.tables["sections"]["length_km"]
        figures, idle = (
            _texts(table, _SECTION_FIGURES, self._say),
            feeder_map.idle_sections(arrays).tolist(),
        )
        carried = np.sqrt(feeder_map.carried_share(arrays)).round(2).tolist()
        shades, zones = self._shades(self._on_sections), arrays.zones.of_section.tolist()
        for row, name in enumerate(table.index):
            yield self._element("section", name, self._drawing.paths[row], figures[row]) | {
                "shade": shades[row],
                "zone": zones[row],
                "carried": carried[row],
                "isIdle": idle[row],
                "fault": fault_of_section[row],
            }

    def _loads(self) -> Iterator[dict[str, Any]]:
        arrays, customers = self._arrays, self._arrays.weights[:, CUSTOMERS]
        figures = _texts(self._result.loads.assign(customers=customers), _LOAD_FIGURES, self._say)
        shades, points = self._shades(self._on_loads), self._drawing.points[arrays.load_vertex]
        # The worst are drawn last, since several loads may share a point.
        for row in np.argsort(self._on_loads, kind="stable"):
            name = self._result.loads.index[row]
            yield self._element("load", name, points[[row]], figures[row]) | {
                "shade": shades[row],
                "zone": int(arrays.load_zone[row]),
                "customers": customers[row],
            }

    def _devices(self) -> Iterator[dict[str, Any]]:
        graph, table = self._arrays.graph, self._arrays.tables["devices"]
        points = device_points(self._drawing, graph)
        for row, (name, kind, section) in enumerate(table[["kind", "section"]].itertuples()):
            is_tie, code = graph.is_tie[row], graph.device_kind[row]
            marker, fill = feeder_map.TIE_MARK if is_tie else feeder_map.DEVICE_MARKS[code]
            yield self._element("device", name, points[[row]], [section]) | {
                "kind": "tie" if is_tie else kind,
                "shape": _SHAPES[marker],
                "fill": fill,
                "isMinor": code in (FUSE, DISCONNECTOR) and not is_tie,
            }

    def _sources(self) -> Iterator[dict[str, Any]]:
        names, nodes = self._arrays.tables["sources"].index, self._arrays.graph.source_vertex
        for name, node in zip(names, nodes, strict=True):
            yield self._element("source", name, self._drawing.points[[node]], [])

    def _proposals(self) -> Iterator[dict[str, Any]]:
        rows = self._result.sections.index.get_indexer(list(self._proposed))
        points = site_points(self._drawing, self._arrays.graph, rows[rows >= 0])
        labels = np.array(list(self._proposed.values()))[rows >= 0]
        for label, point in zip(labels.tolist(), points, strict=True):
            yield {"label": label, "path": self._on_grid(point[None])}

    def _element(self, kind: str, name: str, path: Floats, figures: list[str]) -> dict[str, Any]:
        on_grid = self._on_grid(path)
        return {"type": kind, "kind": kind, "id": name, "path": on_grid, "figures": figures}

    def _on_grid(self, path: Floats) -> list[list[int]]:
        """Empty for an element that has no place on the map."""
        scaled = (path - self._top_left) * self._stretch
        return [] if np.isnan(scaled).any() else scaled.round().astype(int).tolist()

    def _shades(self, values: Floats) -> list[int | None]:
        steps = np.clip(np.asarray(self._scale.norm(values)), 0, 1) * (_SHADES - 1)
        return [None if np.isnan(step) else round(step) for step in steps]


def _spans(intervals: Any, say: Wording) -> list[dict[str, Any]]:
    return [
        {
            "first": first,
            "stop": stop,
            "state": "again" if state in (SWITCHED_BACK, EXHAUSTED) else STATE_LETTERS[state],
            "hours": say.shortest(round(end_h - start_h, 2)),
        }
        for first, stop, state, start_h, end_h in intervals[
            ["first", "stop", "state", "start_h", "end_h"]
        ].tolist()
    ]


def _texts(table: pd.DataFrame, columns: tuple[str, ...], say: Wording) -> list[list[str]]:
    """By row, each figure as it is shown; empty where it is missing."""
    forms = [
        say.percent
        if name.endswith("_share")
        else say.shortest
        if name == "customers"
        else say.number
        for name in columns
    ]
    return [
        ["" if np.isnan(value) else form(value) for form, value in zip(forms, row, strict=True)]
        for row in table[list(columns)].to_numpy(float)
    ]
