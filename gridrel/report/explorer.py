"""The data of the report's live map, which the scripts in templates/explorer draw."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from gridrel.analytic.fault_effects import FaultEffect, fault_effects
from gridrel.analytic.fmea import FmeaResult
from gridrel.compiled import NONE, Floats
from gridrel.contingency.intervals import EXHAUSTED, STATE_LETTERS, SWITCHED_BACK
from gridrel.contingency.operations import TABLE_BY_ACTION
from gridrel.model.network import arrays_of
from gridrel.report import feeder_map
from gridrel.report.fault_charts import STATES
from gridrel.report.layout import device_points, drawing_of
from gridrel.report.map_marks import BADGE_OFFSETS, Mark, head_rows, site_of, weak_spot_sites
from gridrel.report.wording import Wording
from gridrel.results.zones import zone_heads
from gridrel.topology.arrays import CUSTOMERS
from gridrel.topology.graph import DISCONNECTOR, FUSE

# Beyond this the data alone would take tens of MB, so the page keeps its still map.
MOST_SECTIONS = 50_000
_SCRIPTS = ("elements", "view", "drawing", "panel", "controls", "links")  # each uses the earlier
_GRID = 100_000  # coordinates are whole numbers up to this
_SHADES = 32
_SHAPES = {"s": "square", "D": "diamond", "v": "down", "x": "cross"}
_ZONE_FIGURES = ("length_km", "fault_rate", "saifi_share", "saidi_share", "ens_share")
_FIGURES = {
    "section": ("length_km", "fault_rate", "saidi_share", "ens_share"),
    "load": ("customers", "failure_rate", "unavailability_h", "ens_kwh"),
    "device": _ZONE_FIGURES,
    "source": _ZONE_FIGURES,
    "feeder": ("customers", "saifi", "saidi", "ens_kwh"),
    "node": ("failure_rate", "unavailability_h"),
}
Columns = dict[str, list[Any]]


def script() -> str:
    """The scripts as one, whose names stay out of the page's scope."""
    folder = Path(__file__).with_name("templates") / "explorer"
    parts = ((folder / f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS)
    return '(() => {\n"use strict";\n' + "\n".join(parts) + "})();"


class Explorer:
    """Each kind of element is a table, with a list for each column."""

    def __init__(self, result: FmeaResult, say: Wording) -> None:
        self._result, self._say = result, say
        self._arrays = arrays = arrays_of(result.network)
        self._drawing = drawing = drawing_of(arrays)
        _, self._on_sections, self._on_loads = feeder_map.values_of(result, "unavailability_h")
        self._scale = feeder_map.colour_scale(self._on_loads)
        corners = np.concatenate((drawing.points, *drawing.paths))
        self._top_left = np.array([np.nanmin(corners[:, 0]), np.nanmax(corners[:, 1])])
        self._stretch = np.array([1.0, -(drawing.aspect or 1)])
        size = np.nanmax((corners - self._top_left) * self._stretch, axis=0)
        self._stretch *= _GRID / (size.max() or 1)
        self._size = size * _GRID / (size.max() or 1)
        self._section_figures = result.sections.rename(columns={"failure_rate": "fault_rate"})
        self._section_figures["length_km"] = arrays.tables["sections"]["length_km"]
        zones = result.zones.rename(columns={"failure_rate": "fault_rate"})
        self._zone_figures = zones[list(_ZONE_FIGURES)].set_axis(head_rows(zones, arrays))
        self.colours = list(map(to_hex, self._scale.cmap(np.linspace(0, 1, _SHADES))))
        self.range = (self._scale.norm.vmin, self._scale.norm.vmax)

    def data(
        self, marks: Sequence[Mark], planned: pd.DataFrame | None, weak_zones: pd.DataFrame
    ) -> dict[str, Any]:
        """Plain values, ready for JSON. `planned` is the sections table with the marked plan."""
        arrays, result = self._arrays, self._result
        fault_of_section, faults = fault_effects(result)
        generators, points = arrays.tables["generators"].index, self._drawing.points
        return {
            "width": self._size[0],
            "height": self._size[1],
            "isToScale": self._drawing.aspect is not None,
            "colours": self.colours,
            "badgeOffsets": BADGE_OFFSETS,
            "words": self._words(),
            "states": self._states(),
            "tables": {
                "section": self._sections() | {"fault": fault_of_section.tolist()},
                "load": self._loads(),
                "device": self._devices(),
                "source": self._sources(),
                "generator": self._table(generators, points[arrays.graph.generator_vertex]),
                "node": self._table(result.nodes.index, points, "node", result.nodes),
                "feeder": self._feeders(),
                "step": self._steps(marks, planned),
            },
            "faults": list(map(self._fault, faults)),
            "weakSpots": [
                {"label": site.label, "path": self._on_grid(site.point)}
                for site in weak_spot_sites(weak_zones, arrays, self._drawing)
            ],
        }

    def _states(self) -> dict[str, dict[str, str]]:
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
        """The script puts a value in place of {}."""
        say = self._say
        kinds = ("section", "load", "source", "generator", *self._arrays.tables["devices"]["kind"])
        kinds += ("tie",) * bool(self._arrays.graph.is_tie.any())
        others = {"node": say("map_node"), "feeder": say("feeder"), "step": say("map_step")}
        actions = {
            "trip": say("step_trip", id="{}"),
            "open": say("step_open", id="{}"),
            "close": say("step_close", id="{}"),
            "start": say("step_start", id="{}"),
            "stop": say("step_stop", id="{}"),
            "lose": say("step_lose", id="{}"),
            "isolate": say("step_isolate", id="{}"),
            "restore": say("step_restore", id="{}"),
        }
        return {
            "kinds": {kind: say.label(kind).name for kind in dict.fromkeys(kinds)} | others,
            "figures": {kind: list(map(say.heading, keys)) for kind, keys in _FIGURES.items()},
            "actions": {
                action: {"type": table.removesuffix("s"), "words": actions[action]}
                for action, table in TABLE_BY_ACTION.items()
            },
            "thousands": say.shortest(10_000)[2:-3],
            "hint": say("how_to_use_the_map"),
            "trips": say("trips"),
            "sourceTrips": say("source_protection"),
            "sections": say("sections"),
            "loads": say("loads"),
            "customers": say("noun_customers"),
            "nobody": say("no_load_is_interrupted"),
            "neverFails": say("never_fails"),
            "switchingSteps": say("switching_steps"),
            "needsBreak": say("step_needs_break"),
            "stepsLeftOut": say("steps_left_out", id="{}"),
            "itsZone": say("its_zone"),
            "besideIt": say("beside_it"),
            "fedThroughIt": say("fed_through_it"),
            "standsOn": say("stands_on"),
            "sameId": say("same_id"),
            "alsoHere": say("also_here"),
            "noPlace": say("no_place_on_the_map"),
            "allOfThem": say("all_of_them", count="{}"),
            "zoomInOnIt": say("zoom_in_on_it"),
            "showWhatIsLit": say("show_what_is_lit"),
            "showOnTheMap": say("show_all_on_the_map", count="{}"),
            "warnedOf": say("warned_of"),
            "matching": say("matching_ids", count="{}"),
            "notFound": say("no_such_id"),
        }

    def _sections(self) -> Columns:
        arrays, figures = self._arrays, self._section_figures
        first_vertex = arrays.graph.adjacency.ends[: len(figures), 0]
        return self._table(figures.index, self._drawing.paths, "section", figures) | {
            "shade": self._shades(self._on_sections),
            "zone": arrays.zones.of_section.tolist(),
            "head": zone_heads(arrays)[first_vertex].tolist(),
            "feeder": arrays.section_feeder.tolist(),
            "carried": np.sqrt(feeder_map.carried_share(arrays)).round(2).tolist(),
            "isIdle": feeder_map.idle_sections(arrays).astype(int).tolist(),
        }

    def _loads(self) -> Columns:
        arrays, customers = self._arrays, self._arrays.weights[:, CUSTOMERS]
        figures = self._result.loads.assign(customers=customers)
        points = self._drawing.points[arrays.load_vertex]
        return self._table(figures.index, points, "load", figures) | {
            "shade": self._shades(self._on_loads),
            "zone": arrays.load_zone.tolist(),
            "feeder": arrays.load_feeder.tolist(),
            "customers": customers.round(3).tolist(),
        }

    def _devices(self) -> Columns:
        """A breaker, recloser or fuse `heads` a protection zone. A switch has the figures of the
        sections from it to the next devices. A tie, or a switch on a loop, has no zone of its own.
        """
        graph, zones, table = self._arrays.graph, self._arrays.zones, self._arrays.tables["devices"]
        rows, sides = np.arange(len(table)), zones.adjacency.ends
        # Of the zones on its two sides, the one that it feeds has the higher number.
        below = sides.max(axis=1, initial=0)
        is_radial = zones.records["radial"][below] & (below < zones.supplied_count)
        is_feeding = is_radial & (zones.records["device"][below] == rows)
        is_head = graph.is_protective & ~graph.is_tie & np.isin(rows, self._zone_figures.index)
        by_zone = self._section_figures[list(_ZONE_FIGURES)].groupby(zones.of_section)
        figures = by_zone.sum(min_count=1).reindex(np.where(is_feeding, below, NONE)).set_axis(rows)
        figures.loc[is_head] = self._zone_figures.loc[rows[is_head]]
        marks = [
            feeder_map.TIE_MARK if is_tie else feeder_map.DEVICE_MARKS[kind]
            for kind, is_tie in zip(graph.device_kind, graph.is_tie, strict=True)
        ]
        is_minor = np.isin(graph.device_kind, (FUSE, DISCONNECTOR)) & ~graph.is_tie
        return self._table(table.index, device_points(self._drawing, graph), "device", figures) | {
            "kind": np.where(graph.is_tie, "tie", table["kind"]).tolist(),
            "shape": [_SHAPES[marker] for marker, _ in marks],
            "fill": [fill for _, fill in marks],
            "isMinor": is_minor.astype(int).tolist(),
            "section": graph.device_section.tolist(),
            "heads": [int(row) if is_head[row] else None for row in rows],
            "zones": [
                [int(below[row])] if is_feeding[row] else sides[row].tolist() for row in rows
            ],
            "feeds": [self._fed_through(below[row]) if is_feeding[row] else [] for row in rows],
        }

    def _sources(self) -> Columns:
        arrays, vertices = self._arrays, self._arrays.graph.source_vertex
        heads = len(arrays.tables["devices"]) + np.arange(len(vertices))
        ids, figures = arrays.tables["sources"].index, self._zone_figures.reindex(heads)
        return self._table(ids, self._drawing.points[vertices], "source", figures) | {
            "heads": heads.tolist(),
            "feeds": list(map(self._fed_through, arrays.zones.of_vertex[vertices])),
        }

    def _fed_through(self, zone: int) -> list[int]:
        return [int(zone), int(self._arrays.zones.records["end"][zone])]

    def _feeders(self) -> Columns:
        figures = self._result.feeders.reindex(self._arrays.feeder_ids)
        return self._table(figures.index, np.full((len(figures), 2), np.nan), "feeder", figures)

    def _steps(self, marks: Sequence[Mark], planned: pd.DataFrame | None) -> Columns:
        sites = [site_of(mark, self._arrays, self._drawing, planned) for mark in marks]
        ids = self._result.sections.index
        rows = (ids.get_indexer(mark.lines or [mark.section]) for mark in marks)
        return self._table([mark.label for mark in marks], (site.point for site in sites)) | {
            "what": [mark.what for mark in marks],
            "where": [mark.where for mark in marks],
            "lines": [list(map(self._on_grid, site.lines)) for site in sites],
            "sections": [known[known != NONE].tolist() for known in rows],
        }

    def _fault(self, fault: FaultEffect) -> dict[str, Any]:
        def hours(value: float) -> str:
            return self._say.shortest(round(value, 2))

        def letter(state: int) -> str:
            return "again" if state in (SWITCHED_BACK, EXHAUSTED) else STATE_LETTERS[state]

        intervals = fault.intervals[["first", "stop", "state", "start_h", "end_h"]].tolist()
        steps = [
            [hours(step.time_h), step.action, int(step.row), int(step.needs_break)]
            for step in fault.steps or ()
        ]
        return {
            "tripped": fault.tripped.tolist(),
            "spans": [
                [first, stop, letter(state), hours(end_h - start_h)]
                for first, stop, state, start_h, end_h in intervals
            ],
            "steps": None if fault.steps is None else steps,
        }

    def _table(
        self,
        ids: Iterable[str],
        paths: Iterable[Floats],
        kind: str = "",
        figures: pd.DataFrame | None = None,
    ) -> Columns:
        columns: Columns = {"id": list(ids), "path": list(map(self._on_grid, paths))}
        if figures is not None:
            texts = (self._texts(figures[key]) for key in _FIGURES[kind])
            columns["figures"] = list(zip(*texts, strict=True))
        return columns

    def _texts(self, values: pd.Series) -> list[str]:
        """Each figure as it is shown; empty where it is missing."""
        say, key = self._say, str(values.name)
        form = say.percent if key.endswith("_share") else say.number
        codes, distinct = pd.factorize(values.to_numpy(float, na_value=np.nan))
        texts = [
            say.shortest(round(one, 1)) if key == "customers" else form(one) for one in distinct
        ]
        return list(np.array([*texts, ""], object)[codes])

    def _on_grid(self, path: Floats) -> list[int]:
        """As x, y, x, y… It is empty for an element that has no place on the map."""
        scaled = (path - self._top_left) * self._stretch
        return [] if np.isnan(scaled).any() else scaled.round().astype(int).ravel().tolist()

    def _shades(self, values: Floats) -> list[int | None]:
        steps = np.clip(np.asarray(self._scale.norm(values)), 0, 1) * (_SHADES - 1)
        return [None if np.isnan(step) else round(step) for step in steps]
