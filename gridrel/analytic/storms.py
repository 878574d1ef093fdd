"""What FMEA makes of weather and crews.

Storms bunch faults together, so two sections are down at once far more often than their yearly
rates suggest. For `order=2` that comes from a Markov chain whose state is the weather and, for each
of the two sections, either "up" or the weather in which its outage began, which sets its repair
time (Billinton and Allan, Reliability Evaluation of Power Systems, section 8.6).
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats, Record
from gridrel.contingency.outages import PERMANENT, PLANNED, TEMPORARY
from gridrel.contingency.solver import ContingencySolver
from gridrel.messages.message import Message
from gridrel.model.settings import Settings
from gridrel.tables.schema import HOURS_PER_YEAR
from gridrel.tables.weather import (
    Weather,
    mean_repair_factor,
    rate_factors,
    repair_factors,
    weather_of,
)


class _Exposure(NamedTuple):
    """How one element goes out in normal weather, and then in each other."""

    per_year: tuple[float, ...]
    lasts_h: tuple[float, ...]


def overlaps_in_weather(
    solver: ContingencySolver, earlier: Record, fault: Record
) -> list[tuple[float, float, float]]:
    """How often a year the fault's class fails while an element like the earlier one's is out.

    Each such rate comes with the mean lengths of the two outages, which the weather sets.
    """
    scenarios, weathers = solver.outages.scenarios, tuple(weather_of(solver.settings.weather))
    fields = ["zone", "source", "kind", "repair_h"]
    is_alike = np.logical_and.reduce([scenarios[name] == earlier[name] for name in fields])
    alike = {one["outage_class"]: one for one in scenarios[is_alike]}
    rates: dict[tuple[float, float], float] = defaultdict(float)
    for count, first in (group for one in alike.values() for group in _exposures(solver, one)):
        for more, second in _exposures(solver, fault):
            for per_year, first_h, second_h in _overlaps(weathers, first, second):
                rates[first_h, second_h] += count * more * per_year
    return [(per_year, *times_h) for times_h, per_year in rates.items()]


def _exposures(solver: ContingencySolver, scenario: Record) -> Iterator[tuple[int, _Exposure]]:
    """For each kind of element in a scenario's class: how many there are, and their mean."""
    weathers, outages = weather_of(solver.settings.weather), solver.outages
    rows = np.flatnonzero(outages.element_class == scenario["outage_class"])
    rates = outages.element_rates[rows, scenario["kind"]]
    kinds = np.array(["source"])
    if scenario["source"] == NONE:
        kinds = solver.arrays.tables["sections"]["kind"].to_numpy()[rows]
    fixing_h = max(scenario["repair_h"] - scenario["switching_h"], 0)
    for kind in sorted(set(kinds[rates > 0])):
        own = rates[(kinds == kind) & (rates > 0)]
        busier = np.array(rate_factors(weathers, kind))
        slower = np.array(repair_factors(weathers, kind)) / mean_repair_factor(weathers, kind)
        lasts_h = scenario["repair_h"] + fixing_h * (slower - 1) * (scenario["kind"] == PERMANENT)
        if scenario["kind"] == PLANNED:  # it starts only in normal weather
            busier = np.eye(len(busier))[0] / (1 - sum(w.share_of_time for w in weathers))
        lasts_h *= scenario["kind"] != TEMPORARY
        yield len(own), _Exposure(tuple(own.mean() * busier), tuple(lasts_h))


@lru_cache(1024)
def _overlaps(
    weathers: tuple[Weather, ...], first: _Exposure, second: _Exposure
) -> list[tuple[float, float, float]]:
    """Each way in which the second goes out while the first is: times a year, and their hours."""
    count = 1 + len(weathers)
    changes, alone = np.zeros((count, count)), np.eye(count + 1)
    normal_share = 1 - sum(weather.share_of_time for weather in weathers)
    changes[0, 1:] = [weather.per_year / normal_share for weather in weathers]
    changes[1:, 0] = [HOURS_PER_YEAR / weather.duration_h for weather in weathers]
    rates = np.kron(changes, np.kron(alone, alone))
    for weather, now in enumerate(np.eye(count)):
        either = np.kron(_moves(first, weather), alone) + np.kron(alone, _moves(second, weather))
        rates += np.kron(np.diag(now), either)
    balance = rates.T - np.diag(rates.sum(axis=1))
    balance[0] = 1  # one equation is redundant, and the chances add up to 1
    chance = np.linalg.solve(balance, np.eye(len(balance))[0]).reshape(count, count + 1, count + 1)
    return [
        (per_year, first.lasts_h[began], second.lasts_h[weather])
        for weather, began in np.ndindex(count, count)
        if (per_year := chance[weather, 1 + began, 0] * second.per_year[weather]) > 0
    ]


def _moves(section: _Exposure, weather: int) -> Floats:
    """Yearly rates between a section's states: up, and then out since each weather."""
    moves = np.zeros((1 + len(section.per_year),) * 2)
    moves[0, 1 + weather] = section.per_year[weather]
    moves[1:, 0] = HOURS_PER_YEAR / np.maximum(section.lasts_h, 1e-3)
    return moves


def left_to_simulation(settings: Settings) -> list[Message]:
    """The assumptions that FMEA makes where the settings give weather or crews."""
    notes = [Message("fmea_mean_weather")] if settings.weather else []
    if settings.crews is not None:
        notes.append(Message("fmea_enough_crews", count=int(settings.crews)))
    return notes
