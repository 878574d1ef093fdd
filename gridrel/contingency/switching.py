"""The switching plan for one fault."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridrel.compiled import Flags, Ints
from gridrel.contingency.definition import clear
from gridrel.contingency.intervals import STATE_LETTERS, states_by_zone
from gridrel.contingency.redundant_ties import without_redundant_ties
from gridrel.contingency.solver import ContingencySolver
from gridrel.errors import InputError, suggestion
from gridrel.topology.adjacency import search


@dataclass(frozen=True)
class SwitchingPlan:
    """What a permanent fault on `section` sets off, when every device works.

    Opening `opened` and closing `closed` in the normal state gives the restored state.

    Attributes:
        section: The id of the faulted section.
        tripped: The protective devices that clear the fault.
        opened: The devices that are opened to isolate it or to split a transfer, and those that
            stay tripped.
        closed: The ties that are closed, and the devices that tripped and are closed again.
        restored: The loads that get their usual supply back.
        transferred: The loads that are fed through a tie.
        waiting: The loads that wait for the repair.
        limit: What kept more load from being transferred, or None.
        islanded: The loads that generators feed.

    Example:
        >>> plan = gridrel.fmea(network).switching_plan("S1")
        >>> plan.opened, plan.closed, plan.transferred
        (('CB1', 'D2'), ('TIE',), ('LB',))
    """

    section: str
    tripped: tuple[str, ...]
    opened: tuple[str, ...]
    closed: tuple[str, ...]
    restored: tuple[str, ...]
    transferred: tuple[str, ...]
    waiting: tuple[str, ...]
    limit: str | None
    islanded: tuple[str, ...] = ()


def switching_plan(solver: ContingencySolver, section: str) -> SwitchingPlan:
    arrays, zones = solver.arrays, solver.arrays.zones
    sections, devices, loads = (arrays.tables[t].index for t in ("sections", "devices", "loads"))
    if section not in sections:
        raise InputError(f"unknown section {section!r}{suggestion(str(section), sections)}")
    row, scenarios = sections.get_loc(section), solver.outages.scenarios
    faults = scenarios[scenarios["outage_class"] == solver.outages.element_class[row]][:1]
    if not len(faults) or arrays.failure_rate[row] == 0:
        raise InputError(f"section {section!r} has no permanent faults, or no supply")

    area, contingency = solver.area(faults), solver.by_definition(faults)
    supply = contingency.stages[-1][1] if contingency.stages else None
    tripped, conducting = np.zeros(len(devices), bool), ~zones.is_tie
    tripped[area.devices] = clear(area, faults[0]).tripped
    conducting[area.devices] = supply.conducting if supply else area.closed & ~tripped[area.devices]
    conducting = _fewest_operations(solver, int(faults[0]["zone"]), conducting)
    for island in contingency.islands:
        inside = np.isin(zones.adjacency.ends, island.zones)
        conducting[inside.any(axis=1)] = (inside.all(axis=1) & ~zones.is_tie)[inside.any(axis=1)]
    state = states_by_zone(contingency.intervals, zones.count)

    def named(ids: pd.Index, chosen: Flags) -> tuple[str, ...]:
        return tuple(ids[chosen])

    def loads_in(letters: str) -> tuple[str, ...]:
        return named(
            loads, np.isin(state[arrays.load_zone], list(map(STATE_LETTERS.index, letters)))
        )

    return SwitchingPlan(
        section,
        tripped=named(devices, tripped),
        opened=named(devices, ~zones.is_tie & ~conducting),
        closed=named(devices, (zones.is_tie | tripped) & conducting),
        restored=loads_in("R"),
        transferred=loads_in("T"),
        waiting=loads_in("IW"),
        limit=supply.limit if supply else None,
        islanded=loads_in("G"),
    )


def _fewest_operations(solver: ContingencySolver, faulted: int, conducting: Flags) -> Flags:
    """Leave open the ties that restore no load, and closed what would only have parted them."""
    zones = solver.arrays.zones

    def reach(starts: Ints, passable: Flags) -> Flags:
        return search(zones.adjacency, passable, starts, zones.is_tie).reached

    lost = np.zeros(len(zones.sources), bool)
    needed = without_redundant_ties(solver.arrays, solver.settings, conducting, lost)
    live = reach(zones.sources, needed)
    idle = (reach(zones.sources, conducting) & ~live)[zones.adjacency.ends]
    must_part = (live | reach(np.array([faulted]), needed))[zones.adjacency.ends]
    return np.asarray(needed | (~zones.is_tie & idle.any(axis=1) & ~must_part.any(axis=1)))
