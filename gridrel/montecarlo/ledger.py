"""Turns a timeline of events into interruptions, and books them by year, load and section."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import (
    NONE,
    Floats,
    Ints,
    Record,
    Records,
    kernel,
    record_type,
    subroutine,
)
from gridrel.contingency.effects import Effects
from gridrel.contingency.faults import ISOLATED, TRANSFERRED
from gridrel.model.schema import HOURS_PER_YEAR
from gridrel.montecarlo.histories import PERMANENT, RETURN, TEMPORARY
from gridrel.results.indices import TOTALS
from gridrel.results.tables import add_load
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS, NetworkArrays, running_totals, sums_by

# A year's row: TOTALS, these, and then the customers past each CEMI and CELID threshold.
CUSTOMERS_HIT, LOSSES, LOSS_HOURS, FIRST_THRESHOLD = range(len(TOTALS), len(TOTALS) + 4)
# A group's row: the columns of `Means.zones`, and these.
ENERGY_HOURS, SQUARED_COUNTS, SQUARED_HOURS = range(3, 6)

# Outages this close run into one. It is above the rounding of a clock that counts hours.
JOIN_H = 1e-6

_STATE = record_type(
    since_h=np.float64,
    length_h=np.float64,
    year_count=np.float64,
    year_h=np.float64,
    event=np.int32,
    year=np.int32,
)
LOGGED = record_type(length_h=np.float64, energy_h=np.float64, event=np.int32, group=np.int32)


class Groups(NamedTuple):
    """Loads that share a zone and a profile share every figure. No zone is without a group."""

    first: Ints  # by zone
    of_load: Ints
    profile: Ints
    load_count: Ints
    weights: Floats
    shapes_before: Floats  # running totals of the profiles
    cemi: Floats
    celid_h: Floats
    momentary_h: float


def group_loads(arrays: NetworkArrays, cemi: Floats, celid_h: Floats, momentary_h: float) -> Groups:
    width, zone_count = len(arrays.shapes), arrays.zones.count
    empty = np.flatnonzero(np.diff(arrays.loads_before) == 0)
    load_keys = arrays.load_zone.astype(np.int64) * width + arrays.load_profile + 1
    keys = np.concatenate((load_keys, empty * width))
    keys, group = np.unique(keys, return_inverse=True)
    of_load = group[: len(arrays.load_zone)]
    return Groups(
        np.searchsorted(keys, np.arange(zone_count + 1) * width),
        of_load,
        keys % width - 1,
        np.bincount(of_load, minlength=len(keys)),
        sums_by(of_load, arrays.weights, len(keys)),
        np.ascontiguousarray(running_totals(arrays.shapes.T).T),
        cemi,
        celid_h,
        momentary_h,
    )


class Books(NamedTuple):
    years: Floats
    groups: Floats
    sections: Floats
    log: Records


def book_events(
    groups: Groups,
    scenarios: Records,
    effects: Effects,
    events: Records,
    order: Ints,
    *,
    years: int,
    section_count: int,
    log_room: int = 0,
) -> tuple[Books, int]:
    """`order` lists the events by time. Also returns how many rows a full log would have."""
    books = Books(
        np.zeros((years, FIRST_THRESHOLD + len(groups.cemi) + len(groups.celid_h))),
        np.zeros((len(groups.profile), SQUARED_HOURS + 1)),
        np.zeros((section_count, 3)),
        np.empty(log_room, LOGGED),
    )
    states = np.zeros(len(groups.profile), _STATE)
    states["since_h"], states["event"] = -np.inf, NONE
    logged = _book(groups, scenarios, effects, events, order, states, books)
    _book_losses(events, order, books.years)
    return books, logged


@kernel
def _book(
    groups: Groups,
    scenarios: Records,
    effects: Effects,
    events: Records,
    order: Ints,
    states: Records,
    books: Books,
) -> int:
    logged = 0
    for number in order:
        event = events[number]
        scenario, now_h = scenarios[event.scenario], event.start_h
        own = states[groups.first[scenario.zone]]
        # A fault on a dead section trips nothing. It can only prolong the outages under way.
        on_dead = event.kind <= TEMPORARY and now_h < own.since_h + own.length_h
        if on_dead and event.kind == TEMPORARY:
            continue
        for piece in effects.pieces[effects.first[event.effect] : effects.last[event.effect]]:
            hours, waits = piece.hours, event.kind == PERMANENT and piece.state >= ISOLATED
            if waits:
                hours += event.overrun_h
            elif event.kind == RETURN:
                hours = scenario.return_h
                if piece.state != TRANSFERRED:
                    continue
            for group in range(groups.first[piece.start], groups.first[piece.stop]):
                state = states[group]
                if now_h <= state.since_h + state.length_h + JOIN_H:
                    state.length_h = max(state.length_h, now_h - state.since_h + hours)
                elif waits or not on_dead:
                    if state.event != NONE:
                        logged = _close(groups, group, state, events, books, logged)
                    state.since_h, state.length_h, state.event = now_h, hours, number
    for group in range(len(states)):
        if states[group].event != NONE:
            logged = _close(groups, group, states[group], events, books, logged)
    return logged


@subroutine
def _close(
    groups: Groups, group: int, state: Record, events: Records, books: Books, logged: int
) -> int:
    """Book a finished interruption, whole, in the year in which it began."""
    year = min(int(state.since_h * (1 / HOURS_PER_YEAR)), len(books.years) - 1)
    sums, hours, energy_h = books.groups[group], state.length_h, state.length_h
    has_loads, weights = groups.load_count[group] > 0, groups.weights[group]
    row, event = books.years[year], events[state.event]
    if hours <= groups.momentary_h:
        sums[2] += 1
        add_load(row, weights, 0.0, 0.0, 1.0, 0.0)
    else:
        if groups.profile[group] != NONE:
            before = groups.shapes_before[groups.profile[group]]
            energy_h = _energy_h(before, state.since_h + hours) - _energy_h(before, state.since_h)
        if state.year != year:
            state.year, state.year_count, state.year_h = year, 0.0, 0.0
        count_before, before_h = state.year_count, state.year_h
        state.year_count, state.year_h = count_before + 1, before_h + hours
        sums[0] += 1
        sums[1] += hours
        sums[ENERGY_HOURS] += energy_h
        sums[SQUARED_COUNTS] += 2 * count_before + 1
        sums[SQUARED_HOURS] += (2 * before_h + hours) * hours
        if has_loads:
            customers = weights[CUSTOMERS]
            add_load(row, weights, 1.0, hours, 0.0, energy_h)
            row[CUSTOMERS_HIT] += customers * (count_before == 0)
            column = FIRST_THRESHOLD
            for count in groups.cemi:
                row[column] += customers * (count_before + 1 == count)
                column += 1
            for limit_h in groups.celid_h:
                row[column] += customers * ((before_h < limit_h) & (limit_h <= before_h + hours))
                column += 1
            caused = books.sections[event.section]
            caused[0] += customers
            caused[1] += customers * hours
            caused[2] += weights[AVERAGE_KW] * energy_h
            event.longest_h = max(event.longest_h, hours)
    if has_loads and logged < len(books.log):
        entry = books.log[logged]
        entry.length_h, entry.energy_h, entry.event, entry.group = (
            hours,
            energy_h,
            state.event,
            group,
        )
    return logged + int(has_loads)


@subroutine
def _energy_h(before: Floats, time_h: float) -> float:
    """The integral of a profile, whose mean is 1, from hour 0."""
    whole = int(time_h)
    hour = whole % (len(before) - 1)
    return float(whole - hour + before[hour] + (time_h - whole) * (before[hour + 1] - before[hour]))


@kernel
def _book_losses(events: Records, order: Ints, years: Floats) -> None:
    """A loss of load lasts for as long as any load is out."""
    until_h, year = -np.inf, 0
    for number in order:
        event = events[number]
        end_h = event.start_h + event.longest_h
        if event.longest_h == 0 or end_h <= until_h:
            continue
        if event.start_h > until_h + JOIN_H:
            year = min(int(event.start_h * (1 / HOURS_PER_YEAR)), len(years) - 1)
            years[year, LOSSES] += 1
            until_h = event.start_h
        years[year, LOSS_HOURS] += end_h - until_h
        until_h = end_h


def moments_of(years: Floats) -> Floats:
    moments = np.zeros((years.shape[1] + 1, years.shape[1]))
    _sum_products(years, moments)
    return moments


@kernel
def _sum_products(years: Floats, moments: Floats) -> None:
    """BLAS would start threads of its own, which slow the workers down."""
    for year in range(len(years)):
        for one in range(years.shape[1]):
            value = years[year, one]
            if value != 0:
                moments[-1, one] += value
                for other in range(years.shape[1]):
                    moments[one, other] += value * years[year, other]
