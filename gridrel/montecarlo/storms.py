"""What each kind of weather does, and how supply comes back after each spell of bad weather.

An interruption belongs to the weather in which its event began. A storm's curve is the number of
customers out through its interruptions. The time to restore 90% of them runs from the start of the
spell until that curve falls, for good, to a tenth of its peak.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Floats, Ints, Records, record_type
from gridrel.montecarlo.accumulator import Impacts
from gridrel.montecarlo.spells import NORMAL, Spells
from gridrel.results.indices import ratio
from gridrel.tables.schema import HOURS_PER_YEAR

RESTORED_SHARES = {"restore_50_h": 0.5, "restore_90_h": 0.9, "restore_all_h": 1.0}
# The columns of `weather_sums`.
SPELLS, FAULTS, CREW_WAIT_H, CUSTOMER_INTERRUPTIONS, CUSTOMER_HOURS, LOST_KWH = range(6)

# A spell of bad weather that interrupts some customer.
STORM = record_type(
    start_h=np.float64,
    duration_h=np.float64,
    peak_customers=np.float64,
    customer_hours=np.float64,
    **dict.fromkeys(RESTORED_SHARES, np.float64),
    spell=np.int32,
    weather=np.int32,
    faults=np.int32,
)


class Curves(NamedTuple):
    """Steps in the number of customers out, by spell and then by time."""

    spell: Ints
    age_h: Floats  # since the spell began
    customers: Floats  # out from then on

    def of(self, spell: int) -> pd.Series:
        """One spell's curve, from its start."""
        steps = self.spell == spell
        age_h = pd.Index(np.append(0.0, self.age_h[steps]).round(6), name="hours")
        curve = pd.Series(np.append(0.0, self.customers[steps]), age_h)
        return curve[~age_h.duplicated(keep="last")]


def weather_sums(
    spells: Spells, count: int, faults: Records, spell: Ints, impacts: Impacts
) -> Floats:
    """A row for each of `count` kinds of weather. `spell` is that of each interruption."""
    weather = np.append(spells.weather, NORMAL)  # the value appended is for NONE
    of_fault, of_interruption = weather[faults["spell"]], weather[spell]
    columns = [np.bincount(spells.weather, None, count), np.bincount(of_fault, None, count)]
    columns.append(np.bincount(of_fault, faults["wait_h"], count))
    columns += [np.bincount(of_interruption, amounts, count) for amounts in impacts]
    return np.column_stack(columns)


def curves_of(spells: Spells, interruptions: Records, spell: Ints, impacts: Impacts) -> Curves:
    """The curves of all the storms of a block. `spell` is that of each interruption."""
    rows = np.flatnonzero((spell != NONE) & (impacts.customers > 0))
    start_h = interruptions["start_h"][rows] - spells.bounds_h[spell[rows]]
    age_h = np.append(start_h + interruptions["length_h"][rows], start_h)
    steps = np.append(-impacts.customers[rows], impacts.customers[rows])
    spell = np.tile(spell[rows], 2)
    order = np.lexsort((age_h, spell))
    # Each storm's steps add up to 0, so one running total serves them all.
    return Curves(spell[order], age_h[order], steps[order].cumsum().round(6) + 0.0)


def storms_of(
    spells: Spells, curves: Curves, faults: Records, spell: Ints, impacts: Impacts
) -> Records:
    """A `STORM` record for each curve."""
    numbers, first, storm_of_step = np.unique(curves.spell, return_index=True, return_inverse=True)
    storms, slots = np.zeros(len(numbers), STORM), len(spells.weather) + 1
    if not len(storms):
        return storms
    storms["spell"], storms["weather"] = numbers, spells.weather[numbers]
    storms["start_h"] = spells.bounds_h[numbers]
    storms["duration_h"] = np.diff(spells.bounds_h)[numbers]
    storms["faults"] = np.bincount(faults["spell"] + 1, None, slots)[numbers + 1]
    storms["customer_hours"] = np.bincount(spell + 1, impacts.customer_hours, slots)[numbers + 1]
    storms["peak_customers"] = peak = np.maximum.reduceat(curves.customers, first)
    for name, share in RESTORED_SHARES.items():
        is_above = curves.customers > (1 - share) * peak[storm_of_step] + 1e-6
        last_above = np.maximum.reduceat(np.arange(len(is_above)) * is_above, first)
        storms[name] = curves.age_h[last_above + 1]
    return storms


def storm_table(storms: Records, names: list[str], customers: float) -> pd.DataFrame:
    """`STORM` records, with times from the start of the simulation, as the user sees them."""
    columns = {
        "year": (storms["start_h"] // HOURS_PER_YEAR).astype(int) + 1,
        "weather": np.array(names, object)[storms["weather"]],
        **{name: storms[name] for name in ("duration_h", "faults", "peak_customers")},
        "saidi": storms["customer_hours"] / (customers or np.nan),
        **{name: storms[name] for name in RESTORED_SHARES},
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(storms) + 1, name="storm"))


def weather_table(
    means: Floats, names: list[str], customers: float, storms: pd.DataFrame
) -> pd.DataFrame:
    """The yearly `means` of `weather_sums`, and the mean times of a `storm_table`."""
    spells, faults, wait_h, interruptions, hours, lost_kwh = means.T
    columns = {
        "spells": spells,
        "faults": faults,
        "saifi": ratio(interruptions, customers),
        "saidi": ratio(hours, customers),
        "ens_kwh": lost_kwh,
        "saifi_share": ratio(interruptions, interruptions.sum()),
        "saidi_share": ratio(hours, hours.sum()),
        "ens_share": ratio(lost_kwh, lost_kwh.sum()),
        "crew_wait_h": wait_h,
        "mean_wait_h": ratio(wait_h, faults),
    }
    table = pd.DataFrame(columns, pd.Index(names, object, name="weather"))
    table.iloc[:1, 0] = np.nan  # normal weather is only the gaps between spells
    return table.join(storms.groupby("weather")[list(RESTORED_SHARES)].mean())
