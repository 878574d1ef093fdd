"""Minimal cut sets, and the outages that pairs of faults in closed loops add."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from gridrel.analytic.expectation import (
    HOURS,
    INTERRUPTIONS,
    Means,
    amounts_by_zone,
    momentary_limit_h,
)
from gridrel.compiled import NONE, Flags, Floats, Record, Records
from gridrel.contingency.effects import EffectSolver
from gridrel.contingency.restoration import Restorer
from gridrel.contingency.tie_failures import tie_failures
from gridrel.errors import InputError, require_choice, suggestion
from gridrel.model.network import Network, arrays_of
from gridrel.model.schema import HOURS_PER_YEAR
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS, NetworkArrays


def minimal_cuts(network: Network, load: str, order: int) -> list[tuple[str, ...]]:
    require_choice("order", order, (1, 2, 3, 4))
    arrays = arrays_of(network)
    loads, sections = arrays.tables["loads"].index, arrays.tables["sections"].index
    if load not in loads:
        raise InputError(f"unknown load {load!r}{suggestion(str(load), loads)}")
    if not arrays.is_supplied[loads.get_loc(load)]:
        raise InputError(f"load {load!r} has no path to a source")
    target, records = arrays.load_zone[loads.get_loc(load)], arrays.zones.records
    failing, restorer = _failing_sections(arrays), Restorer(arrays, False, None)
    above = [zone for zone in failing if zone <= target < records["end"][zone]]
    cuts = [{zone} for zone in above if _cut_off(arrays, restorer, [zone])[target]]
    in_loops = [zone for zone in _in_loops(arrays) if zone in failing and {zone} not in cuts]
    for size in range(2, order + 1):
        for zones in combinations(in_loops, size):
            is_minimal = not any(cut <= set(zones) for cut in cuts)
            if is_minimal and _cut_off(arrays, restorer, list(zones))[target]:
                cuts.append(set(zones))
    named = [
        sorted(sections[list(rows)])
        for cut in cuts
        for rows in product(*(failing[zone] for zone in cut))
    ]
    return sorted(map(tuple, named), key=lambda names: (len(names), names))


def with_overlapping_pairs(solver: EffectSolver, means: Means) -> Means:
    """Add what a fault does beyond its own effect while part of a closed loop is under repair.

    Every section is a two-state Markov process.
    """
    arrays, faults, failing = solver.arrays, solver.faults, _failing_sections(solver.arrays)
    zones, sections = means.zones.copy(), means.sections.copy()
    repair_h = arrays.times_h[:, 1]
    # Per year: how often each section fails, and the share of the time that it is down.
    frequency = arrays.failure_rate / (1 + arrays.failure_rate * repair_h / HOURS_PER_YEAR)
    down = frequency * repair_h / HOURS_PER_YEAR
    weights = arrays.zone_weights[:, [CUSTOMERS, CUSTOMERS, AVERAGE_KW]]
    repairs = [
        _Repair(solver, zone, repair_h[failing[zone]], down[failing[zone]])
        for zone in _in_loops(arrays)
        if zone in failing
    ]
    for scenario in np.flatnonzero(faults.scenarios["needs_search"]).tolist():
        fault = faults.scenarios[scenario]
        rows = np.flatnonzero(faults.section_class == fault["fault_class"])
        rates = fault["probability"] * (arrays.temporary_rate if fault["temporary"] else frequency)
        lone = _lone_fault(solver, scenario)
        for repair in repairs:
            if (added := repair.added_by(fault, lone)) is not None:
                zones += rates[rows].sum() * added
                caused = (added[:, [INTERRUPTIONS, HOURS, HOURS]] * weights).sum(axis=0)
                sections[rows] += rates[rows, None] * caused
    return Means(zones, sections)


class _LoneFault(NamedTuple):
    """By zone, with the network otherwise whole."""

    reached: Flags
    interrupted: Flags
    cut_off: Flags  # once the fault is isolated, ties aside
    amounts: Floats


def _lone_fault(solver: EffectSolver, scenario: int) -> _LoneFault:
    fault, effects = solver.faults.scenarios[scenario], solver.nominal
    clearing = solver.restorer.clear(fault)
    pieces = effects.pieces[effects.first[scenario] : effects.last[scenario]]
    cut_off = _cut_off(solver.arrays, solver.restorer, [fault["zone"]])
    return _LoneFault(
        clearing.reached, clearing.interrupted, cut_off, _amounts(solver, fault, pieces)
    )


class _Repair:
    """A zone of a closed loop, while it is isolated for a repair."""

    def __init__(self, solver: EffectSolver, zone: int, repair_h: Floats, down: Floats) -> None:
        self._solver, self._zone = solver, zone
        self._restorer = solver.restorer.without(zone)
        self._working = solver.working & ~(solver.arrays.zones.adjacency.ends == zone).any(axis=1)
        self._cut_off = _cut_off(solver.arrays, solver.restorer, [zone])
        self._down_by_repair_h = {h: down[repair_h == h].sum() for h in np.unique(repair_h)}

    def added_by(self, fault: Record, lone: _LoneFault) -> Floats | None:
        """By zone: what this repair adds to the mean effect of one fault. None if nothing."""
        if fault["zone"] == self._zone or self._cut_off[fault["zone"]]:
            return None
        arrays, restorer = self._solver.arrays, self._solver.restorer
        hit = _cut_off(arrays, restorer, [self._zone, *np.flatnonzero(lone.reached)])
        worse = hit & ~self._cut_off & ~lone.cut_off
        if (worse & lone.interrupted).any():  # these fare worse only if isolation strands them
            stranded = _cut_off(arrays, restorer, [self._zone, fault["zone"]])
            worse &= ~lone.interrupted | (stranded & ~fault["temporary"])
        if not worse.any():
            return None
        added = np.zeros_like(lone.amounts)
        for repair_h, down in self._down_by_repair_h.items():
            overlap = fault.copy()
            overlap["repair_h"] *= repair_h / (repair_h + fault["repair_h"])
            more = self._mean_amounts(overlap) - lone.amounts
            more[:, HOURS] = more[:, HOURS].clip(0)
            added[worse] += down * more[worse]
        return added

    def _mean_amounts(self, fault: Record) -> Floats:
        solver = self._solver

        def solve(failed: tuple[int, ...]) -> tuple[Flags, Floats]:
            working = self._working.copy()
            working[list(failed)] = False
            restoration = self._restorer.restore(fault, working, solver.peak)
            return restoration.ties, _amounts(solver, fault, restoration.pieces)

        ties, nominal = solve(())
        failures = tie_failures(solve, solver.arrays.zones.success, solver.is_uncertain, ties)
        return sum((chance * (amounts - nominal) for chance, amounts, _ in failures), nominal)


def _amounts(solver: EffectSolver, fault: Record, pieces: Records) -> Floats:
    limit_h = momentary_limit_h(solver.settings)
    return amounts_by_zone(pieces, float(fault["return_h"]), limit_h, solver.arrays.zones.count)


def _failing_sections(arrays: NetworkArrays) -> dict[int, list[int]]:
    """By zone."""
    failing: dict[int, list[int]] = {}
    for row in np.flatnonzero((arrays.failure_rate > 0) & (arrays.times_h[:, 1] > 0)).tolist():
        failing.setdefault(int(arrays.zones.of_section[row]), []).append(row)
    return failing


def _in_loops(arrays: NetworkArrays) -> list[int]:
    records = arrays.zones.records[: arrays.zones.supplied_count]
    looped = np.flatnonzero(~records["radial"])
    zones = np.union1d(looped, records["parent"][looped])
    return [int(zone) for zone in zones if zone != NONE]


def _cut_off(arrays: NetworkArrays, restorer: Restorer, dead: list[int]) -> Flags:
    is_dead = np.zeros(arrays.zones.count, bool)
    is_dead[dead] = True
    lost = ~restorer.reach(arrays.zones.sources, ~arrays.zones.is_tie, is_dead)
    lost[arrays.zones.supplied_count :] = False
    return lost
