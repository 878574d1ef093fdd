"""What to build: the savings and worth of new devices, and alternatives by cost."""

import numpy as np
from matplotlib.axes import Axes

from gridrel.errors import InputError
from gridrel.planning.alternatives import Comparison
from gridrel.planning.placement.plans import Placement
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
from gridrel.report.wording import Wording, number, percent

_MOST_LABELLED = 8


def savings(
    placement: Placement, index: str | None = None, *, lang: str = "en", ax: Axes | None = None
) -> Axes:
    """How far each number of devices lowers an index: by default, the placement's objective."""
    say, base = Wording(lang), placement.base
    index = chosen_index(base, index or placement.objective, base.system.index.drop("asai"))
    before = base.system[index]
    saved = [0.0, *(before - plan.system[index] for plan in placement.plans)]
    ax = axes_or_new(ax)
    ax.plot(range(len(saved)), saved, "o-", color=BLUE, clip_on=False)
    if before and len(placement.plans) <= _MOST_LABELLED:
        for count, amount in enumerate(saved[1:], 1):
            ax.annotate(
                percent(amount / before),
                (count, amount),
                (4, 7),
                textcoords="offset points",
                ha="right",
                fontsize="small",
            )
    ax.margins(0.08, 0.15)
    ax.set_ylim(bottom=0 if min(saved) >= 0 else None)
    _count_ticks(ax, say)
    number_ticks(ax.yaxis, f"{say('Saving in', 'Reducción de')} {say.heading(index)}")
    tidy(ax, ax.yaxis)
    return ax


def npv(placement: Placement, *, lang: str = "en", ax: Axes | None = None) -> Axes:
    """The net present value of each number of devices, with the highest picked out if it pays."""
    say = Wording(lang)
    if placement.economics is None:
        raise InputError("there is no NPV to draw: give place an Economics with a device_cost")
    values, best = placement.summary["npv"], placement.highest_npv_count
    colours = [
        BLUE if count == best else SKY if pays else GREY for count, pays in (values > 0).items()
    ]
    ax = axes_or_new(ax)
    bars = ax.bar(values.index, values, 0.65, color=colours)
    labels = [
        number(value) if count == best or len(values) <= _MOST_LABELLED // 2 else ""
        for count, value in values.items()
    ]
    ax.bar_label(bars, labels, padding=3, fontsize="small")
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.margins(y=0.12)
    _count_ticks(ax, say)
    ax.set_xlim(0.4, len(values) + 0.6)
    number_ticks(ax.yaxis, say.heading("npv"))
    tidy(ax, ax.yaxis)
    return ax


def alternatives(comparison: Comparison, *, lang: str = "en", ax: Axes | None = None) -> Axes:
    """The total present cost of each alternative, cheapest first."""
    say, table = Wording(lang), comparison.alternatives
    rows, interruptions = np.arange(len(table)), table["present_interruption_cost"]
    building = table["total_cost"] - interruptions
    ax = axes_or_new(ax, 1.5 + 0.36 * len(table))
    label = say(
        "Investment and upkeep, less salvage", "Inversión y mantenimiento, menos valor residual"
    )
    ax.barh(rows, building, 0.65, color=BLUE, label=label)
    label = say("Interruptions", "Interrupciones")
    bars = ax.barh(rows, interruptions, 0.65, left=building, color=ORANGE, label=label)
    ax.bar_label(bars, list(map(number, table["total_cost"])), padding=4, fontsize="small")
    name_ticks(ax.yaxis, table.index)
    ax.yaxis.set_inverted(True)
    ax.set_ylabel(say("Alternative", "Alternativa"))
    ax.set_xlim(0, 1.15 * table["total_cost"].max() or 1)
    number_ticks(ax.xaxis, say("Total present cost (money)", "Costo total actualizado (moneda)"))
    legend_above(ax)
    tidy(ax, ax.xaxis)
    return ax


def _count_ticks(ax: Axes, say: Wording) -> None:
    number_ticks(ax.xaxis, say("New devices (count)", "Equipos nuevos (cantidad)"), whole=True)
