"""The hours at risk, laid out by month and hour of the day."""

import numpy as np
import pandas as pd

from gridrel.compiled import Floats
from gridrel.contingency.outages import Outages, permanent_fault, with_permanent_faults
from gridrel.errors import InputError
from gridrel.ids import ElementId, as_id
from gridrel.tables.profiles import HOURS_PER_DAY
from gridrel.tables.schema import HOURS_PER_YEAR
from gridrel.topology.arrays import NetworkArrays

DAYS_BY_MONTH = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def by_month_and_hour(
    arrays: NetworkArrays, outages: Outages, at_risk: dict[int, Floats], section: ElementId | None
) -> pd.DataFrame:
    """`FmeaResult.hours_at_risk`, from each scenario's share of each hour of the period."""
    if not arrays.follows_profiles:
        raise InputError(
            "hours at risk fall in a month and an hour only where loads have profiles, and "
            'demand is "year"'
        )
    if section is None:
        faults = np.unique(with_permanent_faults(outages)[1]).tolist()
    else:
        faults = [permanent_fault(arrays, outages, as_id(section))]
    hours = np.zeros(arrays.shapes.shape[1])
    for scenario in at_risk.keys() & faults:
        hours = np.maximum(hours, at_risk[scenario])
    by_day = np.resize(hours, HOURS_PER_YEAR).reshape(-1, HOURS_PER_DAY)
    by_month = np.add.reduceat(by_day, np.cumsum([0, *DAYS_BY_MONTH[:-1]]))
    months, of_day = pd.RangeIndex(1, 13, name="month"), pd.RangeIndex(HOURS_PER_DAY, name="hour")
    return pd.DataFrame(by_month.round(4), months, of_day)
