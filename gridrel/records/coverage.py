"""Guesses the period that a log covers, where the user does not give it."""

import numpy as np
import pandas as pd

from gridrel.messages.message import Message
from gridrel.records.period import Period, calendar

# An outer year is stray with this share of a usual year's events, or less.
_STRAY_EVENTS = 0.1
# So is one with this share of its customers, if it only brushes the year or lies far from the rest.
_STRAY_CUSTOMERS, _BRUSHING_MONTHS = 0.01, 1
# An edge of the period is doubtful if it has no rows where this many events would be usual.
_MISSING_EVENTS, _MISSING_DAYS = 10, 28


def guessed_period(rows: pd.DataFrame) -> tuple[Period, list[Message]]:
    """The fewest whole years that hold all but a few stray rows.

    They are calendar years, unless a log with rows in every month runs from, say, July to June.
    """
    weights = rows["customers"].fillna(0) if "customers" in rows else pd.Series(1.0, rows.index)
    events = pd.DataFrame({"day": rows["day"], "customers": weights})
    events = events.groupby(rows["event"].to_numpy()).agg({"day": "first", "customers": "sum"})
    months = calendar(events["day"], "M")
    options = []
    for shift in range(12):
        first, last = _years_kept(months - shift, events["customers"].to_numpy())
        first, after = 12 * first + shift, 12 * (last + 1) + shift
        inside = months[(first <= months) & (months < after)]
        if shift == 0 or len(np.unique(inside)) == after - first:
            options.append((after - first, -len(inside), shift, first, after))
    first, after = np.array(min(options)[-2:], "datetime64[M]").astype("datetime64[D]").astype(int)
    span = Period(int(first), int(after))
    return span, _notes(span, events["day"][span.holds(events["day"])].to_numpy())


def _years_kept(months: np.ndarray, customers: np.ndarray) -> tuple[int, int]:
    """The first and the last year that are not stray, from each event's month."""
    years, year_of, counts = np.unique(months // 12, return_inverse=True, return_counts=True)
    totals = np.bincount(year_of, customers)
    # Medians over events, so that many stray years cannot make themselves the usual one.
    usual_count, usual_total = (
        np.quantile(v[year_of], 0.5, method="higher") for v in (counts, totals)
    )

    def is_stray(at: int, inward: int) -> bool:
        to_neighbour = np.abs(months[year_of == at] - (12 * years[at + inward] + 11 * (inward < 0)))
        is_apart = to_neighbour.max() <= _BRUSHING_MONTHS or to_neighbour.min() > 12
        is_slight = counts[at] < usual_count and totals[at] < _STRAY_CUSTOMERS * usual_total
        return bool(counts[at] <= _STRAY_EVENTS * usual_count or (is_slight and is_apart))

    first, last = 0, len(years) - 1
    while first < last and is_stray(first, 1):
        first += 1
    while first < last and is_stray(last, -1):
        last -= 1
    return int(years[first]), int(years[last])


def _notes(span: Period, days: np.ndarray) -> list[Message]:
    logged, years = Period.spanning(days), round(span.years)
    notes = [Message("period_guessed", years=years, period=str(span), logged=str(logged))]
    into_period = calendar(days, "M") - calendar([span.first], "M")
    if blank := years - len(np.unique(into_period // 12)):
        notes.append(Message("years_without_rows", count=blank))
    bare_days = max(logged.first - span.first, span.after - logged.after)
    usual = len(days) * bare_days / (logged.after - logged.first)
    if len(days) >= _MISSING_EVENTS and usual >= _MISSING_EVENTS and bare_days >= _MISSING_DAYS:
        first, last = (
            np.datetime64(day, "D").astype("M8[M]") for day in (logged.first, logged.after - 1)
        )
        notes.append(Message("period_partly_covered", days=bare_days, period=f"{first}:{last}"))
    return notes
