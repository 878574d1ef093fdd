"""Outages that neither of two overlapping faults would cause alone.

Each fault keeps its own effect. While faults that may affect each other overlap, the network is
searched with all their dead zones at once, and whatever else is then without supply is added.
"""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Records, kernel
from gridrel.contingency.effects import EffectSolver
from gridrel.contingency.faults import ISOLATED, NORMAL, PIECE, SAME_TIME_H, TRANSFERRED
from gridrel.montecarlo.book import EffectBook
from gridrel.montecarlo.histories import PERMANENT
from gridrel.topology.adjacency import leader_of

_EVERYWHERE = -1  # all bits set
_REPAIRED = -1
_MOST_REMEMBERED = 100_000


class Outage(NamedTuple):
    start_h: float
    fault: int
    pieces: Records


class _Phase(NamedTuple):
    """One fault between two steps of its restoration."""

    out: Flags  # by zone: by its own effect
    moved: Flags  # transferred, likewise
    dead: Flags
    held_open: Flags  # by device
    operable: Flags
    ready: Flags  # could have been closed by now
    planned: Flags  # ties that its own restoration has closed


class _Joint(NamedTuple):
    """What several faults do beyond their own effects."""

    lost: Records  # pieces, with no hours
    moved: Flags  # by zone: transferred, and so to be switched back
    return_h: float


class Overlaps:
    def __init__(self, solver: EffectSolver, book: EffectBook) -> None:
        self._solver, self._book = solver, book
        self._footprints = _footprints(solver)
        scenarios = solver.faults.scenarios
        reset_h = np.fmax.reduce(solver.arrays.zones.reset_h, initial=0.0)
        temporary_h = np.maximum(scenarios["switching_h"], reset_h)
        self._lasts_h = np.where(scenarios["temporary"], temporary_h, scenarios["repair_h"])
        self._steps_h: dict[int, list[float]] = {}
        self._phases: dict[tuple[int, int], _Phase] = {}
        self._joints: dict[tuple[tuple[int, int], ...], _Joint] = {}

    def clusters(self, faults: Records) -> list[list[int]]:
        """Groups of faults that overlap in time, and share feeders, ties or loops."""
        leader, active = np.arange(len(faults)), np.empty(len(faults), np.int64)
        _entangle(
            faults, self._footprints, self._solver.may_transfer, self._lasts_h, leader, active
        )
        followers = np.flatnonzero(leader != np.arange(len(faults)))
        groups = defaultdict(list)
        for row, first in zip(followers.tolist(), leader[followers].tolist(), strict=True):
            groups[first].append(row)
        return [[first, *rest] for first, rest in groups.items()]

    def outages(self, faults: Records, cluster: list[int]) -> list[Outage]:
        timeline = []
        for row in cluster:
            start_h, overrun_h, _, _, scenario, effect, _, kind = faults[row].item()
            steps_h = self._steps(scenario)
            lasts_h = self._lasts_h[scenario] + overrun_h if kind == PERMANENT else steps_h[-1]
            timeline.append((start_h, row, 0, effect))
            for phase, age_h in enumerate(steps_h, 1):
                if age_h < lasts_h:
                    timeline.append((start_h + age_h, row, phase, effect))
            timeline.append((start_h + lasts_h, row, len(steps_h) + 1, _REPAIRED))
        timeline.sort()

        active: dict[int, tuple[int, int]] = {}
        outages, earlier = [], None
        for (now_h, row, phase, effect), after in pairwise(timeline):
            if effect == _REPAIRED:
                del active[row]
            else:
                active[row] = effect, phase
            joint = self._joint(tuple(active.values())) if len(active) > 1 else None
            if joint and len(joint.lost):
                outages.append(Outage(now_h, max(active), _lasting(joint.lost, after[0] - now_h)))
            if earlier and earlier.return_h and effect == _REPAIRED:
                back = _runs(earlier.moved & ~joint.moved if joint else earlier.moved)
                if len(back):
                    outages.append(Outage(now_h, row, _lasting(back, earlier.return_h)))
            earlier = joint
        return outages

    def _steps(self, scenario: int) -> list[float]:
        """The ages at which a fault's switching state may change."""
        if scenario not in self._steps_h:
            restorer, fault = self._solver.restorer, self._solver.faults.scenarios[scenario]
            clearing = restorer.clear(fault)
            if not fault["temporary"]:
                stages_h = restorer.stages_h(fault, clearing)
                ages_h = [*stages_h, *(stages_h + fault["transfer_h"]), fault["switching_h"]]
                ages_h.append(fault["switching_h"] + fault["transfer_h"])
            elif fault["blink"] == NONE:
                ages_h = [*restorer.reset_h(fault)[clearing.tripped]]
                ages_h += [*self._book.restoration(scenario).pieces["hours"]]
            else:
                ages_h = []
            if fault["blink"] != NONE or not ages_h:
                ages_h.append(0.0)
            self._steps_h[scenario] = np.unique(ages_h).tolist()
        return self._steps_h[scenario]

    def _joint(self, state: tuple[tuple[int, int], ...]) -> _Joint:
        if state not in self._joints:
            if len(self._joints) * (100 + self._solver.arrays.zones.count) > 200 * _MOST_REMEMBERED:
                self._joints.clear()
            self._joints[state] = self._search(state)
        return self._joints[state]

    def _search(self, state: tuple[tuple[int, int], ...]) -> _Joint:
        zones = self._solver.arrays.zones
        out, moved, dead, held_open, operable, ready, planned = self._phase(*state[0])
        for other in (self._phase(*member) for member in state[1:]):
            out, dead, held_open = out | other.out, dead | other.dead, held_open | other.held_open
            operable, planned = operable | other.operable, planned | other.planned
            moved = moved | other.moved
            # A tie outside the plans is closed only once the crews have reached every fault.
            ready = ready & other.ready
        operable = np.where(zones.is_tie, planned | ready, operable)
        causes = [self._book.cause(effect) for effect, _ in state]
        newest = next((cause for cause in reversed(causes) if cause.level != NONE), causes[-1])
        supply = self._solver.restorer.supply(dead, held_open, operable, self._book.demand(newest))
        supplied = slice(zones.supplied_count)
        lost = _runs(~(supply.live | supply.transferred | out)[supplied])
        return_h = float(self._solver.faults.scenarios["return_h"][causes[-1].scenario])
        return _Joint(lost, (supply.transferred & ~moved & ~out)[supplied], return_h)

    def _phase(self, effect: int, phase: int) -> _Phase:
        if (effect, phase) in self._phases:
            return self._phases[effect, phase]
        solver, restorer, cause = self._solver, self._solver.restorer, self._book.cause(effect)
        fault, restoration = solver.faults.scenarios[cause.scenario], self._book.restoration(effect)
        age_h = self._steps(cause.scenario)[phase - 1] + SAME_TIME_H if phase else -1.0
        out, moved, dead = np.zeros((3, solver.arrays.zones.count), bool)
        for hours, start, stop, state in restoration.pieces.tolist():
            out[start:stop] = state >= ISOLATED or hours > age_h
            moved[start:stop] = state == TRANSFERRED
            # Under limits, a zone that its own plan leaves waiting must not take another's room.
            left = state >= ISOLATED and solver.limits is not None
            dead[start:stop] = out[start] and (state == NORMAL or fault["temporary"] or left)
        tripped = restorer.clear(fault).tripped
        if fault["temporary"]:
            held_open = tripped & (restorer.reset_h(fault) > age_h)
            operable = ready = np.zeros_like(tripped)
        else:
            operable = restorer.operable_h(fault) <= age_h
            held_open = tripped & ~operable
            held_open[list(cause.failed)] = True
            dead |= restorer.dead_zone(fault, tripped, operable)
            ready = solver.working & (restorer.operable_h(fault) + fault["transfer_h"] <= age_h)
        if len(self._phases) * len(out) > 100 * _MOST_REMEMBERED:
            self._phases.clear()
        found = _Phase(out, moved, dead, held_open, operable, ready, ready & restoration.ties)
        self._phases[effect, phase] = found
        return found


def _runs(zones: Flags) -> Records:
    edges = np.flatnonzero(np.diff(zones, prepend=False, append=False)) if zones.any() else ()
    pieces = np.zeros(len(edges) // 2, PIECE)
    pieces["start"], pieces["stop"] = edges[::2], edges[1::2]
    return pieces


def _lasting(pieces: Records, hours: float) -> Records:
    timed = pieces.copy()
    timed["hours"] = hours
    return timed


def _footprints(solver: EffectSolver) -> Ints:
    """By scenario, one bit for each area that it cuts off or may draw on; 0 if it meets no tie.

    An area is a feeder or, where capacity is shared, all under one source. Areas may share a
    bit, which only costs a needless search.
    """
    arrays, zones = solver.arrays, solver.arrays.zones
    records, scenarios = zones.records, solver.faults.scenarios
    area = records["root"][zones.of_vertex] if solver.limits else arrays.vertex_feeder
    bits = np.zeros(zones.count, np.int64)
    np.bitwise_or.at(bits, zones.of_vertex, np.int64(1) << area % 63)
    # A normally dead island stands for all that is tied to it.
    is_dead = np.arange(zones.count) >= zones.supplied_count
    ties = np.where(is_dead, records["root"], np.arange(zones.count))[
        zones.adjacency.ends[zones.is_tie]
    ]
    bits[is_dead] = 0
    bits[ties[is_dead[ties].all(axis=1)]] = _EVERYWHERE
    np.bitwise_or.at(bits, ties[is_dead[ties]], bits[ties[:, ::-1][is_dead[ties]]])
    np.bitwise_or.at(bits, ties, bits[ties[:, ::-1]])
    _gather(records, bits)
    top = np.where(scenarios["blink"] == NONE, scenarios["trip"], scenarios["blink"])
    radial = np.where(records["has_tie"][top], bits[top], 0)
    return np.where(scenarios["needs_search"], _EVERYWHERE, radial)


@kernel
def _gather(zones: Records, bits: Ints) -> None:
    for zone in range(len(zones) - 1, -1, -1):
        if zones[zone].parent != NONE:
            bits[zones[zone].parent] |= bits[zone]


@kernel
def _entangle(
    faults: Records, footprints: Ints, relies: Flags, lasts_h: Floats, leader: Ints, active: Ints
) -> None:
    count = 0
    for row in range(len(faults)):
        fault, kept = faults[row], 0
        if footprints[fault.scenario] == 0:
            continue
        for other_row in active[:count]:
            other = faults[other_row]
            if other.start_h + lasts_h[other.scenario] + other.overrun_h <= fault.start_h:
                continue
            active[kept], kept = other_row, kept + 1
            shared = footprints[fault.scenario] & footprints[other.scenario]
            if shared and (relies[fault.scenario] or relies[other.scenario]):
                one, two = leader_of(leader, row), leader_of(leader, other_row)
                leader[max(one, two)] = min(one, two)
        active[kept], count = row, kept + 1
    for row in range(len(faults)):
        leader[row] = leader[leader[row]]
