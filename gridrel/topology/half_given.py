"""Assumptions on outages and weather whose data is incomplete, or has no effect."""

from gridrel.messages.message import Message
from gridrel.tables.schema import HOURS_PER_YEAR
from gridrel.tables.validation import Tables
from gridrel.tables.weather import Weather


def outage_notes(tables: Tables) -> list[Message]:
    """Times that no rate brings into play, and planned work that a year cannot hold.

    A time may be a default for the few elements that have a rate, so any rate silences its note.
    """
    sections, sources = tables["sections"], tables["sources"]
    found = []
    if sections["planned_h"].gt(0).any() and sections["planned_rate"].isna().all():
        found.append(Message("planned_work_lacks_rate"))
    if sources["repair_h"].gt(0).any() and sources["failure_rate"].isna().all():
        found.append(Message("sources_lack_rate"))
    out_h = sections["planned_rate"].to_numpy() * sections["planned_h"].to_numpy()
    if names := sections.index[out_h >= HOURS_PER_YEAR].tolist():
        found.append(Message("planned_work_fills_the_year", names=names))
    return found


def unfelt_weather(weathers: list[Weather], failing_kinds: set[str]) -> list[Message]:
    """The kinds of weather that reach no section that can fail."""
    return [
        Message("weather_felt_by_none", name=weather.name, kinds=list(weather.kinds))
        for weather in weathers
        if failing_kinds.isdisjoint(weather.kinds)
    ]
