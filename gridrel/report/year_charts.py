"""Pictures of simulated years."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from gridrel.errors import InputError
from gridrel.ids import ElementIds
from gridrel.index_registry import FROM_TOTALS, TOTALS
from gridrel.montecarlo.outage_log import LOG_START
from gridrel.montecarlo.result import SimulationResult
from gridrel.montecarlo.uncertainty import Z_95
from gridrel.report.canvas import (
    BLUE,
    GREEN,
    INK,
    PALE,
    SKY,
    VERMILION,
    axes_or_new,
    chosen_index,
    legend_above,
    name_ticks,
    number_ticks,
    section_ids,
    shown_name,
    tidy,
)
from gridrel.report.wording import Wording
from gridrel.results.indices import ratio
from gridrel.tables.schema import HOURS_PER_YEAR

_BINS = 36
_LANES = 8
_CURVES: list[dict[str, Any]] = [
    {"color": colour, "linestyle": line}
    for colour, line in ((VERMILION, "-"), (BLUE, "--"), (GREEN, "-."), (INK, ":"))
]


def histogram(
    simulation: SimulationResult,
    index: str | None = None,
    *,
    lang: str = "en",
    ax: Axes | None = None,
) -> Axes:
    """How an index varies from year to year, with its mean and any limit in the settings.

    Args:
        simulation: The result of `gridrel.simulate`.
        index: The index to draw, such as "saifi"; by default SAIDI, or ENS if it has no value.
        lang: "en", "es" or "pt".
        ax: Where to draw; by default, a new figure.

    Returns:
        The Axes drawn on.

    Raises:
        InputError: The index or the language is unknown.

    Example:
        >>> simulation = gridrel.simulate(network, years=50)
        >>> gridrel.plot.histogram(simulation, "saifi").get_ylabel()
        'Simulated years (%)'
    """
    say, index = Wording(lang), chosen_index(simulation, index, simulation.system.index)
    values = simulation.yearly[index].dropna().to_numpy()
    limit = simulation.network.settings.limits.get(index)
    ax = axes_or_new(ax)
    # A few extreme years would squeeze all the others, so the last bar gathers them.
    low, top = values.min(), np.quantile(values, 0.995, method="higher")
    if top == low or index in ("asai", "eir") or (limit is not None and limit >= top):
        top = values.max()
    # Round edges, or whole numbers of interruptions would fall into the bars unevenly.
    round_edges = MaxNLocator(_BINS, steps=[1, 2, 5, 10])
    edges = np.asarray(round_edges.tick_values(low, top if top > low else low + (low or 1)))
    nudge = 1e-9 * (edges[1] - edges[0])
    counts, _ = np.histogram(np.minimum(values + nudge, edges[-1]), edges)
    ax.stairs(100 * counts / len(values), edges, fill=True, color=SKY)
    mean = simulation.system[index]
    ax.axvline(mean, color=INK, label=f"{say('mean')} {say.number(mean)}")
    if limit is not None:
        chance = say.percent(simulation.chance_above(index, limit))
        label = say("limit_broken_in", limit=say.shortest(limit), chance=chance)
        ax.axvline(limit, color=VERMILION, linestyle="--", label=label)
    title = say.heading(index)
    if edges[-1] + nudge < values.max():
        most = say.number(values.max())
        title += say("last_bar", most=most)
    number_ticks(ax.xaxis, say, title)
    number_ticks(ax.yaxis, say, say("simulated_years"))
    legend_above(ax, 1)
    tidy(ax, ax.yaxis)
    return ax


def convergence(
    simulation: SimulationResult,
    index: str | None = None,
    *,
    expected: float | None = None,
    lang: str = "en",
    ax: Axes | None = None,
) -> Axes:
    """The mean of the years so far, with its 95% interval.

    Args:
        simulation: The result of `gridrel.simulate`.
        index: The index to draw, such as "saifi"; by default SAIDI, or ENS if it has no value.
        expected: A value to draw as a line, such as FMEA's.
        lang: "en", "es" or "pt".
        ax: Where to draw; by default, a new figure.

    Returns:
        The Axes drawn on.

    Raises:
        InputError: The index or the language is unknown.

    Example:
        >>> simulation = gridrel.simulate(network, years=50)
        >>> gridrel.plot.convergence(simulation, expected=1.162).get_ylabel()
        'SAIDI (h/year)'
    """
    # CAIDI is a ratio of means, and not a mean of years.
    means_of_years = [name for name, each in FROM_TOTALS.items() if each.per not in TOTALS]
    say, index = Wording(lang), chosen_index(simulation, index, means_of_years)
    centre = simulation.system[index]
    offsets = simulation.yearly[index].to_numpy() - centre
    first = 10 if len(offsets) >= 100 else 1
    years = np.unique(np.geomspace(first, len(offsets), 300).round().astype(int))
    drift = np.cumsum(offsets)[years - 1] / years
    spread = np.maximum(np.cumsum(offsets**2)[years - 1] / years - drift**2, 0)
    mean, margin = centre + drift, Z_95 * np.sqrt(ratio(spread, years - 1))

    ax = axes_or_new(ax)
    ax.plot(years, mean, color=BLUE, label=say("mean_so_far"))
    band = say("interval")
    low = np.maximum(mean - margin, 0)
    ax.fill_between(years, low, mean + margin, color=SKY, alpha=0.35, linewidth=0, label=band)
    if expected is not None:
        label = say("expected_value")
        ax.axhline(expected, color=INK, linestyle="--", linewidth=1, label=label)
    ax.set_xscale("log")
    ax.set_xlabel(say("time_simulated_years"))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: say.shortest(value)))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.margins(x=0)
    number_ticks(ax.yaxis, say, say.heading(index))
    legend_above(ax)
    tidy(ax, ax.yaxis)
    return ax


def timeline(
    simulation: SimulationResult,
    *,
    sections: ElementIds | None = None,
    years: float = 10,
    lang: str = "en",
    ax: Axes | None = None,
) -> Axes:
    """The first years of a simulation run with `events=True`, with a lane for each section.

    A lane drops from a fault until the last load that it cut off is back.

    Args:
        simulation: The result of `gridrel.simulate`, run with `events=True`.
        sections: The ids that get a lane; by default, those that fail most in these years.
        years: How many years to draw.
        lang: "en", "es" or "pt".
        ax: Where to draw; by default, a new figure.

    Returns:
        The Axes drawn on.

    Raises:
        InputError: The simulation kept no events, a section is unknown, or `years` is not above 0.

    Example:
        >>> simulation = gridrel.simulate(network, years=50, events=True)
        >>> gridrel.plot.timeline(simulation, years=20).get_xlim()[1].item()
        20.0
    """
    say, events, ids = Wording(lang), simulation.events, simulation.sections.index
    if not years > 0:
        raise InputError(f"years must be above 0, not {years!r}")
    years = min(years, simulation.years)
    faults = events.groupby("event").agg({"section": "first", "start": "min", "end": "max"})
    for moment in ("start", "end"):
        hours = (faults[moment].to_numpy() - LOG_START) / np.timedelta64(1, "h")
        faults[moment] = hours / HOURS_PER_YEAR
    faults = faults[faults["start"] < years]
    if sections is None:
        sections = ids[ids.isin(faults["section"].value_counts().index[:_LANES])]
    lanes = section_ids(simulation, sections, "sections")

    ax = axes_or_new(ax, 1.4 + 0.45 * len(lanes))
    for lane, name in enumerate(lanes):
        own = faults[faults["section"] == name]
        moments = np.concatenate(([0], own["start"], own["end"], [years]))
        steps = np.concatenate(([0], np.ones(len(own)), -np.ones(len(own)), [0]))
        order = np.argsort(moments, kind="stable")
        is_down = np.cumsum(steps[order]) > 0
        ax.step(moments[order], lane + 0.6 * is_down, where="post", color=BLUE, linewidth=1.2)
    name_ticks(ax.yaxis, lanes)
    ax.set(xlim=(0, years), ylim=(max(len(lanes), 1) - 0.2, -0.3))
    ax.set_ylabel(say("timeline_section"))
    number_ticks(ax.xaxis, say, say("time_years"))
    tidy(ax)
    return ax


def storm(simulation: SimulationResult, *, lang: str = "en", ax: Axes | None = None) -> Axes:
    """The customers out through the worst storm, with a curve for each number of crews.

    Args:
        simulation: The result of `gridrel.simulate`, with weather in its settings.
        lang: "en", "es" or "pt".
        ax: Where to draw; by default, a new figure.

    Returns:
        The Axes drawn on.

    Raises:
        InputError: If no storm interrupted a customer.

    Example:
        >>> weather = {"storm": {"per_year": 4, "duration_h": 6, "share_of_faults": 0.5}}
        >>> result = gridrel.simulate(network, years=50, settings={"weather": weather})
        >>> gridrel.plot.storm(result).get_ylabel()
        'Customers out'
    """
    say, curves = Wording(lang), simulation.worst_storm
    if curves.empty:
        raise InputError(
            "there is no storm to draw: the settings have no weather, or no storm interrupted a "
            "customer"
        )
    worst = simulation.storms.loc[simulation.storms["saidi"].idxmax()]
    ax = axes_or_new(ax)
    spell = say("storm_in_year", weather=shown_name(worst["weather"]), year=worst["year"])
    ax.axvspan(0, worst["duration_h"], color=PALE, linewidth=0, label=spell.replace("$", r"\$"))
    counts = list(simulation.staffing.index) or [None]
    for (_, customers), crews, style in zip(curves.items(), counts, cycle(_CURVES), strict=False):
        label = say("enough_crews")
        if crews is not None:
            label = say("crews", count=crews)
        ax.step(curves.index, customers, where="post", label=label, **style)
    ax.set(xlim=(0, None), ylim=(0, None))
    number_ticks(ax.xaxis, say, say("storm_time"))
    number_ticks(ax.yaxis, say, say("customers_out"), whole=True)
    legend_above(ax, 5)
    tidy(ax, ax.yaxis)
    return ax
