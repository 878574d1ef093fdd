"""The network as a map, coloured by a result."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.errors import require_choice
from gridrel.model.network import arrays_of
from gridrel.report.canvas import (
    AS_TEXT,
    GREEN,
    GREY,
    INK,
    axes_or_new,
    legend_above,
    number_ticks,
    section_ids,
    shown_name,
)
from gridrel.report.layout import Drawing, drawing_of, open_sections
from gridrel.report.tree_layout import sums_below
from gridrel.report.wording import Wording, shortest
from gridrel.results.tables import Result
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.graph import BREAKER, DISCONNECTOR, FUSE, RECLOSER, SECTIONALIZER

# Darker is worse, also in grey print. The palest yellow would vanish on white.
_COLOURS = ListedColormap(colormaps["plasma"](np.linspace(0.88, 0, 256))).with_extremes(bad=GREY)
_LEGEND_LETTERS = 105  # that fit in one row
_MOST_NAMED_SECTIONS = 30
# More devices of one kind than this would hide the network.
_MOST_MARKS = 250
_DEVICE_MARKS = {
    BREAKER: ("s", INK, ("Breaker", "Interruptor")),
    RECLOSER: ("D", INK, ("Recloser", "Reconectador")),
    SECTIONALIZER: ("D", "white", ("Sectionalizer", "Seccionalizador")),
    FUSE: ("v", "white", ("Fuse", "Fusible")),
    DISCONNECTOR: ("x", INK, ("Disconnector", "Seccionador")),
}


def feeder(
    result: Result,
    column: str = "unavailability_h",
    *,
    table: str | None = None,
    proposed: Iterable[str] = (),
    lang: str = "en",
    ax: Axes | None = None,
) -> Axes:
    """Map the network, coloured by a column of `result.loads` or `result.sections`.

    `table` is "loads" or "sections", for a column that both have; loads come first. `proposed`
    names sections with a new device, such as a plan's `sections`.
    """
    say, arrays = Wording(lang), arrays_of(result.network)
    table, on_sections, on_loads = _values(result, arrays, column, table)
    is_proposed = result.sections.index.isin(section_ids(result, proposed, "proposed"))
    drawing = drawing_of(arrays)
    ax = axes_or_new(ax, map_height_in(drawing))
    # Marks shrink as the network grows.
    scale = float(np.clip((25 / len(drawing.paths)) ** 0.25, 0.36, 1))
    shades = _colour_scale(on_loads if table == "loads" else on_sections)

    lines = LineCollection(
        drawing.paths,
        array=on_sections,
        cmap=_COLOURS,
        norm=shades.norm,
        linewidths=scale * (1.6 + 5 * scale**-0.2 * np.sqrt(_carried_share(arrays))),
        linestyles=[(0, (2, 1.5)) if is_open else "solid" for is_open in _idle(arrays)],
        capstyle="butt" if drawing.aspect is None else "round",
        joinstyle="round",
        gid="sections",
    )
    ax.add_collection(lines)
    keys = _draw_loads(ax, arrays, drawing, on_loads, shades, scale, say)
    keys += _draw_equipment(ax, arrays, drawing, scale, say)
    if is_proposed.any():
        _draw_proposed(ax, arrays, drawing, is_proposed)
        keys.append(_key("*", GREEN, say("Proposed device", "Equipo propuesto")))
    if len(drawing.paths) <= _MOST_NAMED_SECTIONS:
        _name_sections(ax, arrays, drawing)

    ax.margins(0.04, 0.04 if drawing.aspect else 0.1)
    ax.autoscale_view()
    ax.set_aspect(drawing.aspect or "auto", adjustable="datalim")
    ax.set_axis_off()
    letters = sum(len(str(key.get_label())) + 7 for key in keys)
    legend_above(
        ax, len(keys) if letters < _LEGEND_LETTERS else min((len(keys) + 1) // 2, 4), handles=keys
    )
    bar = ax.figure.colorbar(shades, ax=ax, shrink=0.75, aspect=28, fraction=0.05, pad=0.02)
    bar.ax.spines[:].set_visible(False)
    is_fault_rate = (table, column) == ("sections", "failure_rate")
    heading = say.heading("fault_rate" if is_fault_rate else column)
    if column.endswith("_share"):
        number_ticks(bar.ax.yaxis, f"{heading} (%)")
        bar.ax.yaxis.set_major_formatter(lambda share, _: shortest(100 * share))
    else:
        number_ticks(bar.ax.yaxis, heading)
    return ax


def map_height_in(drawing: Drawing) -> float:
    """For a figure 8 inches wide."""
    width, height = np.nanmax(drawing.points, axis=0) - np.nanmin(drawing.points, axis=0)
    if drawing.aspect is None:
        return float(np.clip(1.8 + 0.35 * height, 3, 6))
    return float(np.clip(0.6 + 7 * drawing.aspect * height / max(width, 1e-12), 3.2, 7))


def _values(
    result: Result, arrays: NetworkArrays, column: str, table: str | None
) -> tuple[str, Floats, Floats]:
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
    graph = arrays.graph
    on_sections = np.full(graph.section_count, np.nan)
    if column in result.nodes:
        # A section shows what a load at its far end would see.
        far_node = np.where(graph.upstream_end == 1, *graph.section_nodes.T)
        on_sections = np.where(_idle(arrays), np.nan, result.nodes[column].to_numpy()[far_node])
    return "loads", on_sections, values


def _idle(arrays: NetworkArrays) -> Flags:
    return np.asarray(open_sections(arrays) | (arrays.graph.upstream_end == NONE))


def _colour_scale(values: Floats) -> ScalarMappable:
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    if np.isclose(low, high, rtol=1e-6, atol=0):  # or rounding would be drawn as a difference
        low, high = 0, 2 * high or 1
    return ScalarMappable(Normalize(low, high), _COLOURS)


def _carried_share(arrays: NetworkArrays) -> Floats:
    """By section: the load below it, as a share of the most that any section has."""
    graph, tree = arrays.graph, arrays.graph.normal_tree
    weights = arrays.average_kw if arrays.average_kw.any() else np.ones(len(arrays.load_vertex))
    at_vertex = np.bincount(arrays.load_vertex, weights, graph.vertex_count).astype(float)
    below = sums_below(tree, at_vertex)
    carried = below[graph.adjacency.ends[: graph.section_count]].min(axis=1) * ~_idle(arrays)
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
    keys = [_key("o", GREY, say("Load", "Carga"), edge="white")]
    if not arrays.is_supplied.all():
        points = drawing.points[arrays.load_vertex[~arrays.is_supplied]]
        _mark(ax, points, "o", "white", 9 * scale**0.5, "unsupplied")
        keys.append(_key("o", "white", say("Load with no supply", "Carga sin suministro")))
    return keys


def _draw_equipment(
    ax: Axes, arrays: NetworkArrays, drawing: Drawing, scale: float, say: Wording
) -> list[Line2D]:
    graph, size = arrays.graph, 8 * scale**0.5
    site = 2 * graph.device_section + graph.device_end
    order = np.lexsort((graph.device_kind, site))
    rank = np.empty(len(site))  # among the devices that share one end of a section
    rank[order] = np.arange(len(site)) - np.searchsorted(site[order], site[order])
    points = _sites(drawing, graph.device_section, graph.device_end, rank)

    _mark(ax, drawing.points[graph.source_vertex], "^", GREY, 15 * scale**0.3, "sources")
    keys = [_key("^", GREY, say("Source", "Fuente"))]
    for kind, (marker, colour, names) in _DEVICE_MARKS.items():
        chosen = points[(graph.device_kind == kind) & ~graph.is_tie]
        if len(chosen) > _MOST_MARKS:
            count = shortest(len(chosen))
            note = say(f"{count}, not drawn", f"{count}, sin dibujar")
            keys.append(_key(marker, colour, f"{say(*names)} ({note})"))
        elif len(chosen):
            is_minor = kind in (FUSE, DISCONNECTOR)
            mark_size = 8 * scale if is_minor else size
            _mark(ax, chosen, marker, colour, mark_size, names[0].lower(), 4 if is_minor else 5)
            keys.append(_key(marker, colour, say(*names)))
    if graph.is_tie.any():
        _mark(ax, points[graph.is_tie], "s", "white", size, "ties", 6)
        keys.append(_key("s", "white", say("Tie (open)", "Enlace (abierto)")))
    return keys


def _draw_proposed(ax: Axes, arrays: NetworkArrays, drawing: Drawing, is_proposed: Flags) -> None:
    rows = np.flatnonzero(is_proposed)
    upstream_end = np.maximum(arrays.graph.upstream_end[rows], 0)
    points = _sites(drawing, rows, upstream_end, np.zeros(len(rows)))
    _mark(ax, points, "*", GREEN, 19, "proposed", 8)


def _sites(drawing: Drawing, section: Ints, end: Ints, rank: Floats) -> Floats:
    """A device is drawn a little way into its section, beyond any others at that end."""
    near, far = drawing.rails[section, end], drawing.rails[section, 1 - end]
    return np.asarray(near + np.minimum(0.26 + 0.11 * rank, 0.48)[:, None] * (far - near))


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
