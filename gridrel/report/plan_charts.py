"""What to build: the savings and worth of new devices, and alternatives by cost."""

import numpy as np
from matplotlib.axes import Axes

from gridrel.errors import InputError
from gridrel.planning.alternatives import Comparison
from gridrel.planning.investment import Investment
from gridrel.planning.placement import Placement
from gridrel.report.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SKY,
    axes_or_new,
    chosen_index,
    legend_above,
    name_ticks,
    number_ticks,
    tidy,
)
from gridrel.report.wording import Wording

_MOST_LABELLED = 8


def savings(
    placement: Placement, index: str | None = None, *, lang: str = "en", ax: Axes | None = None
) -> Axes:
    """Draw how far each number of devices lowers an index.

    Args:
        placement: What `gridrel.place` returned.
        index: The index to draw. By default, the placement's objective.
        lang: "en", "es" or "pt".
        ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        InputError: The loads lack the data for the index, or an option is unknown.

    Example:
        >>> gridrel.plot.savings(gridrel.place(network, count=2)).get_ylabel()
        'Saving in ENS (kWh/year)'
    """
    say, base = Wording(lang), placement.base
    index = chosen_index(base, index or placement.objective, base.system.index.drop("asai"))
    before = base.system[index]
    saved = [0.0, *(before - plan.system[index] for plan in placement.plans)]
    ax = axes_or_new(ax)
    ax.plot(range(len(saved)), saved, "o-", color=BLUE, clip_on=False)
    if before and len(placement.plans) <= _MOST_LABELLED:
        for count, amount in enumerate(saved[1:], 1):
            ax.annotate(
                say.percent(amount / before),
                (count, amount),
                (4, 7),
                textcoords="offset points",
                ha="right",
                fontsize="small",
            )
    ax.margins(0.08, 0.15)
    ax.set_ylim(bottom=0 if min(saved) >= 0 else None)
    _count_ticks(ax, say)
    number_ticks(ax.yaxis, say, say("saving_in", index=say.heading(index)))
    tidy(ax, ax.yaxis)
    return ax


def npv(placement: Placement, *, lang: str = "en", ax: Axes | None = None) -> Axes:
    """Draw the net present value of each number of devices, and pick out the highest.

    Args:
        placement: What `gridrel.place` returned, given prices.
        lang: "en", "es" or "pt".
        ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        InputError: The placement has no prices, or the language is unknown.

    Example:
        >>> prices = gridrel.Economics(energy_cost=10, device_cost=5_000, currency="USD")
        >>> gridrel.plot.npv(gridrel.place(network, count=2, economics=prices)).get_ylabel()
        'NPV (USD)'
    """
    if placement.economics is None:
        raise InputError("there is no NPV to draw: give place an Economics with a device_cost")
    say = Wording(lang, placement.economics.currency or "")
    values, best = placement.summary["npv"], placement.highest_npv_count
    colours = [
        BLUE if count == best else SKY if pays else GREY for count, pays in (values > 0).items()
    ]
    ax = axes_or_new(ax)
    bars = ax.bar(values.index, values, 0.65, color=colours)
    labels = [
        say.number(value) if count == best or len(values) <= _MOST_LABELLED // 2 else ""
        for count, value in values.items()
    ]
    ax.bar_label(bars, labels, padding=3, fontsize="small")
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.margins(y=0.12)
    _count_ticks(ax, say)
    ax.set_xlim(0.4, len(values) + 0.6)
    number_ticks(ax.yaxis, say, say.heading("npv"))
    tidy(ax, ax.yaxis)
    return ax


def alternatives(comparison: Comparison, *, lang: str = "en", ax: Axes | None = None) -> Axes:
    """Draw the total present cost of each alternative, cheapest first.

    Args:
        comparison: What `gridrel.compare` returned.
        lang: "en", "es" or "pt".
        ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        InputError: The language is unknown.

    Example:
        >>> study = {"network": network, "economics": {"energy_cost": 6}}
        >>> comparison = gridrel.compare(study | {"alternatives": {"as it is": {}}})
        >>> gridrel.plot.alternatives(comparison).get_xlabel()
        'Total present cost'
    """
    say, table = Wording(lang, comparison.economics.currency or ""), comparison.alternatives
    rows, interruptions = np.arange(len(table)), table["present_interruption_cost"]
    building = table["total_cost"] - interruptions
    ax = axes_or_new(ax, 1.5 + 0.36 * len(table))
    label = say("own_costs")
    ax.barh(rows, building, 0.65, color=BLUE, label=label)
    label = say("interruptions")
    bars = ax.barh(rows, interruptions, 0.65, left=building, color=ORANGE, label=label)
    ax.bar_label(bars, list(map(say.number, table["total_cost"])), padding=4, fontsize="small")
    name_ticks(ax.yaxis, table.index)
    ax.yaxis.set_inverted(True)
    ax.set_ylabel(say("alternative"))
    ax.set_xlim(0, 1.15 * table["total_cost"].max() or 1)
    number_ticks(ax.xaxis, say, say.heading("total_cost"))
    legend_above(ax)
    tidy(ax, ax.xaxis)
    return ax


def frontier(investment: Investment, *, lang: str = "en", ax: Axes | None = None) -> Axes:
    """Draw the benefit of the best plan against what is spent.

    Args:
        investment: What `gridrel.invest` returned.
        lang: "en", "es" or "pt".
        ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        InputError: The language is unknown.

    Example:
        >>> measures = {"recloser": {"place": "recloser", "cost": 25_000}}
        >>> study = gridrel.invest({"network": network, "budget": 60_000, "measures": measures})
        >>> gridrel.plot.frontier(study).get_xlabel()
        'Investment'
    """
    say, table = Wording(lang, investment.currency or ""), investment.summary
    ax = axes_or_new(ax)
    ax.plot(table["investment"], table["benefit"], "o-", color=BLUE, clip_on=False)
    heading = say.heading(investment.yardstick)
    is_npv = investment.yardstick == "npv"
    number_ticks(ax.xaxis, say, say.heading("investment"))
    number_ticks(ax.yaxis, say, heading if is_npv else say("saving_in", index=heading))
    tidy(ax, ax.yaxis)
    return ax


def _count_ticks(ax: Axes, say: Wording) -> None:
    number_ticks(ax.xaxis, say, say("new_devices_count"), whole=True)
