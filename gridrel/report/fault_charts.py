"""What each section's faults do: the state matrix, the weak spots and the hours at risk."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.patches import Patch

from gridrel.analytic.fmea import FmeaResult
from gridrel.analytic.hours_at_risk import DAYS_BY_MONTH
from gridrel.errors import InputError, require_choice
from gridrel.ids import ElementId
from gridrel.model.network import arrays_of
from gridrel.report.canvas import (
    AS_TEXT,
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    SKY,
    VERMILION,
    axes_or_new,
    chosen_index,
    legend_above,
    name_ticks,
    number_ticks,
    shown_name,
    tidy,
)
from gridrel.report.wording import Wording
from gridrel.results.tables import Result

SHARE_COLUMNS = {"saidi": "saidi_share", "saifi": "saifi_share", "ens_kwh": "ens_share"}

_MOST_NAMED = 40
# By letter: its colour, and the code of its words.
STATES = {
    "N": ("#f5f7fa", "state_normal"),
    "R": (SKY, "state_restorable"),
    "T": (ORANGE, "state_transferable"),
    "I": ("#882255", "state_isolated"),
    "W": (INK, "state_waiting"),
    "G": (GREEN, "state_islanded"),
    "-": (GREY, "state_unsupplied"),
}


def states(result: FmeaResult, *, lang: str = "en", ax: Axes | None = None) -> Axes:
    """Draw the matrix of `result.states()`: what each section's fault does to each load.

    Where there are too many sections or loads to name, they are sorted along the feeders.

    Args:
        result: What `gridrel.fmea` returned.
        lang: "en", "es" or "pt".
        ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        InputError: Nothing can fail, there is no load, or the language is unknown.

    Example:
        >>> gridrel.plot.states(gridrel.fmea(network)).get_ylabel()
        'Faulted section'
    """
    say, arrays, letters = Wording(lang), arrays_of(result.network), result.states()
    if letters.empty:
        raise InputError("there are no states to draw: no section can fail, or there is no load")
    row_count, column_count = letters.shape
    if row_count > _MOST_NAMED:
        rows = arrays.tables["sections"].index.get_indexer(letters.index)
        zone = arrays.zones.of_vertex[arrays.graph.adjacency.ends[rows, 0]]
        letters = letters.iloc[np.argsort(zone, kind="stable")]
    if column_count > _MOST_NAMED:
        letters = letters.iloc[:, np.argsort(arrays.load_zone, kind="stable")]
    cells = letters.to_numpy()
    codes = pd.Index(STATES).get_indexer(cells.ravel()).astype(np.int8).reshape(cells.shape)

    ax = axes_or_new(ax, min(2.2 + 0.25 * row_count, 7.5))
    colours = ListedColormap([colour for colour, _ in STATES.values()])
    ax.imshow(
        codes, colours, vmin=-0.5, vmax=len(STATES) - 0.5, aspect="auto", interpolation="nearest"
    )
    for axis, names, title, turn in (
        (ax.xaxis, letters.columns, say.label("load").name, 90 * (column_count > 8)),
        (ax.yaxis, letters.index, say("faulted_section"), 0),
    ):
        if len(names) <= _MOST_NAMED:
            name_ticks(axis, names, rotation=turn, fontsize="small")
            axis.set_label_text(title)
        else:
            along = say("along_feeders")
            number_ticks(axis, say, f"{title} ({along})", whole=True)
    if max(codes.shape) <= _MOST_NAMED:
        ax.hlines(np.arange(row_count - 1) + 0.5, -0.5, column_count - 0.5, "white")
        ax.vlines(np.arange(column_count - 1) + 0.5, -0.5, row_count - 0.5, "white")
        size = "medium" if max(codes.shape) <= _MOST_NAMED / 2 else "x-small"
        for (row, column), letter in np.ndenumerate(cells):
            ink = {"I": "white", "W": "white", "N": GREY}.get(letter, INK)
            ax.text(column, row, letter, color=ink, ha="center", va="center", fontsize=size)
    ax.spines[:].set_color(GREY)
    keys = [
        Patch(facecolor=colour, edgecolor=GREY, label=f"{letter}: {say(words)}")
        for code, (letter, (colour, words)) in enumerate(STATES.items())
        if (codes == code).any()
    ]
    legend_above(ax, 4, handles=keys)
    return ax


def weak_spots(
    result: Result,
    index: str | None = None,
    *,
    count: int = 10,
    by: str = "section",
    lang: str = "en",
    ax: Axes | None = None,
) -> Axes:
    """Rank the sections or protection zones whose outages add most to an index.

    Args:
        result: What `gridrel.fmea` or `gridrel.simulate` returned.
        index: "saidi", "saifi" or "ens_kwh". By default SAIDI, or ENS if there are no customers.
        count: How many to show.
        by: "section" or "zone".
        lang: "en", "es" or "pt".
        ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        InputError: An option is unknown, or the loads lack the data for the index.

    Example:
        >>> gridrel.plot.weak_spots(gridrel.fmea(network), by="zone").get_ylabel()
        'Zone (of 3)'
    """
    require_choice("by", by, ("section", "zone"))
    say, index = Wording(lang), chosen_index(result, index, SHARE_COLUMNS)
    if count < 1:
        raise InputError(f"count must be 1 or more, not {count!r}")
    table = result.zones if by == "zone" else result.sections
    worst = worst_rows(table, index, count)
    ax = axes_or_new(ax, 1.2 + 0.28 * len(worst))
    bars = ax.barh(range(len(worst)), worst[index], 0.7, color=BLUE)
    shares = [say.percent(share) for share in worst[SHARE_COLUMNS[index]]]
    ax.bar_label(bars, shares, padding=4, fontsize="small")
    name_ticks(ax.yaxis, worst.index)
    ax.yaxis.set_inverted(True)
    ax.set_ylabel(say("some_of", what=say.label(by).name, all=say.shortest(len(table))))
    number_ticks(ax.xaxis, say, say("part_of", index=say.heading(index)))
    ax.margins(0.12, 0.02)
    tidy(ax, ax.xaxis)
    return ax


def hours_at_risk(
    result: FmeaResult,
    section: ElementId | None = None,
    *,
    lang: str = "en",
    ax: Axes | None = None,
) -> Axes:
    """Draw when in the year a fault would leave load waiting, by month and hour of the day.

    The colour is the share of a month's days on which a fault that starts in that hour would.

    Args:
        result: What `gridrel.fmea` returned, for a network with profiles.
        section: The id of the faulted section or lost source. By default, any of them.
        lang: "en", "es" or "pt".
        ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        InputError: The study followed no profiles, or the section or language is unknown.

    Example:
        >>> import pandas as pd
        >>> network.profiles = pd.DataFrame({"day": [1] * 18 + [3] * 3 + [1] * 3})
        >>> network.loads["profile"] = "day"
        >>> gridrel.plot.hours_at_risk(gridrel.fmea(network), "S1").get_xlabel()
        'Hour in which the fault starts'
    """
    say, hours = Wording(lang), result.hours_at_risk(section).to_numpy()
    percents = 100 * hours / np.array(DAYS_BY_MONTH)[:, None]
    ax = axes_or_new(ax, 3.8)
    colours = LinearSegmentedColormap.from_list("risk", ["#fde9c8", ORANGE, VERMILION, "#5c1a00"])
    cells = ax.pcolormesh(
        np.ma.masked_equal(percents, 0),
        cmap=colours.with_extremes(bad="#f5f7fa"),
        vmin=0,
        vmax=percents.max() or 100,
        edgecolor="white",
        linewidth=0.5,
    )
    months = say("months")
    ax.set_yticks(np.arange(12) + 0.5, months.split())
    ax.set_xticks(range(0, 25, 3))
    ax.set(ylim=(12, 0), xlabel=say("starting_hour"))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    fault = say("any_fault")
    if section is not None:
        fault = say("fault_on", section=shown_name(section))
    in_all = say("hours_at_risk_a_year", hours=say.shortest(round(hours.sum())))
    ax.set_title(f"{fault}: {in_all}", loc="left", fontsize="medium", **AS_TEXT)
    ax.figure.colorbar(cells, ax=ax, label=say("days_at_risk"))
    return ax


def worst_rows(table: pd.DataFrame, index: str, count: int) -> pd.DataFrame:
    return table[table[index] > 0].nlargest(count, index)
