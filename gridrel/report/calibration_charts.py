"""A calibration's record beside its prediction: load by load, and on the map."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridrel.errors import require_choice
from gridrel.io.atomic import replacing
from gridrel.model.network import arrays_of
from gridrel.records.calibration.result import Calibration
from gridrel.report.canvas import (
    AS_TEXT,
    BLUE,
    GREY,
    INK,
    VERMILION,
    axes_or_new,
    legend_above,
    number_ticks,
    tidy,
)
from gridrel.report.feeder_map import feeder
from gridrel.report.layout import drawing_of
from gridrel.report.wording import Wording

_COLUMN_BY_MEASURE = {"interruptions": "failure_rate", "hours": "unavailability_h"}
_LEAST_DOT_AREA = 18


def calibration(
    result: Calibration, measure: str = "interruptions", *, lang: str = "en", ax: Axes | None = None
) -> Axes:
    """Draw each load's record against its prediction, with a larger dot for more customers.

    Args:
        result: What `gridrel.calibrate` gave.
        measure: "interruptions" or "hours".
        lang: "en", "es" or "pt".
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Raises:
        InputError: The measure or the language is unknown.

    Example:
        >>> columns = {"interruptions": "failure_rate", "hours": "unavailability_h"}
        >>> record = gridrel.fmea(network).loads.rename_axis("load_id")
        >>> fitted = gridrel.calibrate(network, record, columns=columns)
        >>> gridrel.plot.calibration(fitted).get_ylabel()
        'Recorded: Interruptions (1/year)'
    """
    require_choice("measure", measure, _COLUMN_BY_MEASURE)
    say, loads, ax = Wording(lang), result.loads, axes_or_new(ax, 5)
    x, y = loads[f"predicted_{measure}"], loads[f"recorded_{measure}"]
    area = 6 + 150 * loads["customers"] / loads["customers"].max()
    worse = loads.index.isin(result.outliers.index)
    for rows, colour, gid, label in (
        (~worse, BLUE, "loads", say.label("load").name),
        (
            worse,
            VERMILION,
            "outliers",
            say("far_worse_than_predicted"),
        ),
    ):
        if rows.any():
            ax.scatter(x[rows], y[rows], area[rows], colour, alpha=0.55, lw=0, gid=gid, label=label)
    mean = np.average(y, weights=loads["customers"])
    ax.axline((0, 0), slope=1, color=INK, lw=1, label=say("as_predicted"))
    ax.axhline(mean, color=GREY, lw=1, ls="--", label=say("utilitys_mean"))
    ax.set(xlim=(0, None), ylim=(0, None))
    heading = say.heading(_COLUMN_BY_MEASURE[measure])
    number_ticks(ax.xaxis, say, f"{say('predicted')}: {heading}")
    number_ticks(ax.yaxis, say, f"{say('recorded')}: {heading}")
    tidy(ax)
    legend_above(ax, 4)
    return ax


def calibration_map(
    result: Calibration, measure: str = "interruptions", *, lang: str = "en", ax: Axes | None = None
) -> Axes:
    """Map the prediction along the lines and each load's record as a dot, on one colour scale.

    A dot that is darker than its line has a worse record than predicted.

    Args:
        result: What `gridrel.calibrate` gave.
        measure: "interruptions" or "hours".
        lang: "en", "es" or "pt".
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Raises:
        InputError: The measure or the language is unknown.

    Example:
        >>> columns = {"interruptions": "failure_rate", "hours": "unavailability_h"}
        >>> record = gridrel.fmea(network).loads.rename_axis("load_id")
        >>> fitted = gridrel.calibrate(network, record, columns=columns)
        >>> gridrel.plot.calibration_map(fitted, "hours").get_title()
        'Lines: predicted. Dots: recorded.'
    """
    require_choice("measure", measure, _COLUMN_BY_MEASURE)
    ax = feeder(result.fmea, _COLUMN_BY_MEASURE[measure], lang=lang, ax=ax)
    drawn = {collection.get_gid(): collection for collection in ax.collections}
    dots, arrays = drawn["loads"], arrays_of(result.network)
    recorded = result.loads[f"recorded_{measure}"].sort_values()  # the worst are drawn last
    rows = result.fmea.loads.index.get_indexer(recorded.index)
    dots.set_offsets(drawing_of(arrays).points[arrays.load_vertex[rows]])
    dots.set_array(recorded.to_numpy())
    dots.set_sizes(np.maximum(dots.get_sizes(), _LEAST_DOT_AREA))  # type: ignore[attr-defined]
    # The lines and the colour bar share this scale. A few extreme records must not flatten it.
    dots.set_clim(0, max(dots.get_clim()[1], recorded.quantile(0.98)))
    say = Wording(lang)
    ax.set_title(say("lines_and_dots"), y=-0.06, fontsize="small", **AS_TEXT)
    return ax


def write_pictures(result: Calibration, path: Path) -> None:
    """Save both pictures, for interruptions and for hours, as one image."""
    figure = Figure((16, 12), layout="constrained")
    for measure, (left, right) in zip(_COLUMN_BY_MEASURE, figure.subplots(2, 2), strict=True):
        calibration(result, measure, ax=left)
        calibration_map(result, measure, ax=right)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower())
