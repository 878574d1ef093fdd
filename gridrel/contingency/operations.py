"""Puts the switching of one outage in the order in which an operator would do it.

The definition gives a state for each stage, and the time at which each zone is back. At each such
time the plan goes to the latest stage's state, less the zones whose time has not come.

So each load is back at the time that the indices count, unless it lies on the only way to another
that is due sooner. Load that was transferred between supplies that may not be put in parallel stays
on the tie if the limits allow. A battery's running out is no step.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Record
from gridrel.contingency.area import Area
from gridrel.contingency.definition import (
    Contingency,
    clear,
    isolate,
    operable_h,
    resupply,
    stages_h,
)
from gridrel.contingency.intervals import NORMAL, RESTORED, SAME_TIME_H, SWITCHED_BACK, TRANSFERRED
from gridrel.contingency.islands import Island
from gridrel.contingency.supply import Demand, Isolation, Supply
from gridrel.contingency.transitions import Switch, Transition, in_order_of_ids
from gridrel.powerflow.ac_check import Switching
from gridrel.topology.adjacency import Tree, paths_to

# The table that holds what each action is done to.
TABLE_BY_ACTION = {
    **dict.fromkeys(("trip", "open", "close"), "devices"),
    **dict.fromkeys(("start", "stop"), "generators"),
    **dict.fromkeys(("lose", "isolate", "restore"), "sources"),
}


class Operation(NamedTuple):
    """One thing that happens to a device, a generator or a source."""

    time_h: float
    action: str
    row: int
    needs_break: bool = False


class _Planned(NamedTuple):
    """The state that the definition gives one stage."""

    from_h: float
    supply: Supply
    isolation: Isolation


class Operations:
    """The switching that follows a permanent fault. Flags follow the order of its area.

    Attributes:
        steps: What is done, in order.
        tripped: By device, what clears the fault.
        state: The state that the last step leaves.
    """

    def __init__(self, area: Area, fault: Record, found: Contingency, demand: Demand) -> None:
        """`demand` is what `found` was worked out for. Each step holds at all its levels."""
        self.area, self._fault, self._demand, self._found = area, fault, demand, found
        self._clearing = clear(area, fault)
        self.tripped, self._operable_h = self._clearing.tripped, operable_h(area, fault)
        self._back_h, self._is_transferred = _times_back_h(area, found)
        before = area.arrays.loads_before
        self._has_load = (before[area.zones + 1] > before[area.zones]) & area.is_supplied
        self._has_failed = area.sources == fault["source"]
        self._lost = self._has_failed | self._clearing.reached[area.source_zone]
        # A source that fails must be isolated before anything else feeds its busbar.
        self._to_isolate = self._has_failed & self._clearing.interrupted[area.source_zone]
        self._conducting = area.closed & ~self.tripped
        self._running: list[Island] = []
        self.steps: list[Operation] = []
        self._note(0.0, "trip", self.tripped)
        self._note(0.0, "lose", self._lost)

        stages, transfer_h = self._stages(), float(fault["transfer_h"])
        times_h = {stage.from_h for stage in stages[1:]} | {h + transfer_h for h, _ in found.stages}
        times_h |= {h for island in found.islands for h in (island.isolated_h, island.start_h)}
        for now_h in sorted(times_h):
            self._switch(now_h, [stage for stage in stages if stage.from_h <= now_h])
        islands = [(island.generators, island.zones) for island in self._running]
        self.state = Switching(self._conducting, self._lost, islands)

    def _stages(self) -> list[_Planned]:
        """The state that protection leaves, and then that of each stage."""
        area, planned, fault = self.area, dict(self._found.stages), self._fault
        live, cleared = (
            self._fed(self._conducting).reached,
            isolate(area, fault, self._clearing, -1),
        )
        stages = [
            _Planned(-np.inf, Supply(live, np.zeros_like(live), self._conducting.copy()), cleared)
        ]
        last: Supply | None = None
        for now_h in stages_h(area, fault, self._clearing).tolist():
            if now_h > fault["repair_h"] + SAME_TIME_H:
                break
            isolation = isolate(area, fault, self._clearing, now_h)
            # A stage that comes too late for a transfer to pay has no state of its own.
            last = planned.get(now_h) or self._restored_beside(last, isolation)
            stages.append(_Planned(now_h, last, isolation))
        return stages

    def _restored_beside(self, last: Supply | None, isolation: Isolation) -> Supply:
        """An earlier stage's transfers, and all that can now be restored from upstream."""
        area = self.area
        untied = resupply(area, isolation.holding_open(area.is_tie), None)
        if last is None:
            return untied
        still_tied = last.transferred & ~untied.live
        is_new = area.touches(untied.live & ~last.live) & ~area.touches(still_tied)
        conducting = np.where(is_new, untied.conducting, last.conducting)
        tree = area.search(area.starts(isolation.lost), conducting, isolation.dead)
        conducting &= ~area.is_tie | np.isin(np.arange(len(conducting)), tree.via)
        return Supply(untied.live, still_tied, conducting)

    def _switch(self, now_h: float, begun: list[_Planned]) -> None:
        """Do all that is due at one time, by which these stages have begun."""
        area, was_on = self.area, self._fed(self._conducting).reached
        is_restored = self._lost & ~self._has_failed & ~begun[-1].isolation.dead[area.source_zone]
        self._lost = self._lost & ~is_restored
        wanted = self._wanted(begun, now_h, was_on)
        is_fed = self._fed(wanted).reached
        islands = [
            island
            for island in self._found.islands
            if island.isolated_h <= now_h and not is_fed[self._zones_of(island)].any()
        ]
        is_islanded = np.zeros(len(area.zones), bool)
        for island in islands:
            is_islanded |= (inside := self._zones_of(island))
            is_own = area.closed & ~area.touches(~inside)
            wanted = np.where(area.touches(inside), is_own, wanted)

        is_live = was_on.copy()
        for island in self._running:
            is_live |= self._zones_of(island)
        self._operate(now_h, "open", self._conducting & ~wanted & area.touches(~is_live))
        is_isolated = self._to_isolate & (is_fed | is_islanded)[area.source_zone]
        self._to_isolate = self._to_isolate & ~is_isolated
        self._note(now_h, "isolate", is_isolated)
        self._note(now_h, "restore", is_restored)
        is_early = now_h < begun[-1].from_h + self._fault["transfer_h"]
        for switch in self._way_to(wanted, self._operable_h <= now_h, is_early=is_early):
            self._conducting[switch.device] = switch.closes
            action, row = "close" if switch.closes else "open", int(area.devices[switch.device])
            self.steps.append(Operation(now_h, action, row, switch.needs_break))

        running = [island for island in islands if island.start_h <= now_h]
        for action, these, others in (
            ("stop", self._running, running),
            ("start", running, self._running),
        ):
            rows = {row for island in these for row in island.generators}
            rows -= {row for island in others for row in island.generators}
            ids = area.arrays.tables["generators"].index
            self.steps += [
                Operation(now_h, action, row) for row in sorted(rows, key=ids.__getitem__)
            ]
        self._running = running

    def _wanted(self, begun: list[_Planned], now_h: float, was_on: Flags) -> Flags:
        """The latest stage's state, as far as it is due.

        It may reach an earlier stage's loads by way of zones that are not due yet. Those loads then
        get the ties that were planned for them, if that is within limits.
        """
        latest, is_due = begun[-1], (self._back_h <= now_h + SAME_TIME_H) | was_on

        def is_on_time(conducting: Flags) -> bool:
            return not np.any((self._fed(conducting).reached != is_due) & self._has_load)

        wanted = self._due(latest, now_h, was_on)
        for earlier in () if is_on_time(wanted) else reversed(begun[1:-1]):
            merged = latest._replace(supply=self._restored_beside(earlier.supply, latest.isolation))
            if is_on_time(other := self._due(merged, now_h, was_on)) and self._holds(wanted, other):
                return other
        return wanted

    def _due(self, stage: _Planned, now_h: float, was_on: Flags) -> Flags:
        """What conducts once a stage is carried out as far as the zones that are due by now.

        It also opens the devices that isolate the fault, or part the zones that are due later.
        """
        area, now, planned = self.area, self._conducting, stage.supply.conducting
        tree, latest_h = self._fed(planned), now_h + self._fault["transfer_h"]
        fed, fed_later = (self._reach(tree, planned, now_h, h, was_on) for h in (now_h, latest_h))
        is_inside = fed[area.near] & fed[area.far]
        wanted = planned & (is_inside | (now & ~area.touches(fed)))
        wanted &= fed_later[area.near] == fed_later[area.far]
        wanted |= now & (self._operable_h > now_h)
        elsewhere = now & (planned | ~area.touches(stage.isolation.dead))
        return np.where(area.touches(fed_later | was_on), wanted, elsewhere)

    def _reach(self, tree: Tree, planned: Flags, now_h: float, by_h: float, was_on: Flags) -> Flags:
        """The zones to feed so that the loads due by a time are back, and no others if possible."""
        area, is_due = self.area, self._back_h <= by_h + SAME_TIME_H
        counts = self._has_load | ~self._is_transferred
        if area.settings.count_generation:
            counts = counts | np.isin(area.zones, area.arrays.generators.zone)
        is_needed = ((is_due & counts) | (was_on & self._has_load)) & tree.reached
        on_paths = paths_to(tree, np.flatnonzero(is_needed)).order
        rigid = planned & area.closed & (self._operable_h > now_h)
        needed = area.search(on_paths, rigid)
        must_wait = self._has_load & ~is_due
        for island in self._found.islands:
            must_wait |= self._zones_of(island) & ~is_due
        barred = area.search(np.flatnonzero(must_wait), rigid).reached & ~needed.reached
        is_free = self._conducting | ~area.touches(~is_due)
        return area.search(needed.order, planned & area.closed & is_free, barred).reached

    def _way_to(self, wanted: Flags, operable: Flags, *, is_early: bool) -> list[Switch]:
        """The steps to a state. Live load stays where it is if it can, rather than have a break.

        So it does while it `is_early`: the stage has begun, and its ties are not yet to be closed.
        """
        area, holds = self.area, partial(self._holds, wanted)

        def way(to: Flags) -> list[Switch]:
            flags = self._conducting, to, self._lost, operable, self._has_load
            return Transition(area, *flags, holds).switches()

        switches = way(wanted)
        closes_tie = any(switch.closes and area.is_tie[switch.device] for switch in switches)
        if not ((is_early and closes_tie) or any(switch.needs_break for switch in switches)):
            return switches
        is_on, goal = self._fed(self._conducting).reached, self._fed(wanted)
        is_new = goal.reached & ~is_on
        feeds_new = np.isin(np.arange(len(wanted)), goal.via[is_new])
        unmoved = np.where(area.touches(is_on), self._conducting | feeds_new, wanted)
        unmoved &= self._conducting | feeds_new | ~area.touches(is_new)
        return way(unmoved) if holds(unmoved) else switches

    def _holds(self, wanted: Flags, state: Flags) -> bool:
        """Whether a state on the way breaks no limit, beyond those broken at either end of it."""
        if not self.area.has_limits or np.array_equal(state, wanted):
            return True
        loading, ends = self.area.loading, (wanted, self._conducting)
        broken = (loading.breaches(state, end, self._lost, self._demand) for end in ends)
        if set.intersection(*({breach.element for breach in each} for each in broken)):
            return False
        check, switching = loading.ac_check, Switching(state, self._lost)
        return check is None or any(
            check.violation(switching, end, self._demand.load_kw) is None for end in ends
        )

    def _fed(self, conducting: Flags) -> Tree:
        return self.area.search(self.area.starts(self._lost), conducting)

    def _zones_of(self, island: Island) -> Flags:
        return np.isin(self.area.zones, island.zones)

    def _operate(self, time_h: float, action: str, devices: Flags) -> None:
        self._conducting[devices] = action == "close"
        self._note(time_h, action, devices)

    def _note(self, time_h: float, action: str, flagged: Flags) -> None:
        """Add a step for each of these devices or sources."""
        area = self.area
        if TABLE_BY_ACTION[action] == "devices":
            rows = area.devices[in_order_of_ids(area, flagged)]
        else:
            by_id = area.arrays.graph.source_order
            rows = by_id[np.isin(by_id, area.sources[flagged])]
        self.steps += [Operation(time_h, action, row) for row in rows.tolist()]


def _times_back_h(area: Area, found: Contingency) -> tuple[Floats, Flags]:
    """By zone: when a source feeds it again, if before the repair, and whether through a tie."""
    back_h, state = np.where(area.is_supplied, 0.0, np.inf), np.full(len(area.zones), NONE)
    for first, stop, its, end_h in found.intervals[["first", "stop", "state", "end_h"]].tolist():
        if NORMAL < its < SWITCHED_BACK:
            zones = slice(*area.zones.searchsorted((first, stop)))
            back_h[zones], state[zones] = end_h, its
    for island in found.islands:
        inside = area.zones.searchsorted(island.zones)
        back_h[inside], state[inside] = island.until_h, island.until_state
    back_h[~np.isin(state, (NONE, RESTORED, TRANSFERRED))] = np.inf
    return back_h, state == TRANSFERRED
