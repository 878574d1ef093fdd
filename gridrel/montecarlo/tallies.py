"""The loops that add interruptions to the rows of the years and to the sums of the zones.

An interruption counts, whole, in the year in which it begins. It covers a range of zones, so
running totals weigh it for the system in one subtraction, and its zones' sums get it as a step up
at the first and a step down past the last. Only what depends on a customer's own year (CEMI, CELID,
the limits on each load, the spread of a load's years) may have to visit each zone. No table of
years by loads is kept: a zone holds the tally of its current year alone.
"""

from typing import Any, NamedTuple

import numpy as np

from gridrel.compiled import Flags, Floats, Ints, Records, kernel, record_type, subroutine
from gridrel.montecarlo.events import JOIN_H
from gridrel.results.accumulator import (
    HOURS,
    INTERRUPTIONS,
    MOMENTARIES,
    add_load,
)
from gridrel.results.indices import TOTALS
from gridrel.tables.schema import HOURS_PER_YEAR
from gridrel.topology.arrays import (
    AVERAGE_KW,
    COST_PER_H,
    CUSTOMERS,
    INSTALLED_KVA,
)

# A year's row: TOTALS, these, and then the customers past each threshold of CEMI and of CELID.
CUSTOMERS_HIT, LOSSES, LOSS_HOURS, FIRST_THRESHOLD = range(len(TOTALS), len(TOTALS) + 4)
_INTERRUPTIONS, _HOURS, _MOMENTARIES, _, _, ENS, COST = range(len(TOTALS))
# The pairs of columns that some index is the ratio of. Its interval needs their covariance.
_RATIOS = (
    *((_INTERRUPTIONS, _HOURS), (_INTERRUPTIONS, CUSTOMERS_HIT), (_HOURS, CUSTOMERS_HIT)),
    *((LOSSES, LOSS_HOURS), (ENS, LOSSES), (ENS, LOSS_HOURS)),
)
# A zone's row: the columns of `Means.zones`, and the sums of the squares of its years' figures.
SQUARED_COUNTS, SQUARED_HOURS = range(3, 5)

TALLY = record_type(hours=np.float64, count=np.float64, year=np.int64)


class Served(NamedTuple):
    """What the zones serve. Loads with a profile have no kW and no cost here."""

    weights_before: Floats
    loads_before: Ints
    # The zones share 62 bits. range(a, b) has those in both bits_from[a] and bits_before[b].
    bits_from: Ints
    bits_before: Ints
    momentary_h: float
    cemi: Floats
    celid_h: Floats


def moments_of(rows: Floats) -> Floats:
    """The sums of those products of columns that intervals need; and last, of the columns."""
    products = np.zeros((rows.shape[1] + 2, rows.shape[1]))
    _add_moments(rows, products)
    return np.vstack((products[:-2] + products[:-2].T + np.diag(products[-1]), products[-2]))


@subroutine
def year_at(time_h: float, years: int) -> int:
    return min(int(time_h * (1 / HOURS_PER_YEAR)), years - 1)


@kernel
def add_interruptions(
    interruptions: Records,
    events: Records,
    served: Served,
    tallies: Records,
    rows: Floats,
    steps: Floats,
    elements: Floats,
) -> None:
    """`steps` gets each zone's sums less those of the zone before it."""
    lost_until_h, loss_year = -1.0, 0  # a loss of load lasts for as long as any load is out
    this_year, hit, untallied = 0, 0, 0  # `hit` has the bits of the zones interrupted this year
    for number in range(len(interruptions)):
        one = interruptions[number]
        start_h, hours, year = one.start_h, one.length_h, year_at(one.start_h, len(rows))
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
        weights: Any = customers, kva, kw, cost
        add_load(row, weights, 1.0, hours, 0.0, hours)
        caused = elements[np.uint32(events[np.uint32(one.event)].element)]
        caused[0] += customers
        caused[1] += customers * hours
        caused[2] += kw * hours

        # Flags multiply in place of branches, which the processor would often guess wrong.
        has_loads = served.loads_before[stop] > served.loads_before[first]
        is_new = has_loads & (start_h > lost_until_h + JOIN_H)
        loss_year, since_h = max(loss_year, year * is_new), max(lost_until_h, start_h * is_new)
        lost_until_h = max(since_h, (start_h + hours) * has_loads)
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
    interruptions: Records, served: Served, tallies: Records, year: int, row: Floats, steps: Floats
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
    served: Served,
    first: np.uint32,
    stop: np.uint32,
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
def add_breaches(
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
        year = year_at(one.start_h, years)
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
