"""Draws the numbers and letters of a still map, each clear of the others."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from gridrel.compiled import Floats
from gridrel.report.canvas import AS_TEXT
from gridrel.report.layout import Drawing
from gridrel.report.map_marks import BADGE_OFFSETS, Site

# In points
_STEP, _HALF_HEIGHT, _HALF_LETTER, _HALF_SITE = 19, 7.5, 3.2, 4


def draw_badges(ax: Axes, drawing: Drawing, sites: Sequence[Site], colour: str) -> None:
    """One for each site, on a line that leads to it. One that finds no room is left out."""
    labels: dict[tuple[float, float], list[str]] = {}
    for site in sites:
        if not np.isnan(site.point).any():
            labels.setdefault((site.point[0], site.point[1]), []).append(site.label)
    centres = np.reshape(list(labels), (-1, 2)) * _points_per_unit(ax, drawing)
    taken, halves = centres, np.full_like(centres, _HALF_SITE)
    offsets = _STEP * np.array(BADGE_OFFSETS)
    for (point, alike), centre in zip(labels.items(), centres, strict=True):
        label = ",".join(alike)
        half = np.array([max(_HALF_LETTER * len(label) + 4, _HALF_HEIGHT), _HALF_HEIGHT])
        hides = (
            (np.abs((centre + offsets)[:, None] - taken) < half + halves).all(axis=2).any(axis=1)
        )
        if hides.all():
            continue
        offset = offsets[hides.argmin()]
        taken, halves = np.vstack((taken, centre + offset)), np.vstack((halves, half))
        ax.annotate(
            label,
            point,
            tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center",
            weight="bold",
            fontsize="small",
            bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour},
            arrowprops={"arrowstyle": "-", "color": colour, "shrinkA": 0, "shrinkB": 0},
            zorder=10,
            **AS_TEXT,
        )


def _points_per_unit(ax: Axes, drawing: Drawing) -> Floats:
    """Across and up. It is an estimate, since the figure is laid out only when it is drawn."""
    extent = np.nanmax(drawing.points, axis=0) - np.nanmin(drawing.points, axis=0)
    room = 0.9 * 72 / ax.figure.dpi * np.array(ax.bbox.size)
    scales = room / np.maximum(extent, 1e-9 * extent.max() or 1)
    if drawing.aspect is None:
        return np.asarray(scales)
    return np.asarray(min(scales[0], scales[1] / drawing.aspect) * np.array([1, drawing.aspect]))
