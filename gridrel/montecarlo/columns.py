"""The columns of the two tables that a simulation adds up: by year, and by zone."""

from gridrel.results.indices import TOTALS

# A year's row starts with TOTALS. Then come the losses of load and their hours, the customers with
# any interruption, and those past each threshold of CEMI and of CELID.
_INTERRUPTIONS, _HOURS, _, _, _, ENS, COST = range(len(TOTALS))
LOSSES, LOSS_HOURS, CUSTOMERS_HIT, FIRST_THRESHOLD = range(len(TOTALS), len(TOTALS) + 4)
# These are its last, in a simulation with weather, crews or planned work.
PLANNED_INTERRUPTIONS, PLANNED_HOURS, CREW_WAIT_H = range(-3, 0)
# The pairs of columns that some index is the ratio of. Its interval needs their covariance.
RATIOS = (
    *((_INTERRUPTIONS, _HOURS), (_INTERRUPTIONS, CUSTOMERS_HIT), (_HOURS, CUSTOMERS_HIT)),
    *((LOSSES, LOSS_HOURS), (ENS, LOSSES), (ENS, LOSS_HOURS)),
)

# A zone's row starts with the columns of `Means.zones`. Then come the squares of each year's
# interruptions and hours and, where loads have limits, the years above each of LOAD_LIMITS and any.
SQUARED_COUNTS, SQUARED_HOURS, FIRST_BREACH = range(3, 6)
