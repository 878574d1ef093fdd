"""Part of the third stage: the outages that no one of several open events would cause alone.

Each event keeps its own contingency result. But that result may count on a tie, a loop or an island
that another open event has taken away. So a cluster of events is followed through time. Each event
passes through a few stages of restoration, in each of which the definition of an outage says what
is isolated. Whenever a stage changes, the isolations of all the open events are joined, the
definition feeds what it can, and any zone left without supply that is not out already is added.

The joined isolation is kept as counts, which a change of stage updates, so a step costs the same
however many events are open. The search is skipped while no load hangs on a tie, loop or island.

A tie that only the overlap needs may fail like any other. The load that it picks up is switched
back at the first repair that allows it.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Records
from gridrel.contingency.area import Area
from gridrel.contingency.definition import resupply
from gridrel.contingency.island_extent import able_generators, most_held
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.supply import Demand, Isolation
from gridrel.montecarlo.contingencies import Conditions, ContingencyCache
from gridrel.montecarlo.events import INTERRUPTION, zone_ranges
from gridrel.montecarlo.restoration_stages import EventStage, Stages, State, among

_CLOSED = -1  # in place of a stage's number
_MOST_JOINTS_KEPT = 50_000  # for one area
_MOST_STAGES_IN_A_KEY = 4  # states with more hardly ever come again


class _Joint(NamedTuple):
    """What several events do beyond their own results. Zones have the network's numbers."""

    cut_off: list[tuple[int, int]]  # ranges of zones
    moved: frozenset[int]  # zones that only this state transfers, which must be switched back
    untried: tuple[int, ...]  # ties that it closes, which may fail and no event's plan has tried


_NOTHING = _Joint([], frozenset(), ())


class Overlaps:
    """Follows the clusters of one network, and remembers the states that it has searched."""

    def __init__(self, solver: ContingencySolver, cache: ContingencyCache, lasts_h: Floats) -> None:
        """`lasts_h` is by scenario: how long it is open, where a crew sets out at once."""
        self._solver, self._cache, self._lasts_h = solver, cache, lasts_h
        self._stages = Stages(solver, cache)
        self._joints: WeakKeyDictionary[Area, dict[object, _Joint]] = WeakKeyDictionary()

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
        now, added, earlier = _OpenEvents(), [], _NOTHING
        closes: dict[int, bool] = {}  # the ties that have been tried for a joint state
        for (now_h, row, _, outcome, number), after in pairwise(self._steps(rows, own)):
            given, joint = self._cache.conditions(outcome), _NOTHING
            now.change(
                row, None if number == _CLOSED else self._stages.stage(area, outcome, number), given
            )
            if len(now.events) < 2:
                closes.clear()
            elif now.at_stake and not now.blackouts:
                joint = self._joint(area, now, closes)
                while untried := [tie for tie in joint.untried if tie not in closes]:
                    closes[untried[0]] = random() < self._solver.success[untried[0]]
                    joint = self._joint(area, now, closes)
                added += [(now_h, after[0] - now_h, now.newest, *zones) for zones in joint.cut_off]
            if number == _CLOSED and earlier.moved:
                return_h = scenarios["return_h"][given.scenario]
                back = zone_ranges(sorted(earlier.moved - joint.moved)) if return_h else []
                added += [(now_h, return_h, row, *zones) for zones in back]
            earlier = joint
        return added

    def _steps(self, rows: list[int], events: Records) -> list[tuple[float, int, int, int, int]]:
        """Each change of stage, in order: its time, the event's row, a rank, outcome and stage."""
        steps, fields = [], ("start_h", "wait_h", "overrun_h", "scenario", "outcome")
        columns = (events[name].tolist() for name in fields)
        for row, start_h, wait_h, overrun_h, scenario, outcome in zip(rows, *columns, strict=True):
            lasts_h = wait_h + float(self._lasts_h[scenario]) + overrun_h
            steps.append((start_h, row, 0, outcome, 0))
            for number, (age_h, by_crew) in enumerate(self._stages.ages(outcome)[1:], 1):
                if (age_h := age_h + by_crew * wait_h) < lasts_h:
                    steps.append((start_h + age_h, row, 1, outcome, number))
            steps.append((start_h + lasts_h, row, 2, outcome, _CLOSED))
        return sorted(steps)

    def _joint(self, area: Area, now: "_OpenEvents", closes: dict[int, bool]) -> _Joint:
        failed = tuple(sorted(tie for tie, closed in closes.items() if not closed))
        known, key = self._joints.setdefault(area, {}), None
        if len(now.counts) <= _MOST_STAGES_IN_A_KEY:
            key = frozenset(now.counts), now.conditions.window, failed
            if key in known:
                return known[key]
        state = State.of(area, now.joined(partial(self._stages.flags, area)))
        joint = self._search(area, state, self._cache.demand(now.conditions), failed)
        if len(known) > _MOST_JOINTS_KEPT:
            known.clear()
        if key is not None:
            known[key] = joint
        return joint

    def _search(self, area: Area, state: State, demand: Demand, failed: tuple[int, ...]) -> _Joint:
        if not state.is_at_stake:
            return _NOTHING
        # A tie outside the plans is closed only once the crews have reached every fault.
        operable = np.where(area.is_tie, state.in_plan | ~state.unready, state.operable)
        held_open = state.held_open | area.is_stuck | among(area, failed)
        # A zone that its own plan leaves waiting must not take another's capacity.
        dead = state.dead | state.left if area.has_limits else state.dead
        supply = resupply(area, Isolation(dead, held_open, operable, state.lost), demand)
        is_cut_off = ~(supply.live | supply.transferred)
        should_be_fed = area.is_supplied & ~state.out
        islanded = state.islanded
        if (islanded & state.dead).any():  # a fault has come inside an island
            islanded = _still_islanded(area, state, is_cut_off, demand)
        ties = area.devices[supply.conducting & area.is_tie & ~state.in_plan]
        return _Joint(
            zone_ranges(area.zones[should_be_fed & is_cut_off & ~islanded].tolist()),
            frozenset(area.zones[should_be_fed & supply.transferred & ~state.moved].tolist()),
            tuple(ties[self._solver.success[ties] < 1].tolist()),
        )


def _still_islanded(area: Area, state: State, is_cut_off: Flags, demand: Demand) -> Flags:
    """The zones that the running generators can still feed."""
    zones, is_operable = is_cut_off & state.islanded & ~state.dead, state.operable | state.held_open
    return most_held(area, zones, is_operable, able_generators(area, zones), demand)[0]


class _OpenEvents:
    """The events of a cluster that are open now, and the stages that they are in."""

    def __init__(self) -> None:
        self.events: dict[int, EventStage] = {}  # by row, oldest first
        self.counts: dict[tuple[int, int], int] = {}  # of the events in each stage
        self.at_stake = self.blackouts = 0  # how many events are in such a stage
        self._off_peak: dict[int, Conditions] = {}
        self._changed: set[tuple[int, int]] = set()  # stages come or gone since `joined`
        self._sums: Any = 0  # of the flags of the stages

    def change(self, row: int, stage: EventStage | None, given: Conditions) -> None:
        """Move an event to its next stage, or close it."""
        if row in self.events:
            self._count(self.events[row], -1)
        if stage is None:
            del self.events[row]
            self._off_peak.pop(row, None)
            return
        self.events[row] = stage
        self._count(stage, 1)
        if given.window != NONE:
            self._off_peak[row] = given

    @property
    def newest(self) -> int:
        return next(reversed(self.events))

    @property
    def conditions(self) -> Conditions:
        """The conditions that set the demand which the open events' joint switching must carry.

        Events that began at different hours were planned for different demands. That of the newest
        is used, among those not planned for the peak. With none of those, it is the peak.
        """
        return next(reversed(self._off_peak.values()), Conditions(NONE))

    def joined(self, flags_of: Callable[[tuple[int, int]], Flags]) -> Flags:
        """The union of the open events' states: dead, out, held open and so on in any of them."""
        for key in self._changed:
            step = np.add if key in self.counts else np.subtract
            self._sums = step(self._sums, flags_of(key), dtype=np.int32)
        self._changed.clear()
        return np.asarray(self._sums > 0)

    def _count(self, stage: EventStage, more: int) -> None:
        self.at_stake += more * stage.is_at_stake
        self.blackouts += more * stage.blacks_out
        before = self.counts.pop(stage.key, 0)
        if before + more:
            self.counts[stage.key] = before + more
        if not (before and before + more):
            self._changed ^= {stage.key}
