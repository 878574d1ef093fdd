"""Part of the third stage: the outages that no one of several open events would cause alone.

Each event keeps its own contingency result. But that result may count on a tie, a loop or an island
that another open event has taken away. So a cluster of events is followed through time. Each event
passes through a few *stages*, in each of which the definition of an outage (`contingency/`) says
what is isolated. Whenever a stage changes, the isolations of all the open events are joined, the
definition feeds what it can, and any zone left without supply that is not out already is added.

The joined isolation is kept as counts, which a change of stage updates, so a step costs the same
however many events are open. The search is skipped while no load hangs on a tie, loop or island.
"""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Records
from gridrel.contingency.area import Area
from gridrel.contingency.definition import clear, isolate, operable_h, resupply, stages_h
from gridrel.contingency.intervals import (
    BEFOREHAND,
    ISLANDED,
    ISOLATED,
    NORMAL,
    REPAIR,
    SAME_TIME_H,
    SWITCHED_BACK,
    TRANSFERRED,
    WAITING,
)
from gridrel.contingency.islands import form_islands
from gridrel.contingency.outages import PERMANENT, PLANNED, TEMPORARY
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.supply import Demand, Isolation
from gridrel.montecarlo.contingencies import Conditions, ContingencyCache
from gridrel.montecarlo.events import INTERRUPTION, zone_ranges

_CLOSED = -1  # in place of a stage's number
_MOST_REMEMBERED = 20_000_000  # bytes of stages, and about as much of joint results
_MOST_STAGES_IN_A_KEY = 4  # states with more hardly ever come again


class _State(NamedTuple):
    """One stage of one event, or what any of several stages has. Flags follow the area's order."""

    dead: Flags  # by zone
    out: Flags  # by the event's own result
    left: Flags  # its own plan leaves it to the repair or to an island
    moved: Flags  # it is fed through a tie
    islanded: Flags
    held_open: Flags  # by device
    operable: Flags
    unready: Flags  # it could not have been closed yet
    planned: Flags  # a tie that the event's own plan has closed
    lost: Flags  # by source
    in_loop: Flags  # one flag


class _Joint(NamedTuple):
    """What several events do beyond their own results, as ranges of the network's zones."""

    lost: list[tuple[int, int]]
    moved: frozenset[int]  # zones that only this state transfers, which must be switched back
    untried: tuple[int, ...]  # ties that it closes, which may fail and no event's plan has tried


_NOTHING = _Joint([], frozenset(), ())


class Overlaps:
    """Follows the clusters of one network, and remembers the states that it has searched."""

    def __init__(self, solver: ContingencySolver, cache: ContingencyCache, lasts_h: Floats) -> None:
        """`lasts_h` is by scenario: how long it is open, where a crew sets out at once."""
        self._solver, self._cache, self._lasts_h = solver, cache, lasts_h
        self._ages: dict[int, list[tuple[float, bool]]] = {}
        self._stages: dict[tuple[Area, int, int], Flags] = {}
        self._joints: dict[object, _Joint] = {}

    def outages(
        self, events: Records, clusters: list[list[int]], random: Callable[[], float]
    ) -> Records:
        """The added outages, as `INTERRUPTION` records. `random` tries the untried ties."""
        added = [row for rows in clusters for row in self._follow(events, rows, random)]
        return np.array(added, INTERRUPTION)

    def _follow(
        self, events: Records, rows: list[int], random: Callable[[], float]
    ) -> list[tuple[float, float, int, int, int]]:
        own, scenarios = events.take(rows), self._solver.outages.scenarios
        area = self._solver.area(scenarios.take(own["scenario"]))
        now, added, earlier = _OpenEvents(self._cache), [], _NOTHING
        closes: dict[int, bool] = {}  # the ties that have been tried for a joint state
        for (now_h, row, _, outcome, stage), after in pairwise(self._steps(area, rows, own)):
            now.change(row, outcome, stage)
            joint = _NOTHING
            if len(now.events) > 1:
                joint = self._joint(area, now, closes)
                while untried := [tie for tie in joint.untried if tie not in closes]:
                    closes[untried[0]] = random() < self._solver.success[untried[0]]
                    joint = self._joint(area, now, closes)
                added += [(now_h, after[0] - now_h, now.newest, *zones) for zones in joint.lost]
            else:
                closes.clear()
            if stage == _CLOSED and earlier.moved:
                return_h = scenarios["return_h"][self._cache.conditions(outcome).scenario]
                back = zone_ranges(sorted(earlier.moved - joint.moved)) if return_h else []
                added += [(now_h, return_h, row, *zones) for zones in back]
            earlier = joint
        return added

    def _steps(
        self, area: Area, rows: list[int], events: Records
    ) -> list[tuple[float, int, int, int, int]]:
        """Each change of stage, in order: its time, the event's row, a rank, outcome and stage."""
        steps = []
        for row, event in zip(rows, events.tolist(), strict=True):
            start_h, wait_h, overrun_h, _, _, scenario, outcome, _ = event
            lasts_h = wait_h + float(self._lasts_h[scenario]) + overrun_h
            steps.append((start_h, row, 0, outcome, 0))
            for stage, (age_h, by_crew) in enumerate(self._stage_ages(area, outcome)[1:], 1):
                if (age_h := age_h + by_crew * wait_h) < lasts_h:
                    steps.append((start_h + age_h, row, 1, outcome, stage))
            steps.append((start_h + lasts_h, row, 2, outcome, _CLOSED))
        return sorted(steps)

    def _stage_ages(self, area: Area, outcome: int) -> list[tuple[float, bool]]:
        """When each stage begins if a crew sets out at once, and whether it waits for the crew."""
        if outcome not in self._ages:
            given = self._cache.conditions(outcome)
            outage, ages = self._cache.scenario(given), {(-1.0, False)}
            for age_h in stages_h(area, outage, clear(area, outage)).tolist():
                by_crew = bool(age_h == outage["switching_h"] and outage["kind"] == PERMANENT)
                ages |= {(age_h, by_crew), (age_h + float(outage["transfer_h"]), by_crew)}
            for island in self._cache.contingency(outcome).islands:
                ages.add((island.start_h, bool(island.isolated_h == outage["switching_h"])))
            if outage["blink"] != NONE:
                ages.add((0.0, False))
            if outage["kind"] == PLANNED:  # all its switching is done beforehand
                ages = {(0.0, False)}
            self._ages[outcome] = [(h - crew * given.wait_h, crew) for h, crew in sorted(ages)]
        return self._ages[outcome]

    def _joint(self, area: Area, now: "_OpenEvents", closes: dict[int, bool]) -> _Joint:
        failed = tuple(sorted(tie for tie, closed in closes.items() if not closed))
        key = None
        if len(now.stages) <= _MOST_STAGES_IN_A_KEY:
            key = area, frozenset(now.stages), now.conditions.level, failed
        if key not in self._joints:
            state = _split(area, now.joined(lambda *stage: self._stage(area, *stage)))
            joint = self._search(area, state, self._cache.demand(now.conditions), failed)
            if key is None:
                return joint
            if len(self._joints) * 500 > _MOST_REMEMBERED:
                self._joints.clear()
            self._joints[key] = joint
        return self._joints[key]

    def _search(self, area: Area, state: _State, demand: Demand, failed: tuple[int, ...]) -> _Joint:
        is_fed = area.is_supplied & ~state.out
        if not (state.in_loop[0] or (is_fed & (state.moved | state.islanded)).any()):
            return _NOTHING
        # A tie outside the plans is closed only once the crews have reached every fault.
        operable = np.where(area.is_tie, state.planned | ~state.unready, state.operable)
        held_open = state.held_open | area.is_stuck
        held_open[np.searchsorted(area.devices, failed)] = True
        # A zone that its own plan leaves waiting must not take another's capacity.
        dead = state.dead | state.left if area.has_limits else state.dead
        supply = resupply(area, Isolation(dead, held_open, operable, state.lost), demand)
        is_cut_off = ~(supply.live | supply.transferred)
        lost = is_fed & is_cut_off & ~state.islanded
        if (state.islanded & state.dead).any():  # a fault has come inside an island
            lost |= is_fed & state.islanded & ~self._islanded(area, state, is_cut_off, demand)
        ties = area.devices[supply.conducting & area.is_tie & ~state.planned]
        return _Joint(
            zone_ranges(area.zones[lost].tolist()),
            frozenset(area.zones[supply.transferred & is_fed & ~state.moved].tolist()),
            tuple(ties[self._solver.success[ties] < 1].tolist()),
        )

    def _islanded(self, area: Area, state: _State, is_cut_off: Flags, demand: Demand) -> Flags:
        """The zones that the running generators can still feed."""
        times_h = np.where(state.operable | state.held_open, 0.0, np.inf)
        waiting = is_cut_off & state.islanded & ~state.dead
        islands = form_islands(area, waiting, times_h, np.finfo(float).max, (), demand)
        return np.isin(area.zones, [zone for island in islands for zone in island.zones])

    def _stage(self, area: Area, outcome: int, stage: int) -> Flags:
        """The flags of a `_State`, one after another."""
        if (known := self._stages.get((area, outcome, stage))) is not None:
            return known
        given, contingency = self._cache.conditions(outcome), self._cache.contingency(outcome)
        outage, (age_h, by_crew) = (
            self._cache.scenario(given),
            self._stage_ages(area, outcome)[stage],
        )
        age_h += by_crew * given.wait_h + SAME_TIME_H
        isolation = isolate(area, outage, clear(area, outage), age_h)
        if outage["kind"] == PLANNED:  # only the definition tells what is transferred beforehand
            scenarios, demand = np.array([outage]), self._cache.demand(given)
            contingency = self._solver.by_definition(scenarios, given.failed, demand)
        out, left, moved, islanded, blinks = np.zeros((5, len(area.zones)), bool)
        for _, end_h, first, stop, kind, _, anchor in contingency.intervals.tolist():
            if kind < SWITCHED_BACK:
                zones = slice(*np.searchsorted(area.zones, (first, stop)))
                is_out = anchor == REPAIR or (end_h > age_h and anchor != BEFOREHAND)
                out[zones], left[zones] = is_out, kind in (ISOLATED, WAITING, ISLANDED)
                moved[zones], islanded[zones] = kind == TRANSFERRED, kind == ISLANDED
                blinks[zones] = is_out and kind == NORMAL
        ready = operable_h(area, outage) + outage["transfer_h"] <= age_h
        ready &= outage["kind"] != TEMPORARY
        used, failed = (_among(area, numbers) for numbers in (contingency.used, given.failed))
        in_loop = outage["in_loop"] or not area.arrays.zones.records["radial"][outage["trip"]]
        flags = np.concatenate(
            _State(
                *(isolation.dead | blinks, out, left, moved, islanded),
                *(isolation.held_open | failed, isolation.operable, ~ready, ready & used),
                *(isolation.lost, np.array([in_loop])),
            )
        )
        if len(self._stages) * len(flags) > _MOST_REMEMBERED:
            self._stages.clear()
        self._stages[area, outcome, stage] = flags
        return flags


class _OpenEvents:
    """The events of a cluster that are open now, and the stages that they are in."""

    def __init__(self, cache: ContingencyCache) -> None:
        self.events: dict[int, tuple[int, int]] = {}  # by row, oldest first: outcome and stage
        self.stages: Counter[tuple[int, int]] = Counter()
        self._cache = cache
        self._off_peak: dict[int, Conditions] = {}
        self._changed: set[tuple[int, int]] = set()  # stages that came or went since the counts
        self._counts: Any = 0

    def change(self, row: int, outcome: int, stage: int) -> None:
        if row in self.events:
            self._count(self.events[row], -1)
        if stage == _CLOSED:
            del self.events[row]
            self._off_peak.pop(row, None)
            return
        self.events[row] = outcome, stage
        self._count((outcome, stage), 1)
        if (conditions := self._cache.conditions(outcome)).level != NONE:
            self._off_peak[row] = conditions

    @property
    def newest(self) -> int:
        return next(reversed(self.events))

    @property
    def conditions(self) -> Conditions:
        """Those of the newest event whose hour mattered; its load level holds for all."""
        return next(reversed(self._off_peak.values()), Conditions(NONE))

    def joined(self, flags_of: Callable[[int, int], Flags]) -> Flags:
        """The flags that any open stage has."""
        for stage in self._changed:
            step = np.add if stage in self.stages else np.subtract
            self._counts = step(self._counts, flags_of(*stage), dtype=np.int32)
        self._changed.clear()
        return np.asarray(self._counts > 0)

    def _count(self, stage: tuple[int, int], more: int) -> None:
        was_open = stage in self.stages
        self.stages[stage] += more
        if not self.stages[stage]:
            del self.stages[stage]
        if was_open != (stage in self.stages):
            self._changed ^= {stage}


def _split(area: Area, flags: Flags) -> _State:
    zones, devices = len(area.zones), len(area.devices)
    by_device, by_source = 5 * zones, 5 * zones + 4 * devices
    return _State(
        *flags[:by_device].reshape(5, zones),
        *flags[by_device:by_source].reshape(4, devices),
        *(flags[by_source:-1], flags[-1:]),
    )


def _among(area: Area, numbers: tuple[int, ...]) -> Flags:
    """By device of the area: whether it is one of these ties and generators."""
    marked = np.zeros(len(area.devices), bool)
    for number in numbers:
        marked |= area.devices == number
    return marked
