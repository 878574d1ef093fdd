"""The last part of the third stage: interruptions are added up by year, by zone and by element.

An interruption counts, whole, in the year in which it begins. It covers a range of zones, so
running totals weigh it for the system in one subtraction. Only what depends on a customer's own
year (CEMI, CELID, the limits on each load, the spread of a load's years) may have to visit each
zone, and only where it is not the zones' first interruption of the year. No table of years by loads
is kept: a zone holds the tally of its current year alone.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Records, kernel, record_type, subroutine
from gridrel.contingency.intervals import SAME_TIME_H
from gridrel.model.limits import LOAD_LIMITS
from gridrel.model.schema import HOURS_PER_YEAR
from gridrel.model.settings import Settings
from gridrel.montecarlo.events import JOIN_H
from gridrel.montecarlo.options import Options
from gridrel.results.accumulator import (
    HOURS,
    INTERRUPTIONS,
    MOMENTARIES,
    add_load,
    momentary_limit_h,
)
from gridrel.results.indices import TOTALS
from gridrel.results.pricing import Damage, damage_of, damage_per_kw
from gridrel.topology.arrays import (
    AVERAGE_KW,
    COST_PER_H,
    CUSTOMERS,
    INSTALLED_KVA,
    NetworkArrays,
    running_totals,
    sums_by,
)

# A year's row: TOTALS, these, and then the customers past each threshold of CEMI and of CELID.
CUSTOMERS_HIT, LOSSES, LOSS_HOURS, FIRST_THRESHOLD = range(len(TOTALS), len(TOTALS) + 4)
_INTERRUPTIONS, _HOURS, _MOMENTARIES, _, _, _ENS, _COST = range(len(TOTALS))
# The pairs of columns that some index is the ratio of. Its interval needs their covariance.
_RATIOS = (
    *((_INTERRUPTIONS, _HOURS), (_INTERRUPTIONS, CUSTOMERS_HIT), (_HOURS, CUSTOMERS_HIT)),
    *((LOSSES, LOSS_HOURS), (_ENS, LOSSES), (_ENS, LOSS_HOURS)),
)
# A zone's row: the columns of `Means.zones`, and the sums of the squares of its years' figures.
SQUARED_COUNTS, SQUARED_HOURS = range(3, 5)

_TALLY = record_type(hours=np.float64, count=np.float64, year=np.int64)


class Sums(NamedTuple):
    """Sums over some years. Those of two blocks add up."""

    zones: Floats
    elements: Floats  # the customer interruptions, customer hours and kWh that each causes
    profiled_h: Floats  # by group of loads with one zone and profile: hours out, times the profile
    damage_per_kw: Floats  # [zone, damage function]
    breaches: Floats  # [zone, limit]: years above each of LOAD_LIMITS, and last above any


class Impacts(NamedTuple):
    """By interruption: what it adds to the sustained indices."""

    customers: Floats
    customer_hours: Floats
    lost_kwh: Floats


class _Served(NamedTuple):
    """What the zones serve. Loads with a profile have no kW and no cost here."""

    weights_before: Floats
    loads_before: Ints
    # The zones share 62 bits. range(a, b) has those in both bits_from[a] and bits_before[b].
    bits_from: Ints
    bits_before: Ints
    momentary_h: float
    cemi: Floats
    celid_h: Floats


class _Profiled(NamedTuple):
    """Groups of loads that share a zone and a profile. Zone z has `first[z]:first[z + 1]`."""

    first: Ints
    profile: Ints
    weights: Floats
    shapes_before: Floats  # running totals of the profiles


class IndexAccumulator:
    """Adds up the interruptions of one network."""

    def __init__(self, arrays: NetworkArrays, settings: Settings, options: Options) -> None:
        self._arrays, self.damage = arrays, damage_of(arrays, settings.damage)
        zone_count, width = arrays.zones.count, len(arrays.shapes)
        self._has_profile = shaped = arrays.load_profile != NONE
        keys = arrays.load_zone[shaped].astype(np.int64) * width + arrays.load_profile[shaped]
        keys, self._group_of_load = np.unique(keys, return_inverse=True)
        self._profiled = _Profiled(
            np.searchsorted(keys, np.arange(zone_count + 1) * width),
            keys % width,
            sums_by(self._group_of_load, arrays.weights[shaped], len(keys)).astype(float),
            np.ascontiguousarray(running_totals(arrays.shapes.T).T),
        )
        flat = arrays.weights.copy()
        flat[shaped, AVERAGE_KW] = flat[shaped, COST_PER_H] = 0
        bit = 1 << np.arange(zone_count, dtype=np.int64) * 62 // zone_count
        self._served = _Served(
            running_totals(sums_by(arrays.load_zone, flat, zone_count)),
            arrays.loads_before,
            -bit,
            np.append(0, 2 * bit - 1),
            momentary_limit_h(settings),
            np.array(options.cemi, float),
            np.array(options.celid_h, float) - SAME_TIME_H,
        )
        limits = np.array([settings.limits.get(name, np.inf) for name in LOAD_LIMITS], float)
        self._limits = limits + JOIN_H if np.isfinite(limits).any() else None

    def add_up(
        self, interruptions: Records, events: Records, years: int, spare_columns: int
    ) -> tuple[Floats, Sums, Floats]:
        """A row for each year; the sums; and each interruption's kWh of loads with a profile.

        The interruptions come in order of time. The rows end in `spare_columns` of zeros.
        """
        served, zone_count = self._served, self._arrays.zones.count
        width = FIRST_THRESHOLD + len(served.cemi) + len(served.celid_h) + spare_columns
        rows = np.zeros((years, width))
        sums = Sums(
            np.zeros((zone_count, SQUARED_HOURS + 1)),
            np.zeros((len(self._arrays.failure_rate) + len(self._arrays.graph.source_vertex), 3)),
            np.zeros(len(self._profiled.profile)),
            np.zeros((zone_count, self.damage.kw_before.shape[1])),
            np.zeros((zone_count, 0 if self._limits is None else len(LOAD_LIMITS) + 1)),
        )
        profiled_kwh, limit_h = (
            np.zeros(len(interruptions) * bool(sums.profiled_h.size)),
            served.momentary_h,
        )
        tallies, steps = np.zeros(zone_count, _TALLY), np.zeros((zone_count + 1, SQUARED_HOURS + 1))
        _add(interruptions, events, served, tallies, rows, steps, sums.elements)
        np.cumsum(steps[:-1], axis=0, out=sums.zones)
        # Where nothing was counted the hours are exactly 0, whatever rounding left behind.
        sums.zones[:, [HOURS, SQUARED_HOURS]] *= sums.zones[:, INTERRUPTIONS, None] > 0
        if sums.profiled_h.size:
            _add_profiled(interruptions, events, self._profiled, limit_h, rows, sums, profiled_kwh)
        if sums.damage_per_kw.size:
            _add_damage(interruptions, self.damage, limit_h, rows, sums.damage_per_kw)
        if self._limits is not None:
            tallies, broken = np.zeros(zone_count, _TALLY), np.zeros(sums.breaches.shape, bool)
            _add_breaches(
                interruptions, self._limits, limit_h, years, tallies, broken, sums.breaches
            )
        return rows, sums, profiled_kwh

    def impacts(self, interruptions: Records, profiled_kwh: Floats) -> Impacts:
        """What each interruption adds to the sustained indices."""
        first, stop, hours = (
            interruptions[name] for name in ("first_zone", "stop_zone", "length_h")
        )
        customers, kw = (
            (before[stop] - before[first]) * (hours > self._served.momentary_h)
            for before in self._served.weights_before.T[[CUSTOMERS, AVERAGE_KW]]
        )
        lost_kwh = kw * hours + (profiled_kwh if len(profiled_kwh) else 0)
        return Impacts(customers, customers * hours, lost_kwh)

    def by_zone(self, interruptions: Records) -> Floats:
        """The number of the sustained interruptions in each zone, and their hours."""
        sustained = interruptions[interruptions["length_h"] > self._served.momentary_h]
        amounts = np.column_stack((np.ones(len(sustained)), sustained["length_h"]))
        count = self._arrays.zones.count + 1
        steps = sums_by(sustained["first_zone"], amounts, count)
        sums = (steps - sums_by(sustained["stop_zone"], amounts, count)).cumsum(axis=0)[:-1]
        return np.asarray(sums * (sums[:, :1] > 0), float)  # exactly 0 where there is none

    def energy_h(self, sums: Sums) -> Floats:
        """By load: its hours out, each weighted by its profile."""
        hours = sums.zones[self._arrays.load_zone, HOURS]
        hours[self._has_profile] = sums.profiled_h[self._group_of_load]
        return hours


def moments_of(rows: Floats) -> Floats:
    """The sums of those products of columns that intervals need; and last, of the columns."""
    products = np.zeros((rows.shape[1] + 2, rows.shape[1]))
    _add_moments(rows, products)
    return np.vstack((products[:-2] + products[:-2].T + np.diag(products[-1]), products[-2]))


@subroutine
def _year(time_h: float, years: int) -> int:
    return min(int(time_h * (1 / HOURS_PER_YEAR)), years - 1)


@kernel
def _add(
    interruptions: Records,
    events: Records,
    served: _Served,
    tallies: Records,
    rows: Floats,
    steps: Floats,
    elements: Floats,
) -> None:
    """`steps` gets each zone's sums less those of the zone before it."""
    lost_until_h, loss_year = -np.inf, 0  # a loss of load lasts for as long as any load is out
    this_year, hit, untallied = 0, 0, 0  # `hit` has the bits of the zones interrupted this year
    for number in range(len(interruptions)):
        one = interruptions[number]
        start_h, hours, year = one.start_h, one.length_h, _year(one.start_h, len(rows))
        first, stop = np.uint32(one.first_zone), np.uint32(one.stop_zone)  # unsigned is quicker
        before, after = served.weights_before[first], served.weights_before[stop]
        row, customers = rows[np.uint32(year)], after[CUSTOMERS] - before[CUSTOMERS]
        if hours <= served.momentary_h:
            row[_MOMENTARIES] += customers
            steps[first, MOMENTARIES] += 1
            steps[stop, MOMENTARIES] -= 1
            continue
        kva = after[INSTALLED_KVA] - before[INSTALLED_KVA]
        kw, cost = after[AVERAGE_KW] - before[AVERAGE_KW], after[COST_PER_H] - before[COST_PER_H]
        add_load(row, (customers, kva, kw, cost), 1.0, hours, 0.0, hours)
        caused = elements[np.uint32(events[np.uint32(one.event)].element)]
        caused[0] += customers
        caused[1] += customers * hours
        caused[2] += kw * hours

        if served.loads_before[stop] > served.loads_before[first]:
            is_new = start_h > lost_until_h + JOIN_H
            loss_year, since_h = (year, start_h) if is_new else (loss_year, lost_until_h)
            lost_until_h = max(since_h, start_h + hours)
            rows[np.uint32(loss_year), LOSSES] += is_new
            rows[np.uint32(loss_year), LOSS_HOURS] += lost_until_h - since_h

        is_same_year, this_year = year == this_year, year
        hit, untallied = hit * is_same_year, max(untallied, number * (not is_same_year))
        bits = served.bits_from[first] & served.bits_before[stop]
        if hit & bits:
            _add_repeat(interruptions[untallied : number + 1], served, tallies, year, row, steps)
            untallied = number + 1
        else:
            _add_run(served, first, stop, 0.0, 0.0, hours, row, steps)
        hit |= bits


@subroutine
def _add_repeat(
    interruptions: Records, served: _Served, tallies: Records, year: int, row: Floats, steps: Floats
) -> None:
    """Add the last interruption, of zones that may have had others this year.

    Those before it were their zones' first of the year, and are only now put in the tallies.
    """
    for earlier in interruptions[:-1]:
        if earlier.length_h > served.momentary_h:
            for tally in tallies[earlier.first_zone : earlier.stop_zone]:
                tally.year, tally.count, tally.hours = year, 1.0, earlier.length_h
    one = interruptions[len(interruptions) - 1]
    first, stop, hours = np.uint32(one.first_zone), np.uint32(one.stop_zone), one.length_h
    # Neighbouring zones have mostly had the same year so far, and are added as one run.
    while first < stop:
        end, had = first, tallies[first]
        had_year, had_count, had_h = had.year, had.count, had.hours
        count, so_far_h = (had_count, had_h) if had_year == year else (0.0, 0.0)
        for tally in tallies[first:stop]:
            if (tally.year != had_year) | (tally.count != had_count) | (tally.hours != had_h):
                break
            tally.year, tally.count, tally.hours = year, count + 1, so_far_h + hours
            end = np.uint32(end + 1)
        _add_run(served, first, end, count, so_far_h, hours, row, steps)
        first = end


@subroutine
def _add_run(
    served: _Served,
    first: int,
    stop: int,
    count: float,
    so_far_h: float,
    hours: float,
    row: Floats,
    steps: Floats,
) -> None:
    """One more interruption of zones that have had `count` this year, of `so_far_h` in all."""
    customers = served.weights_before[stop, CUSTOMERS] - served.weights_before[first, CUSTOMERS]
    column = FIRST_THRESHOLD
    row[CUSTOMERS_HIT] += customers * (count == 0)
    for least in served.cemi:
        if count + 1 == least:
            row[column] += customers
        column += 1
    for least_h in served.celid_h:
        row[column] += customers * ((so_far_h < least_h) & (least_h <= so_far_h + hours))
        column += 1
    _step(steps[first], 1.0, count, so_far_h, hours)
    _step(steps[stop], -1.0, count, so_far_h, hours)


@subroutine
def _step(step: Floats, sign: float, count: float, so_far_h: float, hours: float) -> None:
    step[INTERRUPTIONS] += sign
    step[HOURS] += sign * hours
    step[SQUARED_COUNTS] += sign * (2 * count + 1)
    step[SQUARED_HOURS] += sign * (2 * so_far_h + hours) * hours


@kernel
def _add_moments(rows: Floats, products: Floats) -> None:
    """BLAS would work out every product, and start threads that slow the workers down."""
    totals, squares = products[-2], products[-1]
    for row in rows:
        for column in range(len(row)):
            totals[column] += row[column]
            squares[column] += row[column] * row[column]
        for one, other in _RATIOS:
            products[one, other] += row[one] * row[other]


@kernel
def _add_profiled(
    interruptions: Records,
    events: Records,
    groups: _Profiled,
    momentary_h: float,
    rows: Floats,
    sums: Sums,
    profiled_kwh: Floats,
) -> None:
    """Add the energy of the loads that have a profile, and its cost."""
    for number in range(len(interruptions)):
        one = interruptions[number]
        if one.length_h <= momentary_h:
            continue
        profile, energy_h, kwh, cost = NONE, 0.0, 0.0, 0.0
        for group in range(groups.first[one.first_zone], groups.first[one.stop_zone]):
            if groups.profile[group] != profile:
                profile = groups.profile[group]
                before, end_h = groups.shapes_before[profile], one.start_h + one.length_h
                energy_h = _integral_h(before, end_h) - _integral_h(before, one.start_h)
            sums.profiled_h[group] += energy_h
            kwh += groups.weights[group, AVERAGE_KW] * energy_h
            cost += groups.weights[group, COST_PER_H] * energy_h
        row = rows[_year(one.start_h, len(rows))]
        row[_ENS] += kwh
        row[_COST] += cost
        sums.elements[events[one.event].element, 2] += kwh
        profiled_kwh[number] = kwh


@subroutine
def _integral_h(before: Floats, time_h: float) -> float:
    """The integral from hour 0 of a profile whose mean is 1, given its running totals."""
    whole = int(time_h)
    hour = whole % (len(before) - 1)
    return float(whole - hour + before[hour] + (time_h - whole) * (before[hour + 1] - before[hour]))


@kernel
def _add_damage(
    interruptions: Records, damage: Damage, momentary_h: float, rows: Floats, per_kw: Floats
) -> None:
    for one in interruptions:
        before, after = damage.kw_before[one.first_zone], damage.kw_before[one.stop_zone]
        hours = one.length_h if one.length_h > momentary_h else 0.0
        for function in range(per_kw.shape[1]):
            cost = damage_per_kw(damage, function, hours)
            rows[_year(one.start_h, len(rows)), _COST] += cost * (
                after[function] - before[function]
            )
            for zone in range(one.first_zone, one.stop_zone):
                per_kw[zone, function] += cost


@kernel
def _add_breaches(
    interruptions: Records,
    limits: Floats,
    momentary_h: float,
    years: int,
    tallies: Records,
    broken: Flags,
    breaches: Floats,
) -> None:
    """`broken` marks the limits that each zone has broken in its current year."""
    for one in interruptions:
        if one.length_h <= momentary_h:
            continue
        year = _year(one.start_h, years)
        for zone in range(one.first_zone, one.stop_zone):
            tally = tallies[zone]
            if tally.year != year:
                tally.year, tally.count, tally.hours = year, 0, 0.0
                for limit in range(broken.shape[1]):
                    broken[zone, limit] = False
            tally.count += 1
            tally.hours += one.length_h
            figures = (tally.hours, float(tally.count), one.length_h)  # as in LOAD_LIMITS
            for limit in range(len(limits)):
                if figures[limit] > limits[limit]:
                    for column in (limit, len(limits)):
                        breaches[zone, column] += not broken[zone, column]
                        broken[zone, column] = True
