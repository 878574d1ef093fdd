"""Checks of the figures given for sections and loads."""

from collections.abc import Iterator

from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.topology.arrays import NetworkArrays


def unsupplied_load(arrays: NetworkArrays) -> Iterator[Finding]:
    """Loads with no path to a source."""
    if names := arrays.tables["loads"].index[~arrays.is_supplied].tolist():
        message = Message("unsupplied_load", names=names)
        yield Finding("unsupplied_load", message, tuple(names), Message("connect_loads"))


def repair_before_switching(arrays: NetworkArrays) -> Iterator[Finding]:
    """Sections that are repaired before the crew could switch."""
    sections = arrays.tables["sections"]
    is_swapped = (sections["repair_h"] < sections["switching_h"]) & (arrays.failure_rate > 0)
    if names := sections.index[is_swapped].tolist():
        message = Message("repair_before_switching", names=names)
        yield Finding("repair_before_switching", message, tuple(names), Message("mend_times"))
