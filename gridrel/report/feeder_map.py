"""The network as a map, coloured by a result."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from gridrel.compiled import NONE, Flags, Floats
from gridrel.errors import require_choice
from gridrel.ids import ElementIds
from gridrel.model.network import arrays_of
from gridrel.report.canvas import (
    AS_TEXT,
    GREEN,
    GREY,
    INK,
    VERMILION,
    axes_or_new,
    legend_above,
    number_ticks,
    section_ids,
    shown_name,
)
from gridrel.report.layout import Drawing, device_points, drawing_of
from gridrel.report.map_badges import draw_badges
from gridrel.report.map_marks import Mark, site_of, weak_spot_sites
from gridrel.report.wording import Wording
from gridrel.results.tables import Result
from gridrel.topology.adjacency import sums_below
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.coordinates import open_sections
from gridrel.topology.graph import (
    BREAKER,
    DISCONNECTOR,
    FUSE,
    RECLOSER,
    SECTIONALIZER,
    SERIES_ORDER,
)

# Darker is worse, also in grey print. The palest yellow would vanish on white.
_COLOURS = ListedColormap(colormaps["plasma"](np.linspace(0.88, 0, 256))).with_extremes(bad=GREY)
_SCALE_LETTERS_PER_IN = 8  # of the figure's height: the colour scale has only part of it
_LEGEND_LETTERS_PER_IN = 13
_WORKED_ON = "#8fd9c2"
_MOST_NAMED_SECTIONS = 30
# More devices of one kind than this would hide the network.
_MOST_MARKS = 250
# The marker and fill of each kind of device.
DEVICE_MARKS = {
    BREAKER: ("s", INK),
    RECLOSER: ("D", INK),
    SECTIONALIZER: ("D", "white"),
    FUSE: ("v", "white"),
    DISCONNECTOR: ("x", INK),
}
TIE_MARK = ("s", "white")


def feeder(
    result: Result,
    column: str = "unavailability_h",
    *,
    table: str | None = None,
    proposed: ElementIds = (),
    compared_with: Result | None = None,
    lang: str = "en",
    ax: Axes | None = None,
) -> Axes:
    """Map the network, coloured by a column of its results.

    Darker is worse. With a column of loads, each section has the value at its downstream node.
    Lines are thicker where they carry more load, and dashed where open or dead. Devices of a kind
    that has more than 250 are counted in the legend and not drawn.

    Args:
        result: What `gridrel.fmea` or `gridrel.simulate` returned.
        column: A column of `result.loads` or `result.sections`.
        table: "loads" or "sections", for a column that both have. By default, loads come first.
        proposed: The sections with a new device, such as a plan's `sections`. They are numbered
            from 1, or a mapping gives the label of each.
        compared_with: Another result that the colour scale must cover too, so that maps of before
            and after share one scale.
        lang: "en", "es" or "pt".
        ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        InputError: The column, the language or a proposed section is unknown.

    Example:
        >>> before, plan = gridrel.fmea(network), gridrel.place(network, count=1).plans[0]
        >>> ax = gridrel.plot.feeder(plan.result, proposed=plan.sections, compared_with=before)
    """
    say, sections = Wording(lang), section_ids(result, proposed, "proposed")
    labels = proposed.values() if isinstance(proposed, Mapping) else range(1, len(sections) + 1)
    marks = list(map(Mark, map(str, labels), sections))
    return draw_map(result, say, ax, column, table, marks=marks, compared_with=compared_with)


def draw_map(
    result: Result,
    say: Wording,
    ax: Axes | None,
    column: str = "unavailability_h",
    table: str | None = None,
    *,
    marks: Sequence[Mark] = (),
    weak_zones: pd.DataFrame | None = None,
    compared_with: Result | None = None,
) -> Axes:
    """As `feeder`. It numbers any actions of a plan, and letters these rows of `result.zones`."""
    arrays = arrays_of(result.network)
    table, on_sections, on_loads = values_of(result, column, table)
    drawing = drawing_of(arrays)
    ax = axes_or_new(ax, map_height_in(drawing))
    # Marks shrink as the network grows.
    scale = float(np.clip((25 / len(drawing.paths)) ** 0.25, 0.36, 1))
    covered = on_loads if table == "loads" else on_sections
    if compared_with is not None:
        other = values_of(compared_with, column, table)[2 if table == "loads" else 1]
        covered = np.concatenate((covered, other))
    shades = colour_scale(covered)

    lines = LineCollection(
        drawing.paths,
        array=on_sections,
        cmap=_COLOURS,
        norm=shades.norm,
        linewidths=scale * (1.6 + 5 * scale**-0.2 * np.sqrt(carried_share(arrays))),
        linestyles=[(0, (2, 1.5)) if is_open else "solid" for is_open in idle_sections(arrays)],
        capstyle="butt" if drawing.aspect is None else "round",
        joinstyle="round",
        gid="sections",
    )
    ax.add_collection(lines)
    keys = _draw_loads(ax, arrays, drawing, on_loads, shades, scale, say)
    keys += _draw_equipment(ax, arrays, drawing, scale, say)
    keys += _draw_plan(ax, arrays, drawing, marks, scale, say)
    if weak_zones is not None and len(weak_zones):
        draw_badges(ax, drawing, weak_spot_sites(weak_zones, arrays, drawing), VERMILION)
        keys.append(_key("$A$", VERMILION, say("weak_spot"), edge=VERMILION))
    if len(drawing.paths) <= _MOST_NAMED_SECTIONS:
        _name_sections(ax, arrays, drawing)

    ax.margins(0.04, 0.04 if drawing.aspect else 0.1)
    ax.autoscale_view()
    ax.set_aspect(drawing.aspect or "auto", adjustable="datalim")
    ax.set_axis_off()
    letters = sum(len(str(key.get_label())) + 7 for key in keys)
    rows = np.ceil(letters / (_LEGEND_LETTERS_PER_IN * ax.figure.bbox.width / ax.figure.dpi))
    legend_above(
        ax, len(keys) if rows == 1 else min(int(np.ceil(len(keys) / rows)), 4), handles=keys
    )
    bar = ax.figure.colorbar(shades, ax=ax, shrink=0.75, aspect=28, fraction=0.05, pad=0.02)
    bar.ax.spines[:].set_visible(False)
    is_fault_rate = (table, column) == ("sections", "failure_rate")
    heading = say.heading("fault_rate" if is_fault_rate else column)
    if column.endswith("_share"):
        number_ticks(bar.ax.yaxis, say, f"{heading} (%)")
        bar.ax.yaxis.set_major_formatter(lambda share, _: say.shortest(100 * share))
    else:
        number_ticks(bar.ax.yaxis, say, heading)
    most_letters = int(_SCALE_LETTERS_PER_IN * ax.figure.bbox.height / ax.figure.dpi)
    bar.ax.yaxis.label.set_text(textwrap.fill(bar.ax.get_ylabel(), max(most_letters, 20)))
    return ax


def map_height_in(drawing: Drawing) -> float:
    """For a figure 8 inches wide."""
    width, height = np.nanmax(drawing.points, axis=0) - np.nanmin(drawing.points, axis=0)
    if drawing.aspect is None:
        return float(np.clip(1.8 + 0.35 * height, 3, 6))
    return float(np.clip(0.6 + 7 * drawing.aspect * height / max(width, 1e-12), 3.2, 7))


def values_of(result: Result, column: str, table: str | None = None) -> tuple[str, Floats, Floats]:
    """The table that has the column, and the values to colour sections and loads by."""
    tables = {"loads": result.loads, "sections": result.sections}
    if table is not None:
        require_choice("table", table, tables)
        tables = {table: tables[table]}
    homes = {name: home for home in reversed(tables) for name in tables[home] if name != "feeder"}
    require_choice("column", column, homes)
    values = tables[homes[column]][column].to_numpy(float)
    if homes[column] == "sections":
        return "sections", values, np.full(len(result.loads), np.nan)
    arrays = arrays_of(result.network)
    graph = arrays.graph
    on_sections = np.full(graph.section_count, np.nan)
    if column in result.nodes:
        # A section shows what a load at its far end would see.
        far_node = np.where(graph.upstream_end == 1, *graph.section_nodes.T)
        on_sections = np.where(
            idle_sections(arrays), np.nan, result.nodes[column].to_numpy()[far_node]
        )
    return "loads", on_sections, values


def idle_sections(arrays: NetworkArrays) -> Flags:
    return np.asarray(open_sections(arrays) | (arrays.graph.upstream_end == NONE))


def colour_scale(values: Floats) -> ScalarMappable:
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    if np.isclose(low, high, rtol=1e-6, atol=0):  # or rounding would be drawn as a difference
        low, high = 0, 2 * high or 1
    return ScalarMappable(Normalize(low, high), _COLOURS)


def carried_share(arrays: NetworkArrays) -> Floats:
    """By section: the load below it, as a share of the most that any section has."""
    graph, tree = arrays.graph, arrays.graph.normal_tree
    weights = arrays.average_kw if arrays.average_kw.any() else np.ones(len(arrays.load_vertex))
    at_vertex = np.bincount(arrays.load_vertex, weights, graph.vertex_count).astype(float)
    below = sums_below(tree, at_vertex)
    carried = below[graph.adjacency.ends[: graph.section_count]].min(axis=1) * ~idle_sections(
        arrays
    )
    return np.asarray(carried / (carried.max() or 1))


def _draw_loads(
    ax: Axes,
    arrays: NetworkArrays,
    drawing: Drawing,
    values: Floats,
    shades: ScalarMappable,
    scale: float,
    say: Wording,
) -> list[Line2D]:
    # The worst are drawn last, since several loads may share a point.
    order = np.argsort(values)
    shown = order[arrays.is_supplied[order]]
    x, y = drawing.points[arrays.load_vertex[shown]].T
    # Where sections have the colours, loads step back so as not to hide them.
    style: dict[str, Any] = {"s": (8 * scale**1.3) ** 2, "color": GREY, "zorder": 1}
    if np.isfinite(values).any():
        style = {"s": (11 * scale) ** 2, "c": values[shown], "zorder": 3}
        style |= {"cmap": _COLOURS, "norm": shades.norm}
    ax.scatter(x, y, edgecolors="white", linewidths=scale**2, gid="loads", **style)
    keys = [_key("o", GREY, say.label("load").name, edge="white")]
    if not arrays.is_supplied.all():
        points = drawing.points[arrays.load_vertex[~arrays.is_supplied]]
        _mark(ax, points, "o", "white", 9 * scale**0.5, "unsupplied")
        keys.append(_key("o", "white", say("load_with_no_supply")))
    return keys


def _draw_equipment(
    ax: Axes, arrays: NetworkArrays, drawing: Drawing, scale: float, say: Wording
) -> list[Line2D]:
    graph, size = arrays.graph, 8 * scale**0.5
    points = device_points(drawing, graph)

    _mark(ax, drawing.points[graph.source_vertex], "^", GREY, 15 * scale**0.3, "sources")
    keys = [_key("^", GREY, say.label("source").name)]
    for kind, (marker, colour) in DEVICE_MARKS.items():
        name = say.label(SERIES_ORDER[kind]).name
        chosen = points[(graph.device_kind == kind) & ~graph.is_tie]
        if len(chosen) > _MOST_MARKS:
            count = say.shortest(len(chosen))
            note = say("not_drawn", count=count)
            keys.append(_key(marker, colour, f"{name} ({note})"))
        elif len(chosen):
            is_minor = kind in (FUSE, DISCONNECTOR)
            mark_size = 8 * scale if is_minor else size
            _mark(ax, chosen, marker, colour, mark_size, SERIES_ORDER[kind], 4 if is_minor else 5)
            keys.append(_key(marker, colour, name))
    if graph.is_tie.any():
        _mark(ax, points[graph.is_tie], *TIE_MARK, size, "ties", 6)
        keys.append(_key(*TIE_MARK, say.label("tie").name))
    return keys


def _draw_plan(
    ax: Axes,
    arrays: NetworkArrays,
    drawing: Drawing,
    marks: Sequence[Mark],
    scale: float,
    say: Wording,
) -> list[Line2D]:
    """A star for each device, and a band along each line that is worked on."""
    sites, keys = [site_of(mark, arrays, drawing) for mark in marks], []
    if stars := [site.point for site in sites if not site.lines]:
        _mark(ax, np.array(stars), "*", GREEN, 19 * scale**0.3, "proposed", 8)
        keys.append(_key("*", GREEN, say("proposed")))
    if paths := [path for site in sites for path in site.lines]:
        style: dict[str, Any] = {"colors": _WORKED_ON, "capstyle": "round", "zorder": 0.5}
        ax.add_collection(LineCollection(paths, lw=3 + 10 * scale, gid="worked_on", **style))
        keys.append(_key("s", _WORKED_ON, say("lines_worked_on"), edge=_WORKED_ON))
    draw_badges(ax, drawing, sites, GREEN)
    return keys


def _mark(
    ax: Axes, points: Floats, marker: str, colour: str, size: float, gid: str, zorder: int = 4
) -> None:
    edge: dict[str, Any] = {} if marker == "x" else {"edgecolors": INK}
    x, y = points.T
    width = min(size / 7, 1.1)
    ax.scatter(x, y, size**2, colour, marker=marker, lw=width, zorder=zorder, gid=gid, **edge)


def _key(marker: str, colour: str, label: str, edge: str = INK) -> Line2D:
    size = 11 if marker == "*" else 7
    return Line2D([], [], ls="", marker=marker, ms=size, mfc=colour, mec=edge, label=label)


def _name_sections(ax: Axes, arrays: NetworkArrays, drawing: Drawing) -> None:
    has_length = np.ptp(drawing.rails, axis=1).any(axis=1)
    for name, rail in zip(
        arrays.tables["sections"].index[has_length], drawing.rails[has_length], strict=True
    ):
        across, up = np.abs(rail[1] - rail[0])
        is_upright = up > across
        ax.annotate(
            shown_name(name),
            tuple(rail.mean(axis=0)),
            (8, 0) if is_upright else (0, 7),
            textcoords="offset points",
            ha="left" if is_upright else "center",
            va="center" if is_upright else "bottom",
            fontsize="x-small",
            color=INK,
            zorder=9,
            **AS_TEXT,
        )
