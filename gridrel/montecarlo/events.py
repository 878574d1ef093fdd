"""The two kinds of record that pass from one stage of a simulation to the next.

Times are hours from the start of a block of years.
"""

import numpy as np

from gridrel.compiled import Floats, Ints, record_type, subroutine
from gridrel.tables.schema import HOURS_PER_YEAR

# A fault or a job of planned work. Events are kept in order of their start.
EVENT = record_type(
    start_h=np.float64,
    wait_h=np.float64,  # for a crew
    overrun_h=np.float64,  # of the sampled repair over the mean one, with which the operator plans
    luck=np.float64,  # from 0 to 1; it decides which ties close and which generators start
    element=np.int32,  # the row of its section; sources are numbered after the sections
    scenario=np.int32,
    outcome=np.int32,  # its contingency result, as `ContingencyCache` numbers them
    spell=np.int32,  # the spell of bad weather in which it begins, or NONE
)

# A time without supply for the zones in range(first_zone, stop_zone).
INTERRUPTION = record_type(
    start_h=np.float64,
    length_h=np.float64,
    event=np.int32,  # the row of the event that began it
    first_zone=np.int32,
    stop_zone=np.int32,
)

# Outages this close run into one. It is above the rounding of a clock that counts hours.
JOIN_H = 1e-6


def year_of(time_h: Floats, years: int) -> Ints:
    """The year of each time, from 0. What runs past the end of a block counts in its last year."""
    return np.minimum((time_h * (1 / HOURS_PER_YEAR)).astype(np.int64), years - 1)


@subroutine
def year_at(time_h: float, years: int) -> int:
    """`year_of` one time, for kernels."""
    return min(int(time_h * (1 / HOURS_PER_YEAR)), years - 1)


def zone_ranges(zones: list[int]) -> list[tuple[int, int]]:
    """Rising numbers of zones, as the first and the stop of each run of consecutive ones."""
    ranges: list[tuple[int, int]] = []
    for zone in zones:
        if ranges and ranges[-1][1] == zone:
            ranges[-1] = ranges[-1][0], zone + 1
        else:
            ranges.append((zone, zone + 1))
    return ranges
