"""The switching plan for one fault."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridrel.compiled import Flags
from gridrel.contingency.effects import EffectSolver
from gridrel.contingency.faults import NORMAL, STATE_LETTERS
from gridrel.contingency.needless import without_needless_ties
from gridrel.errors import InputError, suggestion


@dataclass(frozen=True)
class SwitchingPlan:
    """What a permanent fault on `section` sets off, when every device works.

    Opening `opened` and closing `closed` in the normal state gives the restored state.
    """

    section: str
    tripped: tuple[str, ...]
    opened: tuple[str, ...]  # to isolate, or to split a transfer; and what stays tripped
    closed: tuple[str, ...]  # ties, and what tripped and is closed again
    restored: tuple[str, ...]  # loads
    transferred: tuple[str, ...]
    waiting: tuple[str, ...]  # for the repair
    limit: str | None  # what kept more load from being transferred


def switching_plan(solver: EffectSolver, section: str) -> SwitchingPlan:
    arrays, zones = solver.arrays, solver.arrays.zones
    sections, devices, loads = (arrays.tables[t].index for t in ("sections", "devices", "loads"))
    if section not in sections:
        raise InputError(f"unknown section {section!r}{suggestion(str(section), sections)}")
    row, scenarios = sections.get_loc(section), solver.faults.scenarios
    of_class = np.flatnonzero(scenarios["fault_class"] == solver.faults.section_class[row])
    if not len(of_class) or arrays.failure_rate[row] == 0:
        raise InputError(f"section {section!r} has no permanent faults, or no supply")

    fault = scenarios[of_class[0]]
    tripped = solver.restorer.clear(fault).tripped
    restoration = solver.restorer.restore(fault, solver.working, solver.peak)
    supply = restoration.final
    conducting = supply.conducting if supply else ~zones.is_tie & ~tripped
    conducting = _fewest_operations(solver, int(fault["zone"]), conducting)
    state = np.full(zones.count, NORMAL)
    for piece in restoration.pieces:
        state[piece["start"] : piece["stop"]] = piece["state"]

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
    )


def _fewest_operations(solver: EffectSolver, faulted: int, conducting: Flags) -> Flags:
    """Leave open the ties that restore no load, and closed what would only have parted them."""
    zones, reach = solver.arrays.zones, solver.restorer.reach
    counted = solver.settings.count_generation
    needed = without_needless_ties(solver.arrays, conducting, count_generation=counted)
    live = reach(zones.sources, needed)
    idle = (reach(zones.sources, conducting) & ~live)[zones.adjacency.ends]
    must_part = (live | reach(np.array([faulted]), needed))[zones.adjacency.ends]
    return np.asarray(needed | (~zones.is_tie & idle.any(axis=1) & ~must_part.any(axis=1)))
