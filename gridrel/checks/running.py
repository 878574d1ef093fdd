"""Runs every check on a network."""

from collections.abc import Iterable

from gridrel.checks import figures
from gridrel.messages.finding import Finding, merged
from gridrel.model.settings import Settings
from gridrel.topology.arrays import NetworkArrays

CHECKS = (figures.unsupplied_load, figures.repair_before_switching)


def findings_of(
    arrays: NetworkArrays, settings: Settings, from_reading: Iterable[Finding]
) -> list[Finding]:
    """One finding for each kind of problem, with those that only the reader could see."""
    return merged([*from_reading, *(finding for check in CHECKS for finding in check(arrays))])
