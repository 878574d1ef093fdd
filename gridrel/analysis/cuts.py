"""Minimal cut sets, and the outages that pairs of faults in closed loops add."""

from functools import partial
from itertools import combinations, product

import numpy as np

from gridrel.analysis.effects import EffectSolver
from gridrel.analysis.expectation import HOURS, INTERRUPTIONS, MOMENTARIES, Means, momentary_limit_h
from gridrel.analysis.restoration import Restorer
from gridrel.analysis.tie_failures import tie_failures
from gridrel.errors import InputError, require_choice, suggestion
from gridrel.model.compiled import NONE, Flags, Floats, Ints
from gridrel.model.grid import AVERAGE_KW, CUSTOMERS, Grid
from gridrel.model.network import Network, grid_of
from gridrel.model.schema import HOURS_PER_YEAR


def cut_sets(network: Network, load: str, *, order: int = 2) -> list[tuple[str, ...]]:
    """The minimal sets of up to `order` sections whose isolation cuts a load off, ties aside.

    Only sections that can fail count. Isolating one takes out its whole switchable zone.
    """
    require_choice("order", order, (1, 2, 3, 4))
    grid = grid_of(network)
    loads, sections = grid.tables["loads"].index, grid.tables["sections"].index
    if load not in loads:
        raise InputError(f"unknown load {load!r}{suggestion(str(load), loads)}")
    if not grid.is_supplied[loads.get_loc(load)]:
        raise InputError(f"load {load!r} has no path to a source")
    target, records = grid.load_zone[loads.get_loc(load)], grid.zones.records
    failing, restorer = _failing_sections(grid), Restorer(grid, False, None)
    above = [zone for zone in failing if zone <= target < records["end"][zone]]
    cuts = [{zone} for zone in above if _cut_off(grid, restorer, [zone])[target]]
    in_loops = [zone for zone in _in_loops(grid) if zone in failing and {zone} not in cuts]
    for size in range(2, order + 1):
        for zones in combinations(in_loops, size):
            is_minimal = not any(cut <= set(zones) for cut in cuts)
            if is_minimal and _cut_off(grid, restorer, list(zones))[target]:
                cuts.append(set(zones))
    named = [
        sorted(sections[list(rows)])
        for cut in cuts
        for rows in product(*(failing[zone] for zone in cut))
    ]
    return sorted(map(tuple, named), key=lambda names: (len(names), names))


def with_overlapping_pairs(solver: EffectSolver, means: Means) -> Means:
    """Add each second-order cut. Every section is a two-state Markov process."""
    grid, failing = solver.grid, _failing_sections(solver.grid)
    zones, sections = means.zones.copy(), means.sections.copy()
    in_loops = [zone for zone in _in_loops(grid) if zone in failing]
    alone = {zone: _cut_off(grid, solver.restorer, [zone]) for zone in in_loops}
    switching_h, repair_h, transfer_h, return_h = grid.times_h.T
    # Per year: how often each section fails, and the share of the time that it is down.
    frequency = grid.failure_rate / (1 + grid.failure_rate * repair_h / HOURS_PER_YEAR)
    down = frequency * repair_h / HOURS_PER_YEAR
    add = partial(_add, grid, zones, sections, momentary_limit_h(solver.settings))

    for one, other in combinations(in_loops, 2):
        lost = _cut_off(grid, solver.restorer, [one, other]) & ~alone[one] & ~alone[other]
        if not lost.any():
            continue
        first, second = np.array(list(product(failing[one], failing[other]))).T
        first, second = np.concatenate((first, second)), np.concatenate((second, first))
        rate = down[first] * frequency[second]  # the second fails while the first is down
        overlap_h = repair_h[first] * repair_h[second] / (repair_h[first] + repair_h[second])
        switched_h = switching_h[second] + transfer_h[second]
        pays = switched_h + return_h[second] < overlap_h
        for chance, transferable in _transfers(solver, [one, other]):
            waits, moves = lost & ~transferable, lost & transferable
            add(waits, second, chance * rate, overlap_h)
            add(moves, second, chance * rate, np.where(pays, switched_h, overlap_h))
            add(moves, second, chance * rate * pays * (return_h[second] > 0), return_h[second])
    return Means(zones, sections)


def _add(
    grid: Grid,
    zones: Floats,
    sections: Floats,
    limit_h: float,
    group: Flags,
    cause: Ints,
    rate: Floats,
    hours: Floats,
) -> None:
    sustained = rate * (hours > limit_h)
    zones[group, INTERRUPTIONS] += sustained.sum()
    zones[group, HOURS] += sustained @ hours
    zones[group, MOMENTARIES] += (rate - sustained).sum()
    customers, average_kw = grid.zone_weights[group][:, [CUSTOMERS, AVERAGE_KW]].sum(axis=0)
    caused = [sustained * customers, sustained * hours * customers, sustained * hours * average_kw]
    np.add.at(sections, cause, np.column_stack(caused))


def _failing_sections(grid: Grid) -> dict[int, list[int]]:
    """By zone."""
    failing: dict[int, list[int]] = {}
    for row in np.flatnonzero((grid.failure_rate > 0) & (grid.times_h[:, 1] > 0)).tolist():
        failing.setdefault(int(grid.zones.of_section[row]), []).append(row)
    return failing


def _in_loops(grid: Grid) -> list[int]:
    records = grid.zones.records[: grid.zones.supplied_count]
    looped = np.flatnonzero(~records["radial"])
    zones = np.union1d(looped, records["parent"][looped])
    return [int(zone) for zone in zones if zone != NONE]


def _mask(grid: Grid, zones: list[int]) -> Flags:
    return np.isin(np.arange(grid.zones.count), zones)


def _cut_off(grid: Grid, restorer: Restorer, dead: list[int]) -> Flags:
    lost = ~restorer.reach(grid.zones.sources, ~grid.zones.is_tie, _mask(grid, dead))
    lost[grid.zones.supplied_count :] = False
    return lost


def _transfers(solver: EffectSolver, dead: list[int]) -> list[tuple[float, Flags]]:
    """The zones that ties pick up while these are dead, with the chance of each outcome."""

    def solve(failed: tuple[int, ...]) -> tuple[Flags, Flags]:
        held_open = ~solver.working & solver.grid.zones.is_tie
        held_open[list(failed)] = True
        supply = solver.restorer.supply(
            _mask(solver.grid, dead), held_open, ~held_open, solver.peak
        )
        return supply.conducting, supply.transferred

    ties, transferred = solve(())
    failures = list(tie_failures(solve, solver.grid.zones.success, solver.is_uncertain, ties))
    nominal_chance = 1 - sum(chance for chance, _, _ in failures)
    return [(nominal_chance, transferred), *((chance, zones) for chance, zones, _ in failures)]
